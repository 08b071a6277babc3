"""General tests: t, equivalence, permutation p-values, false discovery rate and clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

Alternative = Literal["two-sided", "greater", "less"]


@dataclass(frozen=True)
class TTest:
    """A t-test. `estimate` is the mean or difference of means, `d` is Cohen's d (dz if paired)."""

    estimate: float
    t: float
    df: float
    p: float
    d: float


def t_test(values: ArrayLike, mean: float = 0.0, alternative: Alternative = "two-sided") -> TTest:
    """Test the mean of one sample, or of paired differences.

    Parameters
    ----------
    values : array-like, shape (n_participants,)
        One value for each participant. NaN is left out.
    mean : float
        The mean under the null hypothesis.
    alternative : {"two-sided", "less", "greater"}
        The direction of the test.

    Returns
    -------
    TTest
        The sample's mean as `estimate`, with `t`, `df`, `p` and Cohen's `d`.

    Raises
    ------
    NotEnoughData
        If there are fewer than two values, or all are equal.

    Examples
    --------
    >>> from phasekit.analysis import t_test
    >>> test = t_test([12, 25, 7, 18, 13])
    >>> print(f"{test.estimate:g} ms, t({test.df}) = {test.t:.2f}, p = {test.p:.3f}")
    15 ms, t(4) = 4.92, p = 0.008
    """
    x = _sample(values)
    if np.ptp(x) == 0:
        raise NotEnoughData("a t-test needs values that vary.")
    test = stats.ttest_1samp(x, mean, alternative=alternative)
    return TTest(x.mean(), test.statistic, test.df, test.pvalue, (x.mean() - mean) / x.std(ddof=1))


def t_test_independent(a: ArrayLike, b: ArrayLike, alternative: Alternative = "two-sided") -> TTest:
    """Student's test of mean(a) - mean(b). NaN is left out."""
    x, y = _sample(a), _sample(b)
    if np.ptp(x) == np.ptp(y) == 0:
        raise NotEnoughData("a t-test needs values that vary.")
    test = stats.ttest_ind(x, y, alternative=alternative)
    d = test.statistic * np.sqrt(1 / len(x) + 1 / len(y))
    return TTest(x.mean() - y.mean(), test.statistic, test.df, test.pvalue, d)


def equivalence_test(values: ArrayLike, bound: float) -> TTest:
    """Two one-sided tests that the mean lies within ± bound. Returns the weaker of the two."""
    tests = t_test(values, -bound, "greater"), t_test(values, bound, "less")
    return max(tests, key=lambda test: test.p)


def permutation_p(observed: ArrayLike, null: ArrayLike) -> Array:
    """Compute the upper-tail p value of a statistic against its shuffled values.

    The observed value counts as one of the shuffles, so p is never 0 (Phipson and Smyth 2010). For
    two tails, pass absolute values.

    Parameters
    ----------
    observed : float or array-like
        The statistic, or an array of statistics.
    null : array-like, shape (n_permutations, ...)
        Its value after each shuffle. The later axes are those of `observed`.

    Returns
    -------
    ndarray
        The p values, in the shape of `observed`. NaN where `observed` is NaN.

    Examples
    --------
    >>> from phasekit.analysis import permutation_p
    >>> float(permutation_p(5, [1, 2, 3, 6]))
    0.4
    """
    value, draws = np.asarray(observed, dtype=float), np.asarray(null)
    as_large = (draws >= value - 1e-12 * np.abs(value)).sum(axis=0)
    return np.where(np.isnan(value), np.nan, (as_large + 1) / ((~np.isnan(draws)).sum(axis=0) + 1))


def shuffles(n_items: int, n_permutations: int, rng: np.random.Generator) -> Array:
    """Return permutations × items: each row is a random order of the indices."""
    return rng.permuted(np.tile(np.arange(n_items, dtype=np.int32), (n_permutations, 1)), axis=1)


def with_shuffles(values: Array, n_permutations: int, rng: np.random.Generator) -> Array:
    """Return the values as the first row, and then a row for each shuffle of them."""
    return np.vstack([values, values[shuffles(len(values), n_permutations, rng)]])


def shuffled_batches(
    values: Array, n_permutations: int, rng: np.random.Generator, *, at_once: int = 1000
) -> Iterator[Array]:
    """Yield shuffles of the values, `at_once` rows at a time, where all would not fit in memory."""
    for left in range(n_permutations, 0, -at_once):
        yield values[shuffles(len(values), min(at_once, left), rng)]


def z_scores(values: Array, *, ddof: int = 1) -> Array:
    """Standardise every row by the rows after the first, which are its shuffles.

    Where the shuffles do not vary, z is 0.
    """
    sd = values[1:].std(axis=0, ddof=ddof)
    return (values - values[1:].mean(axis=0)) / np.where(sd > 1e-14, sd, np.inf)


def fdr(p: ArrayLike, method: Literal["bh", "by"] = "bh") -> Array:
    """Adjust p-values by Benjamini–Hochberg or Benjamini–Yekutieli. NaN stays NaN."""
    adjusted = np.array(p, dtype=float)
    if (known := ~np.isnan(adjusted)).any():
        adjusted[known] = stats.false_discovery_control(adjusted[known], method=method)
    return adjusted


def cluster_test(
    values: Array,
    rng: np.random.Generator,
    *,
    n_permutations: int = 10_000,
    tail: Literal[-1, 0, 1] = 0,
) -> list[tuple[Array, float]]:
    """Sign-flip cluster test against zero (Maris and Oostenveld 2007), through MNE.

    `values` is participants × any grid of neighbouring points. Returns each cluster's mask and
    p, the smallest p first.
    """
    from mne.stats import permutation_cluster_1samp_test

    if len(values) < 3:
        raise NotEnoughData(f"a cluster test needs 3 participants, and there are {len(values)}.")
    _, clusters, p, _ = permutation_cluster_1samp_test(
        values, None, n_permutations, tail, rng=rng, out_type="indices", verbose="error"
    )
    masks = np.zeros((len(clusters), *values.shape[1:]), dtype=bool)
    for mask, cluster in zip(masks, clusters, strict=True):
        mask[cluster] = True
    return [(masks[i], float(p[i])) for i in np.argsort(p)]


def _sample(values: ArrayLike) -> Array:
    x = np.asarray(values, dtype=float)
    x = x[~np.isnan(x)]
    if len(x) < 2:
        raise NotEnoughData(f"a t-test needs 2 values, and there are {len(x)}.")
    return x
