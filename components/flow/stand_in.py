"""Let a stock response component replace a Button, with the Button's scoring and columns."""

from typing import Any

from phasekit.components.base.runtime import FINISHED
from phasekit.components.button.runtime import Button
from phasekit.components.flow.running import RunningScript
from phasekit.components.flow.stock import Answer, Stock
from phasekit.components.session.session import Session
from phasekit.core.design.expressions import UNKNOWN, Expression
from phasekit.core.design.psyexp import Part
from phasekit.core.errors import InputError

_START_FIELDS = ("time_from", "timeout_s", "label", "code", "duration_ms")
_ATTRIBUTES = ("button", "rt_s", "response_lsl", "false_starts_lsl", "onset_lsl", "gave_up")


class StandIn(Button):
    """Takes its presses from `stock`, and its onset, time-out and marker from `original`.

    The script sees only the press that counts, so a false start does not end the routine.
    """

    def __init__(
        self, session: Session, script: RunningScript, original: Part, stock: Stock
    ) -> None:
        self.stock, self._script, self._original = stock, script, original
        self._answers: dict[float, Answer] = {}
        self._frames_done = 0
        buttons = self._value("buttons")
        buttons = "response" if buttons is UNKNOWN else buttons
        super().__init__(session, buttons=buttons, prefix=original.text("prefix"))
        stock.hear = self._hear
        if script.fork.design.named(original.name) is None:  # Other fields still use that name.
            script.define(original.name, stock.component)

    def reset(self) -> None:
        super().reset()
        self._share()

    def begin(self) -> None:
        """Start listening. Call it when the stock component starts."""
        values = {name: self._value(name) for name in _START_FIELDS}
        self.start(**{name: value for name, value in values.items() if value is not UNKNOWN})
        self._answers, self._frames_done = {}, 0
        self._meanings = self.meanings()

    def each_frame(self) -> None:
        self._hear([])
        if not self._listening:
            self._frames_done += 1
        if self._frames_done > 1:  # The script has had a frame to see the response.
            self.stock.component.status = FINISHED
            if self.button is None and self._original.text("forceEndRoutine") == "True":
                self._script.routine.forceEnded = True

    def stop(self) -> None:
        super().stop()
        self._share()

    def meanings(self) -> dict[str, str]:
        """Return the button that each answer stands for. With only one button, all answers do."""
        choices, names = self.stock.choices(), self.names
        if len(names) == 1:
            return dict.fromkeys(choices, names[0])
        known = {self.session.rig.buttons.key(name): name for name in names}
        known |= {name: name for name in names}
        by_name = {choice: known[choice.lower()] for choice in choices if choice.lower() in known}
        if set(by_name.values()) == set(names):
            return by_name
        if not choices and self.stock.part.kind == "Keyboard":
            return known
        if len(choices) == len(names) and not by_name:
            return dict(zip(choices, names, strict=True))
        field = {"Keyboard": "allowedKeys", "Mouse": "clickable", "Slider": "labels"}
        raise InputError(
            f"{self.stock.part.where(field.get(self.stock.part.kind, 'allowedButtons'))}: it "
            f"stands in for the Button '{self._original.name}', whose answers are "
            f"{' and '.join(names)}. Give it those, or {len(names)} others in that order."
        )

    def note(self) -> str:
        """Return what the experimenter and the Methods should know of the swap."""
        part = self.stock.part
        text = f"responses were taken by the {part.kind} '{part.name}'"
        swapped = {k: v for k, v in self.meanings().items() if k.lower() != v}
        if swapped and len(self.names) > 1:
            text += f" ({', '.join(f'{k} for {v}' for k, v in swapped.items())})"
        if self.stock.by_frame:
            text += ", which is read once a frame, so they are timed up to a frame late"
        return text

    def _connect(self, names: list[str]) -> None:
        """Connect none of the rig's buttons, since presses come from the stock component."""

    def _hear(self, answers: list[Answer]) -> None:
        if not self._listening:
            return
        for answer in answers:
            name = self.names[0] if len(self.names) == 1 else self._meanings.get(answer.value)
            if name:
                self._answers[answer.time_lsl] = answer
                self._presses.append((answer.time_lsl, name))
        self.poll()
        if self.response_lsl in self._answers:
            self.stock.let_through([self._answers.pop(self.response_lsl)])
        self._share()

    def _share(self) -> None:
        """Copy the Button's attributes to the stock component, for code that was written for it."""
        for name in _ATTRIBUTES:
            setattr(self.stock.component, name, getattr(self, name))

    def _value(self, field: str) -> Any:
        if (tree := self._original[field].expression) is None:
            return UNKNOWN
        names = self._script.names()
        renamed = self._script.fork.counterparts.items()
        names |= {old.name: names[new.name] for old, new in renamed if new.name in names}
        return Expression(tree, {}).value(names)
