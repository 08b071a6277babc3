"""Turn jittery timestamps into evenly spaced sample times, as the samples come in."""

import math

import numpy as np

from phasekit.core.arrays import Array

_MEMORY_S = 10.0
_SETTLING_CHUNKS = 20
_CONFIRM_S = 0.2
_CERTAIN_GAP_S = 0.5


class SampleClock:
    """Fits a line to stamp against sample number, forgetting with a 10 s time constant.

    liblsl's own dejitter smears a gap over minutes. Here a stamp far off the line is left out of
    the fit, and if stamps stay off, samples were lost and the fit starts again.

    Attributes
    ----------
    doubtful
        The newest chunk was off the line: it was late, or a gap is about to be declared.
    """

    def __init__(self, sfreq: float) -> None:
        self.period_s = 1 / sfreq
        self.doubtful = False
        self._sfreq = sfreq
        self._scatter_s = self._off_s = 0.0
        self._restart()

    def smooth(self, stamps: Array) -> tuple[Array, bool]:
        """Return the times of a chunk's samples, and whether a gap came before it."""
        n, gap = len(stamps), False
        # Use the mean of all the stamps, as the offline reader does. Some programs stamp each
        # sample of a burst separately.
        stamp = float(stamps.mean()) + self.period_s * (n - 1) / 2
        self._count += n
        if self._chunks:
            error_s = abs(stamp - self._line())
            settled = self._chunks > _SETTLING_CHUNKS
            limit_s = max(2.5 / self._sfreq, 8 * self._scatter_s) if settled else _CONFIRM_S
            self._off_s = self._off_s + n / self._sfreq if error_s > limit_s else 0.0
            if self._off_s > _CONFIRM_S or error_s > _CERTAIN_GAP_S:
                gap = True
                self._restart()
            else:
                rate = 1 / min(self._chunks, 100)
                self._scatter_s += rate * (min(error_s, limit_s) - self._scatter_s)
        self.doubtful = self._off_s > 0
        if not self.doubtful:
            self._fit(stamp, n)
        return self._line() + self.period_s * np.arange(1 - n, 1), gap

    def _restart(self) -> None:
        self._count = self._chunks = 0
        self._weight = self._mean_count = self._mean_stamp = self._sxx = self._sxy = 0.0
        self._off_s = 0.0
        self._prior_period_s = self.period_s

    def _line(self) -> float:
        return self._mean_stamp + self.period_s * (self._count - self._mean_count)

    def _fit(self, stamp: float, n: int) -> None:
        keep = math.exp(-n / self._sfreq / _MEMORY_S)
        self._chunks += 1
        self._weight = keep * self._weight + 1
        step = self._count - self._mean_count
        self._mean_count += step / self._weight
        self._mean_stamp += (stamp - self._mean_stamp) / self._weight
        self._sxx = keep * self._sxx + step * (self._count - self._mean_count)
        self._sxy = keep * self._sxy + step * (stamp - self._mean_stamp)
        prior = (0.5 * self._sfreq) ** 2  # Holds the rate steady until there is a second of data.
        self.period_s = (self._sxy + prior * self._prior_period_s) / (self._sxx + prior)
