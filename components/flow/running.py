"""Access to the variables of the running Builder script, and to its place in the flow."""

import builtins
import dis
from types import FrameType
from typing import Any

from phasekit.core.design.fork import Fork
from phasekit.core.design.psyexp import Part


class RunningScript:
    """A running script. Builder keeps its components as locals of `run`, whose frame is `frame`."""

    def __init__(self, frame: FrameType, handler: Any, fork: Fork) -> None:
        self._frame, self.handler, self.fork = frame, handler, fork

    def names(self) -> dict[str, Any]:
        """Return its variables as they are now."""
        return {**self._frame.f_globals, **self._frame.f_locals}

    def component(self, part: Part) -> Any:
        """Return the script's object for a component, or None if it is not made yet."""
        return self._frame.f_locals.get(part.name)

    def define(self, name: str, value: Any) -> None:
        self._frame.f_globals[name] = value

    def undefined(self) -> set[str]:
        """Return the global names that the script reads but never defines."""
        steps = list(dis.get_instructions(self._frame.f_code))
        read, written = (
            {step.argval for step in steps if step.opname == name}
            for name in ("LOAD_GLOBAL", "STORE_GLOBAL")
        )
        return read - written - self._frame.f_globals.keys() - vars(builtins).keys()

    @property
    def routine(self) -> Any:
        """PsychoPy's object for the current routine. Each run of a routine makes a new one."""
        return getattr(self.handler, "currentRoutine", None)

    @property
    def in_trials(self) -> bool:
        loop = self.fork.design.trial_loop
        return loop is None or any(one.name == loop.name for one in self.handler.loopsUnfinished)
