"""The serial drivers, on a pseudo-terminal."""

import contextlib
import os
import select
import time

import pytest

from phasekit.core.errors import DeviceError
from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.ports.pulses import PulseQueue, encode
from phasekit.hardware.ports.serial_box import SerialBox, TriggerBox
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Port

termios = pytest.importorskip("termios")


@pytest.fixture
def box():
    """The box's end of the cable, and the address of the computer's end."""
    ends = os.openpty()
    yield ends[0], os.ttyname(ends[1])
    for end in ends:
        os.close(end)


def received(end, n_bytes):
    data = b""
    while select.select([end], [], [], 5 if len(data) < n_bytes else 0.05)[0]:
        data += os.read(end, 1024)
    return list(data)


@pytest.mark.parametrize("driver", ["serial", "triggerbox"])
def test_each_code_from_1_to_255_is_one_raw_byte_and_the_lines_end_at_zero(box, driver):
    config = Port(driver=driver, address=box[1])
    rig = Rig(trigger_box=config, markers={"pulse_ms": 0.01})
    port = SharedPort(config)
    queue = PulseQueue(port, rig.code_pins, gap_s=0)
    for code in range(1, 256):
        queue.add(encode(rig, code), lambda _: None)
    while queue.busy:
        queue.poll()
    port.set(0xFF, 7)
    port.close()
    expected = [0, *(byte for code in range(1, 256) for byte in (code, 0)), 7, 0]
    assert received(box[0], len(expected)) == expected


@pytest.mark.parametrize(
    ("kind", "baud", "speed"),
    [(SerialBox, None, "B115200"), (TriggerBox, None, "B2000000"), (TriggerBox, 9600, "B9600")],
)
def test_the_baud_rate_is_the_boxs_own_unless_the_rig_gives_one(box, kind, baud, speed):
    with contextlib.closing(kind(Port(address=box[1], baud=baud))):
        assert termios.tcgetattr(box[0])[5] == getattr(termios, speed)


def test_what_the_triggerbox_reports_back_does_not_pile_up(box):
    with contextlib.closing(TriggerBox(Port(address=box[1]))) as driver:
        os.write(box[0], bytes(range(100)))
        assert select.select([driver._serial], [], [], 5)[0]
        driver.write(1)
        assert driver._serial.in_waiting == 0


def test_a_missing_or_busy_box_is_named_with_the_remedy(box, tmp_path):
    with pytest.raises(DeviceError, match=r"nothing.*Plug it in.*ports found"):
        SerialBox(Port(address=str(tmp_path / "nothing")))
    with (
        contextlib.closing(SerialBox(Port(address=box[1]))),
        pytest.raises(DeviceError, match="other programs"),
    ):
        SerialBox(Port(address=box[1]))


def test_a_stalled_computer_is_no_fault_but_a_box_that_takes_nothing_is(box, monkeypatch):
    port, write = SharedPort(Port(driver="serial", address=box[1])), os.write
    with monkeypatch.context() as patched:
        patched.setattr(os, "write", lambda *args: time.sleep(0.08) or write(*args))
        port.set(0xFF, 1)
    assert port.fault is None
    termios.tcflow(port._driver._serial, termios.TCOOFF)
    port.set(0xFF, 2)
    assert "does not answer" in port.fault
    port.close()


def test_a_box_that_is_unplugged_is_a_fault_and_not_a_crash():
    box, computer = os.openpty()
    port = SharedPort(Port(driver="triggerbox", address=os.ttyname(computer)))
    os.close(computer)
    os.close(box)
    port.set(0xFF, 1)
    assert "does not answer" in port.fault
    port.close()
