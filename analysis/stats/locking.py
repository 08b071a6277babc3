"""Two tests of whether something is locked to an event: accuracy, and the EEG's phase."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from phasekit.analysis.stats.inference import permutation_p, shuffled_batches, shuffles
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

_PERMUTATIONS_AT_ONCE = 250


def sliding_bins(times_s: ArrayLike, centres_s: Array, width_s: float) -> Array:
    """Return bins × trials: whether each trial lies in each bin. Bins may overlap."""
    offsets = np.asarray(times_s, dtype=float) - centres_s[:, None]
    return (offsets >= -width_s / 2) & (offsets < width_s / 2)


def binned_spectrum_test(
    times_s: Array,
    outcome: Array,
    groups: Array,
    rng: np.random.Generator,
    *,
    centres_s: Array,
    width_s: float,
    frequencies_hz: Array,
    n_permutations: int,
) -> tuple[Array, Array, Array]:
    """Test the spectrum of the pooled, binned outcome against shuffled times.

    The binned series loses its mean, and is Hann-tapered and Fourier transformed; an empty bin
    counts as the mean. Times are shuffled within each of `groups`, such as participants.

    Returns
    -------
    amplitude
        At each frequency, in the unit of `outcome`.
    chance
        The 95th percentile of the shuffled amplitudes.
    p
    """
    member = sliding_bins(times_s, centres_s, width_s)
    inside, filled = member.any(axis=0), member.any(axis=1)
    values, labels = outcome[inside].astype(float), groups[inside]
    if filled.mean() < 0.5 or np.ptp(values) == 0:
        raise NotEnoughData("the FFT test needs trials in half of its bins, and some errors.")
    # Every step is linear, so the whole analysis is one matrix that each shuffle goes through.
    averages = member[filled][:, inside] / member[filled].sum(axis=1, keepdims=True)
    taper = signal.windows.hann(len(centres_s) + 2)[1:-1][filled]
    waves = np.exp(-2j * np.pi * frequencies_hz[:, None] * centres_s[filled]) * taper
    transform = (waves @ (averages - averages.mean(axis=0))).T * 2 / taper.sum()
    null = np.zeros((n_permutations, len(frequencies_hz)), dtype=complex)
    for label in np.unique(labels):
        own, weights = values[labels == label], transform[labels == label]
        batches = shuffled_batches(own, n_permutations, rng, at_once=_PERMUTATIONS_AT_ONCE)
        null += np.concatenate([rows @ weights for rows in batches])
    amplitude, chance = np.abs(values @ transform), np.abs(null)
    return amplitude, np.quantile(chance, 0.95, axis=0), permutation_p(amplitude, chance)


def split_half_correlation(analytic: Array, rng: np.random.Generator, *, n_splits: int) -> Array:
    """Return how alike the scalp pattern of the mean analytic signal is in two halves of trials.

    `analytic` is channels × times × trials. The result, for each time, is the real part of the
    complex correlation across channels, averaged over random splits (Tomassini et al. 2017). With
    no phase-locking it is zero on average.
    """
    n_trials = analytic.shape[-1]
    if n_trials < 2:
        raise NotEnoughData(f"a split needs 2 trials, and there are {n_trials}.")
    ranks, half = shuffles(n_trials, n_splits, rng), n_trials // 2
    halves = np.stack([ranks < half, ranks >= n_trials - half]).astype(analytic.real.dtype)
    correlation = np.empty(analytic.shape[1])
    for i in range(len(correlation)):
        # Re(a·b*) is the plain dot product of the real and imaginary parts side by side.
        sums = halves @ np.concatenate([analytic[:, i].real, analytic[:, i].imag]).T
        lengths = np.sqrt(np.einsum("hsc,hsc->hs", sums, sums))
        correlation[i] = (np.einsum("sc,sc->s", *sums) / lengths.prod(axis=0)).mean(dtype=float)
    return correlation
