"""Send event markers on LSL and as TTL pulses, and log them."""

from phasekit.components.base.runtime import Runtime
from phasekit.components.session.session import Session
from phasekit.core.errors import InputError
from phasekit.hardware.ports.pulses import encode


class Marker(Runtime):
    """Mark an event on LSL, in `events.csv` and, if it has a code, with a TTL pulse.

    `examples/marker.py` is a complete script.

    Parameters
    ----------
    session : Session
        The open session.
    codes : list of int, optional
        The TTL codes that it will send. A code that the rig cannot carry then stops the run before
        the first trial.
    column : str
        A column of `trials.csv` for the event's time, such as `"onset_lsl"`.

    Attributes
    ----------
    onset_lsl : float or None
        The time of this trial's event, in seconds on the LSL clock. None until it is sent.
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
        """Send the marker.

        Parameters
        ----------
        label : str
            The event's name.
        code : int, optional
            The TTL code. With None, no pulse is sent.
        duration_ms : float, optional
            The length of the pulse, in milliseconds. The default is the rig's.
        when : {"flip", "now"}
            Send it at the next flip of the attached window, or at once.
        """
        screen = self.session.screen
        if when == "now":
            self._send(label, None, code, duration_ms)
        elif when == "flip" and screen:
            self._waiting = True
            screen.win.callOnFlip(lambda: self._send(label, screen.flip_lsl, code, duration_ms))
        else:
            raise InputError("A marker is sent 'now', or at the 'flip' of an attached window.")

    def poll(self) -> bool:
        """Check whether the marker has been sent.

        Returns
        -------
        bool
            False while it waits for the flip.
        """
        return not self._waiting

    def _send(
        self, label: str, time_lsl: float | None, code: int | None, duration_ms: float | None
    ) -> None:
        events = self.session.events
        self.onset_lsl = events.send(str(label), time_lsl, code=code, duration_ms=duration_ms)
        self._waiting = False
        if self._column:
            self.save(**{self._column: self.onset_lsl})
