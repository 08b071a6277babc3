"""Control the timing process from the process that draws the screen."""

import contextlib
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from phasekit.core.errors import DeviceError
from phasekit.hardware.child import Child
from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.rig import Rig
from phasekit.hardware.timing.messages import Reply

T = TypeVar("T")
_REPLY_S = 150.0
_CLOSE_S = 20.0


class Controller:
    """Sends the commands of `phasekit.hardware.timing.process.Timing`, and hands out its messages.

    Attributes
    ----------
    marker_uid, priority
        After `open`: the LSL uid of the marker stream, and the priority that the process got.
    """

    def __init__(self) -> None:
        self._child = Child("phasekit.hardware.timing.process")
        self._listeners: dict[type, list[Callable[[Any], None]]] = defaultdict(list)
        self._rig: Rig | None = None
        self.followed: object = None

    def open(self, rig: Rig) -> None:
        self.marker_uid, self.priority = self.call("open", rig)
        self._rig = rig

    def follow(self, rule: object, channels: list[int]) -> None:
        """Give the timing process the one `TriggerRule` that it feeds."""
        self.call("follow", rule, channels)
        self.followed = rule

    def listen(self, kind: type[T], listener: Callable[[T], None]) -> None:
        """Have `poll` call `listener` with each message of this kind."""
        self._listeners[kind].append(listener)

    def send(self, command: str, *args: Any) -> None:
        """Give a command and go on at once."""
        self._use(lambda link: link.send((command, args, False)))

    def call(self, command: str, *args: Any) -> Any:
        """Give a command and wait for its result."""
        self._use(lambda link: link.send((command, args, True)))
        while self._use(lambda link: link.poll(_REPLY_S)):
            if (reply := self._receive()) is not None:
                return reply.value
        raise DeviceError(f"The timing process did not answer '{command}'.")

    def poll(self) -> None:
        while self._use(lambda link: link.poll()):
            self._receive()

    def close(self) -> None:
        self._child.close(_CLOSE_S)
        if self._child.process.returncode and self._rig:  # It died, maybe with the LED on.
            for config in filter(None, (self._rig.port, self._rig.trigger_box)):
                with contextlib.suppress(DeviceError, OSError):
                    SharedPort(config).close()

    def _receive(self) -> Reply | None:
        message = self._use(lambda link: link.recv())
        if not isinstance(message, Reply):
            for listener in self._listeners[type(message)]:
                listener(message)
            return None
        if message.error:
            raise message.error
        return message

    def _use(self, action: Callable[[Any], Any]) -> Any:
        try:
            return action(self._child.connection)
        except (EOFError, OSError) as error:
            raise DeviceError(
                "The timing process has ended. Finished trials are saved: go on with --resume."
            ) from error
