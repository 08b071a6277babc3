"""Correlation of two measures, over trials or participants."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from phasekit.analysis.stats.inference import Alternative
from phasekit.core.errors import NotEnoughData

MIN_PAIRS = 10


@dataclass(frozen=True)
class Correlation:
    """A correlation over `n` pairs."""

    r: float
    p: float
    n: int


def correlation(
    x: ArrayLike,
    y: ArrayLike,
    *,
    ranks: bool = False,
    alternative: Alternative = "two-sided",
    min_pairs: int = MIN_PAIRS,
) -> Correlation:
    """Return Pearson's r, or with `ranks` Spearman's rho. Pairs with a NaN are left out."""
    pairs = np.array([x, y], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    n_pairs = pairs.shape[1]
    if n_pairs < min_pairs:
        raise NotEnoughData(f"a correlation needs {min_pairs} pairs, and there are {n_pairs}.")
    if not np.ptp(pairs, axis=1).all():
        raise NotEnoughData("a correlation needs values that vary.")
    test = (stats.spearmanr if ranks else stats.pearsonr)(*pairs, alternative=alternative)
    return Correlation(float(test.statistic), float(test.pvalue), n_pairs)


def fifths(values: pd.Series) -> pd.Series:
    """Return which of five equal groups each value is in, from 0 (the lowest) to 4."""
    return pd.qcut(values.rank(method="first"), 5, labels=False)
