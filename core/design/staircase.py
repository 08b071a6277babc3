"""An adaptive staircase that converges on any proportion correct."""

import math
from dataclasses import dataclass, field


@dataclass
class Staircase:
    """Weighted up-down rule (Kaernbach 1991) on a logarithmic scale.

    An error raises the level by `step_db × target`, and a correct answer lowers it by
    `step_db × (1 - target)`, so the level rests where the proportion correct is `target`.
    The step halves at each second reversal until it reaches `min_step_db`.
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
        """Take one answer. Give `shown` if the stimulus differed from `level`."""
        if self.history and self.history[-1][1] != correct:
            self._reversals += 1
        level = self.level if shown is None else shown
        self.history.append((level, correct))
        step_db = max(self.step_db * 0.5 ** (self._reversals // 2), self.min_step_db)
        level *= 10 ** (step_db * (self.target - correct) / 20)
        self.level = min(max(level, self.lowest), self.highest)

    def threshold(self) -> float:
        """Return the geometric mean level over the later half of the trials."""
        levels = [level for level, _ in self.history[len(self.history) // 2 :]] + [self.level]
        return math.exp(sum(map(math.log, levels)) / len(levels))
