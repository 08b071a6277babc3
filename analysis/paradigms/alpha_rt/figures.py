"""A figure with one small panel for each participant."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from matplotlib.axes import Axes

from phasekit.analysis.reporting.report import Report

T = TypeVar("T")

PHASE_LABEL = "Phase at the flash (°; 0 is the peak)"
_MAX_PANELS = 16
_COLUMNS = 4


@contextmanager
def panels(
    report: Report, results: Mapping[str, T], caption: str, x_label: str, y_label: str
) -> Iterator[list[tuple[Axes, T]]]:
    """Yield a panel for each participant, with phase along x, paired with their result."""
    shown = list(results.items())[:_MAX_PANELS]
    if len(shown) < len(results):
        caption += f" The first {len(shown)} of {len(results)} participants."
    n_columns = min(len(shown), _COLUMNS)
    n_rows = math.ceil(len(shown) / n_columns)
    size = {"width_in": max(2.25 * n_columns, 5), "height_in": 0.9 + 1.7 * n_rows}
    with report.figure(caption, **size) as figure:
        figure.supxlabel(x_label, fontsize="medium")
        figure.supylabel(y_label, fontsize="medium")
        ticks = {"xticks": range(0, 360, 90), "xlim": (-20, 360)}
        yield [
            (figure.add_subplot(n_rows, n_columns, number, title=name, **ticks), result)
            for number, (name, result) in enumerate(shown, start=1)
        ]
