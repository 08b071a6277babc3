"""pyglet's real Joystick class over a made-up device: there is no USB joystick here."""

import contextlib
import threading
import uuid
from multiprocessing import Pipe
from types import SimpleNamespace

import numpy as np
import pyglet
import pytest

from phasekit.core.errors import DeviceError
from phasekit.hardware.devices import Stream
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Joystick, StreamChoice
from phasekit.hardware.sensors import usb_joystick
from phasekit.hardware.sensors.joystick import JoystickReader

pytestmark = pytest.mark.filterwarnings("ignore:isSet:DeprecationWarning")  # In pyglet.


@pytest.fixture
def stick(monkeypatch):
    monkeypatch.setitem(pyglet.options, "shadow_window", False)
    from pyglet.input import base

    class Device(base.Device):
        plugged = True
        x, y = base.AbsoluteAxis("x", 0, 1000), base.AbsoluteAxis("y", 0, 1000)

        def get_controls(self):
            return [self.x, self.y]

        def open(self, window=None, exclusive=False):
            if not self.plugged:
                raise base.DeviceOpenException("No such device")

    device = Device(None, "Acme Flight Stick")
    monkeypatch.setattr("pyglet.input.get_joysticks", lambda: [base.Joystick(device)])
    return device


def test_pushing_forward_is_positive_y(stick):
    reader = usb_joystick.USBJoystick("flight")
    stick.x.value, stick.y.value = 750, 0
    assert reader.read() == pytest.approx((0.5, 1))


def test_a_wrong_name_lists_the_joysticks(stick):
    with pytest.raises(DeviceError, match="Found: 'Acme Flight Stick'"):
        usb_joystick.USBJoystick("gamepad")


def test_an_unplugged_joystick_gives_no_samples_until_it_is_back(stick, monkeypatch):
    monkeypatch.setattr(usb_joystick, "_STILL_S", -1)
    monkeypatch.setattr(usb_joystick, "_RETRY_S", -1)
    reader = usb_joystick.USBJoystick(None)
    stick.plugged = False
    assert reader.read() is None
    stick.plugged = True
    assert reader.read() == (0, 0)


@pytest.mark.live
def test_the_position_arrives_over_lsl_with_the_rigs_signs(stick):
    ours, theirs = Pipe()
    source_id = uuid.uuid4().hex
    (thread := threading.Thread(target=usb_joystick.serve, args=(theirs,))).start()
    try:
        ours.send((None, source_id))
        assert ours.recv() is None
        stream = Stream(StreamChoice(source_id=source_id, timeout_s=30), "joystick")
        rig = Rig(joystick=Joystick(source="lsl", invert_x=True))
        devices = SimpleNamespace(rig=rig, open_stream=lambda *_: stream)
        reader = JoystickReader(devices, contextlib.ExitStack())
        stick.x.value, stick.y.value = 750, 0
        while len(stream.history) < 200:
            stream.poll()
    finally:
        ours.close()
        thread.join()
    times, force = reader.since(0)
    assert force[:, -1] == pytest.approx([-0.5, 1])
    assert np.median(np.diff(times)) == pytest.approx(0.002, rel=0.1)
