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
    """Test the participants' mean statistic against the means of their shuffled ones.

    This is a fixed-effects test: one participant with a large effect can carry it.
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
    """Test whether two kinds of trial lock to different phases (VanRullen 2016).

    The statistic is ITC(first) + ITC(second) - 2 ITC(all), where ITC is the length of the mean
    phase vector. `in_first` says which trials are of the first kind.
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
