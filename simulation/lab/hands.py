"""Let the virtual participant operate stock response components, and answer unfamiliar screens."""

import heapq
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from phasekit.core.design.experiment import Experiment
from phasekit.core.design.fork import is_response_button
from phasekit.core.design.science import own_file
from phasekit.hardware.streams import lsl

if TYPE_CHECKING:
    from phasekit.simulation.lab.lab import VirtualLab

_FINISHED = -1  # As in psychopy.constants.
_SLIDER_FIRST_S = 0.3  # A slider is set this long before the key that confirms it.
_ANSWER_S = 0.7  # Longer than a paradigm's participant takes, so that theirs comes first.
_PATIENCE_S = 3.0  # How long a paradigm's own screen is left for its participant to answer.
_AGAIN_S = 1.0
_CLICK_S = 0.08
_MOUSE_BUTTONS = ("left", "middle", "right")
_NEVER_WAITED_FOR = ("Marker", "Photodiode")


class Hands:
    """Routes the virtual participant's presses to stock components that replaced a Button.

    It also answers, at random, any other component that is left waiting. Those answers only keep a
    demo going, and mean nothing.
    """

    def __init__(self, lab: "VirtualLab", experiment: Experiment) -> None:
        self._lab, self._fork = lab, experiment.fork
        self._rng = lab.rng.spawn(1)[0]
        self._session: Any = None
        self._tasks: list[tuple[float, int, Callable[[], None]]] = []
        self._numbers = itertools.count()
        self._routine: Any = None
        self._due_lsl: dict[Any, float] = {}
        self._box: Any = None
        # A study's own participant may withhold a response on purpose.
        self._knows_the_study = bool(own_file(experiment.folder, "simulation"))

    def plug_in(self) -> None:
        """Give Builder's Button Box components a box, if the computer has none."""
        from psychopy.hardware import DeviceManager
        from psychopy.hardware.button import BaseButtonGroup

        class Box(BaseButtonGroup):
            def resetTimer(self, clock: Any = None) -> None:
                pass

            def dispatchMessages(self) -> None:
                pass

        for part in self._fork.design.of_kind("ButtonBox"):
            if DeviceManager.getDevice(name := part.text("deviceLabel") or "virtual box") is None:
                self._box = self._box or Box(channels=8)
                DeviceManager.devices[name] = self._box

    def begin(self, session: Any) -> None:
        self._session = session

    def button_now(self, button: str) -> str:
        """Return what a fork calls one of its paradigm's response buttons."""
        for part, before, now in self._fork.retyped("buttons", "PhasekitButton"):
            if is_response_button(part) and button in before and button not in now and now:
                return now[before.index(button) % len(now)].lower()
        return button

    def label_before(self, label: str) -> str:
        """Return the paradigm's original label for a marker that a fork has renamed."""
        for _, before, now in self._fork.retyped("label", "Marker", "PhaseTrigger"):
            if now == [label] and len(before) == 1 and not self._knows_the_study:
                return before[0]
        return label

    def press(self, button: str, time_lsl: float) -> bool:
        """Press a button on the component that replaced it. Returns whether that is listening."""
        responses = self._session and self._session.responses
        if not (responses and responses.stand_ins):
            return False

        def listeners() -> list[Any]:
            ours = (one for one in responses.stand_ins.values() if button in one.names)
            return [one for one in ours if one.stock in responses.listening]

        def press() -> None:
            for stand_in in listeners():
                values = [k for k, name in stand_in.meanings().items() if name == button]
                self._answer(stand_in.stock, values[0] if values else None, time_lsl)

        self._at(time_lsl, press)
        return bool(listeners())

    def poll(self) -> None:
        while self._tasks and self._tasks[0][0] <= lsl.now():
            heapq.heappop(self._tasks)[2]()
        if responses := self._session and self._session.responses:
            self._answer_what_waits(responses)

    def _answer_what_waits(self, responses: Any) -> None:
        script, now = responses.script, lsl.now()
        if script.routine is not self._routine:
            self._routine, self._due_lsl = script.routine, {}
        present = getattr(self._routine, "components", [])
        ours = [component for component in present if component in self._session.components]
        new = [] if self._knows_the_study else self._fork.added
        for button in (one for one in ours if getattr(one, "is_after_onset", False)):
            is_new = any(script.component(part) is button for part in new)
            if (is_new or button.waits_for_ever) and self._is_due(button, is_new, now):
                self._lab.press(str(self._rng.choice(button.names)), now)
        busy = (one for one in ours if type(one).__name__ not in _NEVER_WAITED_FOR)
        if any(one.status != _FINISHED and not getattr(one, "waits_for_ever", 0) for one in busy):
            return  # A key press now would cut a rest or a trigger short.
        for stock in list(responses.listening):
            stand_in = responses.stand_ins.get(stock)
            done = stock.passed and not stock.ends_routine
            if not done and (stand_in is None or stand_in.waits_for_ever):
                is_slider = stock.part.kind == "Slider"
                is_new = stock.part in (self._fork.added if is_slider else new)
                if self._is_due(stock, is_new, now + _SLIDER_FIRST_S * is_slider):
                    self._answer(stock, None, now)

    def _is_due(self, waiting: Any, is_new: bool, now: float) -> bool:
        """Whether a component has waited long enough for an answer, or for another one."""
        wait_s = _ANSWER_S if is_new else _PATIENCE_S
        if now < self._due_lsl.setdefault(waiting, lsl.now() + wait_s):
            return False
        self._due_lsl[waiting] = now + _AGAIN_S
        return True

    def _answer(self, stock: Any, value: str | None, time_lsl: float) -> None:
        choices = [choice for choice in stock.choices() if choice != "escape"]
        if value is None and choices:
            # Space goes on, where another key might go back or quit.
            goes_on = "space" in choices and stock.part not in self._fork.added
            value = "space" if goes_on else str(self._rng.choice(choices))
        component = stock.component
        match stock.part.kind:
            case "Keyboard":
                self._lab.press_key(value or "space", time_lsl)
            case "Slider":
                component.markerPos = rating = component.ticks[choices.index(value)] if value else 0
                component.recordRating(float(rating))
            case "ButtonBox":
                from psychopy.hardware.button import ButtonResponse

                channel = int(value) if value and value.isdecimal() else value or 0
                down = stock.part.text("registerOn") != "False"
                press = ButtonResponse(time_lsl - stock.zero_lsl, down, channel)
                component.device.responses.append(press)
            case "Mouse":
                shapes = {shape.name: shape for shape in stock.clickables()}
                self._click(shapes.get(value), value if value in _MOUSE_BUTTONS else "left")
            case "Button":
                self._click(component.box, "left")

    def _click(self, shape: Any, button: str) -> None:
        """Simulate a click in PsychoPy's own state. A real click could land in any window."""
        from psychopy import event

        if shape is not None:
            win = shape.win
            x, y = (shape.verticesPix.mean(axis=0) + win.size / 2) / win.getContentScaleFactor()
            win.winHandle._mouse_x, win.winHandle._mouse_y = x, y
        index = _MOUSE_BUTTONS.index(button)
        event.mouseButtons[index] = 1
        self._at(lsl.now() + _CLICK_S, lambda: event.mouseButtons.__setitem__(index, 0))

    def _at(self, time_lsl: float, task: Callable[[], None]) -> None:
        heapq.heappush(self._tasks, (time_lsl, next(self._numbers), task))
