"""Measure how strongly an outcome follows phase, and test that over frequencies and places."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phasekit.analysis.stats.inference import permutation_p
from phasekit.core.arrays import Array, spans
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.circular import wrap_deg


def in_windows(phase_deg: ArrayLike, centres_deg: Array, half_width_deg: float) -> Array:
    """Turn phases (… × trials) into whether each trial is in each window (… × windows × trials)."""
    distance = wrap_deg(np.asarray(phase_deg)[..., None, :] - centres_deg[:, None])
    return np.abs(distance) <= half_width_deg


def cosine_fit(by_bin: Array) -> Array:
    """Fit a mean and one cosine cycle to the last axis, by least squares.

    Bin k of n lies at k × 360° / n. The result is complex: its size is the amplitude, and its
    angle the phase of the maximum. NaN bins are left out; unless over half remain, the fit is NaN.
    """
    n_bins = by_bin.shape[-1]
    angles = 2 * np.pi * np.arange(n_bins) / n_bins
    design = np.stack([np.cos(angles), np.sin(angles), np.ones(n_bins)], axis=1)
    known = ~np.isnan(by_bin)
    moments = np.where(known, by_bin, 0) @ design
    fit = moments @ np.linalg.inv(design.T @ design)
    partial = ~known.all(axis=-1)
    normal = np.einsum("nb,bi,bj->nij", known[partial], design, design)
    fit[partial] = np.einsum("nij,nj->ni", np.linalg.pinv(normal), moments[partial])
    enough = known.sum(axis=-1) > max(n_bins / 2, 2)
    return np.where(enough, fit[..., 0] + 1j * fit[..., 1], np.nan)


@dataclass(frozen=True)
class Cluster:
    """Neighbouring frequencies at one place. `place` indexes the axes before frequency."""

    place: tuple[int, ...]
    frequencies: slice
    mass: float
    p: float


def two_level_cluster_test(
    values: Array, rng: np.random.Generator, *, n_permutations: int = 1000, alpha: float = 0.05
) -> list[Cluster]:
    """Test a group's mean against means of its members' own null draws (Stelzer et al. 2013).

    Clusters form over frequency only, where the mean exceeds the upper `alpha` of its null. The
    largest sum anywhere is the statistic, which corrects for all places and frequencies. The
    observed values count among each participant's draws, so few draws do not make the test liberal.
    This is a fixed-effects test: one participant with a large effect can carry it.

    Parameters
    ----------
    values
        Participants × draws × any places × frequencies. Draw 0 is the observed one. A null draw
        must use one randomisation at all places and frequencies, to keep their correlation.

    Returns
    -------
    list of Cluster
        The largest first.
    """
    if not values.size or np.isnan(values).any():
        raise NotEnoughData("the cluster test needs a value at every frequency.")
    picks = rng.integers(values.shape[1], size=(len(values), n_permutations + 1))
    picks[:, 0] = 0
    means = np.zeros((n_permutations + 1, *values.shape[2:]))
    for own, pick in zip(values, picks, strict=True):
        means += own[pick] / len(values)
    above = means > np.quantile(means, 1 - alpha, axis=0)
    running = np.where(above, means, 0)
    for k in range(1, running.shape[-1]):
        running[..., k] += running[..., k - 1] * above[..., k]
    largest = running[1:].reshape(n_permutations, -1).max(axis=1)
    clusters = []
    for place in np.ndindex(above.shape[1:-1]):
        for start, stop in spans(above[0][place]).tolist():
            mass = float(running[0][place][stop - 1])
            clusters.append(
                Cluster(place, slice(start, stop), mass, float(permutation_p(mass, largest)))
            )
    return sorted(clusters, key=lambda cluster: -cluster.mass)
