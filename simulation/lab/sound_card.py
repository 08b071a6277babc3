"""The virtual sound card: PsychoPy's sounddevice back end, on an output that always exists.

It plays through the computer's speakers if there are any. Otherwise a thread takes the samples at
the pace of a card, so no sound server or other process is needed.
"""

import threading
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import sounddevice
from psychopy import clock
from psychopy.hardware.speaker._base import BaseSpeakerDevice
from psychopy.sound import backend_sounddevice

from phasekit.core.arrays import Array
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.sound import wiring

_NAME = "phasekit virtual speaker"
_NAP_S = 0.005


class Speaker(BaseSpeakerDevice):
    backend = "virtual"

    def __init__(self, *_: Any, **__: Any) -> None:
        super().__init__(name=_NAME)

    @staticmethod
    def getAvailableDevices() -> list[dict[str, str]]:
        return [{"deviceName": _NAME}]


class Sound(backend_sounddevice.SoundDeviceSound):
    """Behaves as ptb does on a real rig: it can be played again, and `when` is a time."""

    def start(self) -> None:
        self._tSoundRequestPlay = np.inf  # Until `play` has set it.
        self.stream.remove(self)
        self.stream.add(self)

    def play(self, loops: int | None = None, when: Any = None, log: Any = None) -> None:
        if isinstance(when, int | float):
            when = max(when - clock.getTime(), 0.0)
        self._isFinished = False
        super().play(loops, when, log)

    def seek(self, t: float) -> None:
        self._isFinished = False
        super().seek(t)


class _Output:
    """A replacement for `sounddevice.OutputStream`, which the back end would open."""

    device, latency, cpu_load = _NAME, 0.0, 0.0

    def __init__(self, *, callback: Callable[..., None], **shape: Any) -> None:
        self._mix, self._shape = callback, shape
        self._speakers: Any = None
        self._running = False
        self._loudness = 0.0

    def start(self) -> None:
        self._running = True
        try:
            self._speakers = sounddevice.OutputStream(callback=self._fill_now, **self._shape)
            self._speakers.start()
        except sounddevice.PortAudioError:
            self._speakers = None
            threading.Thread(target=self._play_silently, daemon=True).start()

    def stop(self) -> None:
        self._running = False
        if self._speakers:
            self._speakers.close()

    def _fill_now(self, block: Array, *_: Any) -> None:
        self._fill(block, lsl.now())

    def _play_silently(self) -> None:
        block = np.zeros((self._shape["blocksize"], self._shape["channels"]), np.float32)
        next_lsl = lsl.now()
        while self._running:
            time.sleep(_NAP_S)
            while next_lsl < lsl.now() + _NAP_S:
                self._fill(block, next_lsl)
                next_lsl += len(block) / self._shape["samplerate"]

    def _fill(self, block: Array, time_lsl: float) -> None:
        timing = SimpleNamespace(outputBufferDacTime=time.monotonic() + time_lsl - lsl.now())
        self._mix(block, len(block), timing, None)
        loudness = round(float(np.abs(block).max()), 2)
        if wiring.line and loudness != self._loudness:
            self._loudness = loudness
            wiring.line.set(time_lsl + wiring.lag_s, loudness)


backend_sounddevice.sd = SimpleNamespace(OutputStream=_Output)
