"""A written report in a few lines, for the terminal."""

import json
from pathlib import Path


def report_summary(report: str | Path) -> str:
    """Sum up a report in the lines that `phasekit analyze` prints.

    Parameters
    ----------
    report : str or Path
        The `report.html` that `analyze` returned. Its `results.json` must lie beside it.

    Returns
    -------
    str
        One line for each skipped run, excluded participant, aligned file and warning, then the
        answer and the report's path.
    """
    report = Path(report)
    results = json.loads(report.with_name("results.json").read_text(encoding="utf-8"))
    skipped, excluded = results["skipped"], results["excluded"]
    lines = [f"Skipped {run['path']}: {run['reason']}" for run in skipped]
    lines += [f"Excluded {one['participant']}: {one['reason']}" for one in excluded]
    lines += [
        f"Aligned {piece['file']}: residual {piece['residual_ms']:.2f} ms"
        for piece in results["alignment"]
    ]
    told = [f"{run['path']} was skipped: {run['reason']}" for run in skipped]
    told += [f"{one['participant']} was excluded: {one['reason']}" for one in excluded]
    lines += [f"Warning: {warning}" for warning in results["warnings"] if warning not in told]
    return "\n".join([*lines, results["answer"], f"Report: {report.resolve()}"])
