"""Detect and time level changes on a port's status pins."""

from collections.abc import Iterator
from dataclasses import dataclass

from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.streams import lsl


@dataclass(frozen=True)
class Edge:
    pin: int
    high: bool
    time_lsl: float


class PinWatcher:
    """Reports the first edge of a bounce at once, and ignores the pin until the bounce is over."""

    def __init__(self, port: SharedPort) -> None:
        self._port = port
        self._pins: dict[int, tuple[bool | None, float, float]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._pins)

    def watch(self, pin: int, debounce_s: float) -> None:
        """Start from the pin's present level, so that a button held down is no press."""
        self._pins[pin] = (self._port.read_pin(pin), 0.0, debounce_s)

    def unwatch(self, pin: int) -> None:
        self._pins.pop(pin, None)

    def poll(self) -> Iterator[Edge]:
        for pin, (was_high, quiet_until_lsl, debounce_s) in self._pins.items():
            high, now = self._port.read_pin(pin), lsl.now()
            if high is not None and high != was_high and now >= quiet_until_lsl:
                self._pins[pin] = (high, now + debounce_s, debounce_s)
                if was_high is not None:
                    yield Edge(pin, high, now)
