"""The report of the closed-loop alpha experiment."""

from collections.abc import Sequence

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.alpha_rt import checks, controls, exploratory, planned
from phasekit.analysis.paradigms.alpha_rt.methods import describe_methods
from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.trials import Measures
from phasekit.analysis.reporting.report import Report
from phasekit.analysis.reporting.rivals import write_rivals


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
