"""The patch on the screen under the light sensor. All Photodiode components share it."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from phasekit.components.session.session import Session
from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError, InputError, suggest
from phasekit.core.signals.photodiode import Change, FlashDetector, Response, measure_response
from phasekit.hardware.rig_tables import Corner
from phasekit.hardware.sensors.light import LightSensor, open_light_sensor
from phasekit.hardware.streams import lsl

# How far a change of light may lie from its flip plus the lag that the test flashes had.
_EARLIEST_S = 0.06
_LATEST_S = 0.1
_USUAL_SPREAD_S = 0.025
_STALLED_S = 1.0
_TEST_FLASHES = 2
_TEST_FLASH_MS = 150
_TEST_WAIT_S = 1.5


@dataclass
class Turn:
    """A flip at which the patch turned white or black, and when the sensor saw that."""

    flip_lsl: float
    lit: bool
    light_lsl: float | None = None
    settled: bool = False


class Patch:
    """A square that is white on the marked frames and black on all others.

    A mark that begins while the patch is already white gets one black frame, so that it, too, has
    an edge to time.

    Attributes
    ----------
    response
        What the test flashes showed of the sensor; None if there is none to read.
    turn
        The `Turn` of the latest flip; None if the patch stayed as it was.
    """

    def __init__(self, session: Session, corner: str, size_cm: float) -> None:
        assert session.screen is not None
        self.place = (corner, size_cm)
        self.response: Response | None = None
        self.turn: Turn | None = None
        self.lit = False
        self._session, self._screen = session, session.screen
        self._wanted = self._begins = False
        self._lag_s = 0.0
        self._open: list[Turn] = []
        self._sensor: LightSensor | None = None
        self._detector: FlashDetector | None = None
        self._seen_lsl = -np.inf
        self._squares: dict[bool, Any] = {}
        if config := session.rig.photodiode:
            self._squares = self._make_squares(corner, size_cm)
        self._screen.overlays.append(self._draw)
        self._screen.after_flip.append(self.poll)
        if config and config.source != "recording":
            try:
                self._sensor = open_light_sensor(
                    config, session.devices, self._screen.win, self._expects_light
                )
                self._test(self._sensor)
            except BaseException:
                self._screen.overlays.remove(self._draw)
                raise

    def mark(self, *, begins: bool) -> None:
        """Mark the frame that is being drawn. `begins` says that it is the first of a flash."""
        self._wanted, self._begins = True, self._begins or begins

    def poll(self) -> None:
        """Read the sensor, and close each `Turn` that it has seen or can no longer see."""
        if self._sensor is None or self._detector is None:
            return
        for chunk in self._sensor.read():
            for change in self._detector.push(chunk.data[0], chunk.times):
                self._assign(change)
            self._seen_lsl = chunk.times[-1]
        passed_lsl = max(self._seen_lsl, lsl.now() - _STALLED_S) - self._lag_s - 2 * _LATEST_S
        while self._open and self._open[0].flip_lsl < passed_lsl:
            self._open.pop(0).settled = True

    def _expects_light(self) -> bool:
        return self._detector is None or bool(self._open)  # No detector yet: test flashes.

    def _assign(self, change: Change) -> None:
        def late_s(turn: Turn) -> float:
            return change.time_s - turn.flip_lsl - self._lag_s

        fits = [t for t in self._open if t.lit == change.lit]
        fits = [t for t in fits if -_EARLIEST_S < late_s(t) < _LATEST_S]
        if fits:
            # Light comes in the order of the flips, unless an earlier flash was missed.
            turn = min(fits, key=lambda t: max(abs(late_s(t)), _USUAL_SPREAD_S))
            turn.light_lsl = change.time_s
            while not turn.settled:
                self._open.pop(0).settled = True

    def _draw(self) -> None:
        lit = self._wanted and not (self._begins and self.lit)
        self._wanted = self._begins = False
        if self._squares:
            self._squares[lit].draw()
        self.turn = Turn(np.inf, lit) if lit != self.lit else None
        self.lit = lit
        if self.turn:
            self._screen.win.callOnFlip(self._flipped, self.turn)

    def _flipped(self, turn: Turn) -> None:
        turn.flip_lsl, turn.settled = self._screen.flip_lsl, self._detector is None
        if not turn.settled:
            self._open.append(turn)

    def _make_squares(self, corner: str, size_cm: float) -> dict[bool, Any]:
        from psychopy import visual

        if corner not in get_args(Corner):
            raise InputError(f"There is no corner '{corner}'. {suggest(corner, get_args(Corner))}")
        win, (width_cm, height_cm, _) = self._screen.win, self._screen.size_cm()
        size_px = round(size_cm * win.size[0] / width_cm)
        if size_px < 2 or size_cm > min(width_cm, height_cm):
            raise InputError(f"A photodiode patch of {size_cm:g} cm does not suit this window.")
        side = np.array([-1 if "left" in corner else 1, 1 if "top" in corner else -1])
        centre = side * (1 - size_px / np.asarray(win.size))
        if self._session.lab:
            x, y = (centre + 1) / 2 * win.size
            self._session.lab.monitor.sensor_px = (int(x), int(y))
        size = 2 * size_px / np.asarray(win.size)
        shape = {"units": "norm", "pos": centre, "size": size, "lineColor": None, "autoLog": False}
        return {
            lit: visual.Rect(win, fillColor="white" if lit else "black", interpolate=False, **shape)
            for lit in (False, True)
        }

    def _test(self, sensor: LightSensor) -> None:
        """Flash before the run, to learn the sensor's polarity, step, flicker and lag."""
        chunks, flips_lsl = [], []
        for lit in [False, False] + [True, False] * _TEST_FLASHES:
            for _ in range(self._screen.frames(_TEST_FLASH_MS)):
                self._wanted = lit
                self._screen.flip()
                chunks += sensor.read()
                if lit and self.turn:
                    flips_lsl.append(self.turn.flip_lsl)
        deadline_lsl = lsl.now() + _TEST_WAIT_S
        while True:
            values = np.concatenate([[], *(chunk.data[0] for chunk in chunks)])
            times = np.concatenate([[], *(chunk.times for chunk in chunks)])
            recent = times > flips_lsl[0] - 2 * _EARLIEST_S
            if self._learn(values[recent], times[recent], sensor.sfreq, flips_lsl):
                self._screen.begin_trial()
                return
            if lsl.now() > deadline_lsl:  # Checked last, as the flashes may arrive late.
                break
            for _ in range(self._screen.frames(100)):
                self._screen.flip()
                chunks += sensor.read()
        raise DeviceError(
            f"The photodiode does not see the patch at the {self.place[0]} of the window. Fix it "
            "over the patch, check its power and cable, and see [photodiode] in the rig file."
        )

    def _learn(self, values: Array, times: Array, sfreq: float, flips: list[float]) -> bool:
        for polarity in (1, -1):
            if response := measure_response(values, sfreq, polarity=polarity):
                detector = FlashDetector(response, sfreq)
                changes = detector.push(values, times)
                # With the wrong polarity, the first onset is lost and the last flash never ends.
                if len(changes) == 2 * _TEST_FLASHES:
                    self.response, self._detector = response, detector
                    self._lag_s = float(np.mean([c.time_s for c in changes[::2]]) - np.mean(flips))
                    return True
        return False
