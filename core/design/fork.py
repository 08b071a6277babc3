"""Match the components of a fork (an edited copy of an experiment) to those of its original."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from phasekit.core.design.psyexp import STOCK_RESPONSES, Design, Part

_BUTTON_COLUMNS = ("button", "rt_s", "response_lsl", "false_starts")
# The columns that a protocol can get only from a component. The photodiode's are not listed,
# because a trial can be scored without them.
_COLUMNS = {
    "PhasekitButton": _BUTTON_COLUMNS,
    "PhaseTrigger": ("fired", "onset_lsl", "measured_phase_deg"),
    "ForceJoystick": ("movement_lsl",),
}


@dataclass
class Fork:
    """An experiment's design, and the design that it was copied from.

    Attributes
    ----------
    exact
        `original` is exactly what the fork copied. Otherwise it is a blank to be rewritten,
        or the paradigm as installed today, which may have parts that the fork never had.
    of_paradigm
        It is analysed as one of phasekit's paradigms.
    """

    design: Design
    original: Design
    exact: bool = True
    of_paradigm: bool = True

    @cached_property
    def counterparts(self) -> dict[Part, Part]:
        """Maps each component and loop of the original to its counterpart in the fork.

        Parts are matched by name. A renamed part is matched by its routine, its kind and the
        similarity of its fields.
        """
        pairs = {}
        for old in (*self.original.parts, *self.original.loops):
            new = self.design.named(old.name)
            if new and (new.kind == old.kind or _both_visible(old, new)):
                pairs[old] = new
        for old in self.original.parts:
            if old not in pairs:
                routine = _routine_now(old.routine, pairs)
                free = [
                    new
                    for new in self.design.of_kind(old.kind)
                    if new.routine == routine and new not in pairs.values()
                ]
                new = max(free, key=lambda new: _likeness(old, new), default=None)
                if new and (_likeness(old, new) > 0.7 or (self.exact and len(free) == 1)):
                    pairs[old] = new
        return pairs

    @cached_property
    def stand_ins(self) -> dict[Part, Part]:
        """Maps each removed response Button to the stock component that replaced it."""
        found: dict[Part, Part] = {}
        for button in filter(is_response_button, self.original.parts):
            routine = self.routine_now(button.routine)
            # A Button that was added in another routine asks another question.
            near = [p for p in self.design.parts if p.routine == routine or p.kind == "Code"]
            if button in self.counterparts or self.is_answered_otherwise(button, near):
                continue
            free = [
                part
                for part in self.design.of_kind(*STOCK_RESPONSES)
                if part not in (*self.counterparts.values(), *found.values())
            ]
            named = [part for part in free if part.name == button.name]
            if choices := named or [part for part in free if part.routine == routine]:
                found[button] = choices[0]
        return found

    def retyped(self, field: str, *kinds: str) -> Iterator[tuple[Part, list[str], list[str]]]:
        """Yield each component whose field lists other names now, with the old and new names."""
        for old, new in self.counterparts.items():
            if old.kind in kinds and "$" not in old.text(field) + new.text(field):
                before, now = (re.findall(r"""[^,\s'"]+""", p.text(field)) for p in (old, new))
                if set(before) != set(now):
                    yield new, before, now

    def routine_now(self, name: str | None) -> str | None:
        """Return the fork's name for one of the original's routines."""
        return _routine_now(name, self.counterparts)

    @cached_property
    def added(self) -> list[Part]:
        """The components that the original does not have, in any form."""
        old = {*self.counterparts.values(), *self.stand_ins.values()}
        return [part for part in self.design.parts if part not in old]

    def has_source(self, old: Part, column: str, among: list[Part] | None = None) -> bool:
        """Whether the fork's trial loop still saves a column that the original part `old` saved."""
        others = [new for one, new in self.counterparts.items() if one is not old]
        as_column = re.compile(rf"""(?<![\w.]){re.escape(column)}(\s*=[^=]|['"]\s*[,:])""")

        def saves(part: Part) -> bool:
            if part.kind != "Code":
                return part not in others and column in columns_of(part)
            elsewhere = part in others and part.routine != self.routine_now(old.routine)
            return not elsewhere and any(as_column.search(part.text(tab)) for tab in part.fields)

        return any(
            saves(part)
            for part in among or self.design.parts
            if self.design.in_trials(part.routine)
        )

    def is_answered_otherwise(self, button: Part, among: list[Part] | None = None) -> bool:
        """Whether a Button's response still reaches the protocol, from a Button or from code."""
        return any(self.has_source(button, column, among) for column in columns_of(button)[:3])


def columns_of(part: Part) -> list[str]:
    """Return the columns that a phasekit component saves and that a protocol may depend on."""
    if part.kind == "Marker":
        return [part.text("column")] if part.text("column") else []
    return [part.text("prefix") + name for name in _COLUMNS.get(part.kind, ())]


def is_response_button(part: Part) -> bool:
    """Whether this Button takes a trial's answer, and does not only end a break."""
    return part.kind == "PhasekitButton" and bool(part.text("time_from") or part.text("prefix"))


def _both_visible(old: Part, new: Part) -> bool:
    """Whether both are visual stimuli, so that one may replace the other under the same name."""
    return all("pos" in part.fields and part.kind not in STOCK_RESPONSES for part in (old, new))


def _routine_now(name: str | None, pairs: dict[Part, Part]) -> str | None:
    homes = [new.routine for old, new in pairs.items() if old.routine == name]
    return name if not homes or name in homes else homes[0]


def _likeness(old: Part, new: Part) -> float:
    return sum(new.text(name) == old.text(name) for name in old.fields) / max(len(old.fields), 1)
