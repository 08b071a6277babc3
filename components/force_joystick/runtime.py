"""Detect pushes on a force joystick, which is sampled independently of the screen's frames."""

import logging
import math

import numpy as np

from phasekit.components.base.runtime import Runtime
from phasekit.components.session.session import Session
from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError, InputError, suggest
from phasekit.core.signals.force import BASELINE_S, DIRECTIONS, OnsetMethod, PushDetector
from phasekit.core.terminal import UNLABELLED
from phasekit.hardware.sensors.joystick import JoystickReader
from phasekit.hardware.streams import lsl

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.04
# A push that began just before the time-out takes a moment to be detected.
_IN_TRANSIT_S = 0.15
_HINT_AFTER_S, _GIVE_UP_AFTER_S = 10.0, 60.0
_CHECK_WINDOW_S, _CHECK_EVERY_S = 3.0, 0.3
_NOTHING_FELT = "No push was felt. Check the cable, and x, y and min_push in the rig's [joystick]."
_USB = "A USB joystick measures travel, not force: expect onsets tens of milliseconds late."


class ForceJoystick(Runtime):
    """Wait for a push on a force joystick, and find the moment at which it began.

    The component saves the columns `movement_lsl`, `rt_s` and `peak_force`, which are None if no
    push came. The force trace goes into the XDF file. `examples/force_joystick.py` is a complete
    script.

    Parameters
    ----------
    session : Session
        The open session.
    method : {"robust", "paper"}
        How the onset is found. `"paper"` is the rule of Tomassini et al. (2017).
    check_text : str
        If given, the run begins by showing this text until the joystick is pushed.
    check_direction : {"forward", "back", "left", "right"}
        The direction of that first push.
    prefix : str
        Put before the names of the saved columns.

    Attributes
    ----------
    pushed : bool
        Whether a push has been detected in this trial.
    onset_lsl : float or None
        The onset of the push, in seconds on the LSL clock, once the component has finished.
    rt_s : float or None
        The reaction time, in seconds.
    peak_force : float or None
        The peak force over the baseline, in the sensor's own unit.
    """

    def __init__(
        self,
        session: Session,
        *,
        method: OnsetMethod = "robust",
        check_text: str = "",
        check_direction: str = "forward",
        prefix: str = "",
    ) -> None:
        super().__init__(session, prefix=prefix)
        self._reader = reader = JoystickReader(session.devices, session.cleanup)
        self._detector = PushDetector(method, reader.config.min_push)
        self._listening = False
        self._start_lsl = lsl.now()
        if reader.config.source == "usb" and _USB not in session.warnings:
            session.warnings.append(_USB)
        if check_text:
            _axis(check_direction)
            session.on_begin.append(
                lambda: session.folder.note(joystick_peak=self.check(check_text, check_direction))
            )
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.pushed = False
        self.rt_s: float | None = None
        self.peak_force: float | None = None

    def start(
        self,
        direction: str = "forward",
        *,
        time_from: Runtime | None = None,
        timeout_s: float | None = None,
        follow_s: float = 0.3,
        label: str = "movement",
    ) -> None:
        """Take the last 0.5 s as the baseline, and start watching for a push.

        Parameters
        ----------
        direction : {"forward", "back", "left", "right"}
            The direction of the push.
        time_from : Marker, PhaseTrigger or Photodiode, optional
            The component whose onset starts `rt_s` and the time-out. By default they start at the
            next flip, or at once if there is no window. A push before that onset has a negative
            `rt_s`.
        timeout_s : float, optional
            How long to wait after that onset, in seconds. By default there is no limit.
        follow_s : float
            How long to keep measuring after the push is detected, in seconds.
        label : str
            The marker that is sent. It is stamped with the onset of the push.
        """
        self.reset()
        self._axis, self._reference = _axis(direction), time_from
        self._timeout_s = math.inf if timeout_s is None else timeout_s
        self._follow_s, self._label = follow_s, label
        self._start_lsl = self._due_lsl = lsl.now()
        self._listening = True
        if screen := self.session.screen:
            screen.win.callOnFlip(lambda: setattr(self, "_start_lsl", screen.flip_lsl))

    def trace(self) -> tuple[Array, Array]:
        """Return this trial's force, from the start of the baseline until now.

        Returns
        -------
        times_lsl : ndarray, shape (n_times,)
            The samples' times, in seconds on the LSL clock.
        force : ndarray, shape (2, n_times)
            The force along x and y, less the baseline, in the sensor's own unit.
        """
        times, force = self._reader.since(self._start_lsl - BASELINE_S)
        if len(times):
            force -= np.median(force[:, times < times[0] + BASELINE_S], axis=1, keepdims=True)
        return times, force

    def poll(self) -> bool:
        """Check for a push. Call this on each frame.

        Returns
        -------
        bool
            True once a push has been measured, or the time is up.
        """
        if self._listening and (now := lsl.now()) >= self._due_lsl:
            if self.pushed or self._timed_out(now):
                self.stop()
            else:
                times, force = self.trace()
                self.pushed = self._detector.pushed(times, self._axis @ force)
                self._due_lsl = now + (self._follow_s if self.pushed else _LOOK_EVERY_S)
        return not self._listening

    def stop(self) -> None:
        """Stop watching, find the onset, and add the push's columns to the trial."""
        if not self._listening:
            return
        self._listening = False
        times, force = self.trace()
        push, zero_lsl = self._detector.find(times, self._axis @ force), self._zero_lsl
        if push and (zero_lsl is None or push.onset_s <= zero_lsl + self._timeout_s):
            self.onset_lsl, self.peak_force = push.onset_s, push.peak
            self.rt_s = None if zero_lsl is None else push.onset_s - zero_lsl
            self.session.events.send(self._label, push.onset_s)
        self.pushed, self.gave_up = self.onset_lsl is not None, self.onset_lsl is None
        self.save(movement_lsl=self.onset_lsl, rt_s=self.rt_s, peak_force=self.peak_force)

    def check(self, text: str, direction: str = "forward") -> float:
        """Show `text` until the joystick is pushed in `direction`, and return the push's peak.

        A push that is felt in another direction is named, since that shows crossed wires. With no
        window the text is printed, and a minute without the push raises `DeviceError`.
        """
        _axis(direction)
        screen, hint, earlier = self.session.screen, "", None
        began_lsl = asked_lsl = self.session.events.send(f"push_{direction}")
        if not screen:
            logger.warning(text, extra=UNLABELLED)
        while True:
            felt, peak = self._strongest_push(max(began_lsl, lsl.now() - _CHECK_WINDOW_S))
            if felt == earlier == direction:  # At the first look it may still have been rising.
                return peak
            earlier = felt
            if felt not in (None, direction):
                hint = (
                    f"That was felt as '{felt}'. If it was '{direction}', change x, y, invert_x or "
                    "invert_y in the rig's [joystick]."
                )
            elif not hint and lsl.now() > began_lsl + _HINT_AFTER_S:
                hint = _NOTHING_FELT
            if not screen and lsl.now() > began_lsl + _GIVE_UP_AFTER_S:
                raise DeviceError(hint)
            if lsl.now() > asked_lsl + _HINT_AFTER_S:  # A virtual participant pushes only if asked.
                asked_lsl = self.session.events.send(f"push_{direction}")
            until_lsl = lsl.now() + _CHECK_EVERY_S
            while screen and lsl.now() < until_lsl:
                screen.show(f"{text}\n\n{hint}")
            self.session.wait(until_lsl - lsl.now())

    def _strongest_push(self, since_lsl: float) -> tuple[str | None, float]:
        # Always the robust method, because the paper's would take tremor for a push.
        detector = PushDetector("robust", self._detector.min_force)
        times, force = self._reader.since(since_lsl - BASELINE_S)
        pushes = {name: detector.find(times, _axis(name) @ force) for name in DIRECTIONS}
        peaks = {name: push.peak for name, push in pushes.items() if push}
        return max(peaks.items(), key=lambda item: item[1], default=(None, 0.0))

    @property
    def _zero_lsl(self) -> float | None:
        return self._reference.onset_lsl if self._reference else self._start_lsl

    def _timed_out(self, now_lsl: float) -> bool:
        if (zero_lsl := self._zero_lsl) is None:
            return bool(self._reference and self._reference.gave_up)
        return now_lsl > zero_lsl + self._timeout_s + _IN_TRANSIT_S


def _axis(direction: str) -> Array:
    if direction not in DIRECTIONS:
        raise InputError(
            f"There is no direction '{direction}'. {suggest(str(direction), DIRECTIONS)}"
        )
    return np.array(DIRECTIONS[direction])
