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
    """The settings for practice and pauses, which a `TeachingProtocol` needs.

    The defaults switch everything off, so a run that was stored without one of these settings
    resumes as it began. The values for new runs belong in `settings.toml`.

    Parameters
    ----------
    practice_criterion : float
        The share of good trials, from 0 to 1, that ends the practice.
    practice_rounds : int
        The most rounds of practice that a participant gets.
    pause_on_alerts : bool
        Pause the run when an alert says that the participant needs help.
    text_practice_again : str
        Shown before a repeated round. It may contain `{good}` and `{trials}`.
    text_progress : str
        Tells how far the run has come. It may contain `{percent}`.
    text_pause : str
        Shown to the participant during such a pause.
    """

    practice_criterion: float = Field(default=0, ge=0, le=1)
    practice_rounds: int = Field(default=1, ge=1, le=100)
    pause_on_alerts: bool = False
    text_practice_again: str = ""
    text_progress: str = ""
    text_pause: str = ""


@dataclass(frozen=True)
class Performance:
    """What one trial says about the participant, for practice, the monitor and its alerts.

    Leave out whatever does not apply to the trial.

    Parameters
    ----------
    good : bool, optional
        Whether the trial counts towards the criterion of a practice round.
    rt_s : float, optional
        The reaction time, in seconds.
    correct : bool, optional
        Whether the answer was correct.
    usually_correct : float, optional
        The proportion of such trials that an attentive participant gets right. Give it only for a
        choice of two, since it switches on the tests for guessing and for swapped keys.
    missed : bool, optional
        No response came.
    early : bool, optional
        The response came before the stimulus could have been judged.
    looked_away : bool, optional
        The eyes left the cross.
    no_gaze : bool, optional
        The eye tracker saw no eyes.
    no_trigger : bool, optional
        The phase trigger timed out.
    no_alpha : bool, optional
        The screening of the rest failed.
    staircase : str, optional
        The name of the staircase that set the stimulus.
    level : float, optional
        That staircase's level. With `usually_correct`, a higher level must make the trial easier.
    at_limit : bool, optional
        That staircase can go no further.
    condition : str, optional
        A name for trials that are harder or easier than others at the same `level`. The
        participant's own accuracy is learnt separately for each condition and staircase.
    sure : bool, optional
        The participant said that they saw the stimulus. Such answers are seldom wrong, so guessing
        shows soonest in them.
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
    """Return whether a staircase is within 1.5 dB of either limit, for `Performance.at_limit`.

    Parameters
    ----------
    level : float
        The staircase's level, which must be positive.
    lowest, highest : float
        Its limits, in the same unit.

    Returns
    -------
    bool
        True if it is that near.
    """
    return 20 * log10(min(highest / level, level / lowest)) < _NEAR_LIMIT_DB


def fill(text: str, **values: Any) -> str:
    """Put values into a text for the participant. Unknown braces stay as they are.

    Parameters
    ----------
    text : str
        A text with places such as `{block}`.
    **values
        The value for each place, by its name.

    Returns
    -------
    str
        The completed text.

    Examples
    --------
    >>> from phasekit.core import fill
    >>> fill("Block {block} of {n_blocks}", block=2, n_blocks=4)
    'Block 2 of 4'
    """
    for name, value in values.items():
        text = text.replace(f"{{{name}}}", str(value))
    return text


S = TypeVar("S", bound=TeachingSettings)


class TeachingProtocol(BaseProtocol[S]):
    """A protocol with practice to a criterion, a progress message and checks of performance.

    Its settings must derive from `TeachingSettings`. Write `performance` as well as `plan`, so that
    the monitor can follow the participant. `experiments/pvt/protocol.py` is a short example.

    Parameters
    ----------
    settings, seed, participant, folder, previous
        As for `BaseProtocol`.

    Attributes
    ----------
    n_planned : int
        How many trials the run will have. Set it in `prepare`. Repeats are added to it.
    guessing_odds : float
        The odds, before the run, that the participant starts to guess somewhere in it. Higher odds
        find that sooner. False alerts come in at most about this share of sessions.
    failed_practices : int
        How often the last allowed round of a practice has ended below its criterion.
    """

    n_planned = 0
    guessing_odds = 0.04
    failed_practices = 0
    _n_done = 0
    _round: tuple[bool, ...] = ()
    _again = ""
    _looked_away = False

    def performance(self, row: Row) -> Performance:
        """Say what a scored trial shows. Override this, using only the row and the settings.

        Parameters
        ----------
        row : dict
            The trial's row, with the columns that `score` added.

        Returns
        -------
        Performance
            By default, only the reaction time.
        """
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
        """Repeat the practice until a round meets the criterion, or the rounds are used up.

        Parameters
        ----------
        n_trials : int
            The number of trials in a round. With 0, there is no practice.
        criterion : float, optional
            The share of good trials that is needed. The default is `practice_criterion`.

        Yields
        ------
        int
            The block number of each round, from 1. Yield that round's trials in the loop.
        """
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
        """Go through some trials, and repeat later those in which the eyes left the cross.

        Parameters
        ----------
        trials : iterable
            The trials, in any form.
        most : int
            How often one trial may be repeated. Each repeat goes to a random later place.

        Yields
        ------
        trial
            An item of `trials`.
        n_before : int
            How often it has been shown before.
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
