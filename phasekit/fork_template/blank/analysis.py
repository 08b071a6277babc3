"""This study's analysis, which `phasekit analyze`, `demo` and `power` use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis import (
    Excluded,
    Job,
    Participant,
    Primary,
    Report,
    format_p,
    paired_points,
    permutation_p,
)

TITLE = "Reaction time and alpha phase"
N_SHUFFLES = 2000


def measure(participant: Participant, job: Job[Any]) -> pd.DataFrame:
    """Return what is needed of one participant. `participant.recording()` gives their EEG."""
    trials = participant.trials.dropna(subset="rt_s")
    if trials.empty:
        raise Excluded("They gave no response.")
    return trials.assign(participant=participant.id, rt_ms=1000 * trials["rt_s"])


def primary(measures: Sequence[pd.DataFrame], job: Job[Any]) -> Primary:
    """Test the mean swing of reaction time with phase, against shuffles within each participant."""
    swings = []
    for index, trials in enumerate(measures):
        rt_ms = (trials["rt_ms"] - trials["rt_ms"].mean()).to_numpy()
        wave = np.exp(1j * np.radians(trials["target_phase_deg"].to_numpy(float)))
        shuffles = job.rng(index).permuted(np.tile(rt_ms, (N_SHUFFLES, 1)), axis=1)
        swings.append(2 * np.vstack([rt_ms, shuffles]) @ wave / len(wave))
    swing_ms, *shuffled = np.abs(np.mean(swings, axis=0))
    return Primary(
        "Swing of reaction time (ms)", swing_ms, float(permutation_p(swing_ms, shuffled))
    )


def write(
    measures: Sequence[pd.DataFrame], primary: Primary, job: Job[Any], report: Report
) -> None:
    """Fill in the report."""
    trials = pd.concat(measures)
    means = trials.pivot_table("rt_ms", "participant", "target_phase_deg")
    report.answer = (
        f"Reaction time swung by ± {primary.estimate:.1f} ms with the target phase "
        f"({format_p(primary.p)}; {len(measures)} participant(s), {len(trials)} responses)."
    )
    report.results["behaviour"] = {"n_trials": len(trials), "mean_rt_ms": trials["rt_ms"].mean()}
    report.section("Reaction time at each phase")
    with report.figure("Grey: each participant. Blue: the mean.", width_in=4) as figure:
        axes = figure.add_subplot(xlabel="Target phase (°)", ylabel="Reaction time (ms)")
        paired_points(axes, means, [f"{phase_deg:g}" for phase_deg in means.columns])
    report.table("all_trials", trials)
    report.methods = (
        "A one-cycle sinusoid of the target phase was fitted to each participant's reaction "
        f"times. The amplitude of the mean fit was compared with {N_SHUFFLES} shuffles of the "
        "trials within participants, a test that speaks of these participants only."
    )
