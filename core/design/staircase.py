"""An adaptive staircase that converges on any proportion correct."""

import math
from dataclasses import dataclass, field


@dataclass
class Staircase:
    """A weighted up-down staircase (Kaernbach 1991) on a logarithmic scale.

    An error raises the level by `step_db × target`, and a correct answer lowers it by
    `step_db × (1 - target)`. The level therefore settles where the proportion correct is `target`.

    Parameters
    ----------
    level : float
        The level to start from, such as a contrast. It must be positive. The attribute of this name
        always holds the level to show next.
    target : float
        The proportion correct to aim for, between 0 and 1.
    step_db : float
        The first step, in decibels. It halves at every second reversal.
    min_step_db : float
        The smallest step, in decibels.
    lowest, highest : float
        The limits of the level.

    Attributes
    ----------
    history : list of (float, bool)
        The level of each trial so far, and whether its answer was correct.

    Examples
    --------
    >>> from phasekit.core import Staircase
    >>> staircase = Staircase(0.1, target=0.75, step_db=4, min_step_db=1, lowest=0.01, highest=1)
    >>> staircase.update(correct=True)
    >>> round(staircase.level, 3)
    0.089
    """

    level: float
    target: float
    step_db: float
    min_step_db: float
    lowest: float
    highest: float
    history: list[tuple[float, bool]] = field(default_factory=list, init=False)
    _reversals: int = field(default=0, init=False)

    def update(self, correct: bool, shown: float | None = None) -> None:
        """Move the level after one answer.

        Parameters
        ----------
        correct : bool
            Whether the answer was correct.
        shown : float, optional
            The level that was really shown, if it differed from `level`.
        """
        if self.history and self.history[-1][1] != correct:
            self._reversals += 1
        level = self.level if shown is None else shown
        self.history.append((level, correct))
        step_db = max(self.step_db * 0.5 ** (self._reversals // 2), self.min_step_db)
        level *= 10 ** (step_db * (self.target - correct) / 20)
        self.level = min(max(level, self.lowest), self.highest)

    def threshold(self) -> float:
        """Estimate the threshold.

        Returns
        -------
        float
            The geometric mean of the level over the later half of the trials.
        """
        levels = [level for level, _ in self.history[len(self.history) // 2 :]] + [self.level]
        return math.exp(sum(map(math.log, levels)) / len(levels))
