"""PsychoPy's QUEST handler for a two-alternative task, with no window.

Protocols use this in place of PsychoPy itself. It loads `psychopy.data` alone, and only once a
staircase is made, so a protocol can still be imported, replayed and simulated with no display.
"""

import math

from phasekit.core.design.psychometric import GUESS, LAPSE, THRESHOLD_CORRECT


class Quest:
    """Find the contrast that gives 75% correct, with QUEST (Watson and Pelli 1983).

    Contrasts go in and come out as proportions. PsychoPy's `QuestHandler` does the work, in log10
    contrast.

    Parameters
    ----------
    start : float
        The first guess of the threshold, which is the mean of the prior.
    sd_db : float
        The SD of the prior, in decibels. 20 dB is a factor of ten.
    lowest, highest : float
        The lowest and the highest contrast that may be shown.
    """

    def __init__(self, start: float, sd_db: float, *, lowest: float, highest: float) -> None:
        from psychopy.data import QuestHandler

        self._lowest, self._highest = lowest, highest
        self._handler = QuestHandler(
            math.log10(start),
            sd_db / 20,
            pThreshold=THRESHOLD_CORRECT,
            gamma=GUESS,
            delta=LAPSE / (1 - GUESS),  # QUEST counts blind answers, and half of those are right.
            # The grid is centred on the start, which may lie at either limit.
            range=2 * math.log10(highest / lowest) + 1,
            originPath=-1,
            autoLog=False,
        )

    def next_contrast(self) -> float:
        """Choose the contrast of the next trial.

        Returns
        -------
        float
            A contrast between `lowest` and `highest`.
        """
        return self._limited(next(self._handler))

    def update(self, shown: float, correct: bool) -> None:
        """Learn from one answer.

        Parameters
        ----------
        shown : float
            The contrast that was really shown.
        correct : bool
            Whether the answer was correct.
        """
        self._handler.addResponse(int(correct), intensity=math.log10(shown))

    def threshold(self) -> float:
        """Estimate the threshold from the answers so far.

        Returns
        -------
        float
            The mean of the posterior, as a contrast between `lowest` and `highest`.
        """
        return self._limited(self._handler.mean())

    def _limited(self, log10_contrast: float) -> float:
        return min(max(10 ** float(log10_contrast), self._lowest), self._highest)
