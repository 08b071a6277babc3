"""Send events as LSL markers and TTL pulses, and log each in `events.csv`."""

import itertools
from collections.abc import Callable
from typing import Any

from phasekit.core.files.run_folder import RunFolder
from phasekit.hardware.devices import Devices
from phasekit.hardware.ports.pulses import Pulse, encode
from phasekit.hardware.streams import lsl
from phasekit.hardware.timing.messages import PulseSent


class EventLog:
    """Sends events, and writes each to `events.csv` with the time at which its pulse went out.

    Attributes
    ----------
    trial
        The number of the trial under way, set by the session.
    listeners
        Called with the name and time of each event that was sent.
    """

    def __init__(self, devices: Devices, folder: RunFolder) -> None:
        self.trial: int | None = None
        self.listeners: list[Callable[[str, float], None]] = []
        self._devices = devices
        self._folder = folder
        self._numbers = itertools.count()
        self._awaiting_pulse: dict[int, dict[str, Any]] = {}
        self._pulse_times: dict[int, float] = {}
        devices.controller.listen(PulseSent, self._pulse_sent)

    def send(
        self,
        name: str,
        time_lsl: float | None = None,
        *,
        code: int | None = None,
        duration_ms: float | None = None,
    ) -> float:
        """Send a marker, timed now or at `time_lsl`, and a pulse for `code`. Returns its time."""
        time_lsl = lsl.now() if time_lsl is None else time_lsl
        number, pulse = self.prepare(code, duration_ms)
        self._devices.controller.send("mark", number, name, time_lsl, pulse)
        self.sent(number, name, time_lsl, code, pulse)
        return time_lsl

    def log(self, name: str, value: Any = None) -> None:
        """Write to `events.csv` only."""
        self._folder.add_event(lsl.now(), name, trial=self.trial, value=value)

    def prepare(
        self, code: int | None, duration_ms: float | None = None
    ) -> tuple[int, Pulse | None]:
        """Number an event and encode its pulse, for the timing process to send later."""
        return next(self._numbers), encode(self._devices.rig, code, duration_ms) if code else None

    def sent(
        self, number: int, name: str, time_lsl: float, code: int | None, pulse: Pulse | None
    ) -> None:
        """Log a prepared event that has gone out."""
        event: dict[str, Any] = {"time_lsl": time_lsl, "name": name, "trial": self.trial}
        if pulse is None:
            self._folder.add_event(**event, code=code or None)
        else:
            self._awaiting_pulse[number] = event | {"code": code, "value": pulse.width_s * 1000}
            self._join(number)
        for listener in self.listeners:
            listener(name, time_lsl)

    @property
    def pulses_waiting(self) -> bool:
        return bool(self._awaiting_pulse)

    def close(self) -> None:
        """Log the events whose pulses never went out."""
        while self._awaiting_pulse:
            self._folder.add_event(**self._awaiting_pulse.popitem()[1])

    def _pulse_sent(self, message: PulseSent) -> None:
        self._pulse_times[message.event] = message.time_lsl
        self._join(message.event)

    def _join(self, number: int) -> None:
        if number in self._awaiting_pulse and number in self._pulse_times:
            event = self._awaiting_pulse.pop(number)
            self._folder.add_event(**event, ttl_lsl=self._pulse_times.pop(number))
