"""Test whether a rhythm in a short time course is more than a trend, steps or transients.

Any shape within a second leaks into every low frequency, and shuffling the times tests only against
no shape at all. Here the null hypothesis keeps a shape. The sinusoid's score splits into the part
that the shape can explain and a remainder, which is noise under that hypothesis. The test asks
whether the remainder lengthens the whole score by more than noise would. Each family of shapes is
tried at every time, and its largest p counts.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import stats

from phasekit.core.arrays import Array

TRANSIENT_S = 0.3
TRANSIENT_CYCLES = 1.2
BRIEF_S = 0.125
BRIEF_CYCLES = 0.5
_BINS_PER_CYCLE = 25
_LONGEST_BIN_S = 0.01
_TRANSIENT_PLACES = 60
_STEP_PLACES = 31
_EDGE_SHARE = 0.02  # No step is tried within this share of the trials at either end.


def transient_s(hz: float) -> float:
    """Return the length of the stretch in which a transient may have any shape."""
    return max(TRANSIENT_S, TRANSIENT_CYCLES / hz)


def brief_s(hz: float) -> float:
    """Return the length of each of the two stretches that hold a dip and its later rebound."""
    return max(BRIEF_S, BRIEF_CYCLES / hz)


def rhythm_beyond_shapes(
    times_s: Sequence[Array], outcomes: Sequence[Array], hz: float
) -> dict[str, float]:
    """Test a rhythm of one phase in all participants, given each one's trials.

    Returns
    -------
    dict
        The p against a parabola (`trend`), a parabola and any two steps (`steps`), a parabola
        with any shape for `transient_s` and a step there (`transient`), and a parabola with any
        shape in any two stretches of `brief_s` (`two_transients`).
    """
    pooled_s = np.concatenate(times_s)
    bin_s = min(_LONGEST_BIN_S, 1 / (_BINS_PER_CYCLE * hz))
    edges_s = np.arange(pooled_s.min(), pooled_s.max() + 2 * bin_s, bin_s)
    grid_s, counts = edges_s[:-1] + bin_s / 2, np.histogram(pooled_s, edges_s)[0]
    residuals = np.array(
        [
            np.histogram(own_s, edges_s, weights=outcome - outcome.mean())[0]
            for own_s, outcome in zip(times_s, outcomes, strict=True)
        ]
    )
    wave = np.exp(2j * np.pi * hz * grid_s)
    parabola = np.vander(np.linspace(-1, 1, len(grid_s)), 3).T

    def largest_p(steps_s: Array, kept: Array) -> float:
        """Try shapes × steps, each on the bins that its row of `kept` leaves in."""
        smooth = np.broadcast_to(parabola, (len(steps_s), *parabola.shape))
        design = np.concatenate([smooth, grid_s > steps_s[..., None]], axis=1)
        weighted = design * (counts * kept)[:, None]
        normal = weighted @ design.transpose(0, 2, 1) + 1e-8 * np.eye(design.shape[1])
        fit = np.linalg.solve(normal, (weighted @ wave.view(float).reshape(-1, 2)))
        unexplained = (wave - (design.transpose(0, 2, 1) @ fit) @ [1, 1j]) * kept
        return _p_of_remainder((residuals @ wave).sum(), residuals @ unexplained.T).max()

    first_s, last_s = np.quantile(pooled_s, [_EDGE_SHARE, 1 - _EDGE_SHARE])
    middles_s = np.linspace(first_s, last_s, _TRANSIENT_PLACES)[:, None]
    pairs_s = np.array(list(combinations(np.linspace(first_s, last_s, _STEP_PLACES), 2)))
    everything = np.ones((1, len(grid_s)), dtype=bool)
    outside_both = (np.abs(grid_s - pairs_s[..., None]) > brief_s(hz) / 2).all(axis=1)
    return {
        "trend": largest_p(np.empty((1, 0)), everything),
        "steps": largest_p(pairs_s, everything),
        "transient": largest_p(middles_s, np.abs(grid_s - middles_s) > transient_s(hz) / 2),
        "two_transients": largest_p(np.empty((len(pairs_s), 0)), outside_both),
    }


def _p_of_remainder(total: complex, remainders: Array) -> Array:
    """Return how often the total would be as long if each participant's remainder had any phase.

    `remainders` is participants × shapes. The normal approximation to their sum errs on the safe
    side. A shape that leaves no remainder explains everything, and gives 1.
    """
    variance = (np.abs(remainders) ** 2).sum(axis=0) / 2
    some = variance > 1e-6
    explained = np.abs(total - remainders.sum(axis=0)[some]) ** 2 / variance[some]
    p = np.ones(len(variance))
    p[some] = stats.ncx2.sf(abs(total) ** 2 / variance[some], 2, explained)
    return p
