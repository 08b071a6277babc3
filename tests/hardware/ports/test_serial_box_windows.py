"""The serial drivers on Windows: the real pyserial, over a fake of the system's COM port calls."""

import ctypes
from types import SimpleNamespace

import pytest

from phasekit.core.errors import DeviceError
from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.rig_tables import Port

if not hasattr(ctypes, "WinDLL"):
    pytest.skip("needs pyserial's Windows code", allow_module_level=True)

from serial import win32

SETTERS = "SetupComm GetCommTimeouts SetCommTimeouts SetCommMask GetCommState PurgeComm"
ERROR_FILE_NOT_FOUND, ERROR_GEN_FAILURE = 2, 31


@pytest.fixture
def box(monkeypatch):
    box = SimpleNamespace(got=[], baud=None, plugged=True, takes_bytes=True, n_taken=0)

    def create_file(name, *_):
        if box.plugged and name == r"\\.\COM12":
            return win32.CreateEvent(None, 0, 0, None)  # Any handle that can be closed.
        ctypes.windll.kernel32.SetLastError(ERROR_FILE_NOT_FOUND)
        return win32.INVALID_HANDLE_VALUE

    def set_state(_, state):
        box.baud = state._obj.BaudRate
        return 1

    def write_file(_, data, size, *__):
        box.n_taken = size if box.plugged and box.takes_bytes else 0
        box.got += data[: box.n_taken]
        return box.plugged

    def result(_, __, n_written, ___):
        n_written._obj.value = box.n_taken
        return 1

    fakes = dict.fromkeys([*SETTERS.split(), "ClearCommError"], lambda *_: 1) | {
        "CreateFile": create_file,
        "SetCommState": set_state,
        "WriteFile": write_file,
        "GetOverlappedResult": result,
        "GetLastError": lambda: 0 if box.plugged else ERROR_GEN_FAILURE,
    }
    for name, fake in fakes.items():
        monkeypatch.setattr(win32, name, fake)
    return box


@pytest.mark.parametrize(("driver", "baud"), [("serial", 115_200), ("triggerbox", 2_000_000)])
def test_each_code_is_one_raw_byte_and_the_lines_end_at_zero(box, driver, baud):
    port = SharedPort(Port(driver=driver, address="COM12"))
    for code in range(1, 256):
        port.set(0xFF, code)
    port.close()
    assert (box.got, box.baud) == ([0, *range(1, 256), 0], baud)


def test_a_missing_box_is_named_with_the_remedy(box):
    with pytest.raises(DeviceError, match=r"COM3.*Plug it in.*ports found"):
        SharedPort(Port(driver="serial", address="COM3"))


@pytest.mark.parametrize("state", ["plugged", "takes_bytes"])
def test_a_box_that_is_unplugged_or_stuck_is_a_fault_until_it_is_back(box, state):
    port = SharedPort(Port(driver="triggerbox", address="COM12"))
    setattr(box, state, False)
    port.set(0xFF, 1)
    assert "does not answer" in port.fault
    setattr(box, state, True)
    port.reopen()
    port.set(0xFF, 200)
    assert (port.fault, box.got[-1]) == (None, 200)
    port.close()
