"""The virtual lab's force joystick, with a resting hand on it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.signals.force import DIRECTIONS
from phasekit.hardware.rig_tables import Joystick, StreamChoice
from phasekit.simulation import force
from phasekit.simulation.lab.streams import Wire
from phasekit.simulation.lab.wires import Line

if TYPE_CHECKING:
    from phasekit.simulation.lab.lab import VirtualLab

_SFREQ = 1000.0
_RISE_S = 0.16
_NOISE_V = 0.004


@dataclass
class ForceWire(Wire):
    """One axis. Each step of its line starts a push, and the step's value is the push's peak."""

    def shape(self, line: Line, times_lsl: Array) -> Array:
        starts, peaks = line.steps()
        latest = np.maximum(starts.searchsorted(times_lsl, side="right") - 1, 0)
        tremor = 0.008 * np.sin(2 * np.pi * 9.3 * times_lsl + 2 * np.sin(1.7 * times_lsl))
        drift = 0.3 + 0.03 * np.sin(0.4 * times_lsl)
        return peaks[latest] * force.push(times_lsl - starts[latest], 1.0, _RISE_S) + tremor + drift


class VirtualJoystick:
    """Wires a joystick into the virtual DAQ, or gives it an LSL stream of its own."""

    def __init__(self, lab: "VirtualLab") -> None:
        self._lab = lab

    def connect(self, config: Joystick) -> Joystick:
        """Return the rig's table with the virtual stream filled in."""
        wires = [
            ForceWire(label, f"joystick_{axis}", noise=_NOISE_V)
            for axis, label in (("x", config.x), ("y", config.y))
        ]
        if config.source == "daq":
            self._lab.daq_wires |= {wire.label: wire for wire in wires}
        elif config.source == "lsl":
            source_id = self._lab.add_stream("Force", _SFREQ, wires=wires)
            return config.model_copy(update={"stream": StreamChoice(source_id=source_id)})
        return config

    def push(self, direction: str, time_lsl: float) -> None:
        """Begin a push at this time."""
        peak_v, _ = force.draw_push(self._lab.rng)
        for axis, share in zip("xy", DIRECTIONS[direction], strict=True):
            self._lab.line(f"joystick_{axis}").set(time_lsl, share * peak_v)
