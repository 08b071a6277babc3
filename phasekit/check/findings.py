"""The findings of a rig check, and the HTML page that shows them."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from phasekit.core.files.page import Page

Verdict = Literal["pass", "fail", "missing", "not measured"]


@dataclass
class Finding:
    """The result of one check, such as that of the photodiode.

    Attributes
    ----------
    samples_ms, axis
        The measured times, and what they are, for the histogram.
    delays
        What runs should correct for.
    details
        Further values for `check.json`.
    """

    name: str
    verdict: Verdict
    text: str
    remedy: str = ""
    samples_ms: list[float] = field(default_factory=list)
    axis: str = ""
    delays: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.verdict.upper():<13}{self.name:<16}{self.text} {self.remedy}".rstrip()


def judge(name: str, text: str, faults: dict[str, Any], **details: Any) -> Finding:
    """Return a `Finding` that fails if any remedy in `faults` maps to a true value."""
    remedy = " ".join(remedy for remedy, needed in faults.items() if needed)
    return Finding(name, "fail" if remedy else "pass", text, remedy, **details)


def spread(samples_ms: ArrayLike) -> str:
    samples = np.asarray(samples_ms)
    return f"{samples.mean():.1f} ± {samples.std():.1f} ms"


def save_page(findings: list[Finding], result: dict[str, Any], path: Path) -> None:
    page = Page("Rig check")
    faulty = [f for f in findings if f.verdict in ("fail", "missing")]
    unmeasured = ", ".join(f.name for f in findings if f.verdict == "not measured")
    answer = f"The rig fails: {', '.join(f.name for f in faulty)}." if faulty else "The rig passes."
    page.lead(answer + (f" Not measured: {unmeasured}." if unmeasured else ""))
    for finding in faulty:
        page.lead(f"{finding.name}: {finding.text} {finding.remedy}", "warning")
    if result["simulated"]:
        page.lead("This is the virtual lab. Every device and figure is simulated.", "note")
    page.section("Findings")
    rows = [(f.name, f.verdict, f"{f.text} {f.remedy}") for f in findings]
    caption = f"Rig: {result['rig_file']}. Checked on {result['time'][:16].replace('T', ' at ')}."
    page.show_table(pd.DataFrame(rows, columns=["part", "result", "details"]), caption)
    if measured := [finding for finding in findings if finding.samples_ms]:
        page.section("Histograms")
        n_rows = math.ceil(len(measured) / 3)
        with page.figure("The times behind each finding.", height_in=2.6 * n_rows) as figure:
            for number, finding in enumerate(measured, 1):
                axes = figure.add_subplot(n_rows, 3, number)
                low, high = min(finding.samples_ms), max(finding.samples_ms)
                axes.hist(finding.samples_ms, bins=30, range=(low - 1, high + 1))
                axes.locator_params(axis="y", integer=True)
                title = f"{finding.name}: {spread(finding.samples_ms)}"
                axes.set(title=title, xlabel=f"{finding.axis} (ms)", ylabel="Count")
    page.save(path)
