"""Encode trigger codes as TTL pulses, and send them so that they never overlap."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from phasekit.core.errors import InputError
from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.rig import Rig
from phasekit.hardware.streams import lsl


@dataclass(frozen=True)
class Pulse:
    bits: int
    width_s: float


def encode(rig: Rig, code: int, duration_ms: float | None = None) -> Pulse | None:
    """Return the pulse for a code; None on a rig without TTL.

    By value, the code's bits go to the code pins. By duration, the first code pin goes high, for
    `code` times the rig's pulse width. `duration_ms` sets the width either way.
    """
    pins = rig.code_pins
    if not pins:
        return None
    by_value = rig.markers.ttl == "value"
    highest = 2 ** len(pins) - 1 if by_value else 255
    if code != int(code) or not 1 <= code <= highest:
        raise InputError(
            f"Trigger code {code} does not fit: this rig's {len(pins)} code pins carry whole "
            f"numbers from 1 to {highest}. Use another code, or free a pin in the rig file."
        )
    if duration_ms is not None and not 0 < duration_ms <= 5000:
        raise InputError(f"A pulse must last more than 0 and up to 5000 ms, not {duration_ms}.")
    if duration_ms is not None and rig.code_port and rig.code_port.driver == "donders":
        raise InputError("A Donders BITSI ends each pulse by itself. Leave the duration blank.")
    high = [pin for bit, pin in enumerate(pins) if int(code) >> bit & 1] if by_value else pins[:1]
    width_ms = duration_ms or rig.markers.pulse_ms * (1 if by_value else code)
    return Pulse(pin_mask(*high), width_ms / 1000)


class PulseQueue:
    """Sends pulses in order, with a gap after each: two that merge would read as a false code."""

    def __init__(self, port: SharedPort, pins: list[int], gap_s: float) -> None:
        self._port = port
        self._mask = pin_mask(*pins)
        self._gap_s = gap_s
        self._waiting: deque[tuple[Pulse, Callable[[float], None]]] = deque()
        self._high = False
        self._next_lsl = 0.0

    @property
    def busy(self) -> bool:
        return self._high or bool(self._waiting)

    def add(self, pulse: Pulse, on_sent: Callable[[float], None]) -> None:
        """Send now, or as soon as the line is free. `on_sent` gets the time of the write."""
        self._waiting.append((pulse, on_sent))
        self.poll()

    def poll(self) -> None:
        if not self.busy or lsl.now() < self._next_lsl:
            return
        if self._high:
            self._port.set(self._mask, 0)
            self._high, self._next_lsl = False, lsl.now() + self._gap_s
        else:
            pulse, on_sent = self._waiting.popleft()
            self._port.set(self._mask, pulse.bits)
            sent_lsl = lsl.now()
            self._high, self._next_lsl = True, sent_lsl + pulse.width_s
            on_sent(sent_lsl)
