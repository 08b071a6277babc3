"""Route PsychoPy's sounds to the virtual lab's sound card."""

from dataclasses import dataclass
from importlib.metadata import EntryPoint

from phasekit.simulation.lab.wires import Line

_BACKEND = "phasekit.simulation.lab.sound_card"


@dataclass
class Wiring:
    """The line that shows how loud the output is, and how late it is."""

    line: Line | None = None
    lag_s: float = 0.0


wiring = Wiring()


def use_virtual_sound(line: Line, lag_s: float) -> None:
    """Select the virtual sound card. It is loaded only when the experiment makes a sound."""
    from psychopy.hardware.speaker import SpeakerDevice
    from psychopy.sound import Sound

    wiring.line, wiring.lag_s = line, lag_s
    for chooser, value in ((Sound, _BACKEND), (SpeakerDevice, f"{_BACKEND}:Speaker")):
        chooser.backends["virtual"] = EntryPoint("virtual", value, "phasekit")
        chooser.backend = "virtual"
