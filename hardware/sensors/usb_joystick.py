"""A helper process that reads an ordinary USB joystick through pyglet, and streams it on LSL.

PsychoPy's own joystick class is updated once per frame. This one is read every 2 ms, whatever the
window is doing. It has not been tested with a real device.
"""

import contextlib
import sys
import time
from multiprocessing.connection import Connection
from typing import Any

from phasekit.core.errors import DeviceError
from phasekit.hardware.child import connect_to_parent
from phasekit.hardware.streams import lsl

SFREQ = 500.0
# pyglet says nothing when a joystick is unplugged, so one that has been still is opened anew.
_STILL_S = 10.0
_RETRY_S = 1.0


class USBJoystick:
    """The latest position, from -1 to 1, with x to the right and y away from the body."""

    def __init__(self, name: str | None) -> None:
        import pyglet

        # DirectInput wants a window to belong to; elsewhere a hidden one would need a display.
        pyglet.options["shadow_window"] = sys.platform == "win32"
        import pyglet.app
        import pyglet.input

        self._pyglet, self._name = pyglet, name
        self._position = {"x": 0.0, "y": 0.0}
        self._stick: Any = None
        self._open()

    def read(self) -> tuple[float, float] | None:
        """Return the position; None while the joystick is unplugged."""
        if lsl.now() > self._check_lsl:
            with contextlib.suppress(DeviceError):
                self._open()
        self._pyglet.app.platform_event_loop.step(0)
        return (self._position["x"], -self._position["y"]) if self._stick else None

    def on_joyaxis_motion(self, _: Any, axis: str, value: float) -> None:
        self._position[axis] = value
        self._check_lsl = lsl.now() + _STILL_S

    def _open(self) -> None:
        if self._stick:
            self._stick.close()
        self._stick, self._check_lsl = None, lsl.now() + _RETRY_S
        sticks = []
        with contextlib.suppress(FileNotFoundError):  # Linux with no input devices at all.
            sticks = self._pyglet.input.get_joysticks()
        for stick in sticks:
            if (self._name or "").lower() in stick.device.name.lower():
                with contextlib.suppress(self._pyglet.input.DeviceException, OSError):
                    stick.open()
                    stick.push_handlers(self)
                    self._stick, self._check_lsl = stick, lsl.now() + _STILL_S
                    return
        wanted = f" named '{self._name}'" if self._name else ""
        found = ", ".join(f"'{stick.device.name}'" for stick in sticks) or "none"
        raise DeviceError(
            f"No USB joystick{wanted} could be opened. Found: {found}. Plug it in; on Linux, "
            "join the group 'input'."
        )


def serve(connection: Connection) -> None:
    """Take the joystick's name and a source id, answer with a fault or None, and stream."""
    name, source_id = connection.recv()
    try:
        stick = USBJoystick(name)
    except DeviceError as error:
        connection.send(str(error))
        return
    pylsl = lsl.library()
    info = pylsl.StreamInfo("phasekit USB joystick", "Force", 2, SFREQ, "float32", source_id)
    info.set_channel_labels(["x", "y"])
    outlet = pylsl.StreamOutlet(info)
    connection.send(None)
    due_lsl, held = lsl.now(), stick.read()
    while not connection.poll():  # The parent sends nothing more, so this means that it closed.
        time.sleep(max(due_lsl - lsl.now(), 0))
        position = stick.read()
        n_due = max(int((lsl.now() - due_lsl) * SFREQ), 0) + 1
        due_lsl += n_due / SFREQ
        if position and held:
            # After a late wake, the missed samples get what was known at their time.
            outlet.push_chunk([held] * (n_due - 1) + [position], due_lsl - 1 / SFREQ)
        held = position


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        serve(connect_to_parent())
