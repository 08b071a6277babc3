"""BITSI boxes, which take trigger codes and send button presses over one serial line.

Written from their makers' client programs. Tested on a pseudo-terminal, never against a real box.
"""

import contextlib
import time
from collections.abc import Iterator

from phasekit.core.errors import DeviceError
from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.ports.serial_box import SerialBox
from phasekit.hardware.rig_tables import BITSI_BUTTONS, Port
from phasekit.hardware.sensors.psychopy_devices import Switch
from phasekit.hardware.streams import lsl


class Bitsi(SerialBox):
    """The base class of BITSI boxes.

    Opening the port restarts the box, which takes no code until it is up. It then sends a greeting
    that names its mode, and those letters must not be taken for button presses.
    """

    start_s = 4.0
    extended = False

    def __init__(self, config: Port) -> None:
        super().__init__(config)
        try:
            self._check_mode(config, self._greeting())
        except BaseException:
            self.close()
            raise

    def read(self) -> bytes:
        return self._serial.read(256)

    def _greeting(self) -> bytes:
        with contextlib.suppress(OSError):  # Not every system restarts it when the port opens.
            self._serial.dtr = False
            time.sleep(0.1)
            self._serial.dtr = True
        heard, deadline = b"", time.monotonic() + self.start_s
        while b"\n" not in heard.partition(b"BITSI")[2] and time.monotonic() < deadline:
            time.sleep(0.01)
            heard += self.read()
        return heard

    def _check_mode(self, config: Port, greeting: bytes) -> None:
        if b"BITSI" in greeting and (b"extend" in greeting) != self.extended:
            mode, driver = (
                ("simple", "radboud") if self.extended else ("extended", "radboud_extended")
            )
            raise DeviceError(
                f"The BITSI box at {config.address} is in {mode} mode, so the driver "
                f"'{config.driver}' would send it wrong codes. Use driver = \"{driver}\"."
            )


class DondersBitsi(Bitsi):
    """The Donders BITSI. It ends each pulse by itself, and its makers' client never sends 0."""

    start_s = 2.5

    def write(self, byte: int) -> None:
        if byte:
            super().write(byte)


class RadboudBitsi(Bitsi):
    """The Radboud button box in simple mode: a byte stays on its lines until the next."""


class ExtendedBitsi(Bitsi):
    """The Radboud button box in extended mode, where a bare byte would be a command."""

    extended = True

    def write(self, byte: int) -> None:
        self._send(bytes([ord("M"), byte]))


class BitsiWatcher:
    """Times a box's presses by their arrival. It sends `A` to `H` down, and `a` to `h` up.

    Attributes
    ----------
    watched
        The letters that a Button waits for.
    """

    def __init__(self, port: SharedPort, debounce_s: float) -> None:
        self.watched: set[str] = set()
        self._port, self._debounce_s = port, debounce_s
        self._quiet_until_lsl = dict.fromkeys(BITSI_BUTTONS, 0.0)

    @property
    def busy(self) -> bool:
        return bool(self.watched)

    def poll(self) -> Iterator[Switch]:
        """Yield new presses. The line is emptied each time, so no old press gets a new time."""
        received, now = self._port.read(), lsl.now()
        for sent in received.decode("ascii", "ignore"):
            letter = sent.upper()
            if letter in BITSI_BUTTONS and now >= self._quiet_until_lsl[letter]:
                self._quiet_until_lsl[letter] = now + self._debounce_s
                if sent == letter and self.watched:
                    yield Switch(letter, True, now)
