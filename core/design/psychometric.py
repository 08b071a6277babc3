"""The psychometric function of a two-alternative task: a cumulative Gaussian of log10 level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

GUESS = 0.5
LAPSE = 0.01
THRESHOLD_CORRECT = 0.75
MIN_TRIALS = 10

_THRESHOLD_Z = special.ndtri((THRESHOLD_CORRECT - GUESS) / (1 - GUESS - LAPSE))
_USUAL_SD_LOG10 = 0.15
_SD_OF_LOG_SD = 0.7
# QUEST aims a little above the threshold, which may then lie just under the lowest level shown.
_REACH_LOG10 = 0.15


@dataclass(frozen=True)
class Psychometric:
    """A function that passes 75% correct at `threshold`, with a spread in log10 units."""

    threshold: float
    sd_log10: float

    def p_correct(self, level: ArrayLike) -> Array:
        z = np.log10(np.asarray(level) / self.threshold) / self.sd_log10 + _THRESHOLD_Z
        return GUESS + (1 - GUESS - LAPSE) * special.ndtr(z)


def fit_psychometric(level: ArrayLike, correct: ArrayLike) -> Psychometric:
    """Fit a psychometric function to the answers of a two-choice task.

    The function is a cumulative Gaussian of log10 level, with 1% lapses, fitted by maximum
    likelihood. Its spread has a wide log-normal prior. An adaptive method puts most trials near one
    level, and without the prior the fit would often become a step, or flat.

    Parameters
    ----------
    level : array-like, shape (n_trials,)
        The level of each stimulus, such as its contrast. All must be positive.
    correct : array-like of bool, shape (n_trials,)
        Whether each answer was correct.

    Returns
    -------
    Psychometric
        Its `threshold` is the level that gives 75% correct, `sd_log10` is the spread, and
        `p_correct(level)` is the fitted curve.

    Raises
    ------
    NotEnoughData
        If there are fewer than 10 trials, or they do not put the threshold near the levels shown.
    """
    levels, hits = np.asarray(level, dtype=float), np.asarray(correct, dtype=bool)
    if len(levels) < MIN_TRIALS:
        raise NotEnoughData(f"a fit needs {MIN_TRIALS} trials, and there are {len(levels)}.")

    def cost(x: Array) -> float:
        p = Psychometric(10 ** x[0], np.exp(x[1])).p_correct(levels)
        prior = 0.5 * ((x[1] - np.log(_USUAL_SD_LOG10)) / _SD_OF_LOG_SD) ** 2
        return prior - np.log(np.where(hits, p, 1 - p)).sum()

    low, high = np.log10(levels.min()), np.log10(levels.max())
    # Lapses give the likelihood side peaks, so the search starts from the best of a grid.
    grid = (np.array([x, np.log(_USUAL_SD_LOG10)]) for x in np.linspace(low, high, 15))
    best = optimize.minimize(cost, min(grid, key=cost), bounds=[(low - 1, high + 1), (-5, 1)]).x
    if hits.all() or not low - _REACH_LOG10 <= best[0] <= high:
        raise NotEnoughData("the answers do not put the threshold near the levels shown.")
    return Psychometric(float(10 ** best[0]), float(np.exp(best[1])))
