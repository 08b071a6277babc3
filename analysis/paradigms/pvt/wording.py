"""The answer and the Methods paragraph of the PVT report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Primary
from phasekit.analysis.paradigms.pvt.measure import (
    SIGNIFICANT_Z,
    Measures,
)
from phasekit.analysis.paradigms.pvt.options import Options
from phasekit.analysis.paradigms.pvt.test import ALPHA
from phasekit.analysis.reporting.cleaning import describe_steps
from phasekit.analysis.reporting.report import format_count, format_p
from phasekit.analysis.stats.controls import FEWEST_FOR_A_GROUP
from phasekit.core.arrays import nearest_index

TWO_ESTIMATES = (
    "A zero-phase filter reads up to a second past the target, so the brain's response to it and "
    "the key press leak into the phase at onset. The pre-stimulus estimate reads nothing after the "
    "onset. An effect that only the zero-phase filter shows need not be one of ongoing phase."
)


def answer(results: Mapping[str, Any], main: Primary, options: Options) -> str:
    scores, n_tested = results["behaviour"], results["phase"]["n_participants"]
    if not scores.get("n_trials"):
        return "There are no trials to analyse."
    text = (
        f"In {format_count(scores['n_trials'], 'trial')}, "
        f"{format_count(scores['n_participants'], 'participant')} had "
        f"{format_count(scores['lapses'], 'lapse')} and "
        f"{format_count(scores['false_starts'], 'false start')}."
    )
    if scores["n_valid"]:
        text += (
            f" The median reaction time was {scores['median_rt_ms']:.0f} ms, and the mean speed "
            f"{scores['mean_speed_per_s']:.2f} per second."
        )
    if main.p is None or main.estimate is None:
        reasons = list(dict.fromkeys(results["phase"]["excluded"].values()))
        return f"{text} EEG phase was not tested: {'; '.join(reasons[:3])}."
    band = options.band_name(nearest_index(options.centres_hz, main.estimate))
    when = "before" if options.phase_estimate == "prestimulus" else "at"
    claim = f"phase {when} the target predicted reaction time"
    evidence = f"{format_p(main.p)} after FDR, {format_count(n_tested, 'participant')}"
    if main.p < ALPHA:
        return f"{claim.capitalize()}, most at {band} ({evidence}). {text}"
    return (
        f"There is no evidence that {claim} in any band (the strongest was {band}; {evidence}). "
        f"{text}"
    )


def extremes(scores: Mapping[str, Any]) -> str:
    text = (
        f"The fastest tenth of responses averaged {scores['fastest_tenth_rt_ms']:.0f} ms, and the "
        f"slowest tenth {scores['slowest_tenth_rt_ms']:.0f} ms."
    )
    for unit, key in (("minute on task", "min"), ("trial", "trial")):
        if np.isfinite(slope := scores[f"time_on_task_ms_per_{key}"]):
            return f"{text} Reaction time changed by {slope:+.2f} ms with each {unit}."
    return text


def timing(summary: Mapping[str, Any], n_trials: int, ttl_recorded: pd.Series) -> str:
    flip, ttl = summary["flip_to_light_ms"], summary["ttl_to_light_ms"]
    text = f"The photodiode saw {flip['n']:.0f} of {format_count(n_trials, 'target')}."
    if flip["n"] > 1:
        text += f" The light came {flip['mean']:.1f} ± {flip['sd']:.1f} ms (SD) after the flip."
    if ttl["n"] > 1:
        timed = "as the amplifier recorded it" if ttl_recorded.all() else "as it was sent"
        if ttl_recorded.any() and not ttl_recorded.all():
            timed = "as recorded, or else as sent"
        text += (
            f" It came {ttl['mean']:.1f} ± {ttl['sd']:.1f} ms after the TTL pulse ({timed}), which "
            f"is {ttl['mean'] * 8 * 0.36:.0f}° of an 8 Hz cycle."
        )
    dropped = format_count(summary["trials_with_dropped_frames"], "trial")
    return f"{text} Frames were dropped in {dropped}."


def two_surrogates(options: Options) -> str:
    return (
        "The trials surrogate shuffles reaction times, the same way for every electrode. The "
        "paper's cells surrogate scrambles the finished map, as if neighbouring electrodes were "
        "independent, and finds bands in noise. The main test and the figure use "
        f"{options.surrogate}."
    )


def other_rivals(o: Options) -> str:
    """Say which rival explanations the main test excludes by its design, and which it does not."""
    if o.phase_estimate == "prestimulus":
        text = (
            "Responses to the target or the key cannot explain a result, since no EEG from after "
            "the onset is read, and the slope of a slow potential is removed first. An online "
            "filter that is not causal would undo that."
        )
    else:
        text = (
            "With the zero-phase filter, responses to the target or the key could explain a result."
        )
    if o.detrend and o.trend == "smooth":
        text += " Slow drift was taken out of the reaction times."
    else:
        text += " Slow drift in both the EEG and the reaction times could explain it too."
    return f"{text} The paper's test, zero_phase with cells, stands under 'The strongest band'."


def methods(measures: Sequence[Measures], o: Options) -> str:
    """Return the Methods paragraph."""
    designs = dict.fromkeys(_design(participant.settings) for participant in measures)
    text = "".join(designs) + (
        f"Responses of {o.min_rt_ms:g} ms or more were valid; faster ones and presses before the "
        f"target were false starts. Responses of {o.lapse_ms:g} ms or more, and missing ones, were "
        "lapses."
    )
    if any(participant.trials["flip_to_light_ms"].notna().any() for participant in measures):
        text += " Onsets and reaction times were taken from a photodiode where it saw the target."
    if not (n_tested := sum(not participant.excluded for participant in measures)):
        return text
    forecast = (
        ", after each epoch's slope was removed and the EEG that followed the onset was "
        "replaced by an autoregressive forecast"
        if o.phase_estimate == "prestimulus"
        else ""
    )
    null = f"{o.n_permutations:,} scrambles of the maps over electrodes and bands"
    if o.surrogate == "trials":
        null = "the shuffled maps"
        if n_tested > 1:
            null = f"{o.n_permutations:,} draws of one shuffled map from each participant"
    steps = describe_steps(
        {participant.id: participant.record for participant in measures if not participant.excluded}
    )
    control = ""
    if o.controls and n_tested >= FEWEST_FOR_A_GROUP:
        control = " The test was repeated without each participant, and the largest p is reported."
    return (
        f"{text} The phase analysis followed Mentzelopoulos et al. (2023). {steps} Of "
        f"{len(measures)} participants, {n_tested} had the {o.min_trials} clean trials required. "
        "Phase at target onset was taken in "
        f"{o.n_bands} log-spaced bands from {o.low_hz:g} to {o.high_hz:g} Hz with a zero-phase "
        f"FIR filter and the Hilbert transform{forecast}. Reaction time was averaged within "
        f"± {o.half_width_deg:g}° of {o.n_bins} phases, and the Kullback–Leibler divergence of "
        f"this profile from uniform was z-scored against {o.n_shuffles:,} shuffles. Values of "
        f"z ≤ {SIGNIFICANT_Z:g} were set to zero, and each band's mean over electrodes was tested "
        f"against {null}, with Benjamini–Hochberg correction over the bands.{control}"
    )


def _design(settings: Mapping[str, Any]) -> str:
    try:
        return (
            f"The task had {format_count(settings['n_blocks'], 'block')} of "
            f"{settings['block_s']:g} s. A target replaced the fixation cross after "
            f"{settings['wait_min_s']:g}–{settings['wait_max_s']:g} s, and stayed until the "
            f"response or for {settings['response_timeout_s']:g} s. "
        )
    except KeyError:  # A table from elsewhere, or a fork with settings of its own.
        return ""
