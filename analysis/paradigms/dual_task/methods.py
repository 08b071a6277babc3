"""The Methods paragraph of the dual task."""

from collections.abc import Mapping, Sequence
from typing import Any

from phasekit.analysis.paradigms.dual_task.options import HALF_BAND_HZ, Options
from phasekit.analysis.reporting.cleaning import Records, describe_steps
from phasekit.analysis.reporting.report import format_count
from phasekit.analysis.stats.rhythm import brief_s, transient_s


def methods(
    settings: Sequence[Mapping[str, Any]],
    options: Options,
    *,
    eeg: bool,
    records: Records | None = None,
    results: Mapping[str, Any] | None = None,
) -> str:
    """Describe what was done, from each participant's settings and record and the results."""
    results = results or {}

    def used(name: str) -> str:
        values = (s[name] for s in settings if name in s)
        words = (f"{v:g}".replace("-", "−") if isinstance(v, float) else str(v) for v in values)
        return " or ".join(dict.fromkeys(words)) or "?"

    rules = {
        "robust": "the start of a curve fitted to the first sustained rise in force",
        "paper": "the first sample of 15 ms of rising force",
    }
    onset = " or ".join(
        rules.get(method, "as logged") for method in used("onset_method").split(" or ")
    )
    text = (
        f"Following Tomassini et al. (2017), {format_count(len(settings), 'participant')} pushed a "
        f"joystick {used('short_interval_s')} or {used('long_interval_s')} s after a cue, and "
        f"reported the tilt (± {used('tilt_deg')}°) of a Gabor shown from "
        f"{used('gabor_earliest_s')} to {used('gabor_latest_s')} s around that moment. Its "
        f"contrast was adjusted every {used('adjust_every')} trials towards 70–80% correct. "
        f"Movement onset was {onset}."
    )
    if "controls" in results:
        text += (
            f" For trials with the Gabor within {options.max_lag_s:g} s of it, each participant's "
            "accuracy was regressed (logistic) on the sine and cosine of that lag, at 2.5–14.5 Hz. "
            "The slopes were tested across participants with Hotelling's T², the main test being "
            f"at {options.primary_hz:g} Hz. Predictive value is the length of the mean slopes, "
            "with a jackknife standard error. Corrected p-values control the false discovery rate "
            "(Benjamini and Yekutieli 2001)."
        )
    if "controls" in results and options.controls:
        text += (
            " The rhythm also had to exceed what a parabola explains, alone, with any two steps, "
            "and with any shape in any one stretch of "
            f"{1000 * transient_s(options.primary_hz):.0f} ms or any two of "
            f"{1000 * brief_s(options.primary_hz):.0f} ms. "
            "The largest of these p-values is reported."
        )
    if "fft" in results:
        text += (
            " The spectrum of pooled, binned accuracy was compared with "
            f"{options.fft_permutations} shuffles of the lags within participants."
        )
    if not eeg:
        return text
    text += (
        f" Each session's EEG was cleaned by itself. {describe_steps(records or {})} Phase came "
        f"from a third-order {'two-pass' if options.zero_phase else 'forward'} Butterworth filter "
        f"({options.primary_hz - HALF_BAND_HZ:g}–{options.primary_hz + HALF_BAND_HZ:g} Hz) and the "
        "Hilbert transform, every 25 ms from −1.9 to 0 s, and was extrapolated to the Gabor."
    )
    tests = {
        "movement_locked": "It was tested by the same regression and T², with correction over "
        "channels and times.",
        "intervals": f"Short and long intervals were compared by {options.interval_permutations} "
        "permutations.",
        "phase_locking": "Phase-locking to the movement was the spatial correlation between halves "
        f"of the trials, over {options.splits} random splits, tested against zero with a t-test.",
    }
    return " ".join(
        [text, *(words for name, words in tests.items() if name in results.get("eeg", {}))]
    )
