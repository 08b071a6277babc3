"""A two-axis joystick on the DAQ, the amplifier, an LSL stream or USB. All four arrive over LSL."""

import contextlib
import uuid
from typing import TYPE_CHECKING

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.signals.channels import find_channel
from phasekit.hardware.child import Child
from phasekit.hardware.rig_tables import Joystick, StreamChoice
from phasekit.hardware.streams.stream import Stream

if TYPE_CHECKING:
    from phasekit.hardware.devices import Devices


class JoystickReader:
    """Opens the rig's joystick. Its stream is then recorded and watched like any other.

    Parameters
    ----------
    cleanup
        Takes the closing of the process that reads a USB joystick.
    """

    def __init__(self, devices: "Devices", cleanup: contextlib.ExitStack) -> None:
        config = devices.rig.joystick
        if config is None:
            raise DeviceError(
                "This experiment needs a joystick. Add a [joystick] table to the rig file."
            )
        self.config = config
        self._stream = _open(config, devices, cleanup)
        inlet = self._stream.inlet
        try:
            self._rows = [find_channel(inlet.labels, label) for label in (config.x, config.y)]
        except InputError as error:
            raise DeviceError(f"joystick.x and joystick.y: {error}") from error
        signs = np.array([[-1 if flip else 1] for flip in (config.invert_x, config.invert_y)])
        self._gain = signs / inlet.scale[self._rows]

    def since(self, start_lsl: float) -> tuple[Array, Array]:
        """Return the times and the force (x and y × samples, in the device's unit) from a time on.

        It reaches back 20 s at most, and never across a gap in the stream.
        """
        chunk = self._stream.history.since(start_lsl)
        return chunk.times.copy(), chunk.data[self._rows] * self._gain


def _open(config: Joystick, devices: "Devices", cleanup: contextlib.ExitStack) -> Stream:
    if config.source == "daq":
        return devices.open_daq()
    if config.source == "eeg":
        return devices.streams["eeg"]
    if config.source == "lsl" or "joystick" in devices.streams:
        return devices.open_stream(config.stream, "joystick")
    source_id = f"phasekit-joystick-{uuid.uuid4().hex}"
    child = Child("phasekit.hardware.sensors.usb_joystick")
    cleanup.callback(child.close)
    try:
        child.connection.send((config.device, source_id))
        fault = child.connection.recv()
    except (EOFError, ConnectionError) as error:
        raise DeviceError("The USB joystick's process ended; see its error above.") from error
    if fault:
        raise DeviceError(fault)
    return devices.open_stream(StreamChoice(source_id=source_id), "joystick")
