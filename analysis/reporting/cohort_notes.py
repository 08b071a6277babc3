"""Report which participants were included or left out, and how recordings were aligned."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from phasekit.analysis.levels import Level
from phasekit.analysis.readers.runs.participant import differing
from phasekit.analysis.reporting.report import Report

_MOST_NAMED = 10


@dataclass
class Outcome:
    """The result of measuring one participant.

    Attributes
    ----------
    measures
        What the paradigm's `measure` returned, if `reason` is None.
    reason
        Why they are not in the results.
    fixation
        How many of their main trials had a broken fixation, and how many were checked.
    failed
        Their data could not be analysed, as against being excluded by a rule.
    levels
        For each column of `--by`, their measures at each of its levels.
    """

    id: str
    measures: Any = None
    reason: str | None = None
    failed: bool = False
    simulated: bool = False
    fixation: tuple[int, int] = field(default=(0, 0), kw_only=True)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    alignment: list[dict[str, Any]] = field(default_factory=list)
    levels: dict[str, dict[str, Level]] = field(default_factory=dict)


def open_report(outcomes: Sequence[Outcome], skipped: dict[Path, str], report: Report) -> None:
    """Put exclusions and warnings at the top. A warning that several share is given once."""
    report.warnings += [f"{path} was skipped: {reason}" for path, reason in skipped.items()]
    report.warnings += [f"{o.id} was excluded: {o.reason}" for o in outcomes if o.reason]
    if names := differing([o.settings for o in outcomes if o.reason is None]):
        report.warnings.append(f"Participants were run with different {', '.join(names)}.")
    who: dict[str, list[str]] = {}
    for outcome in outcomes:
        for warning in dict.fromkeys(outcome.warnings):
            who.setdefault(warning, []).append(outcome.id)
    for warning, ids in who.items():
        is_everyone = len(ids) == len(outcomes) > _MOST_NAMED
        report.warnings.append(f"{'Everyone' if is_everyone else ', '.join(ids)}: {warning}")


def close_report(outcomes: Sequence[Outcome], skipped: dict[Path, str], report: Report) -> None:
    """Add the lists of who was left out and of alignments, to the page and to the results."""
    excluded = [{"participant": o.id, "reason": o.reason} for o in outcomes if o.reason]
    unread = [{"path": str(path), "reason": reason} for path, reason in skipped.items()]
    aligned = [{"participant": o.id, **piece} for o in outcomes for piece in o.alignment]
    included = [o.id for o in outcomes if o.reason is None]
    report.results |= {
        "included": included,
        "excluded": excluded,
        "skipped": unread,
        "alignment": aligned,
    }
    if aligned:
        report.section("Alignment of the amplifier's recordings")
        caption = "How closely each recording's triggers or flashes follow the log."
        report.table("alignment", pd.DataFrame(aligned), caption)
        worst_ms = max(piece["residual_ms"] for piece in aligned)
        report.methods += (
            " Recordings were aligned to the event log by a linear fit of clock offset and drift "
            f"(root mean square residual at most {worst_ms:.2f} ms)."
        )
    counts = [o.fixation for o in outcomes if o.reason is None]
    if n_checked := sum(checked for _, checked in counts):
        report.methods += (
            f" Fixation was checked live in {n_checked} trials, and the "
            f"{sum(broken for broken, _ in counts)} in which it was broken were left out."
        )
    if len(outcomes) > 1 or excluded or unread:
        count = f"{len(included)} of {len(outcomes)} participants are in the results."
        report.section("Who was left out", f"{count} A section that used fewer says so above.")
    if excluded:
        report.table("excluded", pd.DataFrame(excluded), "Excluded participants.")
        report.methods += f" {len(excluded)} of {len(outcomes)} participants were excluded."
    if unread:
        report.table("skipped", pd.DataFrame(unread), "Runs and files that were skipped.")
    report.methods = report.methods.strip()
