"""Send event markers on LSL and as TTL pulses, and log them."""

from phasekit.components.base.runtime import Runtime
from phasekit.components.session.session import Session
from phasekit.core.errors import InputError
from phasekit.hardware.ports.pulses import encode


class Marker(Runtime):
    """Marks an event.

    Parameters
    ----------
    codes
        The codes that it will send, so that one that the rig cannot carry stops the run before
        the first trial.
    column
        A column of `trials.csv` for the event's time, such as `onset_lsl`.
    """

    def __init__(
        self, session: Session, *, codes: list[int] | None = None, column: str = ""
    ) -> None:
        super().__init__(session)
        for code in filter(None, codes or []):
            encode(session.rig, code)
        self._column = column
        self._waiting = False

    def start(
        self,
        label: str = "event",
        *,
        code: int | None = None,
        duration_ms: float | None = None,
        when: str = "flip",
    ) -> None:
        """Send `label`, and a TTL pulse if there is a `code`: at the next `flip`, or `now`."""
        screen = self.session.screen
        if when == "now":
            self._send(label, None, code, duration_ms)
        elif when == "flip" and screen:
            self._waiting = True
            screen.win.callOnFlip(lambda: self._send(label, screen.flip_lsl, code, duration_ms))
        else:
            raise InputError("A marker is sent 'now', or at the 'flip' of an attached window.")

    def poll(self) -> bool:
        return not self._waiting

    def _send(
        self, label: str, time_lsl: float | None, code: int | None, duration_ms: float | None
    ) -> None:
        events = self.session.events
        self.onset_lsl = events.send(str(label), time_lsl, code=code, duration_ms=duration_ms)
        self._waiting = False
        if self._column:
            self.save(**{self._column: self.onset_lsl})
