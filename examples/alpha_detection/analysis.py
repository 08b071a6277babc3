"""Does the chance of seeing the target follow the alpha phase that it was aimed at?

The target phase is used, and not the measured one: it was drawn at random, so nothing that the
brain did, before the target or in answer to it, can have had a say in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from phasekit.analysis import (
    Excluded,
    Job,
    Participant,
    Primary,
    Report,
    format_p,
    group_mean,
    hotelling_test,
    late_onsets,
    paired_points,
    phase_opposition_sum,
    show_errors,
)
from phasekit.core import Model, NotEnoughData

TITLE = "Detection of a faint target at a chosen alpha phase"


class Options(Model):
    max_false_alarms: float = 0.3


@dataclass
class Measures:
    """`swing` is the one-cycle fit to the hits, in points: its angle is the best phase."""

    trials: pd.DataFrame
    swing: complex


def measure(person: Participant, job: Job[Options]) -> Measures:
    person.warnings += late_onsets(person.trials)
    shown = person.trials.dropna(subset="seen").astype({"seen": float, "present": bool})
    false_alarms = shown.loc[~shown["present"], "seen"].mean()
    if false_alarms > job.options.max_false_alarms and job.n_participants > 1:
        raise Excluded(f"They pressed on {false_alarms:.0%} of the catch trials.")
    if (trials := shown[shown["present"]]).empty:
        raise Excluded("No target was shown.")
    wave = np.exp(1j * np.radians(trials["target_phase_deg"].to_numpy(float)))
    swing = 200 * np.mean((trials["seen"] - trials["seen"].mean()).to_numpy() * wave)
    return Measures(trials.assign(participant=person.id), complex(swing))


def primary(measures: Sequence[Measures], job: Job[Options]) -> Primary:
    """Test the swings across participants. With only one or two, test over their trials."""
    name, swings = "Swing of the hit rate (points)", [m.swing for m in measures]
    size = float(abs(np.mean(swings)))
    if len(measures) >= 3:
        return Primary(name, size, float(hotelling_test(swings)[1]), "Hotelling's T²")
    try:
        tests = [
            phase_opposition_sum(m.trials["target_phase_deg"], m.trials["seen"], job.rng(index))
            for index, m in enumerate(measures)
        ]
    except NotEnoughData as error:
        return Primary(name, size, None, str(error))
    note = "phase opposition of hits and misses, against shuffled trials"
    return Primary(name, size, group_mean(tests).p, note)


def write(
    measures: Sequence[Measures], primary: Primary, job: Job[Options], report: Report
) -> None:
    trials = pd.concat([m.trials for m in measures])
    best_deg = np.angle(np.mean([m.swing for m in measures]), deg=True) % 360
    found = primary.p is not None and primary.p < 0.05
    verdict = f"followed alpha phase, and was best at {best_deg:.0f}°"
    report.answer = (
        f"Detection {verdict if found else 'did not reliably follow alpha phase'} (swing "
        f"± {primary.estimate:.1f} points, {format_p(primary.p)}; {primary.note})."
    )
    report.results["behaviour"] = {"n_trials": len(trials), "hit_rate": trials["seen"].mean()}
    report.results["best_phase_deg"] = best_deg
    report.section("Hits at each phase")
    hits = 100 * trials.pivot_table("seen", "participant", "target_phase_deg")
    with report.figure("Grey: each participant. Blue: the mean.", width_in=4) as figure:
        axes = figure.add_subplot(xlabel="Target phase (°)", ylabel="Targets seen (%)")
        paired_points(axes, hits, [f"{phase_deg:g}" for phase_deg in hits.columns])
    errors_deg = trials["measured_phase_deg"].astype(float) - trials["target_phase_deg"]
    if errors_deg.notna().any():
        report.section("How closely the trigger met its targets")
        report.results["phase"] = show_errors(errors_deg.dropna(), report)
    report.methods = (
        f"{len(measures)} participant(s) reported a Gabor, shown at {hits.shape[1]} alpha phases "
        "in random order. A staircase held its contrast near 50% detection. A one-cycle sinusoid "
        f"of the target phase was fitted to each participant's hits. The test was {primary.note}."
    )
