"""Offline measures: the true phase, the phase at a stimulus, and the accuracy to expect."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest
from phasekit.core.phase.calibration import calibrate
from phasekit.core.phase.replay import replay
from phasekit.core.phase.rest import MIN_REST_S
from phasekit.core.phase.trigger import STALE_S, TriggerRule
from phasekit.core.phase.truth import REACH_S, one_channel, paper_filter, reference_analytic
from phasekit.core.signals.circular import sd_deg, wrap_deg
from phasekit.core.signals.samples import as_recording, check_range

__all__ = ["ONSET_METHODS", "expected_accuracy", "measure_onset", "reference_analytic"]

ONSET_METHODS = ("forward", "zero_phase")
_BEFORE_S = 10.0
_MAX_HELD_OUT_S = 60.0
_MIN_FIRINGS = 10


def measure_onset(
    x_uv: ArrayLike, sfreq: float, peak_hz: float, position: float, method: str = "forward"
) -> tuple[float, float]:
    """Measure the actual phase and amplitude at a stimulus's onset.

    Parameters
    ----------
    x_uv
        The target channel, from about 10 s before the onset to at least 0.5 s after it.
    position
        The onset as an index into `x_uv`; it may fall between samples.
    method
        "forward" is the paper's causal Butterworth filter and Hilbert transform, corrected for
        the filter's phase shift at `peak_hz`; the response to the stimulus touches it little.
        "zero_phase" is `reference_analytic`: exact with no stimulus, but it sees the response.

    Returns
    -------
    phase_deg
        From -180° to 180°, with 0° at the positive peak.
    amplitude_ratio
        The mean amplitude of one cycle centred on the onset, over the median of the 10 s before.
        Both values are NaN if, within 0.5 s of the onset, the EEG is missing or wholly flat.
    """
    if method not in ONSET_METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(str(method), ONSET_METHODS)}")
    x = one_channel(x_uv, sfreq, peak_hz)
    check_range(position, "position", 0, len(x) - 1, "samples")
    onset, n_needed = round(position), round(REACH_S * sfreq)
    near = x[max(onset - n_needed, 0) : onset + n_needed + 1]
    if len(near) <= 2 * n_needed or not np.isfinite(near).all() or np.ptp(near) == 0:
        return math.nan, math.nan
    missing = np.flatnonzero(~np.isfinite(x))
    start = (missing[missing < onset] + 1).max(initial=max(onset - round(_BEFORE_S * sfreq), 0))
    stop = missing[missing > onset].min(initial=onset + 2 * n_needed)
    measure = _forward_analytic if method == "forward" else reference_analytic
    analytic = measure(x[start:stop], sfreq, peak_hz)
    at, half_cycle = onset - start, round(sfreq / peak_hz / 2)
    phase_deg = np.angle(analytic[at], deg=True) + 360 * peak_hz * (position - onset) / sfreq
    amplitude_uv = np.abs(analytic)
    usual_uv = np.median(amplitude_uv[: at + 1])
    cycle_uv = amplitude_uv[at - half_cycle : at + half_cycle + 1].mean()
    return float(wrap_deg(phase_deg)), float(cycle_uv / usual_uv) if usual_uv else math.nan


def expected_accuracy(
    rest_uv: ArrayLike,
    sfreq: float,
    *,
    method: str = "wiener",
    peak_hz: float | None = None,
    gate: float | None = None,
    lead_s: float = 0.01,
    max_error_deg: float | None = None,
    weights: ArrayLike | None = None,
) -> float:
    """Return the circular SD of the phase error to expect, in degrees, or NaN from too little EEG.

    The end of the rest (40% of it, at most a minute) is held out of the calibration and replayed
    through the closed loop. The arguments are those of `calibrate`, `TriggerRule` and `replay`.
    """
    samples_uv = as_recording(rest_uv, sfreq, "The rest", min_s=0)
    check_range(lead_s, "lead_s", 0, STALE_S, "s")
    n_samples = samples_uv.shape[1]
    split = n_samples - round(min(0.4 * n_samples, _MAX_HELD_OUT_S * sfreq))
    if split < MIN_REST_S * sfreq:
        return math.nan
    predictor = calibrate(samples_uv[:, :split], sfreq, method, peak_hz=peak_hz, weights=weights)
    rule = TriggerRule(predictor, gate=gate, max_error_deg=max_error_deg)
    firings = replay(rule, samples_uv[:, split:], lead_s=lead_s, ask_every_s=0.25)
    if len(firings.error_deg) < _MIN_FIRINGS:
        return math.nan
    if max_error_deg is None or method == "paper":
        return float(sd_deg(firings.error_deg))
    # A short rest holds so few bursts that their own errors could promise half the real SD.
    return float(np.sqrt(np.mean(firings.expected_error_deg**2)))


def _forward_analytic(x_uv: Array, sfreq: float, peak_hz: float) -> Array:
    sos = paper_filter(sfreq, peak_hz)
    # Starting from zero keeps an offset from ringing in the filter.
    filtered = signal.sosfilt(sos, x_uv - x_uv[0])
    analytic = signal.hilbert(filtered, fft.next_fast_len(2 * len(x_uv)))[: len(x_uv)]
    return analytic / signal.sosfreqz(sos, [peak_hz], fs=sfreq)[1][0]
