"""The interface of port drivers, and a port that several jobs share."""

import pkgutil
from typing import Protocol, cast

from phasekit.hardware.rig_tables import Port

# Loaded by name: a rig needs only its own driver's library, and the virtual lab can plug in.
_DRIVERS = {
    "parallel": "phasekit.hardware.ports.parallel:ParallelPort",
    "serial": "phasekit.hardware.ports.serial_box:SerialBox",
    "triggerbox": "phasekit.hardware.ports.serial_box:TriggerBox",
    "donders": "phasekit.hardware.sensors.bitsi:DondersBitsi",
    "radboud": "phasekit.hardware.sensors.bitsi:RadboudBitsi",
    "radboud_extended": "phasekit.hardware.sensors.bitsi:ExtendedBitsi",
    "virtual": "phasekit.simulation.lab.wires:VirtualPort",
}


class PortDriver(Protocol):
    """A driver is built from the rig's `Port`, and raises `DeviceError` or `OSError` on faults."""

    def write(self, byte: int) -> None:
        """Set the eight data lines. Bit 0 is pin 2."""

    def read_pin(self, pin: int) -> bool:
        """Return whether a status pin is high."""

    def close(self) -> None: ...


class TalkingDriver(PortDriver, Protocol):
    def read(self) -> bytes:
        """Return what the box has sent since the last call. Never waits."""


def pin_mask(*pins: int) -> int:
    return sum(1 << (pin - 2) for pin in pins)


class SharedPort:
    """Lets the LED, the codes and the sync line each change their own pins only.

    A fault does not raise: the timing loop must go on, to turn the LED off if it can. It is kept
    in `fault` until `reopen` works.
    """

    def __init__(self, config: Port) -> None:
        self.config = config
        self._byte = 0
        self.fault: str | None = None
        self._driver: PortDriver = self._open()

    def set(self, mask: int, bits: int) -> None:
        self._byte = self._byte & ~mask | bits & mask
        try:
            self._driver.write(self._byte)
        except (OSError, RuntimeError) as error:
            self._fail(error)

    def read_pin(self, pin: int) -> bool | None:
        try:
            return self._driver.read_pin(pin)
        except (OSError, RuntimeError) as error:
            self._fail(error)
            return None

    def read(self) -> bytes:
        """Return what a box with buttons has sent."""
        try:
            return cast(TalkingDriver, self._driver).read()
        except (OSError, RuntimeError) as error:
            self._fail(error)
            return b""

    def reopen(self) -> None:
        self.close()
        self._driver = self._open()
        self.fault = None

    def close(self) -> None:
        """Set all lines to zero and let go of the device."""
        self.set(0xFF, 0)
        try:
            self._driver.close()
        except OSError as error:
            self.fault = f"The port {self.config.address} did not close ({error})."

    def _fail(self, error: Exception) -> None:
        self.fault = f"The port {self.config.address} does not answer ({error})."

    def _open(self) -> PortDriver:
        driver = pkgutil.resolve_name(_DRIVERS[self.config.driver])(self.config)
        driver.write(0)
        return driver
