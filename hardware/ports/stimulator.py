"""A stimulator's trigger line. Only this code raises it, and it enforces the lab's limits.

It has not been tested with a real stimulator.
"""

from phasekit.core.errors import DeviceError
from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.rig_tables import Stimulator
from phasekit.hardware.streams import lsl


class StimulatorLine:
    """Sends single pulses, no closer together and no more in all than the rig file allows.

    Parameters
    ----------
    n_sent
        The pulses of the run's earlier parts.
    """

    def __init__(self, port: SharedPort, limits: Stimulator, n_sent: int) -> None:
        self._port, self._limits, self._n_sent = port, limits, n_sent
        self._mask = pin_mask(limits.pin)
        # Another run may have sent a pulse just before this one began.
        self._last_lsl = lsl.now()
        self.busy = False

    @property
    def rested(self) -> bool:
        """Whether `min_interval_s` has passed since the last pulse."""
        return lsl.now() - self._last_lsl >= self._limits.min_interval_s

    def check_count(self) -> None:
        """Raise a `DeviceError` if the run has had all its pulses."""
        if self._n_sent >= self._limits.max_pulses:
            raise DeviceError(
                f"This run has had the {self._limits.max_pulses} pulses that "
                "stimulator.max_pulses allows. The finished trials are saved."
            )

    def fire(self, *, sham: bool = False) -> float | None:
        """Send a pulse and return its time; None if it is not allowed now, or the port failed.

        A sham sends nothing, but keeps the interval, so that its timing does not give it away.
        """
        if not self.rested or self._port.fault:
            return None
        if sham:
            self._last_lsl = lsl.now()
            return self._last_lsl
        if self._n_sent >= self._limits.max_pulses:
            return None
        self._port.set(self._mask, self._mask)
        # A write that failed counts too: it may have reached the line.
        self._last_lsl, self._n_sent, self.busy = lsl.now(), self._n_sent + 1, True
        if self._port.fault:
            self._lower()  # Otherwise the next write to another pin would raise it.
            return None
        return self._last_lsl

    def poll(self) -> None:
        """End the pulse when it is due."""
        if self.busy and lsl.now() - self._last_lsl >= self._limits.pulse_ms / 1000:
            self._lower()

    def _lower(self) -> None:
        self._port.set(self._mask, 0)
        self.busy = False
