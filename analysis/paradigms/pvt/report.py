"""The report of the PVT, section by section."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, get_args

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.pvt import behaviour, figures, timing, wording
from phasekit.analysis.paradigms.pvt.measure import Measures
from phasekit.analysis.paradigms.pvt.options import Estimate, Options, Surrogate
from phasekit.analysis.paradigms.pvt.test import (
    ALPHA,
    band_test,
    controls,
    included,
    pooled_profile,
    side_test,
    strongest,
)
from phasekit.analysis.reporting.cleaning import write_cleaning
from phasekit.analysis.reporting.report import Report, format_t
from phasekit.analysis.reporting.rivals import write_rivals
from phasekit.analysis.stats.inference import t_test
from phasekit.analysis.stats.phase_kl import bin_centres_deg
from phasekit.core.errors import NotEnoughData

EVERYONE = "(all)"
_MOST_PROFILES = 3


def write(measures: Sequence[Measures], main: Primary, job: Job[Options], report: Report) -> None:
    """Fill in the report."""
    with report.part("Behaviour"):
        _behaviour(measures, job.options, report)
    if any(participant.settings for participant in measures):
        with report.part("Timing of the target"):
            _timing(measures, report)
    report.results["phase"] = {
        "n_participants": sum(not participant.excluded for participant in measures),
        "excluded": {
            participant.id: participant.excluded for participant in measures if participant.excluded
        },
    }
    report.answer = wording.answer(report.results, main, job.options)
    if main.p is not None:
        tests = controls(included(measures), job)
        write_rivals(report, tests, ALPHA, beyond=wording.other_rivals(job.options))
    if any(participant.excluded != "no EEG" for participant in measures):
        _cleaning(measures, report)
        with report.part("Phase and reaction time, by electrode and band"):
            _maps(measures, job.options, report)
        with report.part("The strongest band"):
            _bands(included(measures), job, report)
        with report.part("Left against right"):
            _sides(included(measures), job, report)
        with report.part("Fast and slow phases"):
            _profiles(included(measures), job, report)
    report.methods = wording.methods(measures, job.options)


def _all_trials(measures: Sequence[Measures]) -> pd.DataFrame:
    tables = [participant.trials.assign(participant=participant.id) for participant in measures]
    if not any(len(table) for table in tables):
        raise NotEnoughData("there are no trials.")
    trials = pd.concat([table for table in tables if len(table)], ignore_index=True)
    return trials[["participant", *trials.columns.drop("participant")]]


def _behaviour(measures: Sequence[Measures], options: Options, report: Report) -> None:
    participants = pd.DataFrame([participant.scores for participant in measures])
    report.results["behaviour"] = behaviour.group_scores(participants)
    participants.insert(0, "participant", [participant.id for participant in measures])
    report.table("behaviour", participants)
    trials = _all_trials(measures)
    report.table("scored_trials", trials)
    shown = ["participant", "n_valid", "lapses", "false_starts", "mean_rt_ms", "median_rt_ms"]
    shown += ["mean_speed_per_s", "key_mashing"]
    report.show_table(participants[shown], "Each participant. behaviour.csv has more scores.")
    if participants["key_mashing"].any() and not participants["key_mashing"].all():
        report.text("Those who mashed the key are left out of the figure and the group's scores.")
        trials = trials[
            trials["participant"].isin(participants["participant"][~participants["key_mashing"]])
        ]
    if not trials["valid"].any():
        raise NotEnoughData("there is no valid response.")
    report.text(wording.extremes(report.results["behaviour"]))
    figures.reaction_times(report, trials[trials["valid"]], options)


def _timing(measures: Sequence[Measures], report: Report) -> None:
    trials = _all_trials(measures)
    report.results["timing"] = summary = timing.summary(trials)
    report.text(wording.timing(summary, len(trials), trials["ttl_recorded"]))
    if summary["targets_without_light"] < len(trials):
        figures.lags(report, trials)
    if summary["targets_without_light"] > 0.1 * len(trials):
        report.warnings.append(
            f"No light was measured for {summary['targets_without_light']} of {len(trials)} "
            "targets, so their onsets and reaction times are estimated from the screen flip."
        )


def _cleaning(measures: Sequence[Measures], report: Report) -> None:
    report.section("Cleaning")
    verdicts = ["clean", "no_valid_response", "no_eeg", "blink", "muscle", "pop", "slow_outlier"]
    rows = [
        {
            "participant": participant.id,
            **{
                name: (participant.trials["cleaning"] == name).sum()
                if "cleaning" in participant.trials
                else None
                for name in verdicts
            },
            "bad_channels": ", ".join(
                f"{k} ({why})" for k, why in participant.bad_channels.items()
            ),
            "excluded": participant.excluded,
        }
        for participant in measures
    ]
    report.table("cleaning", pd.DataFrame(rows))
    write_cleaning({participant.id: participant.record for participant in measures}, report)


def _maps(measures: Sequence[Measures], options: Options, report: Report) -> None:
    participants = [participant for participant in measures if participant.maps] or included(
        measures
    )
    tables = [
        pd.DataFrame(
            {
                "participant": participant.id,
                "phase_estimate": estimate,
                "channel": np.repeat(participant.channels, options.n_bands),
                "low_hz": np.tile(options.edges_hz[:-1], len(participant.channels)),
                "high_hz": np.tile(options.edges_hz[1:], len(participant.channels)),
                "kl_z": phase_map.z.ravel(),
            }
        )
        for participant in participants
        for estimate, phase_map in participant.maps.items()
    ]
    report.table("kl_map", cells := pd.concat(tables))
    report.text(wording.TWO_ESTIMATES)
    if participants[0].excluded:
        report.text(f"For illustration only: {participants[0].excluded}.", "note")
    figures.maps(report, cells, options)


def _bands(participants: list[Measures], job: Job[Options], report: Report) -> None:
    options = job.options
    chosen = options.phase_estimate, options.surrogate
    tests = {
        (estimate, surrogate): band_test(participants, job, estimate, surrogate)
        for estimate in get_args(Estimate)
        for surrogate in get_args(Surrogate)
    }
    rows = [(EVERYONE, *key, bands) for key, bands in tests.items()]
    if len(participants) > 1:
        rows += [(p.id, *chosen, band_test([p], job, *chosen)) for p in participants]
    keys = ["participant", "phase_estimate", "surrogate"]
    table = pd.concat({row[:3]: row[3] for row in rows}, names=keys).reset_index(keys)
    report.table("bands", table)
    best = pd.DataFrame(
        {**dict(zip(keys, key, strict=True)), **bands.iloc[strongest(bands)]}
        for *key, bands in rows
    )
    report.results["phase"] |= {
        "phase_estimate": options.phase_estimate,
        "surrogate": options.surrogate,
        "bands": tests[chosen].to_dict("records"),
        "strongest_bands": best.to_dict("records"),
    }
    report.text(wording.two_surrogates(options))
    if options.surrogate == "cells":
        report.warnings.append("The main test used the cells surrogate, whose p is far too small.")
    figures.bands(report, {e: tests[e, options.surrogate] for e in get_args(Estimate)}, options)
    report.table("strongest_bands", best, "The strongest band. bands.csv has every band.")


def _sides(participants: list[Measures], job: Job[Options], report: Report) -> None:
    participants = [
        participant for participant in participants if {-1, 1} <= set(participant.sides)
    ]
    if not participants:
        raise NotEnoughData("no good channels on both sides. Set left_channels and right_channels.")
    table = pd.DataFrame([{"participant": p.id, **side_test([p], job)} for p in participants])
    result: dict[str, Any] = side_test(participants, job)
    report.results["phase"]["sides"] = result
    report.table(
        "sides",
        table,
        "The mean significant z of each side, and the paper's z of that mean against scrambled "
        "maps. Like the cells surrogate, the latter passes 2 far too easily.",
    )
    if len(participants) > 1:
        figures.sides(report, table)
        test = t_test(table["left"] - table["right"])
        result["left_minus_right"] = asdict(test)
        report.text(
            f"Over participants, left minus right is {test.estimate:.3f} "
            f"(paired {format_t(test)}). Against scrambled maps "
            f"the group's z is {result['left_z']:.1f} on the left and {result['right_z']:.1f} on "
            "the right."
        )


def _profiles(participants: list[Measures], job: Job[Options], report: Report) -> None:
    options = job.options
    chosen = options.phase_estimate, options.surrogate
    bands = band_test(participants, job, *chosen)
    score = np.r_[0, bands["score"], 0]
    is_peak = (score[1:-1] >= np.maximum(score[:-2], score[2:])) & (bands["p_fdr"] < ALPHA)
    # A strong effect spills into far bands, and makes small peaks there.
    peaks = (
        bands[is_peak & (bands["score"] > score.max() / 3)].nlargest(_MOST_PROFILES, "score").index
    )
    if not len(peaks):
        report.text("No band is significant, so this profile may well be noise.", "note")
    if options.pool == "responders":
        own_p = [band_test([participant], job, *chosen)["p"] for participant in participants]
    profiles = {}
    for band in sorted(peaks) or [strongest(bands)]:
        pooled = participants
        if options.pool == "responders":
            pooled = [
                participant
                for participant, p in zip(participants, own_p, strict=True)
                if p[band] < ALPHA
            ]
        for estimate in get_args(Estimate) if pooled else ():
            profiles[band, estimate] = pooled_profile(pooled, job, estimate, band)
    if not profiles:
        raise NotEnoughData("no single participant shows the effect in these bands.")
    edges = options.edges_hz
    table = pd.DataFrame(
        {
            "low_hz": edges[band],
            "high_hz": edges[band + 1],
            "phase_estimate": estimate,
            **asdict(it),
        }
        for (band, estimate), it in profiles.items()
    )
    curves = table[["low_hz", "high_hz", "phase_estimate", "rt_ms"]].explode("rt_ms")
    curves.insert(3, "phase_deg", np.tile(bin_centres_deg(options.n_bins), len(table)))
    report.table("phase_profiles", curves)
    table = table.drop(columns="rt_ms")
    report.results["phase"]["antiphase"] = table.to_dict("records")
    figures.profiles(report, profiles, options)
    report.table(
        "antiphase",
        table,
        "The V-test of whether fast and slow phases lie opposite. The windows overlap, so its own "
        "p is too small; p_shuffled ranks V among shuffles. The band was chosen from these data.",
    )
