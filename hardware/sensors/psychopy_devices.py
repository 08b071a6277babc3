"""PsychoPy's button boxes and light sensors, with their times on the LSL clock.

Most stamp events by a timer of their own, which `resetTimer` aligns with a PsychoPy clock. A timer
that is 100 ppm off is 0.36 s off after an hour, so it is aligned again and again.
"""

import contextlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from phasekit.core.errors import DeviceError
from phasekit.hardware.streams import lsl

# Aligning can take a frame or more. It gets a thousandth of the time, within these intervals.
_INTERVAL_S = (1.0, 10.0)
_INTERRUPTED_S = 0.001
# An event's time must lie between the previous read and this one, within these margins.
_LONGEST_TRANSIT_S = 1.0
_AHEAD_S = 0.05
_WORST_DRIFT = 0.002
_MOST_MISTIMED = 3
_MOST_READS = 1000
_CALLED = {"photodiode": "light sensor", "button_box": "button box"}


@dataclass(frozen=True)
class Switch:
    """A button or sensor went on or off. `mistimed` says that `time_lsl` is only its arrival."""

    channel: int | str
    on: bool
    time_lsl: float
    mistimed: bool = False


def clock_zero_lsl(clock: Any) -> float:
    """Return the LSL time at which a PsychoPy clock read zero."""
    # Of three readings, the tightest is the one that the system did not interrupt.
    readings = [(lsl.now(), clock.getTime(), lsl.now()) for _ in range(3)]
    before, theirs, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return (before + after) / 2 - float(theirs)


class Group:
    """One device's buttons, or its light sensors.

    Attributes
    ----------
    listeners
        Each gets every `Switch`.
    expecting
        While any of these returns True the timer is left alone, since aligning can lose an event.
    """

    def __init__(self, name: str, device: Any, timer: "Timer") -> None:
        self.device = device
        self.listeners: list[Callable[[Switch], None]] = []
        self.expecting: list[Callable[[], bool]] = []
        self._name, self._timer = name, timer
        self._read_lsl = lsl.now()
        self._n_mistimed = 0

    def read(self) -> None:
        """Hand all that has happened to the listeners."""
        started_lsl = lsl.now()
        for _ in range(_MOST_READS):  # A Cedrus box gives one event for each call.
            with self.answering():
                responses = self.device.getResponses()
            if not responses:
                break
            for switch in map(self._switch, responses):
                for listener in self.listeners:
                    listener(switch)
        self._read_lsl = started_lsl

    @contextlib.contextmanager
    def answering(self) -> Iterator[None]:
        """Turn any error of the vendor's library into a `DeviceError` that names the device."""
        try:
            yield
        except Exception as error:
            raise DeviceError(
                f"'{self._name}' does not answer ({error!r}). Plug it back in. "
                "Finished trials are saved: go on with --resume."
            ) from error

    def _switch(self, response: Any) -> Switch:
        on, now = bool(response.value), lsl.now()
        time_lsl = self._timer.to_lsl(float(response.t), self._read_lsl, now)
        self._n_mistimed = self._n_mistimed + 1 if time_lsl is None else 0
        if self._n_mistimed >= _MOST_MISTIMED:
            raise DeviceError(
                f"The times that '{self._name}' gives do not fit their arrival, so its timer does "
                "not follow PsychoPy's resetTimer. Update its firmware and its PsychoPy plugin."
            )
        return Switch(response.channel, on, now if time_lsl is None else time_lsl, time_lsl is None)


class Timer:
    """Keeps a box's own timer aligned with the LSL clock.

    `groups` use this timer, and `on_line` holds all the groups that share the box's cable.
    Builder's own components call `resetTimer` too. Their clock is then followed, and the timer is
    left alone until the trial ends.
    """

    def __init__(self, owner: Any, on_line: list[Group]) -> None:
        self.owner, self._on_line = owner, on_line
        self.groups: list[Group] = []
        self._zeros_lsl: list[float] = []
        self._due_lsl = 0.0
        self._least_cost_s = float("inf")
        self._aligning = self._lent = False
        self._plain_reset, owner.resetTimer = owner.resetTimer, self._reset

    def to_lsl(self, device_s: float, since_lsl: float, now: float) -> float | None:
        """Return the LSL time of an event since `since_lsl`, or None if its stamp is impossible."""
        # An event that was on its way during a reset may still count from the zero before.
        for zero_lsl in self._zeros_lsl:
            latest_lsl = now + _AHEAD_S + _WORST_DRIFT * (now - zero_lsl)
            if since_lsl - _LONGEST_TRANSIT_S < zero_lsl + device_s < latest_lsl:
                return min(zero_lsl + device_s, now)
        self._due_lsl = 0.0
        return None

    def poll(self, *, between_trials: bool = False) -> None:
        """Align the timer if that is due, and no event is expected."""
        if between_trials:
            self._lent = False
        due = not self._lent and (between_trials or lsl.now() > self._due_lsl)
        if due and not any(expects() for group in self._on_line for expects in group.expecting):
            self.align()

    def align(self) -> None:
        self._read()
        if (cost_s := self._align_once()) > 2 * self._least_cost_s + _INTERRUPTED_S:
            self._read()
            cost_s = self._align_once()  # The pause may have come between the two clocks' readings.
        self._least_cost_s = min(self._least_cost_s, cost_s)
        shortest_s, longest_s = _INTERVAL_S
        self._due_lsl = lsl.now() + min(max(1000 * self._least_cost_s, shortest_s), longest_s)

    def close(self) -> None:
        self.owner.resetTimer = self._plain_reset

    def _align_once(self) -> float:
        """Reset the timer, and return how long that took."""
        from psychopy.clock import Clock

        clock = Clock()  # A fresh one: KeyboardButtonBox gives a clock's reading the wrong sign.
        self._aligning = True
        try:
            for group in self.groups:
                with group.answering():
                    group.device.resetTimer(clock)
        finally:
            self._aligning = False
        self._follow(clock)
        return float(clock.getTime())

    def _reset(self, clock: Any = None) -> None:
        from psychopy import logging

        clock = clock or logging.defaultClock
        if not self._aligning:
            self._read()
            self._follow(clock)
            self._lent = True
        self._plain_reset(clock)

    def _follow(self, clock: Any) -> None:
        self._zeros_lsl = [clock_zero_lsl(clock), *self._zeros_lsl[:1]]

    def _read(self) -> None:
        """Read pending events before a reset. A Cedrus box would mistake them for its reply."""
        for group in self._on_line:
            group.read()


class PsychoPyDevices:
    """Opens each of PsychoPy's devices once, and keeps its timer aligned."""

    def __init__(self) -> None:
        self._groups: dict[str, Group] = {}
        self._timers: list[Timer] = []
        self._lines: dict[int, list[Group]] = {}

    def open(
        self, name: str, kind: type, options: Mapping[str, Any], table: str, win: Any = None
    ) -> Group:
        """Return the device of this name in the Device Manager, or make one of the class so named.

        `kind` is the base class that it must have, and `table` its place in the rig file. A class
        that samples the screen gets `win`.
        """
        if name not in self._groups:
            device = _find_device(name, kind, options, table, win)
            # A TPad's buttons and sensors share one timer. Each Cedrus group has its own offset.
            box = getattr(device, "parent", None) or device
            owner = box if hasattr(box, "resetTimer") else device
            on_line = self._lines.setdefault(id(box), [])
            timer = next((timer for timer in self._timers if timer.owner is owner), None)
            if timer is None:
                self._timers.append(timer := Timer(owner, on_line))
            group = Group(name, device, timer)
            with group.answering():
                for _ in range(_MOST_READS):  # Discard events from before the first alignment.
                    if not device.getResponses():
                        break
            timer.groups.append(group)
            on_line.append(group)
            timer.align()
            self._groups[name] = group
        return self._groups[name]

    def poll(self, *, between_trials: bool = False) -> None:
        for timer in self._timers:
            timer.poll(between_trials=between_trials)

    def close(self) -> None:
        for timer in self._timers:
            timer.close()


def _find_device(name: str, kind: type, options: Mapping[str, Any], table: str, win: Any) -> Any:
    from psychopy.hardware import DeviceManager
    from psychopy.hardware.lightsensor import ScreenBufferSampler

    try:
        device = DeviceManager.getDevice(name)
        made = pkgutil.resolve_name(name) if device is None else type(device)
        if not (isinstance(made, type) and issubclass(made, kind)):
            raise TypeError(f"it is not a {_CALLED[table]}")
        window = {"win": win} if issubclass(made, ScreenBufferSampler) else {}
        return made(**window, **options) if device is None else device
    except Exception as error:  # Each vendor's library has errors of its own.
        raise DeviceError(
            f"Cannot open the {_CALLED[table]} '{name}': {error}. Check that its PsychoPy "
            f"plugin is installed and that it is plugged in, and see {table}.options."
        ) from error


def to_lsl(psychopy_time_s: float) -> float:
    """Convert a time on PsychoPy's logging clock, as flips and keys have it, to the LSL clock."""
    from psychopy import logging

    return float(psychopy_time_s) + clock_zero_lsl(logging.defaultClock)
