"""Report the rival explanations of the main result, and what each control showed."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from phasekit.analysis.reporting.report import Report, format_p
from phasekit.analysis.stats.controls import Control


def write_rivals(
    report: Report, controls: Sequence[Control], significance: float, *, beyond: str
) -> None:
    """Add the controls to the page and the results, and their verdict to the answer.

    The first of `controls` is the uncontrolled test. `beyond` says what none of them rules out.
    """
    plain, *others = controls
    is_found = plain.p is not None and plain.p < significance
    rows = []
    for control in controls:
        if control.p is None:
            verdict = "too little data"
        elif control is plain:
            verdict = "significant" if is_found else "not significant"
        elif not is_found:
            verdict = "no effect to explain"
        else:
            verdict = "the effect remains" if control.p < significance else "not ruled out"
        rows.append(asdict(control) | {"verdict": verdict})
    report.results["controls"] = {row.pop("name"): row for row in rows}
    report.section(
        "What else could explain it",
        "Each row tests the same claim in a way that one rival explanation cannot pass. The main "
        "test's p is the largest among the required rows.",
    )
    report.table("rivals", pd.DataFrame(rows), "The main test and its controls")
    report.text(beyond)
    standing = [c.rival for c in others if c.p is not None and c.p >= significance]
    if is_found and standing:
        report.answer += (
            f" Without controls the test gives {format_p(plain.p)}, but that could come from "
            f"{', or from '.join(standing)}."
        )
    if is_found and (untested := [c.rival for c in others if c.required and c.p is None]):
        report.answer += f" There are too few participants to rule out {' or '.join(untested)}."
