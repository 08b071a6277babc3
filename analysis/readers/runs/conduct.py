"""Read what a run noted about its own course: alerts, and trials with a broken fixation."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def fixating(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the trials without those in which the live check saw the eyes leave the cross."""
    return trials[~trials["fixation_broken"].eq(True)] if "fixation_broken" in trials else trials


def fixation_counts(trials: pd.DataFrame) -> tuple[int, int]:
    """Return how many main trials had a broken fixation, and how many were checked for that."""
    columns = trials.reindex(columns=["stage", "fixation_broken"])
    checked = columns.loc[columns["stage"] == "main", "fixation_broken"].dropna()
    return int(checked.eq(True).sum()), len(checked)


def run_warnings(info: Mapping[str, Any]) -> list[str]:
    """Return the report's warnings for a run's alerts, and for a pilot or a repeated ID."""
    by_kind: dict[str, list[Mapping[str, Any]]] = {}
    for alert in info.get("alerts") or []:
        by_kind.setdefault(alert["kind"], []).append(alert)
    warnings = []
    for kind, (first, *later) in by_kind.items():
        where = f"at trial {first['trial']} ({first['stage']}, block {first['block']})"
        warning = f"Alert '{kind}' {where}: {first['text']}"
        if kind == "electrode":
            warning = " ".join([warning, *(alert["text"] for alert in later)])
        elif later:
            warning += f" It came {len(later)} more time(s), last at trial {later[-1]['trial']}."
        warnings.append(warning)
    if info.get("pilot"):
        warnings.append("This is a pilot run.")
    if info.get("repeated_id") == "unasked":
        warnings.append(
            "The run was given a participant and a session that existed already, with nobody to "
            "ask. Make sure that their runs are one person's."
        )
    return warnings
