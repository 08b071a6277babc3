"""The virtual lab's participant, who also plays the experimenter at prompts."""

import math
from typing import TYPE_CHECKING, Any

from phasekit.core.signals.force import DIRECTIONS
from phasekit.hardware.rig_tables import StreamChoice
from phasekit.simulation.lab.streams import Wire
from phasekit.simulation.studies.reactions import reaction_time_s, with_habits

if TYPE_CHECKING:
    from phasekit.simulation.lab.lab import VirtualLab

CAP = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 "
    "P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2 HEOG VEOG"
)
_READING_S = 0.6
_GAZE_SFREQ = 60.0


class VirtualParticipant:
    """The participant of the virtual lab, who answers through the rig's buttons and keyboard.

    This one presses `response` after an LED flash, sooner or later depending on the true alpha
    phase. It presses space at the marker `prompt`, and pushes the joystick at `push_forward`,
    `push_left` and so on. For your own study, derive a class `Participant` from it in
    `simulation.py`, and extend `on_marker`.

    Parameters
    ----------
    lab : VirtualLab
        The lab. `lab.press(button, time_lsl)` and `lab.press_key(key, time_lsl)` schedule a press.
        `lab.light_lsl(flip_lsl)` is when a frame truly lit up, and `lab.true_phase_deg(time_lsl)`
        is the phase of the streamed EEG. Times are in seconds on the LSL clock.

    Attributes
    ----------
    rng : numpy.random.Generator
        The source of every random choice.
    effect : float
        The size of the effect to plant, as a multiple of the usual one.
    settings : Model
        The experiment's settings.
    """

    channels = tuple(CAP.split())

    def __init__(self, lab: "VirtualLab") -> None:
        self.lab = lab
        self.rng = lab.rng
        self.effect = lab.config.effect
        self.settings: Any = lab.settings
        self.habits = lab.habits

    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        """React to an event. When you override this, call it through `super()` too.

        Parameters
        ----------
        name : str
            The marker's label.
        time_lsl : float
            The event's time, in seconds on the LSL clock.
        trial : Trial or None
            The current trial. Reading it stands in for seeing and hearing the stimulus.
        """
        if name == "prompt":
            self.lab.press_key("space", time_lsl + _READING_S)
        elif name.startswith("push_") and (direction := name[len("push_") :]) in DIRECTIONS:
            self.lab.joystick.push(direction, time_lsl + _READING_S)
        elif name == "alert_pause":
            self.lab.press_key("c", time_lsl + _READING_S)
        elif name == "screening_failed":
            self.lab.press_key("o", time_lsl + _READING_S)

    def on_led(self, time_lsl: float) -> None:
        """React to a flash of the LED.

        Parameters
        ----------
        time_lsl : float
            When the LED came on, in seconds on the LSL clock.
        """
        phase_deg = self.lab.true_phase_deg(time_lsl)
        rt_s = with_habits(reaction_time_s(phase_deg, self.effect, self.rng), self.habits)
        if math.isfinite(rt_s):
            self.lab.press("response", time_lsl + rt_s)

    def add_eye_tracker(self) -> None:
        """Add a virtual eye tracker to the rig, and to the recording."""
        lab = self.lab
        wires = [Wire(axis, f"gaze_{axis}", noise=0.05, unit="degrees") for axis in "xy"]
        tracker = StreamChoice(source_id=lab.add_stream("Gaze", _GAZE_SFREQ, wires=wires))
        streams = [*lab.rig.recorder.streams, tracker]
        recorder = lab.rig.recorder.model_copy(update={"streams": streams})
        lab.rig = lab.rig.model_copy(update={"recorder": recorder})

    def look(self, side: str, distance_deg: float, time_lsl: float, duration_s: float) -> None:
        """Look to the left or the right, and then back at the cross."""
        line = self.lab.line("gaze_x")
        line.set(time_lsl, distance_deg if side == "right" else -distance_deg)
        line.set(time_lsl + duration_s, 0.0)
