"""The virtual lab's wiring: named lines that any process can read, and one process writes."""

import contextlib
import os
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array
from phasekit.hardware.rig_tables import Port
from phasekit.hardware.streams import lsl

_SIZE = 1 << 15


class Line:
    """A signal as a list of (time, value) steps in a shared file. Steps may lie in the future.

    It is a ring that holds each step twice, `_SIZE` apart, so that the newest steps always lie
    side by side in order. The first cell counts the steps, and is written last.
    """

    def __init__(self, folder: Path, name: str) -> None:
        path = folder / f"{name}.line"
        if not path.exists():
            _create(path)
        cells = np.asarray(np.memmap(path, dtype=np.float64, mode="r+"))
        self._count = cells[:1]
        self._times, self._values = cells[1:].reshape(2, 2 * _SIZE)

    def set(self, time_lsl: float, value: float) -> None:
        """Add a step. One that would come before the last is moved up to it."""
        count = int(self._count[0])
        i = count % _SIZE
        time_lsl = max(time_lsl, self._times[i + _SIZE - 1])
        self._times[i] = self._times[i + _SIZE] = time_lsl
        self._values[i] = self._values[i + _SIZE] = value
        self._count[0] = count + 1

    def steps(self) -> tuple[Array, Array]:
        """Return the newest steps. Before the first one, the line is 0."""
        end = int(self._count[0]) % _SIZE + _SIZE
        return self._times[end - _SIZE // 2 : end], self._values[end - _SIZE // 2 : end]

    def at(self, times_lsl: ArrayLike) -> Array:
        times, values = self.steps()
        return values[np.maximum(times.searchsorted(np.asarray(times_lsl), side="right") - 1, 0)]


def _create(path: Path) -> None:
    """Create a line's file at its full size, unless another process has done so first.

    Windows cannot resize a file that another process has mapped.
    """
    handle, draft = tempfile.mkstemp(dir=path.parent)
    with open(handle, "wb") as file:
        file.truncate(8 * (1 + 4 * _SIZE))
    with contextlib.suppress(FileExistsError):
        # Each of these fails, on its system, rather than replace a file.
        (os.rename if os.name == "nt" else os.link)(draft, path)
    Path(draft).unlink(missing_ok=True)


class VirtualPort:
    """A port whose `address` is the wiring's folder: the line `port`, and `pin10` and so on."""

    def __init__(self, config: Port) -> None:
        self._folder = Path(config.address)
        self._data = Line(self._folder, "port")
        self._pins: dict[int, Line] = {}

    def write(self, byte: int) -> None:
        self._data.set(lsl.now(), byte)

    def read_pin(self, pin: int) -> bool:
        """Return whether a status pin is high. It is, until its line pulls it down."""
        if pin not in self._pins:
            self._pins[pin] = Line(self._folder, f"pin{pin}")
        return not self._pins[pin].at(lsl.now())

    def close(self) -> None:
        pass
