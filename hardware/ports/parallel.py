"""The parallel port, through `psychopy.parallel`: ppdev on Linux and inpout on Windows.

Tested against fakes of the ioctl and of the DLL, never against a real port.
"""

import errno
import sys
from typing import Any

from phasekit.core.errors import DeviceError
from phasekit.hardware.rig_tables import Port

_BUSY_PIN = 11
_LINUX_REMEDIES = {
    errno.ENXIO: "The printer driver holds it. Run: sudo rmmod lp; sudo modprobe ppdev",
    errno.EACCES: "Run: sudo usermod -aG lp $USER, and log in again",
    errno.ENOENT: "Run: sudo modprobe ppdev, and look for /dev/parport*",
}


class ParallelPort:
    """A parallel port, at `/dev/parport0` on Linux or an address such as `0x378` on Windows."""

    def __init__(self, config: Port) -> None:
        self._windows = sys.platform == "win32"
        self._port = _open_windows(config.address) if self._windows else _open_linux(config.address)
        self._port.setData(0)
        if self._port.readData() & 0xFF:  # inpout accepts any address; an empty one reads 255.
            raise DeviceError(
                f"Writes to the parallel port at {config.address} do nothing. Take the address "
                "from the I/O range in Device Manager, and run once as administrator so that "
                "inpout can install its driver."
            )

    def write(self, byte: int) -> None:
        self._port.setData(byte)

    def read_pin(self, pin: int) -> bool:
        # The port's hardware inverts BUSY. pyparallel undoes that and inpout does not.
        return bool(self._port.readPin(pin)) != (self._windows and pin == _BUSY_PIN)

    def close(self) -> None:
        vars(self._port).pop("port", None)  # pyparallel releases the device when it is dropped.


def _open_windows(address: str) -> Any:
    from psychopy.parallel._inpout import PParallelInpOut

    try:
        return PParallelInpOut(int(address, 0))
    except ValueError as error:
        raise DeviceError(f"port.address is '{address}'. Write it like \"0x378\".") from error
    except OSError as error:
        raise DeviceError(
            "The parallel port needs inpoutx64.dll. Put it beside python.exe or in System32."
        ) from error


def _open_linux(address: str) -> Any:
    if not sys.platform.startswith("linux"):
        raise DeviceError("This system has no parallel ports. Use a serial trigger box.")
    from psychopy.parallel._linux import PParallelLinux

    try:
        return PParallelLinux(address)
    except OSError as error:
        remedy = _LINUX_REMEDIES.get(error.errno or 0, "Check port.address in the rig file")
        message = f"Cannot open the parallel port {address}: {error.strerror}. {remedy}."
        raise DeviceError(message) from error
