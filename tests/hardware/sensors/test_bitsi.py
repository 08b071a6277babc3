"""BITSI boxes, imitated at the far end of a pseudo-terminal."""

import contextlib
import os
import select
import threading
import time

import pytest

from phasekit.check import hands
from phasekit.components import Button, Session
from phasekit.core.design.settings import validate
from phasekit.core.errors import DeviceError, InputError
from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.ports.pulses import PulseQueue, encode
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Port
from phasekit.hardware.sensors.bitsi import Bitsi, BitsiWatcher
from phasekit.hardware.streams import lsl

termios = pytest.importorskip("termios")
SIMPLE, EXTENDED = b"BITSI mode, Ready!\r\n", b"BITSI_extend mode, Ready! w:2018\r\n"
GREETINGS = {"donders": SIMPLE, "radboud": SIMPLE, "radboud_extended": EXTENDED}


class Box:
    """It restarts when its port is opened, is deaf meanwhile, and then greets."""

    def __init__(self, greeting):
        self.end, self._computer = os.openpty()
        self.address = os.ttyname(self._computer)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._start, args=[greeting])
        self._thread.start()

    def _start(self, greeting):
        while termios.tcgetattr(self.end)[5] != termios.B115200:
            if self._closed.wait(0.01):
                return
        time.sleep(0.3)
        self.received(0)
        os.write(self.end, greeting)

    def send(self, letters):
        os.write(self.end, letters)

    def received(self, n_bytes):
        data = b""
        while select.select([self.end], [], [], 5 if len(data) < n_bytes else 0.05)[0]:
            data += os.read(self.end, 4096)
        return list(data)

    def close(self):
        if not self._closed.is_set():
            self._closed.set()
            self._thread.join()
            os.close(self.end)
            os.close(self._computer)


@pytest.fixture
def plug_in():
    with contextlib.ExitStack() as boxes:
        yield lambda greeting: boxes.enter_context(contextlib.closing(Box(greeting)))


def on_the_line(driver, *levels):
    """What each kind's own client sends to put these levels on the lines."""
    if driver == "donders":
        return [level for level in levels if level]
    return [byte for level in levels for byte in ([77, level] if "extend" in driver else [level])]


@pytest.mark.parametrize("driver", GREETINGS)
def test_each_code_goes_out_as_the_box_wants_it_once_it_has_started(plug_in, driver):
    box = plug_in(GREETINGS[driver])
    rig = Rig(trigger_box={"driver": driver, "address": box.address})
    port = SharedPort(rig.trigger_box)
    queue = PulseQueue(port, rig.code_pins, gap_s=0)
    for code in range(1, 256):
        queue.add(type(pulse := encode(rig, code))(pulse.bits, 0), lambda _: None)
    while queue.busy:
        queue.poll()
    assert port.read() == b""  # The greeting holds the letters B, a, d and e.
    port.close()
    expected = on_the_line(driver, 0, *(level for code in range(1, 256) for level in (code, 0)), 0)
    assert box.received(len(expected)) == expected


@pytest.mark.parametrize(
    ("greeting", "driver", "right"),
    [(EXTENDED, "radboud", "radboud_extended"), (SIMPLE, "radboud_extended", "radboud")],
)
def test_a_box_in_the_other_mode_is_refused_before_any_byte(plug_in, greeting, driver, right):
    box = plug_in(greeting)
    with pytest.raises(DeviceError, match=f'Use driver = "{right}"'):
        SharedPort(Port(driver=driver, address=box.address))
    assert box.received(0) == []


def test_bounces_releases_and_old_presses_are_no_presses_and_unplugging_is_a_fault(
    plug_in, monkeypatch
):
    monkeypatch.setattr(Bitsi, "start_s", 0.5)
    box = plug_in(b"")  # Some do not greet.
    port = SharedPort(Port(driver="radboud", address=box.address))
    watcher = BitsiWatcher(port, debounce_s=0.02)

    def hear(letters):
        box.send(letters)
        time.sleep(0.05)
        return [press.channel for press in watcher.poll()]

    assert hear(b"A") == []
    watcher.watched = {"A"}
    assert hear(b"aAa") == []
    assert hear(b"AaA\xffSH") == ["A", "H"]
    box.close()
    assert list(watcher.poll()) == []
    assert "does not answer" in port.fault
    port.close()


DONDERS = {"driver": "donders", "address": "COM3"}
LEFT = DONDERS | {"buttons": {"left": "A"}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"port": DONDERS, "led": {"pin": 9}}, "cannot hold"),
        ({"trigger_box": DONDERS, "markers": {"ttl": "duration"}}, "must be 'value'"),
        ({"trigger_box": DONDERS, "markers": {"gap_ms": 2}}, "add up to 20"),
        ({"port": DONDERS, "buttons": {"pins": {"left": 10}}}, "need a parallel port"),
        ({"trigger_box": DONDERS | {"driver": "serial"}, "button_box": LEFT}, "two drivers"),
        ({"button_box": LEFT, "buttons": {"keys": {"left": "z"}}}, "in both"),
        ({"button_box": DONDERS | {"buttons": {"left": 1}}}, "capitals A to H"),
        ({"button_box": DONDERS | {"buttons": {"left": "A", "right": "A"}}}, "two names"),
        ({"button_box": LEFT | {"driver": "psychopy"}}, "needs its device"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        validate(Rig, tables, "Rig")


def test_the_donders_box_takes_no_pulse_length():
    with pytest.raises(InputError, match="ends each pulse"):
        encode(Rig(trigger_box=DONDERS), 1, duration_ms=50)


@pytest.fixture
def open_session(tmp_path, monkeypatch, plug_in):
    def start(driver, with_codes):
        box = plug_in(GREETINGS[driver])
        line = f'driver = "{driver}"\naddress = "{box.address}"\n'
        text = f'[button_box]\n{line}buttons = {{ left = "A", right = "B" }}\n'
        text += "[recorder]\nenabled = false\nmin_free_gb = 0\n"
        if with_codes:
            text += f"[trigger_box]\n{line}"
        (tmp_path / "rig.toml").write_text(text, "utf-8")
        monkeypatch.chdir(tmp_path)
        return box, Session("try", participant="01", rig=tmp_path / "rig.toml")

    return start


@pytest.mark.live
def test_buttons_and_codes_share_one_line_and_a_press_is_timed_with_no_frame_loop(open_session):
    box, session = open_session("radboud_extended", with_codes=True)
    with session:
        button = Button(session, buttons="left, right")
        box.send(b"Aa")
        session.events.send("stimulus", code=66)
        session.wait(0.3)
        button.start(timeout_s=20, code=5)
        session.devices.controller.call("health")
        pressed_lsl = lsl.now()
        box.send(b"CcBb")
        time.sleep(1.0)
        session.wait(until=button.poll)
        assert (button.button, button.false_starts_lsl) == ("right", [])
        assert pressed_lsl < button.response_lsl < pressed_lsl + 0.9
        expected = on_the_line("radboud_extended", 0, 66, 0, 5, 0)
        assert box.received(len(expected)) == expected


@pytest.mark.live
def test_the_check_names_the_button_that_came_in_place_of_the_right_one(open_session, monkeypatch):
    box, session = open_session("donders", with_codes=False)
    ask, letters = hands._ask, iter([b"Aa", b"Dd", b"Aa", b"Bb"])

    def press_and_ask(*args):
        session.devices.controller.call("health")
        box.send(next(letters))
        ask(*args)

    monkeypatch.setattr(hands, "_ask", press_and_ask)
    monkeypatch.setattr(hands, "_PATIENCE_S", 2.0)
    with session:
        (wrong,), (right,) = (list(hands.buttons(session, unattended=False)) for _ in range(2))
    assert (wrong.verdict, right.verdict) == ("fail", "pass")
    assert wrong.text == "No press came from: right. For 'right', the box sent D."
    assert "[button_box]" in wrong.remedy
