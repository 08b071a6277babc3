"""The group's test of regression slopes, as a table and as a curve."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import grid_table
from phasekit.analysis.stats.inference import fdr
from phasekit.analysis.stats.vectors import group_mean, hotelling_test, mean_length
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

PREDICTIVE_VALUE = "Predictive value (log odds)"


def slope_table(slopes: Array, axes: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Test participants × a grid of slopes. `p_fdr` is corrected over the whole grid.

    With too few participants for a test, its columns are empty.
    """
    t2 = p = np.full(slopes.shape[1:], np.nan)
    with suppress(NotEnoughData):
        t2, p = hotelling_test(slopes)
    length, se = mean_length(slopes)
    return grid_table(
        axes,
        n_participants=np.isfinite(slopes).sum(axis=0),
        predictive_value=length,
        jackknife_se=se,
        optimal_phase_deg=np.angle(group_mean(slopes), deg=True),
        t2=t2,
        p=p,
        p_fdr=fdr(p, "by"),
    )


def summary(table: pd.DataFrame, significance: float) -> dict[str, Any]:
    """Return how many of a table's tests survive correction, and the row with the least p."""
    tested = table.dropna(subset="p")
    if tested.empty:
        raise NotEnoughData("a group test needs 3 participants whose regression converged.")
    return {
        "n_tests": len(tested),
        "n_significant": int((tested["p_fdr"] < significance).sum()),
        "best": tested.loc[tested["p"].idxmin()].to_dict(),
    }


def draw_length(axes: Axes, x: Array, slopes: Array, **line: Any) -> None:
    """Draw predictive value ± jackknife SE. Channels, if `slopes` has them, are averaged."""
    length, se = mean_length(slopes, pooled=slopes.ndim == 3)
    plots.band(axes, x, length, se, **line)
    axes.set_ylabel(PREDICTIVE_VALUE)


def mark(axes: Axes, x: ArrayLike, *, row: int = 0, color: str = "black", **style: Any) -> None:
    """Mark the significant points in a row along the top of the axes."""
    points = np.unique(np.asarray(x, dtype=float))
    height = np.full(len(points), 1.02 + 0.04 * row)
    style = {"marker": "s", "markersize": 3, "linestyle": "none", "clip_on": False} | style
    axes.plot(
        points,
        height,
        color=color,
        transform=axes.get_xaxis_transform(),
        in_layout=bool(len(points)),
        **style,
    )
