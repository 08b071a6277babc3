"""Does seeing follow a rhythm that is locked to a coming movement? (Tomassini et al. 2017)"""

from dataclasses import dataclass

from phasekit.analysis.dual_task.behaviour import Behaviour, measure_behaviour
from phasekit.analysis.dual_task.behaviour_report import write_behaviour
from phasekit.analysis.dual_task.controls import BEYOND, controls
from phasekit.analysis.dual_task.eeg import Eeg, measure_eeg
from phasekit.analysis.dual_task.eeg_report import write_eeg
from phasekit.analysis.dual_task.methods import methods
from phasekit.analysis.dual_task.options import Options
from phasekit.analysis.job import Excluded, Job, Primary
from phasekit.analysis.light import with_recorded_light
from phasekit.analysis.readers.runs import Person
from phasekit.analysis.report import Report, format_p
from phasekit.analysis.reporting.rivals import write_rivals
from phasekit.analysis.stats.controls import weakest_p
from phasekit.analysis.stats.vectors import mean_length
from phasekit.core.errors import NotEnoughData

__all__ = ["TITLE", "Measures", "Options", "measure", "primary", "write"]

TITLE = "Movement-locked rhythms in seeing"


@dataclass(frozen=True)
class Measures:
    """One participant. Without `eeg`, `no_eeg` says why."""

    id: str
    settings: dict[str, object]
    behaviour: Behaviour
    eeg: Eeg | None = None
    no_eeg: str = ""


def measure(person: Person, job: Job[Options]) -> Measures:
    if job.options.eeg:
        person = with_recorded_light(person)
    behaviour = measure_behaviour(person, job.options, scan=not job.primary_only)
    if behaviour.main.empty and job.n_participants > 1:
        raise Excluded("there are no main trials.")
    if job.primary_only or not job.options.eeg:
        return Measures(person.id, person.settings, behaviour)
    try:
        eeg = measure_eeg(person, behaviour.used, job)
    except NotEnoughData as reason:
        return Measures(person.id, person.settings, behaviour, no_eeg=str(reason))
    return Measures(person.id, person.settings, behaviour, eeg)


def primary(measures: list[Measures], job: Job[Options]) -> Primary:
    """Test the sine and cosine slopes and their controls. The estimate is the slopes' length."""
    test = "beyond trends, steps and transients" if job.options.controls else "Hotelling's T²"
    name = f"Predictive value of a {job.options.primary_hz:g} Hz rhythm ({test})"
    try:
        p = weakest_p(controls([m.behaviour for m in measures], job.options))
    except NotEnoughData as reason:
        return Primary(name, None, None, str(reason))
    return Primary(name, float(mean_length([m.behaviour.primary_slope for m in measures])[0]), p)


def write(measures: list[Measures], primary: Primary, job: Job[Options], report: Report) -> None:
    options = job.options
    rhythm = f"a {options.primary_hz:g} Hz rhythm locked to the onset of the push"
    paper_p = None
    if primary.p is None:
        report.answer = f"Whether accuracy follows {rhythm} cannot be tested yet: {primary.note}"
    else:
        found = primary.p < options.significance
        verdict = "Accuracy follows" if found else "There is no evidence that accuracy follows"
        report.answer = (
            f"{verdict} {rhythm} (predictive value {primary.estimate:.2f} log odds, "
            f"{format_p(primary.p)})."
        )
        tests = controls([m.behaviour for m in measures], options)
        write_rivals(report, tests, options.significance, beyond=BEYOND)
        paper_p = tests[0].p
    write_behaviour({m.id: m.behaviour for m in measures}, job, report)
    scan = report.results.get("rhythm", {})
    if paper_p is not None and paper_p < options.significance and scan.get("n_significant") == 0:
        report.answer += (
            f" The paper's test holds only if {options.primary_hz:g} Hz was fixed in advance: none "
            f"of the {scan['n_tests']} frequencies survives correction."
        )
    with_eeg = {m.id: m.eeg for m in measures if m.eeg}
    if with_eeg:
        report.warnings += [
            f"{m.id} is left out of the EEG results: {m.no_eeg}" for m in measures if not m.eeg
        ]
        write_eeg(with_eeg, job, report)
    elif options.eeg:
        with report.part("EEG phase and seeing"):
            raise NotEnoughData(measures[0].no_eeg if measures else "there is no participant.")
    report.methods = methods(
        [m.settings for m in measures],
        options,
        eeg=bool(with_eeg),
        records={name: eeg.record for name, eeg in with_eeg.items()},
        results=report.results,
    )
