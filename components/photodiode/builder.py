"""The Photodiode's dialog in Builder."""

from collections.abc import Iterator
from typing import Any

from psychopy.experiment.components import BaseVisualComponent

from phasekit.components.base.builder import PhasekitComponent

# As in the rig file. Importing that would slow Builder's start.
_CORNERS = ["top left", "top right", "bottom left", "bottom right"]


class PhotodiodeComponent(PhasekitComponent):
    tooltip = "Photodiode: mark a stimulus's frames with a patch, and save when its light came"
    runtime = "Photodiode"

    def __init__(self, exp: Any, parentName: str, name: str = "photodiode") -> None:
        super().__init__(exp, parentName, name)
        self.field(
            "stimulus",
            "",
            "code",
            "Stimulus",
            "The name of the visual component whose frames the patch marks. "
            "Blank: the patch is white from this component's start to its stop.",
        )
        self.field(
            "corner",
            "",
            "str",
            "Corner",
            "Where the sensor sits on the screen. Blank: as in the rig file.",
            used_at="init",
            choices=["", *_CORNERS],
        )
        self.field(
            "size_cm",
            "",
            "code",
            "Size (cm)",
            "The side of the square patch. Blank: as in the rig file.",
            used_at="init",
        )
        self.prefix_field()

    def problems(self) -> Iterator[str]:
        name = self.text("stimulus").lstrip("$")
        named = next((c for c in self.in_flow() if c.name == name), None)
        if name.isidentifier() and not isinstance(named, BaseVisualComponent):
            yield f"'Stimulus' is {name}, which is not a visual component in the flow."
        if (size_cm := self.number("size_cm")) is not None and size_cm <= 0:
            yield "the size must be more than 0 cm."
        twins = [
            c.name
            for c in self.exp.routines.get(self.parentName, [])
            if isinstance(c, PhotodiodeComponent) and c is not self and not c.disabled
            if c.text("prefix") == self.text("prefix")
        ]
        if twins:
            yield f"{twins[0]} saves the same columns. Give one of the two a column prefix."
