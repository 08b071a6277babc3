"""Wrap PsychoPy's stock response components, to intercept answers and time them on LSL."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

from phasekit.components.flow.running import RunningScript
from phasekit.core.design.expressions import UNKNOWN, Expression
from phasekit.core.design.psyexp import Part
from phasekit.core.errors import DeviceError
from phasekit.hardware.sensors.psychopy_devices import clock_zero_lsl, to_lsl
from phasekit.hardware.streams import lsl

MOUSE_BUTTONS = ("left", "middle", "right")
_LONGEST_TRANSIT_S = 1.0


class Answer(NamedTuple):
    """What was chosen and when. `raw` is what PsychoPy would have given the script."""

    value: str
    time_lsl: float
    raw: Any


class Stock:
    """One stock component. Each answer goes to `hear`, and reaches the script by `let_through`.

    Attributes
    ----------
    by_frame
        Its answers are noticed once a frame, and have no time of their own.
    """

    by_frame = False

    def __init__(self, part: Part, component: Any, script: RunningScript) -> None:
        self.part, self.component, self._script = part, component, script
        self.hear: Callable[[list[Answer]], None] = self.let_through
        self.passed: list[Answer] = []
        self._due: list[Any] = []
        self._connect()

    def begin(self) -> None:
        """Forget the last answers. Call it when the component starts."""
        self.passed, self._due = [], []

    def choices(self) -> list[str]:
        """Return the answers that it takes, in order; none if it takes any."""
        return []

    @property
    def ends_routine(self) -> bool:
        return self.part.text("forceEndRoutine") == "True"

    @property
    def stores(self) -> bool:
        return self.part.text("store") != "nothing"

    def let_through(self, answers: list[Answer]) -> None:
        self.passed += answers
        self._due += [answer.raw for answer in answers]
        if answers and self.stores:
            kept = self.passed[0 if "first" in self.part.text("store") else -1]
            self._script.handler.addData(f"{self.part.name}.response_lsl", kept.time_lsl)

    def _connect(self) -> None:
        raise NotImplementedError

    def _pass_on(self, answers: list[Answer]) -> list[Any]:
        self.hear(answers)
        due, self._due = self._due, []
        return due

    def _listed(self, field: str) -> list[Any]:
        tree = self.part[field].expression
        value = None if tree is None else Expression(tree, {}).value(self._script.names())
        if value is None or value is UNKNOWN:
            return []
        if isinstance(value, str):
            return [word.strip(" '\"") for word in value.split(",")]
        return list(value) if isinstance(value, list | tuple) else [value]


class Keyboard(Stock):
    def choices(self) -> list[str]:
        return [str(key) for key in self._listed("allowedKeys")]

    def _connect(self) -> None:
        plain = self.component.getKeys

        def get_keys(*args: Any, **kwargs: Any) -> list[Any]:
            presses = plain(*args, **kwargs)
            return self._pass_on([Answer(str(p.name), to_lsl(p.tDown), p) for p in presses])

        self.component.getKeys = get_keys


class Mouse(Stock):
    """A stock Mouse. Its answer is the name of the clicked stimulus, or else of the button."""

    by_frame = True

    def begin(self) -> None:
        super().begin()
        self._down = self._shown = self._plain()

    def choices(self) -> list[str]:
        return [shape.name for shape in self.clickables()] or ["left", "right"]

    def clickables(self) -> list[Any]:
        names = self._script.names()
        shapes = (
            names.get(one) if isinstance(one, str) else one for one in self._listed("clickable")
        )
        return [shape for shape in shapes if hasattr(shape, "contains")]

    @property
    def ends_routine(self) -> bool:
        return self.part.text("forceEndRoutineOnPress") != "never"

    @property
    def stores(self) -> bool:
        return self.part.text("saveMouseState") != "never"

    def _connect(self) -> None:
        self._plain = self.component.getPressed
        self._down = self._shown = [0, 0, 0]
        self.component.getPressed = self._get_pressed

    def _get_pressed(self, getTime: bool = False) -> Any:
        down, times = self._plain(getTime=True)
        new = [name for name, now, was in zip(MOUSE_BUTTONS, down, self._down) if now > was]  # noqa: B905
        if new and (shapes := self.clickables()):
            new = [shape.name for shape in shapes if shape.contains(self.component)]
        self._down = down
        due = self._pass_on([Answer(name, lsl.now(), down) for name in new[:1]])
        if self.hear != self.let_through:  # The script sees only a click that was let through.
            down = self._shown = due[0] if due else list(map(min, down, self._shown))
        return (down, times) if getTime else down


class Slider(Stock):
    by_frame = True

    def choices(self) -> list[str]:
        ticks = [] if self.component.ticks is None else list(self.component.ticks)
        return [self._name(tick) for tick in ticks]

    @property
    def stores(self) -> bool:
        return self.part.text("storeRating") == "True"

    def let_through(self, answers: list[Answer]) -> None:
        super().let_through(answers)
        while self._due:
            self._due.pop(0)()

    def _connect(self) -> None:
        plain = self.component.recordRating

        def record(rating: Any, *args: Any, **kwargs: Any) -> None:
            self.hear(
                [Answer(self._name(rating), lsl.now(), lambda: plain(rating, *args, **kwargs))]
            )

        self.component.recordRating = record

    def _name(self, rating: Any) -> str:
        """Return the label of the nearest tick, or else its number."""
        slider = self.component
        ticks, labels = ([] if one is None else list(one) for one in (slider.ticks, slider.labels))
        if not ticks or not isinstance(rating, Real):
            return str(rating)
        index = min(range(len(ticks)), key=lambda i: abs(ticks[i] - rating))
        return str(labels[index]) if len(labels) == len(ticks) else f"{ticks[index]:g}"


class ButtonBox(Stock):
    def begin(self) -> None:
        super().begin()
        self.component.times = []

    def choices(self) -> list[str]:
        return [str(channel) for channel in self._listed("allowedButtons")]

    def let_through(self, answers: list[Answer]) -> None:
        super().let_through(answers)
        # PsychoPy 2026.2 saves `times` as the RT, and never fills it.
        self.component.times += [answer.raw.t for answer in answers]

    def _connect(self) -> None:
        box = self.component
        if box.device is None:
            raise DeviceError(
                f"{self.part.where('deviceLabel')}: there is no button box. Add one in Builder's "
                "Device Manager, and choose it in this field."
            )
        plain_reset, plain_get = box.resetTimer, box.getResponses
        self.zero_lsl = lsl.now()

        def reset_timer(clock: Any) -> None:
            self.zero_lsl = clock_zero_lsl(clock)
            plain_reset(clock)

        def get_responses(*args: Any, **kwargs: Any) -> list[Any]:
            presses = plain_get(*args, **kwargs)
            return self._pass_on([Answer(str(p.channel), self._when(p.t), p) for p in presses])

        box.resetTimer, box.getResponses = reset_timer, get_responses

    def _when(self, device_s: float) -> float:
        """Return a press's LSL time. If its stamp predates the timer's reset, use its arrival."""
        now, time_lsl = lsl.now(), self.zero_lsl + float(device_s)
        return min(time_lsl, now) if time_lsl > now - _LONGEST_TRANSIT_S else now


class ScreenButton(Stock):
    """Builder's clickable Button stimulus, which is only watched for the virtual participant."""

    def _connect(self) -> None:
        pass


KINDS: dict[str, type[Stock]] = {
    "Keyboard": Keyboard,
    "Mouse": Mouse,
    "Slider": Slider,
    "ButtonBox": ButtonBox,
    "Button": ScreenButton,
}
