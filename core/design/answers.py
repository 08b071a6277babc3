"""Whether a run of two-choice answers has turned into guesses, or into swapped keys.

Each answer is first forecast from the participant's own psychometric function, which is learnt from
their earlier answers. The odds of trouble are how much better guessing or swapped keys would have
forecast the answers, summed over every trial at which the trouble may have begun (the
Shiryaev–Roberts rule). For a participant whom the function describes, the chance that these odds
ever reach 1 is at most the sum of the odds that trouble was given beforehand.
"""

from collections.abc import Hashable
from math import log10

import numpy as np
from scipy import special

# The functions that a participant may have: d′ is a power of the level, and a few answers are
# slips.
_STEP_DB = 0.5
_THRESHOLDS_DB = np.arange(-30, 30 + _STEP_DB, _STEP_DB)  # From the first level that was shown.
_POWERS = np.array([[1.0], [1.7], [2.8]])
_SLIPS = 0.03
_FIRST_SD_DB = 6.0
_DRIFT_DB = 0.05  # The SD of the threshold's change in one trial: 1 dB in 400 trials.
# The odds given to trouble from the first answer, and to swapped keys as a share of guessing.
_FROM_THE_START = 0.001
_SWAPPED_SHARE = 0.2
_CLEARLY = 20.0  # One of the two is named when it is this many times likelier than the other.


class OwnFunction:
    """What is known of one participant's psychometric function, in one condition.

    It starts from the belief that they get about `usually_correct` right at `level`.
    """

    def __init__(self, level: float, usually_correct: float) -> None:
        self._first_level = level
        seen = (usually_correct - _SLIPS) / (1 - 2 * _SLIPS)
        self._first_d_prime = special.ndtri(np.clip(seen, 0.51, 0.99))
        weights = np.exp(-0.5 * (_THRESHOLDS_DB / _FIRST_SD_DB) ** 2) * np.ones_like(_POWERS)
        self._weights = weights / weights.sum()

    def add(self, level: float, correct: bool) -> float:
        """Learn from an answer, and return the probability that it had beforehand."""
        above_db = 20 * log10(level / self._first_level) - _THRESHOLDS_DB
        d_prime = self._first_d_prime * 10 ** (_POWERS * above_db / 20)
        right = _SLIPS + (1 - 2 * _SLIPS) * special.ndtr(d_prime)
        weights = self._weights * (right if correct else 1 - right)
        forecast = float(weights.sum())
        flow = 0.5 * (_DRIFT_DB / _STEP_DB) ** 2 * np.diff(weights)
        weights[:, :-1] += flow
        weights[:, 1:] -= flow
        self._weights = weights / forecast
        return forecast


class AnswerOdds:
    """The odds that a participant has stopped trying, or has swapped the keys.

    Parameters
    ----------
    late_start
        The odds, before any answer is seen, that guessing begins at one given trial.
    """

    def __init__(self, late_start: float) -> None:
        self._late_start = late_start
        self._functions: dict[Hashable, OwnFunction] = {}
        self._guessing = self._swapped = _FROM_THE_START
        self._evidence = 1.0
        self._suspect: list[bool] = []  # The answers since the likeliest start of the trouble.

    def add(
        self, correct: bool, usually_correct: float, level: float | None, condition: Hashable
    ) -> bool:
        """Take one answer, and return whether trouble is now likelier than not.

        An answer with no `level` above zero is forecast by `usually_correct` alone.
        """
        if level is not None and level > 0:
            if condition not in self._functions:
                self._functions[condition] = OwnFunction(level, usually_correct)
            forecast = self._functions[condition].add(level, correct)
        else:
            forecast = usually_correct if correct else 1 - usually_correct
        if_swapped = 1 - usually_correct if correct else usually_correct
        self._guessing = (self._guessing + self._late_start) * 0.5 / forecast
        self._swapped = (self._swapped + _SWAPPED_SHARE * self._late_start) * if_swapped / forecast
        self._evidence *= 0.5 / forecast
        self._suspect.append(correct)
        if self._evidence <= 1:
            self._evidence, self._suspect = 1.0, []
        return self._guessing + self._swapped >= 1

    def likelier(self) -> str | None:
        """Return `at_chance` or `swapped_keys`, or None until the answers tell them apart."""
        if self._guessing > _CLEARLY * self._swapped:
            return "at_chance"
        return "swapped_keys" if self._swapped > _CLEARLY * self._guessing else None

    def __str__(self) -> str:
        return f"{sum(self._suspect)} of the last {len(self._suspect)}"
