"""The Button's dialog in Builder. PsychoPy has its own ButtonComponent, hence the longer name."""

from collections.abc import Iterator
from typing import Any

from phasekit.components.base.builder import PhasekitComponent


class PhasekitButtonComponent(PhasekitComponent):
    tooltip = "Button: a response box or key, timed off the frame loop, with false starts"
    runtime = "Button"

    def __init__(self, exp: Any, parentName: str, name: str = "response") -> None:
        super().__init__(exp, parentName, name)
        self.field(
            "buttons",
            "response",
            "str",
            "Buttons",
            "Names from the rig's [buttons], or keys, such as: left, right. "
            "'response' is the space bar unless the rig says otherwise.",
            used_at="init",
        )
        self.field(
            "time_from",
            "",
            "code",
            "Time from",
            "The Marker, Phase Trigger or Photodiode whose onset starts the RT. Earlier presses "
            "are false starts. Blank: this component's own first frame.",
        )
        self.field(
            "timeout_s", "", "code", "Time-out (s)", "Counted from that onset. Blank: no limit."
        )
        self.end_routine_field(True, "End the routine at the response or the time-out.")
        self.field(
            "label", "response", "str", "Label", "The marker that a response sends.", tab="Data"
        )
        self.field("code", "", "code", "TTL code", "Its pulse. Blank: none.", tab="Data")
        self.field(
            "duration_ms",
            "",
            "code",
            "Pulse length (ms)",
            "Blank: as in the rig file.",
            tab="Data",
        )
        self.prefix_field()

    def problems(self) -> Iterator[str]:
        if not self.text("buttons"):
            yield "name at least one button."
        yield from self.time_from_problems()
