"""The base class of the runtime objects, which Builder and Coder scripts both call."""

from collections.abc import Sequence

from phasekit.components.session.session import Session

FINISHED = -1  # As in psychopy.constants.


class Runtime:
    """Builder calls `reset` when a routine begins, `start` at the component's start time, `poll`
    on each frame until it returns True, and `stop` at its stop time and at the routine's end.
    Coder scripts make the same calls.

    Attributes
    ----------
    onset_lsl
        When this component's event happened in this trial, for others to time from; else None.
    gave_up
        No onset will come in this trial.
    saved
        The columns that it has saved, until a Builder script's trial ends.
    """

    # What a Builder script expects of any component.
    status = 0
    tStart = tStop = tStartRefresh = tStopRefresh = None

    def __init__(self, session: Session, *, prefix: str = "") -> None:
        self.session = session
        self.onset_lsl: float | None = None
        self.gave_up = False
        self.saved: dict[str, object] = {}
        self._prefix = prefix or ""
        getattr(session, "components", []).append(self)  # A test's mock session may have no list.

    def reset(self) -> None:
        """Forget the last trial."""
        self.onset_lsl, self.gave_up = None, False

    def poll(self) -> bool:
        """Return whether the component has finished."""
        return True

    def stop(self) -> None:
        """End what `start` began. It does nothing if that has ended, or never began."""

    def save(self, **columns: object) -> None:
        """Add columns to this trial's row, after the component's prefix."""
        named = {self._prefix + name: value for name, value in columns.items()}
        self.saved |= named
        self.session.add(**named)


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """Accept a list, or names with commas between them as typed in a Builder field."""
    parts = names.split(",") if isinstance(names, str) else names or []
    return [name for part in parts if (name := str(part).strip().strip("'\""))]
