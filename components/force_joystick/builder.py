"""The Force Joystick's dialog in Builder."""

from collections.abc import Iterator
from typing import Any

from phasekit.components.base.builder import PhasekitComponent

# As in phasekit.core.signals.force, which loads SciPy and would slow Builder's start.
_CHOICES = {"direction": ["forward", "back", "left", "right"], "method": ["robust", "paper"]}


class ForceJoystickComponent(PhasekitComponent):
    tooltip = "Force Joystick: record force off the frame loop, and find when a push begins"
    runtime = "ForceJoystick"

    def __init__(self, exp: Any, parentName: str, name: str = "joystick") -> None:
        super().__init__(exp, parentName, name)
        self.field(
            "direction",
            "forward",
            "str",
            "Direction",
            "forward, back, left or right. The baseline is the 0.5 s before this component "
            "starts, so the hand must be at rest then.",
        )
        self.field(
            "time_from",
            "",
            "code",
            "Time from",
            "The Marker, Photodiode or Phase Trigger whose onset starts rt_s and the time-out. "
            "Blank: this component's start.",
        )
        self.field("timeout_s", "4", "code", "Time-out (s)", "From that onset. Blank: no limit.")
        self.field(
            "follow_s",
            "0.3",
            "code",
            "Follow for (s)",
            "How long to go on after the push is felt, so that its peak is seen.",
        )
        self.end_routine_field(True, "End the routine after the push, or at the time-out.")
        self.field(
            "method",
            "robust",
            "str",
            "Onset method",
            "robust: holds up under noise, tremor and drift. paper: the first of 15 ms of rising "
            "raw samples (Tomassini et al. 2017).",
            used_at="init",
            tab="Data",
        )
        self.field("label", "movement", "str", "Label", "The marker of the onset.", tab="Data")
        self.prefix_field()
        self.field(
            "check_text",
            "Rest your hand on the joystick. Then push it forward.",
            "str",
            "Check: text",
            "Asks for one push before the first trial, to prove the wiring. Blank: no check.",
            used_at="init",
            tab="Device",
        )
        self.field(
            "check_direction",
            "forward",
            "str",
            "Check: direction",
            "The direction that the text asks for.",
            used_at="init",
            tab="Device",
        )

    def problems(self) -> Iterator[str]:
        for field, choices in (_CHOICES | {"check_direction": _CHOICES["direction"]}).items():
            if (text := self.text(field)) and "$" not in text and text not in choices:
                yield f"'{self.params[field].label}' must be one of {', '.join(choices)}."
        yield from self.time_from_problems()
