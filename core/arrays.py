"""The array type used in signatures, and helpers that several packages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def spans(flags: Array) -> Array:
    """Return the start and stop index of each run of true values, as runs × 2."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def nearest(times_s: Array, among_s: Array) -> tuple[Array, Array]:
    """Return the index of the nearest of the sorted `among_s` to each time, and its distance."""
    padded = np.r_[-np.inf, among_s, np.inf]
    after = np.searchsorted(among_s, times_s) + 1
    found = after - (times_s - padded[after - 1] < padded[after] - times_s)
    return found - 1, np.abs(padded[found] - times_s)


def nearest_index(grid: Array, wanted: Array | float) -> Any:
    """Return where each wanted value lies on a short grid. A tie goes to the earlier point."""
    return np.abs(np.subtract.outer(grid, wanted)).argmin(axis=0)
