"""The base class of phasekit's Builder components, which write calls to a `Runtime` class."""

import functools
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psychopy.alerts import alert
from psychopy.alerts._alerts import catalog
from psychopy.experiment.components import BaseComponent, Param

from phasekit.components.base.manual import page_url

ALERT_CODE = 8840
catalog.alert[ALERT_CODE] = {
    "code": ALERT_CODE,
    "label": "phasekit component",
    "cat": "Component",
    "msg": "{name}: {problem}",
    "url": "",
}


class PhasekitComponent(BaseComponent):
    """A subclass names its `runtime` class and declares its fields with `field`.

    Each field is a keyword argument of the runtime class, or of its `start` method.
    """

    categories = ["phasekit"]  # noqa: RUF012
    targets = ["PsychoPy"]  # noqa: RUF012
    plugin = "psychopy-phasekit"
    runtime = ""

    def __init_subclass__(cls) -> None:
        folder = Path(inspect.getfile(cls)).parent
        cls.iconFile = folder / f"{folder.name}.png"
        cls.iconSVG = folder / f"{folder.name}.svg"

    @functools.cached_property
    def url(self) -> str:
        """The address that the Help button opens: the manual's page for this component."""
        return page_url(f"components/{self.iconFile.stem}.md")

    def __init__(self, exp: Any, parentName: str, name: str, **timing: Any) -> None:
        timing = {"startVal": "0.0", "saveStartStop": False, "syncScreenRefresh": True} | timing
        super().__init__(exp, parentName, name=name, **timing)
        self._fields: dict[str, list[str]] = {"init": [], "start": [], "builder": []}

    def field(
        self,
        name: str,
        default: Any,
        kind: str,
        label: str,
        hint: str,
        *,
        used_at: str = "start",
        choices: list[str] | None = None,
        tab: str = "Basic",
    ) -> None:
        """Declare a field.

        Parameters
        ----------
        kind
            `str` (text, or code after a `$`), `code` or `bool`. A blank field is left out of the
            call, so the runtime's default holds.
        used_at
            `init`, `start` (read anew on each trial), or `builder` for one that only steers the
            code that is written.
        """
        self.params[name] = Param(
            default,
            valType=kind,
            inputType="choice" if choices else "bool" if kind == "bool" else "single",
            allowedVals=choices,
            label=label,
            hint=hint,
            categ=tab,
            canBePath=False,
        )
        self.order.append(name)
        self._fields[used_at].append(name)

    def prefix_field(self) -> None:
        hint = "Put before this component's columns in trials.csv, if a trial has two of its kind."
        self.field("prefix", "", "str", "Column prefix", hint, used_at="init", tab="Data")

    def end_routine_field(self, default: bool, hint: str) -> None:
        self.field("forceEndRoutine", default, "bool", "End the routine", hint, used_at="builder")

    def problems(self) -> Iterator[str]:
        """Yield mistakes in the fields. Builder shows each as an alert."""
        yield from ()

    def time_from_problems(self) -> Iterator[str]:
        """Yield a mistake in the field `time_from`, for components that have it."""
        reference = self.text("time_from").lstrip("$")
        ours = [c.name for c in self.in_flow() if isinstance(c, PhasekitComponent)]
        if reference.isidentifier() and reference not in ours:
            yield f"'Time from' is {reference}, which is not a phasekit component in the flow."

    def text(self, field: str) -> str:
        """Return a field as it was typed."""
        value = self.params[field].val
        return "" if value is None else str(value).strip()

    def number(self, field: str) -> float | None:
        """Return a field's value if it is a plain number."""
        try:
            return float(self.text(field).lstrip("$"))
        except ValueError:
            return None

    def in_flow(self) -> list[Any]:
        """Return the experiment's enabled components, in the order of its flow."""
        routines = [entry for entry in self.exp.flow if entry.getType() == "Routine"]
        return [
            c for routine in routines if not routine.disabled for c in routine if not c.disabled
        ]

    # PsychoPy calls the methods below.

    def integrityCheck(self) -> None:
        super().integrityCheck()
        for problem in [*self._syntax_problems(), *self.problems()]:
            alert(ALERT_CODE, self, strFields={"name": self.name, "problem": problem})

    def getStartAndDuration(self, params: Any = None) -> tuple[Any, Any, bool]:
        start, duration, _ = super().getStartAndDuration(params)
        return start, duration, False  # It may finish early, so non-slip timing must stay off.

    def writePreCode(self, buff: Any) -> None:
        buff.writeOnceIndentedLines("import phasekit.components as phasekit_components\n")
        if self.exp.settings.params["keyboardBackend"].val == "PsychToolbox":
            buff.writeOnceIndentedLines("phasekit_components.guard_keyboard()\n")

    def writeStartCode(self, buff: Any) -> None:
        buff.writeOnceIndentedLines(
            "# open the rig; `session` and `settings` can be used in any field\n"
            "session = phasekit_components.start_script(\n"
            f"    {str(Path(self.exp.filename).resolve())!r}, _thisDir,\n"
            "    expInfo, thisExp, win, runAtExit, piloting=PILOTING,\n"
            ")\n"
            "settings = session.settings\n"
            "frameDur = session.screen.frame_s\n"
            "frames = session.screen.frames  # from milliseconds to whole frames\n"
        )

    def writeInitCode(self, buff: Any) -> None:
        arguments = ", ".join(["session", *self._arguments("init")])
        buff.writeOnceIndentedLines(
            f"{self.name} = phasekit_components.{self.runtime}({arguments})\n"
        )

    def writeRoutineStartCode(self, buff: Any) -> None:
        buff.writeIndentedLines(f"{self.name}.reset()\n")

    def writeFrameCode(self, buff: Any) -> None:
        if indent := self.writeStartTestCode(buff):
            buff.writeIndentedLines(f"{self.name}.start({', '.join(self._arguments('start'))})\n")
            buff.setIndentLevel(-indent, relative=True)
        code = (
            f"if {self.name}.status == STARTED and {self.name}.poll():\n"
            f"    {self.name}.status = FINISHED\n"
        )
        if "forceEndRoutine" in self.params:
            code += f"    if {self.params['forceEndRoutine']}:\n        continueRoutine = False\n"
        buff.writeIndentedLines(code)
        if indent := self.writeStopTestCode(buff):
            buff.writeIndentedLines(f"{self.name}.stop()\n")
            buff.setIndentLevel(-indent, relative=True)

    def writeRoutineEndCode(self, buff: Any) -> None:
        buff.writeIndentedLines(f"{self.name}.stop()\n")

    def writeExperimentEndCode(self, buff: Any) -> None:
        buff.writeOnceIndentedLines("phasekit_components.finish_script(session)\n")

    def _arguments(self, used_at: str) -> list[str]:
        return [f"{name}={self.params[name]}" for name in self._fields[used_at] if self.text(name)]

    def _syntax_problems(self) -> Iterator[str]:
        for name in self._fields["init"] + self._fields["start"]:
            if self.text(name):
                try:
                    compile(f"f(x=({self.params[name]}))", name, "eval")
                except SyntaxError:
                    yield f"'{self.params[name].label}' is not valid Python: {self.text(name)}"
