"""Key presses with their times on the LSL clock, from PsychoPy's own keyboard device."""

import os
import sys
from collections import deque
from collections.abc import Sequence
from typing import Any

from phasekit.core.errors import DeviceError
from phasekit.hardware.sensors.psychopy_devices import to_lsl
from phasekit.hardware.streams import lsl

# PsychoPy hands out a press again when its key is let go.
_taken: deque[Any] = deque(maxlen=64)
_fell_back = False
_HELD_S = 0.15


def guard_keyboard() -> None:
    """Keep Psychtoolbox's keyboard closed where opening it would crash Python.

    On Linux it crashes if it is refused real-time priority, so PsychoPy's plain keyboard is used
    instead. Builder's scripts call this for you. In Coder, call it before you open a keyboard.
    """
    global _fell_back
    if _may_run_in_real_time():
        return
    from psychopy.hardware.keyboard import KeyboardDevice

    if KeyboardDevice.getBackend() is None:
        KeyboardDevice.setBackend("event")
        _fell_back = True


def choose_backend(*, virtual: bool) -> None:
    """Make the keyboard safe to open. Only the virtual lab may fall back to keys timed by frame."""
    from psychopy.hardware.keyboard import KeyboardDevice

    guard_keyboard()
    if _fell_back and not virtual:
        raise DeviceError(
            "Timing keys needs real-time priority. Put '@psychopy - rtprio 50' into "
            "/etc/security/limits.d/99-psychopy.conf, join the group psychopy, and log in again."
        )
    if KeyboardDevice.getBackend() == "event":
        KeyboardDevice.dispatchMessages = _dispatch_window_keys


def warnings() -> list[str]:
    """Return what the experimenter should know of the keyboard before the first trial."""
    module = sys.modules.get("psychopy.hardware.keyboard")
    if module and module.KeyboardDevice.getBackend() == "event":
        return [
            "Keys are timed by frame, not by PsychToolbox, so their RTs are up to a frame late."
        ]
    return []


def _dispatch_window_keys(device: Any) -> None:
    """Dispatch the window's keys as Psychtoolbox does: once when pressed, and again on release.

    PsychoPy 2026.2 takes one key per frame, under a name that nothing matches. The window also
    reports no releases, and Builder's check for Escape waits for one.
    """
    from psychopy import event, logging
    from psychopy.hardware.keyboard import KeyPress

    now_s = logging.defaultClock.getTime()
    while device._keysStillDown and now_s - device._keysStillDown[0].tDown > _HELD_S:
        press = device._keysStillDown.popleft()
        press.duration = _HELD_S
        device.receiveMessage(press)
    for name, down_s in event.getKeys(timeStamped=logging.defaultClock):
        press = KeyPress(code=name, tDown=down_s, name=name)
        press.rt = device.clock.getTime() - (now_s - down_s)
        device._keysStillDown.append(press)
        device.receiveMessage(press)


def _may_run_in_real_time() -> bool:
    if sys.platform == "linux":
        policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))
        except OSError:
            return False
        os.sched_setscheduler(0, policy, parameters)
    return True


def keyboard() -> Any:
    """Return the device that Builder's Keyboard components read too."""
    from psychopy.hardware import DeviceManager
    from psychopy.hardware.keyboard import Keyboard

    return DeviceManager.getDevice("defaultKeyboard") or Keyboard("defaultKeyboard").device


def take_presses(keys: Sequence[str]) -> list[tuple[str, float]]:
    """Return the new presses of these keys, oldest first. Other keys are left for others."""
    device = keyboard()
    presses = []
    # A quick tap is already released at the next frame, and only the second call would give it.
    for released in (False, True):
        for press in device.getKeys(list(keys), waitRelease=released):
            if not any(press is old for old in _taken):
                _taken.append(press)
                # Without `choose_backend`, a press may have no time.
                timed = press.code is not None
                presses.append((press.name, to_lsl(press.tDown) if timed else lsl.now()))
    return sorted(presses, key=lambda press: press[1])
