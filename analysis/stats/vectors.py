"""Group tests on one complex number for each participant, such as a phase regression's slopes.

Participants lie on the first axis, and each point of the other axes is a test of its own. A NaN
leaves that participant out at that point.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from phasekit.analysis.stats.inference import permutation_p
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

MIN_PARTICIPANTS = 3


def group_mean(vectors: ArrayLike) -> Array:
    """Return the mean over participants; NaN where there is none."""
    z = np.asarray(vectors, dtype=complex)
    return _mean(z, np.isfinite(z), axis=0)


def mean_length(vectors: ArrayLike, *, pooled: bool = False) -> tuple[Array, Array]:
    """Return the length of the mean vector, and its jackknife SE (Efron and Gong 1983).

    With `pooled`, the lengths are averaged over the second axis, such as channels. The SE is NaN
    with under three participants.
    """
    z = np.asarray(vectors, dtype=complex)
    known, mean = np.isfinite(z), group_mean(z)
    offset = np.where(known, z - mean, 0)
    length = np.abs(mean)
    without_one = np.abs(mean - offset / np.maximum(known.sum(axis=0) - 1, 1))
    if pooled:
        length = _mean(length, np.isfinite(length), axis=0)
        without_one = _mean(without_one, np.isfinite(without_one), axis=1)
        known = known.any(axis=1)
    n = known.sum(axis=0)
    variance = _mean((without_one - _mean(without_one, known, axis=0)) ** 2, known, axis=0)
    return length, np.where(n >= MIN_PARTICIPANTS, np.sqrt((n - 1) * variance), np.nan)


def hotelling_test(vectors: ArrayLike) -> tuple[Array, Array]:
    """Test whether participants' phase effects share a direction, with Hotelling's T².

    Parameters
    ----------
    vectors : array-like of complex, shape (n_participants, ...)
        Each participant's effect. Its absolute value is the size, and its angle is the best phase.
        NaN is left out. Each place on the later axes is tested by itself.

    Returns
    -------
    t2 : ndarray
        Hotelling's T² for the mean vector against zero, in the shape of the later axes.
    p : ndarray
        Its p value. Both are NaN where the test is not defined.

    Raises
    ------
    NotEnoughData
        If there are fewer than three participants.
    """
    z = np.asarray(vectors, dtype=complex)
    known, mean = np.isfinite(z), group_mean(z)
    n = _count(known, "Hotelling's T²")
    offset = np.where(known, z - mean, 0)
    x, y = offset.real, offset.imag
    xx, yy, xy = ((a * b).sum(axis=0) / (n - 1) for a, b in ((x, x), (y, y), (x, y)))
    determinant = xx * yy - xy**2
    determinant = np.where(determinant > 1e-12 * (xx + yy) ** 2, determinant, np.nan)
    t2 = n * (yy * mean.real**2 - 2 * xy * mean.real * mean.imag + xx * mean.imag**2) / determinant
    return t2, stats.f.sf(t2 * (n - 2) / (2 * (n - 1)), 2, n - 2)


def length_difference_test(
    first: ArrayLike, second: ArrayLike, rng: np.random.Generator, *, n_permutations: int
) -> tuple[Array, Array]:
    """Compare the lengths of two mean vectors by swapping the conditions within participants.

    Returns the first length less the second, and its two-sided p.
    """
    a, b = np.asarray(first, dtype=complex), np.asarray(second, dtype=complex)
    shape = a.shape[1:]
    a, b = a.reshape(len(a), -1), b.reshape(len(b), -1)
    known = np.isfinite(a) & np.isfinite(b)
    weight = 0.5 / _count(known, "comparing two conditions")
    middle = np.where(known, a + b, 0).sum(axis=0) * weight
    halves = np.where(known, a - b, 0) * weight
    signs = rng.choice([-1.0, 1.0], (n_permutations, len(a)))
    signs = np.vstack([np.ones(len(a)), signs])  # The observed data come first.
    difference, p = np.empty((2, len(middle)))
    for start in range(0, len(middle), 64):
        part = slice(start, start + 64)
        shift = signs @ halves[:, part]
        draws = np.abs(middle[part] + shift) - np.abs(middle[part] - shift)
        difference[part], p[part] = draws[0], permutation_p(np.abs(draws[0]), np.abs(draws[1:]))
    return difference.reshape(shape), p.reshape(shape)


def _mean(values: Array, known: Array, axis: int) -> Array:
    count = known.sum(axis=axis)
    return np.where(known, values, 0).sum(axis=axis) * (1 / np.where(count, count, np.nan))


def _count(known: Array, test: str) -> Array:
    """Count the participants at each point; NaN where they are too few for a test."""
    count = known.sum(axis=0)
    if (most := count.max(initial=0)) < MIN_PARTICIPANTS:
        raise NotEnoughData(
            f"{test} needs {MIN_PARTICIPANTS} participants whose regression converged, "
            f"and there {'is' if most == 1 else 'are'} {most}."
        )
    return np.where(count >= MIN_PARTICIPANTS, count, np.nan)
