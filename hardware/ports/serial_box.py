"""Serial trigger boxes, which put each byte that they receive on eight lines.

Tested on a pseudo-terminal, never against a real box.
"""

import contextlib
import select
import sys

import serial
from serial.tools import list_ports

from phasekit.core.errors import DeviceError
from phasekit.hardware.rig_tables import Port

# A stuck box must not block the timing loop. pyserial's own time-out is used only on Windows:
# elsewhere it also fires when this process was merely kept waiting.
_WRITE_S = 0.05
_WINDOWS = sys.platform == "win32"


class SerialBox:
    """A plain serial trigger box, at an address such as `COM3` or `/dev/ttyUSB0`."""

    usual_baud = 115_200

    def __init__(self, config: Port) -> None:
        baud = config.baud or self.usual_baud
        try:
            self._serial = serial.Serial(
                config.address,
                baud,
                timeout=0,
                write_timeout=_WRITE_S if _WINDOWS else 0,
                exclusive=True,
            )
        except (OSError, ValueError) as error:
            found = ", ".join(port.device for port in list_ports.comports()) or "none"
            raise DeviceError(
                f"Cannot open the box at {config.address} ({error}). Plug it in, close "
                "other programs that use it, and on Linux join the group dialout. "
                f"Serial ports found: {found}."
            ) from error
        # A USB adapter may hold bytes back for 16 ms. Only Linux lets a program turn that off.
        with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)

    def write(self, byte: int) -> None:
        # Text would turn 128 to 255 into two bytes, and a bare number into that many zeros.
        self._send(bytes([byte]))

    def read_pin(self, pin: int) -> bool:
        raise DeviceError("A serial trigger box has no status pins.")

    def close(self) -> None:
        self._serial.close()

    def _send(self, data: bytes) -> None:
        if not (_WINDOWS or select.select([], [self._serial], [], _WRITE_S)[1]):
            raise serial.SerialTimeoutException("it takes no more bytes")
        self._serial.write(data)


class TriggerBox(SerialBox):
    """The Brain Products TriggerBox and TriggerBox Plus.

    The maker's example sets all lines high at the end. They are left low here, since one of them
    may drive the goggles.
    """

    usual_baud = 2_000_000

    def write(self, byte: int) -> None:
        super().write(byte)
        # The box reports the state of its lines back. Unread, that would fill the input buffer.
        if waiting := self._serial.in_waiting:
            self._serial.read(waiting)
