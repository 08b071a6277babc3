"""Time a stimulus's onset with a light sensor on the screen."""

from dataclasses import asdict, dataclass
from typing import Any

from phasekit.components.base.runtime import FINISHED, Runtime
from phasekit.components.photodiode.patch import Patch, Turn
from phasekit.components.session.session import Session
from phasekit.core.errors import InputError

_NO_SENSOR = (
    "The rig has no [photodiode], so onsets are the times of flips. The light comes later, "
    "on many monitors by 10 to 30 ms."
)


@dataclass
class _Flash:
    """The first unbroken run of marked frames. It may outlive its component's routine."""

    flip_lsl: float | None = None
    on: Turn | None = None
    off: Turn | None = None
    over: bool = False


class Photodiode(Runtime):
    """Measure when a stimulus really lights up, with a sensor on a patch of the screen.

    The patch is white on exactly the frames on which the stimulus is drawn. Making the first
    Photodiode flashes it twice, to test the sensor. The component saves the columns `light_lsl`,
    `light_lag_s` and `light_duration_s`, which are None if the sensor saw nothing.
    `examples/photodiode.py` is a complete script.

    Parameters
    ----------
    session : Session
        The open session, with a window attached.
    corner : str, optional
        Where the patch is, such as `"top left"`. The default is the rig file's.
    size_cm : float, optional
        The side of the patch, in centimetres. The default is the rig file's.
    prefix : str
        Put before the names of the saved columns.

    Attributes
    ----------
    light_lsl : float or None
        When the light came on, in seconds on the LSL clock. None until that is known.
    light_lag_s, light_duration_s : float or None
        The time from the flip to the light, and how long the light lasted, in seconds.
    onset_lsl : float or None
        The same as `light_lsl`. If the sensor misses the flash, it is the flip plus the rig's known
        lag.
    """

    def __init__(
        self,
        session: Session,
        *,
        corner: str | None = None,
        size_cm: float | None = None,
        prefix: str = "",
    ) -> None:
        super().__init__(session, prefix=prefix)
        if session.screen is None:
            raise InputError("A Photodiode needs a window: call session.attach(win) first.")
        self._screen = session.screen
        self.patch = _shared_patch(session, corner, size_cm)
        self._flash = _Flash(over=True)
        self._stimulus: Any = None
        self._running = self._drawn = self._marked = False
        self.reset()
        self._screen.overlays.insert(0, self._mark)
        self._screen.after_flip.insert(0, self._flipped)
        session.before_save.append(self._end_trial)

    def reset(self) -> None:
        super().reset()
        self.light_lsl: float | None = None
        self.light_lag_s: float | None = None
        self.light_duration_s: float | None = None
        self._current: _Flash | None = None

    def start(self, stimulus: Any = None) -> None:
        """Whiten the patch whenever a stimulus is drawn, until `stop` is called.

        Parameters
        ----------
        stimulus : PsychoPy visual stimulus, optional
            The stimulus to time. With None, the patch is white on every frame.
        """
        if stimulus is not None and not callable(getattr(stimulus, "draw", None)):
            raise InputError(f"A Photodiode marks a visual stimulus, which {stimulus!r} is not.")
        self.stop()
        self.reset()
        self._flash.over = True
        self._flash = self._current = flash = _Flash()
        self._running, self._drawn, self._marked = True, False, False
        self._stimulus = stimulus
        if stimulus is not None and self not in _watchers(stimulus):
            _watchers(stimulus).append(self)
        self.session.defer(lambda: self._collect(flash))

    def poll(self) -> bool:
        """Check on the flash.

        Returns
        -------
        bool
            True once the flash is over.
        """
        # Builder has just ended the stimulus: waiting for the flip would lengthen the routine.
        ended = self._marked and getattr(self._stimulus, "status", None) == FINISHED
        return not self._running or self._flash.over or ended

    def stop(self) -> None:
        """Mark no more frames. The patch turns black at the next flip."""
        if self._running and self._flash.flip_lsl is None:
            self._flash.over = self.gave_up = True
        self._running = False

    def _mark(self) -> None:
        marked = self._running and (self._drawn or self._stimulus is None)
        if marked:
            self.patch.mark(begins=not self._marked)
        self._marked, self._drawn = marked, False

    def _flipped(self) -> None:
        flash = self._flash
        if flash.flip_lsl is None and self._marked:
            flash.flip_lsl, flash.on = self._screen.flip_lsl, self.patch.turn
        elif flash.flip_lsl is not None and not self._marked and not flash.over:
            flash.off, flash.over = self.patch.turn, True

    def _end_trial(self) -> None:
        self.stop()
        if not self._flash.over:  # Its last frame is still on the screen.
            self._screen.flip()

    def _collect(self, flash: _Flash) -> bool:
        """Save what is known of a flash so far, and return whether it is complete."""
        self.patch.poll()
        on_lsl, off_lsl = (turn and turn.light_lsl for turn in (flash.on, flash.off))
        columns = {
            "light_lsl": on_lsl,
            "light_lag_s": on_lsl and flash.flip_lsl and on_lsl - flash.flip_lsl,
            "light_duration_s": on_lsl and off_lsl and off_lsl - on_lsl,
        }
        self.save(**columns)
        if flash is self._current:
            vars(self).update(columns)
            if flash.flip_lsl is not None and (flash.on is None or flash.on.settled):
                self.onset_lsl = on_lsl or flash.flip_lsl + self._screen.light_lag_s
        return flash.over and all(turn.settled for turn in (flash.on, flash.off) if turn)


def _watchers(stimulus: Any) -> list[Photodiode]:
    """Return the components to tell when a stimulus is drawn, by a script or by `autoDraw`."""
    if "_photodiodes" not in vars(stimulus):
        plain_draw = stimulus.draw
        watchers: list[Photodiode] = []

        def draw(*args: Any, **kwargs: Any) -> Any:
            for watcher in watchers:
                watcher._drawn |= watcher._stimulus is stimulus
            return plain_draw(*args, **kwargs)

        vars(stimulus).update(draw=draw, _photodiodes=watchers)
    return stimulus._photodiodes


def _shared_patch(session: Session, corner: str | None, size_cm: float | None) -> Patch:
    assert session.screen is not None
    config, corner = session.rig.photodiode, corner and corner.strip().lower()
    patch: Patch | None = session.screen.patch
    usual = patch.place if patch else (config.corner, config.size_cm) if config else ("", 0.0)
    place = (corner or usual[0], usual[1] if size_cm is None else size_cm)
    if patch is None:
        session.screen.patch = patch = Patch(session, *place)
        if config is None:
            session.warnings.append(_NO_SENSOR)
        elif response := patch.response:
            session.on_begin.append(lambda: session.folder.note(photodiode=asdict(response)))
    elif config and place != patch.place:
        raise InputError(
            "There is one sensor, so all Photodiode components share one corner and size. "
            "Set them in the rig file, or in the first component only."
        )
    return patch
