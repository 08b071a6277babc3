"""The array type used in signatures, and a helper that several packages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def spans(flags: Array) -> Array:
    """Return the start and stop index of each run of true values, as runs × 2."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
