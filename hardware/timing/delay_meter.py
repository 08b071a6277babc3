"""Measure the delay of an amplifier's timestamps, with a port pin wired into a spare channel."""

from collections import deque

import numpy as np

from phasekit.core.arrays import Array
from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.streams import lsl

FIRST_PULSES = 5
FIRST_PERIOD_S = 0.61
_PERIOD_S = 2.03
_WIDTH_S = 0.1
_WINDOW_S = 0.45
_BASELINE_SAMPLES = 8


def find_edge(values: Array, times: Array, n_baseline: int) -> float | None:
    """Return when a step of either sign passes half its height; None if there is no clear step."""
    baseline = values[:n_baseline]
    size = np.abs(values - np.median(baseline))
    half = size.max() / 2
    if not half > 8 * size[:n_baseline].max():
        return None
    i = int(np.argmax(size > half))
    return float(np.interp(half, size[i - 1 : i + 1], times[i - 1 : i + 1]))


class DelayMeter:
    """Pulses the pin through the whole run, so that a drifting amplifier clock is followed too.

    Attributes
    ----------
    delay_s
        Stamp minus true time, averaged over the last pulses; None until five were seen.
    """

    def __init__(self, port: SharedPort, pin: int) -> None:
        self.delay_s: float | None = None
        self._port = port
        self._mask = pin_mask(pin)
        self._delays: deque[float] = deque(maxlen=9)
        self._samples: list[tuple[float, float]] = []
        self._sent_lsl: float | None = None
        self._high = False
        self._next_lsl = lsl.now() + 0.2

    def push(self, values: Array, stamps: Array) -> None:
        """Take the sync channel's new samples, with their stamps as the amplifier gave them."""
        self._samples += zip(values.tolist(), stamps.tolist(), strict=True)
        if self._sent_lsl is None:
            del self._samples[:-_BASELINE_SAMPLES]

    def poll(self) -> bool:
        """Drive the pin. Returns whether `delay_s` has just changed."""
        now = lsl.now()
        if self._sent_lsl is None:
            if now >= self._next_lsl and len(self._samples) == _BASELINE_SAMPLES:
                self._port.set(self._mask, self._mask)
                self._sent_lsl, self._high = lsl.now(), True
                self._next_lsl = now + (FIRST_PERIOD_S if self.delay_s is None else _PERIOD_S)
        elif self._high and now > self._sent_lsl + _WIDTH_S:
            self._port.set(self._mask, 0)
            self._high = False
        elif now > self._sent_lsl + _WINDOW_S:
            return self._measure(self._sent_lsl)
        return False

    def _measure(self, sent_lsl: float) -> bool:
        values, stamps = np.array(self._samples).T
        self._samples, self._sent_lsl = [], None
        if (edge := find_edge(values, stamps, _BASELINE_SAMPLES)) is None:
            return False
        self._delays.append(edge - sent_lsl)
        if len(self._delays) < FIRST_PULSES:
            return False
        # Each edge is known to one sample; the trimmed mean is finer, and drops a stray one.
        self.delay_s = float(np.mean(sorted(self._delays)[1:-1]))
        return True
