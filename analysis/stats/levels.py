"""Tests of whether a measure differs between the levels of one factor. All are two-tailed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from phasekit.analysis.stats.inference import t_test
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData


@dataclass(frozen=True)
class LevelTest:
    """A t-test of two levels, or an F-test of more.

    `difference` is the second level less the first, and `low` to `high` is its 95% confidence
    interval. An F-test has neither, and has `df_effect` as well as the error's `df`.
    """

    test: str
    statistic: float
    df: float
    p: float
    df_effect: float | None = None
    difference: float | None = None
    low: float | None = None
    high: float | None = None


def repeated(values: Array) -> LevelTest:
    """Test participants × levels. A participant who lacks a level is left out."""
    values = values[np.isfinite(values).all(axis=1)]
    n, k = values.shape
    if n < 2:
        raise NotEnoughData(f"the test needs 2 participants with every level, and has {n}.")
    centred = values - values.mean(axis=1, keepdims=True)
    covariance = np.cov(centred.T)
    if np.trace(covariance) <= 1e-20 * np.mean(values**2):
        raise NotEnoughData("the differences are the same for every participant.")
    if k == 2:
        test = t_test(differences := values[:, 1] - values[:, 0])
        return _two("paired t-test", test.estimate, stats.sem(differences), test.df)
    f = n * (centred.mean(axis=0) ** 2).sum() / np.trace(covariance)
    df_effect = np.trace(covariance) ** 2 / (covariance**2).sum()  # Epsilon × (k - 1).
    df = df_effect * (n - 1)
    name = "repeated-measures ANOVA with the Greenhouse–Geisser correction"
    return LevelTest(name, f, df, stats.f.sf(f, df_effect, df), df_effect)


def independent(groups: Sequence[Array]) -> LevelTest:
    """Test separate groups by Welch's method, which lets their sizes and variances differ."""
    groups = [group[np.isfinite(group)] for group in groups]
    n, k = np.array([len(group) for group in groups]), len(groups)
    if n.min() < 2:
        raise NotEnoughData("the test needs 2 values at each level.")
    means = np.array([group.mean() for group in groups])
    squared_se = np.array([group.var(ddof=1) * (np.ptp(group) > 0) for group in groups]) / n
    if not (squared_se.any() if k == 2 else squared_se.all()):
        raise NotEnoughData("the values do not vary within a level.")
    if k == 2:
        df = squared_se.sum() ** 2 / (squared_se**2 / (n - 1)).sum()
        return _two("Welch's t-test", means[1] - means[0], np.sqrt(squared_se.sum()), df)
    weights = 1 / squared_se
    spread = ((1 - weights / weights.sum()) ** 2 / (n - 1)).sum() / (k**2 - 1)
    between = weights @ (means - np.average(means, weights=weights)) ** 2 / (k - 1)
    f, df = between / (1 + 2 * (k - 2) * spread), 1 / (3 * spread)
    return LevelTest("Welch's ANOVA", f, df, stats.f.sf(f, k - 1, df), k - 1)


def holm(p: Array) -> Array:
    """Adjust p-values by Holm's method."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return adjusted.clip(max=1)


def _two(name: str, difference: float, se: float, df: float) -> LevelTest:
    t, reach = difference / se, se * stats.t.ppf(0.975, df)
    p = 2 * stats.t.sf(abs(t), df)
    return LevelTest(name, t, df, p, None, difference, difference - reach, difference + reach)
