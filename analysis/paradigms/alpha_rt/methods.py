"""The Methods paragraph, from the settings that were really used."""

from collections.abc import Mapping, Sequence
from typing import Any

from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.trials import Measures
from phasekit.analysis.readers.runs.participant import differing
from phasekit.analysis.reporting.report import format_count
from phasekit.core.phase import DEFAULT_GATE
from phasekit.core.phase.screening import ALPHA_BAND_HZ
from phasekit.core.phase.site import Site, default_screening

_CHECKS = {
    "forward": "a forward Butterworth filter (order 2, peak ± 5 Hz), corrected for its phase shift",
    "zero_phase": "a zero-phase filter (peak ± 2 Hz)",
}


def describe_methods(
    measures: Sequence[Measures], options: Options, results: Mapping[str, Any] | None = None
) -> str:
    """Describe the first participant's settings, and the analyses that are in `results`.

    Settings that other participants did not share are named.
    """
    s = measures[0].settings
    dark = ""
    if s["no_light_share"]:
        dark = f"The LED stayed off on {s['no_light_share']:.0%} of trials. "
    names = differing([m.settings for m in measures])
    unshared = [name for name in names if not name.startswith("text_")]
    text = (
        f"The design follows Vigué-Guix et al. (2022). We analysed "
        f"{format_count(len(measures), 'participant')}. {_peak(s)} Phase at {s['channel']} "
        f"(0° = positive peak) was forecast by the '{s['method']}' method, and a flash was "
        f"triggered at the target phase {_rule(s)}, after a wait of "
        f"{s['iti_min_s']:g}–{s['iti_max_s']:g} s. {dark}"
        f"A trial was valid with no false start, an RT of "
        f"{1000 * s['rt_min_s']:g}–{1000 * s['rt_max_s']:g} ms, and alpha amplitude at the flash "
        f"above {s['min_amplitude_ratio']:g} times the median of the last 10 s. The phase that was "
        f"hit was measured with {_CHECKS[s['phase_check']]}. After {s['training_trials']} training "
        f"trials, Stage 1 had {format_count(s['stage1_blocks'], 'block')} aiming for "
        f"{s['stage1_trials_per_bin']} valid trials in each of {s['n_bins']} phase bins; trials "
        f"were moved to the bin that was hit, and the excess was dropped. Stage 2 had "
        f"{format_count(s['stage2_blocks'], 'block')} aiming for {s['stage2_trials_per_bin']} "
        f"trials at each of {_targets(s)}. A block ended after {s['block_limit_s']:g} s, or "
        f"{s['block_limit_factor']:g} times its quota of trials, at the latest."
    )
    text += _analyses(results or {}, options)
    if unshared:
        text += f" These settings differed between participants: {', '.join(unshared)}."
    return text


def _analyses(results: Mapping[str, Any], options: Options) -> str:
    shuffles = f"{options.n_permutations:,} shuffles"
    sentences = {
        "controls": "Slow and fast RTs were compared within each participant by a one-tailed "
        f"t-test, at a level of {options.significance:g}.",
        "stage2": "The group was tested by a paired t-test.",
        "accuracy": "Phase accuracy was scored against the analytic signal of a 1 s zero-phase "
        "Hamming filter at the peak ± 2 Hz.",
        "one_cycle": f"The one-cycle test (Fiebelkorn et al. 2013) used {shuffles}.",
        "phase_opposition": f"The phase opposition sum (VanRullen 2016) used {shuffles}.",
        "equivalence": "Equivalence was tested by two one-sided tests against "
        f"± {options.equivalence_bound_ms:g} ms.",
    }
    if not results.get("accuracy", {}).get("n"):
        del sentences["accuracy"]
    return "".join(f" {text}" for name, text in sentences.items() if name in results)


def _peak(s: Mapping[str, Any]) -> str:
    band, spatial_filter = s.get("band", "alpha"), s.get("spatial_filter", "none")
    site = Site.choose([s["channel"]], s["channel"], s["cluster"], band)
    rule = s.get("screening") or default_screening(s.get("amplitude_gate"), s.get("max_error_deg"))
    filters = {"none": "", "hjorth": " after a Hjorth filter", "ssd": " after an SSD filter"}
    after = filters.get(str(spatial_filter).lower(), f" after the spatial filter {spatial_filter}")
    if rule != "paper" or after or site.band_hz != ALPHA_BAND_HZ:
        where = f"{s['channel']}{after}, over the 1/f background"
    elif site.cluster or site.missing:
        where = f"those of {', '.join(s['cluster'])} that were recorded"
    else:
        where = s["channel"]
    return (
        f"The peak ({site.band_hz[0]:g}–{site.band_hz[1]:g} Hz) was taken from {s['rest_s']:g} s "
        f"of eyes-closed rest, at {where}."
    )


def _rule(s: Mapping[str, Any]) -> str:
    if s["method"] == "paper":
        return "under the published amplitude rule"
    if s.get("amplitude_gate") is None and s.get("max_error_deg"):
        return (
            f"when its expected error was at most {s['max_error_deg']:g}° (SD), or else on the "
            "participant's best recent moments"
        )
    gate = DEFAULT_GATE if s.get("amplitude_gate") is None else s["amplitude_gate"]
    return f"when its amplitude passed the {gate:g} quantile of recent values"


def _targets(s: dict[str, Any]) -> str:
    zone = f"± {format_count(s['stage2_tolerance_bins'], 'bin')}"
    if s.get("stage2_targets") == "apart":
        return f"the two bins whose mean RTs differed most, of those whose zones ({zone}) lay apart"
    return f"the fastest and slowest bins, {zone}; bins in both zones were left out"
