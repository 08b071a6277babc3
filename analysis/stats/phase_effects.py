"""Randomisation tests of whether behaviour depends on phase."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phasekit.analysis.stats.inference import permutation_p, shuffled_batches
from phasekit.analysis.stats.modulation import cosine_fit, in_windows
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

MIN_TRIALS = 10


@dataclass(frozen=True)
class Randomised:
    """A statistic, and what it is when the trials are shuffled."""

    value: float
    null: Array

    @property
    def p(self) -> float:
        return float(permutation_p(self.value, self.null))


def group_mean(tests: Sequence[Randomised]) -> Randomised:
    """Combine participants' permutation tests, by testing the mean of their statistics.

    This is a fixed-effects test: one participant with a large effect can carry it.

    Parameters
    ----------
    tests : sequence of Randomised
        Each participant's result of `phase_opposition_sum`, with equally many shuffles.

    Returns
    -------
    Randomised
        The mean statistic as `value`, the means of the shuffled ones as `null`, and `p`.

    Raises
    ------
    NotEnoughData
        If there are no tests.
    """
    if not tests:
        raise NotEnoughData("no participant has enough trials for this test.")
    return Randomised(
        float(np.mean([test.value for test in tests])), np.mean([t.null for t in tests], axis=0)
    )


def smooth_by_phase(phase_deg: ArrayLike, values: ArrayLike, n_bins: int) -> Array:
    """Return the mean value within ± 90° of each bin's centre, over the mean of all."""
    x = np.asarray(values, dtype=float)
    return _half_cycle_weights(phase_deg, n_bins) @ x / x.mean()


def one_cycle_test(
    phase_deg: ArrayLike,
    values: ArrayLike,
    n_bins: int,
    rng: np.random.Generator,
    n_permutations: int = 10_000,
) -> Randomised:
    """Test the one-cycle Fourier amplitude of `smooth_by_phase` (Fiebelkorn et al. 2013).

    The amplitude is a share of the mean value, so the values must be positive.
    """
    # Smoothing and fitting are both linear, so one weight per trial does both.
    weights = cosine_fit(_half_cycle_weights(phase_deg, n_bins).T)
    x = np.asarray(values, dtype=float)
    return _randomise(lambda rows: np.abs(rows @ weights), x / x.mean(), rng, n_permutations)


def phase_opposition_sum(
    phase_deg: ArrayLike,
    in_first: ArrayLike,
    rng: np.random.Generator,
    n_permutations: int = 10_000,
) -> Randomised:
    """Test whether two kinds of trial, such as hits and misses, have different phases.

    The statistic is ITC(first) + ITC(second) - 2 ITC(all), where ITC is the length of the mean
    phase vector (VanRullen 2016).

    Parameters
    ----------
    phase_deg : array-like, shape (n_trials,)
        The phase of each trial, in degrees.
    in_first : array-like of bool, shape (n_trials,)
        Whether each trial is of the first kind.
    rng : numpy.random.Generator
        The source of the shuffles.
    n_permutations : int
        How often the trials are shuffled.

    Returns
    -------
    Randomised
        The statistic as `value`, its shuffled values as `null`, and `p`.

    Raises
    ------
    NotEnoughData
        If either kind has fewer than 5 trials.

    Examples
    --------
    >>> import numpy as np
    >>> from phasekit.analysis import phase_opposition_sum
    >>> rng = np.random.default_rng(0)
    >>> phase_deg = rng.uniform(-180, 180, 200)
    >>> seen = rng.random(200) < 0.5 + 0.4 * np.cos(np.radians(phase_deg))
    >>> phase_opposition_sum(phase_deg, seen, rng, n_permutations=999).p
    0.001
    """
    vectors = np.exp(1j * np.radians(np.asarray(phase_deg, dtype=float)))
    labels = np.asarray(in_first, dtype=bool)
    n_first, n_second, total = labels.sum(), (~labels).sum(), vectors.sum()
    if (fewer := min(n_first, n_second)) < MIN_TRIALS // 2:
        raise NotEnoughData(
            f"phase opposition needs {MIN_TRIALS // 2} trials of each kind, and has {fewer}."
        )

    def statistic(rows: Array) -> Array:
        first = rows @ vectors
        return abs(first) / n_first + abs(total - first) / n_second - 2 * abs(total) / len(labels)

    return _randomise(statistic, labels.astype(float), rng, n_permutations)


def _half_cycle_weights(phase_deg: ArrayLike, n_bins: int) -> Array:
    """Return bins × trials: each row averages the trials within 90° of that bin's centre."""
    near = in_windows(phase_deg, np.arange(n_bins) * 360 / n_bins, 90)
    if near.shape[1] < MIN_TRIALS or not near.any(axis=1).all():
        raise NotEnoughData(f"smoothing needs {MIN_TRIALS} trials, spread over the whole cycle.")
    return near / near.sum(axis=1, keepdims=True)


def _randomise(
    statistic: Callable[[Array], Array], x: Array, rng: np.random.Generator, n_permutations: int
) -> Randomised:
    null = [statistic(rows) for rows in shuffled_batches(x, n_permutations, rng)]
    return Randomised(float(statistic(x)), np.concatenate(null))
