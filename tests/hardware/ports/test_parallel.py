"""The real PsychoPy and pyparallel code runs here, over a fake ioctl and a fake DLL."""

import ctypes
import errno
import struct
import sys
from types import SimpleNamespace

import pytest

from phasekit.core.errors import DeviceError
from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.rig_tables import Port

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="a Mac has no parallel port")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="ppdev is Linux's driver")
# The status register with every pin high: BUSY (bit 7) is inverted by the port's hardware.
ALL_HIGH = 0b0111_1000


@pytest.fixture
def ppdev(monkeypatch, tmp_path):
    from parallel import parallelppdev as driver

    chip = SimpleNamespace(data=0xFF, status=ALL_HIGH, claim_error=None, released=False)

    def ioctl(_, request, argument=None):
        if request == driver.PPCLAIM and chip.claim_error:
            raise OSError(chip.claim_error, "No such device or address")
        chip.released |= request == driver.PPRELEASE
        if request == driver.PPWDATA:
            chip.data = argument[0]
        return struct.pack("B", chip.status if request == driver.PPRSTATUS else chip.data)

    monkeypatch.setattr(driver, "fcntl", SimpleNamespace(ioctl=ioctl))
    (tmp_path / "parport0").touch()
    chip.config = Port(address=str(tmp_path / "parport0"))
    return chip


@pytest.fixture
def inpout(monkeypatch):
    import psychopy.parallel  # noqa: F401  (before the platform changes)

    registers = {0x378: 0xFF, 0x379: ALL_HIGH}

    def out32(address, value):
        if address == 0x378:
            registers[address] = value

    dll = SimpleNamespace(Inp32=lambda address: registers.get(address, 0xFF), Out32=out32)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(inpoutx64=dll), raising=False)
    monkeypatch.setattr("phasekit.hardware.ports.parallel.sys", SimpleNamespace(platform="win32"))
    return registers


@linux_only
def test_the_led_and_the_codes_leave_each_other_alone(ppdev):
    port = SharedPort(ppdev.config)
    assert ppdev.data == 0
    led, codes = pin_mask(9), pin_mask(2, 3, 4)
    port.set(led, led)
    port.set(codes, 5)
    assert ppdev.data == 0x85
    port.set(codes, 0)
    assert ppdev.data == 0x80
    port.close()
    assert (ppdev.data, ppdev.released) == (0, True)


def test_on_windows_too_the_lines_are_shared_and_left_at_zero(inpout):
    port = SharedPort(Port(address="0x378"))
    assert inpout[0x378] == 0
    port.set(pin_mask(9), 0xFF)
    port.set(pin_mask(2, 3, 4), 5)
    assert inpout[0x378] == 0x85
    inpout[0x379] = ALL_HIGH ^ 1 << 7
    assert (port.read_pin(10), port.read_pin(11)) == (True, False)
    port.close()
    assert inpout[0x378] == 0


@linux_only
@pytest.mark.parametrize(("pin", "bit"), [(10, 6), (11, 7), (12, 5), (13, 4), (15, 3)])
def test_status_pins_read_the_same_on_both_systems(request, ppdev, pin, bit):
    linux = SharedPort(ppdev.config)
    registers = request.getfixturevalue("inpout")
    windows = SharedPort(Port(address="0x378"))
    assert (linux.read_pin(pin), windows.read_pin(pin)) == (True, True)
    ppdev.status = registers[0x379] = ALL_HIGH ^ 1 << bit
    assert (linux.read_pin(pin), windows.read_pin(pin)) == (False, False)
    linux.close()


@linux_only
def test_a_port_held_by_the_printer_driver_gets_the_remedy(ppdev):
    ppdev.claim_error = errno.ENXIO
    with pytest.raises(DeviceError, match="rmmod lp"):
        SharedPort(ppdev.config)


@linux_only
def test_a_missing_device_gets_the_remedy(tmp_path):
    with pytest.raises(DeviceError, match="modprobe ppdev"):
        SharedPort(Port(address=str(tmp_path / "parport9")))


def test_writes_that_do_nothing_are_an_error(inpout):
    with pytest.raises(DeviceError, match="do nothing"):
        SharedPort(Port(address="0x278"))


def test_a_missing_dll_is_named(inpout, monkeypatch):
    class NoLibraries:
        def __getattr__(self, name):
            raise FileNotFoundError(f"Could not find module '{name}'")

    monkeypatch.setattr(ctypes, "windll", NoLibraries())
    with pytest.raises(DeviceError, match=r"inpoutx64\.dll"):
        SharedPort(Port(address="0x378"))
