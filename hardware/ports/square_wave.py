"""A square wave on the sync pin, which serves as a rhythm of known phase."""

from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.streams import lsl


class SquareWave:
    """Toggles a pin each time that it is polled after half a cycle.

    Attributes
    ----------
    edges_lsl
        When each edge was really written. The first one rises.
    """

    busy = True

    def __init__(self, port: SharedPort, pin: int, frequency_hz: float) -> None:
        self.edges_lsl: list[float] = []
        self._port, self._mask = port, pin_mask(pin)
        self._half_s = 0.5 / frequency_hz
        self._next_lsl = lsl.now() + self._half_s
        port.set(self._mask, 0)

    def poll(self) -> None:
        if lsl.now() >= self._next_lsl:
            self._port.set(self._mask, 0 if len(self.edges_lsl) % 2 else self._mask)
            self.edges_lsl.append(lsl.now())
            self._next_lsl += self._half_s

    def stop(self) -> None:
        self._port.set(self._mask, 0)
