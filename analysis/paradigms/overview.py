"""The analysis of an experiment that has none of its own: counts, reaction times and phase."""

from collections.abc import Sequence

import pandas as pd

from phasekit.analysis.eeg import targeting
from phasekit.analysis.job import Job, Primary
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.tables.values import numeric_column
from phasekit.analysis.reporting import phase_errors
from phasekit.analysis.reporting.report import Report
from phasekit.core.design.settings import Model
from phasekit.core.signals import circular

TITLE = "Overview of the runs"


class Options(Model):
    """This analysis has no settings."""


def measure(person: Participant, job: Job[Options]) -> pd.DataFrame:
    """Return the participant's trials."""
    person.recording()  # For its warnings of gaps and of trials that it does not cover.
    person.warnings += targeting.late_onsets(person.trials)
    return person.trials.assign(participant=person.id)


def primary(measures: Sequence[pd.DataFrame], job: Job[Options]) -> Primary:
    return Primary("none", None, None, "This experiment has no analysis of its own.")


def write(
    measures: Sequence[pd.DataFrame], primary: Primary, job: Job[Options], report: Report
) -> None:
    trials = pd.concat(measures, ignore_index=True)
    trials["rt_ms"] = 1000 * trials["rt_s"]
    report.answer = (
        f"{primary.note} Its {len(trials)} trials from {len(measures)} participant(s) are "
        "summarised below, and joined in all_trials.csv."
    )
    report.results["behaviour"] = {
        "n_trials": len(trials),
        "mean_rt_ms": trials["rt_ms"].mean(),
        "median_rt_ms": trials["rt_ms"].dropna().median(),
    }
    stages = trials.groupby(["participant", "stage"], dropna=False, sort=False)["rt_ms"]
    table = stages.agg(n_trials="size", n_responses="count", mean_rt_ms="mean", sd_rt_ms="std")
    report.section("Trials")
    report.table("stages", table.reset_index(), "Trials and reaction times in each stage.")
    report.table("all_trials", trials)
    report.methods = "Trials were counted and reaction times averaged, with none excluded."
    _phase(trials, report)


def _phase(trials: pd.DataFrame, report: Report) -> None:
    """Report a Phase Trigger's accuracy, if the experiment has one."""
    names = ["phase_error_deg", "measured_phase_deg", "target_phase_deg"]
    error, measured, target = (numeric_column(trials, name) for name in names)
    method = "The error is the true phase, from a zero-phase filter, minus the target."
    if error.isna().all():
        error = pd.Series(circular.wrap_deg(measured - target))
        method = (
            "As the Phase Trigger's own check measured it. Its forward filter shares the "
            "forecast's errors, so the true SD may be twice this."
        )
    if (errors_deg := error.dropna()).empty:
        return
    report.section("Phase at the stimulus", method)
    report.results["phase"] = found = phase_errors.show_errors(errors_deg, report)
    report.answer += (
        f" The phase at the stimulus was {found['mean_error_deg']:+.0f}° from the target on "
        f"average, with an SD of {found['sd_error_deg']:.0f}° ({found['n']} of {target.count()} "
        "trials were measured)."
    )
    phase_errors.show_doubts(trials.assign(error_deg=error, target_phase_deg=target), report)
