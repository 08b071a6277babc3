"""The Marker's dialog in Builder."""

from collections.abc import Iterator
from typing import Any

from phasekit.components.base.builder import PhasekitComponent


class MarkerComponent(PhasekitComponent):
    tooltip = "Marker: send an event on LSL and as a TTL pulse, and log its time"
    runtime = "Marker"

    def __init__(self, exp: Any, parentName: str, name: str = "marker") -> None:
        super().__init__(exp, parentName, name)
        self.field("label", "event", "str", "Label", "The text of the LSL marker.")
        self.field("code", "", "code", "TTL code", "A whole number from 1 to 255. Blank: no pulse.")
        self.field(
            "duration_ms",
            "",
            "code",
            "Pulse length (ms)",
            "For events told apart by the length of their pulse. Blank: as in the rig file.",
        )
        self.field(
            "when",
            "flip",
            "str",
            "Send at",
            "flip: with the frame on which this component starts. now: without waiting for it.",
            choices=["flip", "now"],
        )
        self.field(
            "column",
            "",
            "str",
            "Save time as",
            "A column of trials.csv for the event's time. Use onset_lsl for the main stimulus.",
            used_at="init",
            tab="Data",
        )
        self.field(
            "codes",
            "",
            "code",
            "All codes",
            "If the code varies, list its values, such as [11, 12], to check them before the run.",
            used_at="init",
            tab="Data",
        )

    def problems(self) -> Iterator[str]:
        code = self.number("code")
        if code is not None and code not in range(1, 256):
            yield "the TTL code must be a whole number from 1 to 255."
        if self.text("duration_ms") and not self.text("code"):
            yield "it has a pulse length but no TTL code, so no pulse is sent."
        if self.text("column") and not self.text("column").endswith("_lsl"):
            yield "end the column's name in _lsl, so that analyses know it for a time."

    def _arguments(self, used_at: str) -> list[str]:
        arguments = super()._arguments(used_at)
        if used_at == "init" and not self.text("codes") and self.number("code"):
            arguments.append(f"codes=[{self.params['code']}]")
        return arguments
