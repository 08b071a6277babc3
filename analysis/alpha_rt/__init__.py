"""Does the phase of alpha at a flash change the reaction to it? (Vigué-Guix et al. 2022)

`measures` and `eeg` reduce each participant to a table of trials. `planned`, `checks` and
`exploratory` are the three parts of the paper's results.
"""

from collections.abc import Sequence

from phasekit.analysis.alpha_rt import checks, controls, eeg, exploratory, planned
from phasekit.analysis.alpha_rt.measures import Measures, Options, tidy_trials
from phasekit.analysis.alpha_rt.methods import describe_methods
from phasekit.analysis.alpha_rt.planned import primary
from phasekit.analysis.job import Excluded, Job, Primary
from phasekit.analysis.readers.runs import Person
from phasekit.analysis.report import Report
from phasekit.analysis.reporting.rivals import write_rivals

__all__ = ["TITLE", "Options", "measure", "primary", "write"]

TITLE = "Alpha phase and reaction time"


def measure(person: Person, job: Job[Options]) -> Measures:
    """Apply the paper's exclusion rules, and measure each trial."""
    if reason := person.notes.get("stopped"):
        if job.n_participants > 1:
            raise Excluded(f"{reason}.")
        person.warnings.append(f"The run stopped early: {reason}. A group would leave it out.")
    rests, trials = tidy_trials(person.trials)
    if rests["screening_overridden"].any():
        person.warnings.append("The alpha screening failed, and the experimenter overrode it.")
    measures = Measures(person.id, person.settings, rests, trials, person.info.get("started", ""))
    measures.trigger_was_modelled = "trigger_sd_deg" in person.info.get("simulation", {})
    if not job.primary_only:
        eeg.add_eeg(measures, person)
    return measures


def write(
    measures: Sequence[Measures], primary: Primary, job: Job[Options], report: Report
) -> None:
    """Write the report, in the order of the paper."""
    report.answer = planned.answer(measures, primary, job.options)
    report.results["behaviour"] = planned.behaviour(measures)
    if not measures:
        return
    if primary.p is not None:
        tests = controls.controls(measures, primary.p)
        write_rivals(report, tests, job.options.significance, beyond=controls.BEYOND)
    planned.write(measures, job.options, report)
    checks.write(measures, job.options, report)
    exploratory.write(measures, job, report)
    report.methods = describe_methods(measures, job.options, report.results)
