"""Protocols with instructions, practice rounds, a progress message and performance checks."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import log10
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from phasekit.core.design.protocol import BaseProtocol
from phasekit.core.design.settings import Model
from phasekit.core.files.tables import Row

# The proportion correct on easy stimuli, for a participant who has understood the task.
EASY_CORRECT = 0.9
_NEAR_LIMIT_DB = 1.5


class TeachingSettings(Model):
    """Settings that all paradigms share.

    A run that was stored without one of them resumes with the default here, which therefore changes
    nothing. The values for new runs are in each `settings.toml`.
    """

    practice_criterion: float = Field(default=0, ge=0, le=1)
    practice_rounds: int = Field(default=1, ge=1, le=100)
    pause_on_alerts: bool = False
    text_practice_again: str = ""
    text_progress: str = ""
    text_pause: str = ""


@dataclass(frozen=True)
class Performance:
    """What one trial says about the participant. What does not apply to it is None.

    Attributes
    ----------
    good
        The trial counts towards the criterion of a practice round.
    correct, usually_correct
        The answer, and how often an attentive participant gets such a trial right. Give the second
        only for a choice of two, since it switches on the test for guessing and for swapped keys.
    missed, early, looked_away
        No response came; one came before the stimulus could be judged; the eyes left the cross.
    no_gaze, no_trigger, no_alpha
        The eye tracker saw no eyes; the phase trigger timed out; the screening failed.
    staircase, level, at_limit
        The name of the staircase that set the stimulus, its level, and whether it can go no
        further. With `usually_correct`, the level must be one that makes the trial easier as it
        rises.
    condition
        A name for trials that are harder or easier than others at the same `level`. The person's
        own accuracy is learnt separately in each condition and staircase.
    sure
        They said that they saw the stimulus. Such answers are seldom wrong, so guessing shows
        soonest in them.
    """

    good: bool | None = None
    rt_s: float | None = None
    correct: bool | None = None
    usually_correct: float | None = None
    missed: bool | None = None
    early: bool | None = None
    looked_away: bool | None = None
    no_gaze: bool | None = None
    no_trigger: bool | None = None
    no_alpha: bool | None = None
    staircase: str | None = None
    level: float | None = None
    at_limit: bool | None = None
    condition: str | None = None
    sure: bool | None = None


def near_limit(level: float, lowest: float, highest: float) -> bool:
    """Whether a staircase's level is within a step or two of either of its limits."""
    return 20 * log10(min(highest / level, level / lowest)) < _NEAR_LIMIT_DB


def fill(text: str, **values: Any) -> str:
    """Put values in place of `{name}`. Other braces stay as they are."""
    for name, value in values.items():
        text = text.replace(f"{{{name}}}", str(value))
    return text


S = TypeVar("S", bound=TeachingSettings)


class TeachingProtocol(BaseProtocol[S]):
    """A protocol with practice to a criterion, progress, and a `Performance` for each trial.

    Attributes
    ----------
    n_planned
        How many trials the run will have. Set it in `prepare`; repeats add to it.
    failed_practices
        How often the last allowed round of a practice has ended below its criterion.
    """

    n_planned = 0
    failed_practices = 0
    _n_done = 0
    _round: tuple[bool, ...] = ()
    _again = ""
    _looked_away = False

    def performance(self, row: Row) -> Performance:
        """Return a scored trial's `Performance`, using only the row and the settings."""
        return Performance(rt_s=row.get("rt_s"))

    def trials_left(self) -> float:
        """Return about how many trials are still to come."""
        return max(self.n_planned - self._n_done, 0)

    def share_done(self) -> float:
        """Return how much of the run is done, from 0 to 1."""
        return self._n_done / max(self._n_done + self.trials_left(), 1)

    def record(self, outcome: Mapping[str, Any]) -> Row:
        row = super().record(outcome)
        performance = self.performance(row)
        self._n_done += 1
        self._looked_away = bool(performance.looked_away)
        if performance.good is not None:
            self._round += (performance.good,)
        return row

    @cached_property
    def spare_rng(self) -> np.random.Generator:
        """A separate generator for practice and repeats, so that they change no other draw."""
        return self.rng.spawn(1)[0]

    def rounds_of_practice(self, n_trials: int, criterion: float | None = None) -> Iterator[int]:
        """Yield block numbers until a round meets the criterion, or the rounds are used up."""
        s = self.settings
        criterion = s.practice_criterion if criterion is None else criterion
        for block in range(1, s.practice_rounds + 1) if n_trials else ():
            self._round = ()
            if block > 1:
                self.n_planned += n_trials
            yield block
            n_good, n_judged = sum(self._round), len(self._round)
            if not n_judged or n_good / n_judged >= criterion:
                break
            self._again = fill(s.text_practice_again, good=n_good, trials=n_judged)
        else:
            if n_trials > 0:
                self.failed_practices += 1
        self._again = ""

    def with_repeats(self, trials: Iterable[Any], most: int) -> Iterator[tuple[Any, int]]:
        """Yield each item with the number of times that it has been shown before.

        A trial in which the eyes left the cross is repeated at a random later place, up to `most`
        times.
        """
        queue = deque((item, 0) for item in trials)
        while queue:
            item, n_before = queue.popleft()
            yield item, n_before
            if self._looked_away and n_before < most:
                place = self.spare_rng.integers(min(1, len(queue)), len(queue) + 1)
                queue.insert(int(place), (item, n_before + 1))
                self.n_planned += 1

    def opening(self, text: str, *more: str) -> str:
        """Join the texts shown before a block.

        In a repeated practice round, `text_practice_again` replaces the first.
        """
        return "\n\n".join(filter(None, [self._again or text, *more]))

    def block_text(self, practice: str, first: str, later: str, n_blocks: int) -> str:
        """Return the text before the current block: of the practice, the first or a later one."""
        assert self.trial is not None
        if self.trial.stage == "practice":
            return self.opening("", practice)
        text = later if self.trial.block > 1 else first
        return fill(text, block=self.trial.block, n_blocks=n_blocks)

    def progress_text(self) -> str:
        """Return `text_progress`, with the percentage done."""
        return fill(self.settings.text_progress, percent=round(100 * self.share_done()))
