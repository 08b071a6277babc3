"""The report of the Posner task. `sections.py` has its EEG sections."""

from collections.abc import Sequence

import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.posner import behaviour, controls, sections, timed_targets
from phasekit.analysis.paradigms.posner.measure import Measures
from phasekit.analysis.paradigms.posner.options import Options
from phasekit.analysis.paradigms.posner.test import rival_tests
from phasekit.analysis.reporting.report import Report, format_p
from phasekit.analysis.reporting.rivals import write_rivals


def write(
    measures: Sequence[Measures], primary: Primary, job: Job[Options], report: Report
) -> None:
    """Fill in the report."""
    own_task = all(participant.own_task for participant in measures)
    participants = pd.DataFrame([{"participant": m.id} | m.behaviour for m in measures])
    report.answer = behaviour.write(participants, report, own_task=own_task)
    if not any(participant.own_task for participant in measures):
        report.methods = (
            "Hit rates and mean reaction times of correct trials were computed for valid and "
            "invalid cues. No trial was trimmed, and a trial with no response counted as wrong."
        )
        return
    if job.options.exclude_without_cueing and len(measures) < job.n_participants:
        report.text(
            "People were kept for showing a cueing effect, so the group's effect is overstated "
            "and its test is no evidence for it.",
            "note",
        )
    of_behaviour, report.answer = report.answer, _in_words(primary, job.options.significance)
    if primary.p is not None:
        tests = rival_tests(measures, job)
        write_rivals(report, tests, job.options.significance, beyond=controls.BEYOND)
    findings = [report.answer, of_behaviour]
    for section in sections.EEG_SECTIONS:
        findings.append(section(measures, job, report))
    report.answer = " ".join(filter(None, findings))
    if timed := [participant.timed for participant in measures if participant.timed is not None]:
        timed_targets.write(timed, report)
    report.methods = sections.methods(measures, job)


def _in_words(primary: Primary, significance: float) -> str:
    if primary.p is None:
        return f"Phase coupling could not be tested: {primary.note}"
    verdict = "stronger" if primary.p < significance else "not reliably stronger"
    return (
        f"200–400 ms after the target, frontal-parietal phase coupling was {verdict} opposite the "
        f"attended side than on it (PLV difference {primary.estimate:+.3f}, {format_p(primary.p)})."
    )
