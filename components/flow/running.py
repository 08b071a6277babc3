"""The Builder script that is running: its variables, and where it is in its flow."""

import builtins
import dis
from types import FrameType
from typing import Any

from phasekit.core.design.fork import Fork
from phasekit.core.design.psyexp import Part


class RunningScript:
    """Builder keeps its components as local variables of `run`, whose frame is `frame`."""

    def __init__(self, frame: FrameType, handler: Any, fork: Fork) -> None:
        self._frame, self.handler, self.fork = frame, handler, fork

    def names(self) -> dict[str, Any]:
        """Return its variables as they are now."""
        return {**self._frame.f_globals, **self._frame.f_locals}

    def component(self, part: Part) -> Any:
        """Return what the script has made of a component; None before it has."""
        return self._frame.f_locals.get(part.name)

    def define(self, name: str, value: Any) -> None:
        self._frame.f_globals[name] = value

    def undefined(self) -> set[str]:
        """Return the names that it reads, and that nothing has set or will set by assignment."""
        steps = list(dis.get_instructions(self._frame.f_code))
        read, written = (
            {step.argval for step in steps if step.opname == name}
            for name in ("LOAD_GLOBAL", "STORE_GLOBAL")
        )
        return read - written - self._frame.f_globals.keys() - vars(builtins).keys()

    @property
    def routine(self) -> Any:
        """PsychoPy's object for the routine under way. Each time that it runs makes a new one."""
        return getattr(self.handler, "currentRoutine", None)

    @property
    def in_trials(self) -> bool:
        loop = self.fork.design.trial_loop
        return loop is None or any(one.name == loop.name for one in self.handler.loopsUnfinished)
