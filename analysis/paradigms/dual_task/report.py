"""The report of the dual task: its answer, its behavioural half and its EEG half."""

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.dual_task.behaviour_report import write_behaviour
from phasekit.analysis.paradigms.dual_task.eeg_report import write_eeg
from phasekit.analysis.paradigms.dual_task.measure import Measures
from phasekit.analysis.paradigms.dual_task.methods import methods
from phasekit.analysis.paradigms.dual_task.options import Options
from phasekit.analysis.paradigms.dual_task.test import BEYOND, controls
from phasekit.analysis.reporting.report import Report, format_p
from phasekit.analysis.reporting.rivals import write_rivals
from phasekit.core.errors import NotEnoughData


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
