"""PsychoPy's real device classes, on boxes whose timers drift. Time is simulated."""

from collections import deque
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
from psychopy import clock
from psychopy.hardware import DeviceManager
from psychopy.hardware.button import BaseButtonGroup, ButtonResponse
from psychopy.hardware.lightsensor import BaseLightSensorGroup, LightSensorResponse

from phasekit.check import hands
from phasekit.core.errors import DeviceError
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Photodiode
from phasekit.hardware.sensors.buttons import BoxButtons
from phasekit.hardware.sensors.light import open_light_sensor
from phasekit.hardware.sensors.psychopy_devices import PsychoPyDevices
from phasekit.hardware.streams import lsl


class Box:
    """A millisecond timer and a line of events. Talking to it takes 12 ms."""

    def __init__(self, world, ppm):
        self.world, self.rate, self.started = world, 1 + ppm / 1e6, world.now - 500
        self.line, self.nodes, self.offset = deque(), [], 0.0

    def timer(self):
        return round((self.world.now - self.started) * self.rate, 3)

    def event(self, kind, on, channel=0):
        self.line.append((kind, on, channel, self.timer()))

    def dispatchMessages(self):
        if self.line:  # One at a time, as psychopy-cedrus does.
            kind, on, channel, t = self.line.popleft()
            for node in self.nodes:
                if node.responseClass is kind:
                    node.receiveMessage(kind(t + self.offset + node.offset, on, channel))


class Cedrus(Box):
    """Its timer runs on, and each group keeps an offset. A query swallows events on the line."""

    def reset(self, node, to):
        self.line.clear()
        node.offset = to.getTime() - self.timer()
        self.world.now += 0.012


class OldCedrus(Box):
    """Firmware 1 cannot be asked the time, and pyxid2 then answers 0."""

    def reset(self, node, to):
        node.offset = to.getTime()


class TPad(Box):
    """A reset restarts the one timer of all its groups."""

    def reset(self, node, to):
        self.resetTimer(clock=to)

    def resetTimer(self, clock):
        self.started, self.offset = self.world.now, clock.getTime()
        self.world.now += 0.012


class Node:
    offset = 0.0

    def __init__(self, box):
        self.parent = box
        box.nodes.append(self)
        super().__init__(channels=4)

    def dispatchMessages(self):
        self.parent.dispatchMessages()

    def resetTimer(self, clock):
        self.parent.reset(self, clock)


class Buttons(Node, BaseButtonGroup):
    pass


class Sensors(Node, BaseLightSensorGroup):
    def _setThreshold(self, threshold, channel):
        pass


@pytest.fixture
def lab(monkeypatch):
    world = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(lsl, "now", lambda: world.now)
    monkeypatch.setattr(clock, "getTime", lambda: world.now - 777)

    def build(kind, ppm=200):
        world.box = box = kind(world, ppm)
        world.stock = Buttons(box)
        monkeypatch.setitem(DeviceManager.devices, "pad", world.stock)
        monkeypatch.setitem(DeviceManager.devices, "eye", Sensors(box))
        rig = Rig(button_box={"driver": "psychopy", "device": "pad", "buttons": {"Left": 2}})
        world.devices = SimpleNamespace(rig=rig, controller=None, psychopy=PsychoPyDevices())
        world.buttons = BoxButtons(world.devices, ["left"])
        world.flashing = False
        config = Photodiode(source="psychopy", device="eye")
        world.sensor = open_light_sensor(config, world.devices, None, lambda: world.flashing)
        return world

    return build


def idle(world, seconds):
    for _ in range(round(seconds * 2)):
        world.now += 0.5
        world.devices.psychopy.poll()


def press_error_s(world, wait_s=0.5):
    world.buttons.start()
    idle(world, wait_s)
    pressed_lsl = world.now
    for channel, on in ((1, True), (2, True), (2, False)):
        world.box.event(ButtonResponse, on, channel)
    world.now += 0.016
    world.devices.psychopy.poll()
    ((name, press),) = world.buttons.take()
    world.buttons.stop()
    assert (name, world.buttons.others) == ("left", [1])
    return press.time_lsl - pressed_lsl


def flash_error_s(world):
    world.sensor.read()
    world.flashing, lit_lsl = True, world.now
    for on in (True, False):
        world.box.event(LightSensorResponse, on)
        idle(world, 0.5)
    (chunk,) = world.sensor.read()
    world.flashing = False
    assert chunk.data.max() == 1
    return chunk.times[chunk.data[0].argmax()] - lit_lsl


@pytest.mark.parametrize(("kind", "ppm"), [(Cedrus, 100), (TPad, -100)])
def test_light_and_buttons_do_not_drift_in_an_hour_of_trials_and_breaks(lab, kind, ppm):
    world, errors_s = lab(kind, ppm), []
    while world.now < 1000 + 3600:
        idle(world, 1 if len(errors_s) % 100 else 300)
        errors_s += [flash_error_s(world), press_error_s(world)]
        world.devices.psychopy.poll(between_trials=True)
    assert len(errors_s) > 500
    assert np.abs(errors_s).max() < 0.002  # Aligned once, they would end 0.36 s off.
    assert abs(np.mean(errors_s)) < 0.0005


def test_the_timer_is_left_alone_while_a_press_is_awaited(lab):
    world = lab(Cedrus, ppm=0)
    world.buttons.start()
    offset = world.stock.offset
    idle(world, 30)
    assert world.stock.offset == offset
    world.buttons.stop()
    idle(world, 0.5)
    assert world.stock.offset != offset


def test_aligning_the_buttons_swallows_no_flash_on_the_same_cable(lab):
    world = lab(Cedrus, ppm=0)
    world.flashing, offset = True, world.stock.offset
    idle(world, 30)
    assert world.stock.offset == offset


def test_a_press_from_before_the_start_is_dropped(lab):
    world = lab(Cedrus)
    world.box.event(ButtonResponse, True, 2)
    assert abs(press_error_s(world)) < 0.001


def test_a_stock_component_on_the_same_box_keeps_its_times_and_we_keep_ours(lab):
    world = lab(TPad, ppm=0)
    idle(world, 3)
    world.stock.resetTimer(theirs := clock.Clock())
    idle(world, 15)
    assert abs(flash_error_s(world)) < 0.001
    world.box.event(ButtonResponse, True)
    assert world.stock.getResponses()[0].t == pytest.approx(theirs.getTime(), abs=0.001)


def test_an_event_that_crosses_a_reset_keeps_its_time(lab):
    world = lab(TPad, ppm=0)
    idle(world, 5)
    pressed_lsl, late = world.now, (ButtonResponse, True, 2, world.box.timer())
    world.devices.psychopy.poll(between_trials=True)
    world.buttons.start()
    world.box.line.append(late)
    assert world.buttons.take()[0][1].time_lsl == pytest.approx(pressed_lsl, abs=0.015)


def test_one_impossible_stamp_is_flagged_and_a_timer_that_cannot_be_aligned_is_refused(lab):
    world = lab(OldCedrus)
    world.buttons.start()
    world.box.event(ButtonResponse, True, 2)
    ((_, press),) = world.buttons.take()
    assert (press.mistimed, press.time_lsl) == (True, world.now)
    with pytest.raises(DeviceError, match="does not follow PsychoPy's resetTimer"):
        press_error_s(world)


@pytest.mark.parametrize(("kind", "verdict"), [(Cedrus, "pass"), (OldCedrus, "fail")])
def test_the_check_fails_a_box_whose_times_are_wrong(lab, monkeypatch, kind, verdict):
    world, session = lab(kind), MagicMock(screen=None, lab=None)
    session.rig, session.devices = world.devices.rig, world.devices
    session.devices.controller = MagicMock()

    def press(session, text, done):
        world.now += 1
        world.box.event(ButtonResponse, True, 2)
        assert done()

    monkeypatch.setattr(hands, "_ask", press)
    (finding,) = hands.buttons(session, unattended=False)
    assert (finding.verdict, "firmware" in finding.remedy) == (verdict, verdict == "fail")


def test_a_box_that_is_missing_wrong_or_unplugged_is_named(lab):
    world = lab(Cedrus)
    for name, cause in (("no_plugin.Box", "No module"), ("eye", "not a button box")):
        with pytest.raises(DeviceError, match=f"Cannot open the button box '{name}': .*{cause}"):
            PsychoPyDevices().open(name, BaseButtonGroup, {}, "button_box")
    world.box.dispatchMessages = lambda: open("/unplugged")  # noqa: SIM115
    with pytest.raises(DeviceError, match=r"'pad' does not answer.*--resume"):
        world.buttons.take()
