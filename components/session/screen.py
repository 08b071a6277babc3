"""Set up the PsychoPy window for the rig's monitor, and time its flips."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phasekit.components.compat.gamma import set_gamma
from phasekit.components.compat.keys import take_presses
from phasekit.core.errors import DeviceError, InputError
from phasekit.hardware.rig import Rig
from phasekit.hardware.sensors.psychopy_devices import to_lsl

_MEASURED_FRAMES = 90
_RATE_TOLERANCE = 0.03
_FASTEST_HZ = 500.0


class Screen:
    """Takes over a window's `flip`, to time it and to run phasekit's own work around it.

    Attributes
    ----------
    before_flip
        Called before each flip. What they draw lies under the components that Builder draws.
    overlays
        Called on each frame when all else has been drawn. What they draw lies on top.
    after_flip
        Called after each flip.
    dropped_frames
        Refreshes missed since the trial began.
    patch
        The photodiode patch, once a Photodiode component has made it.
    light_lag_s
        From a flip to its light, as the rig gives it; 0 if unknown.
    warnings
        What the experimenter should know before the first trial.
    """

    def __init__(self, win: Any, rig: Rig) -> None:
        self.win = win
        self.before_flip: list[Callable[[], None]] = []
        self.overlays: list[Callable[[], None]] = []
        self.after_flip: list[Callable[[], None]] = []
        self.dropped_frames = 0
        self.patch: Any = None
        self.light_lag_s = ((rig.monitor and rig.monitor.light_lag_ms) or 0.0) / 1000
        self.warnings: list[str] = []
        self._rig = rig
        self._previous_flip_lsl: float | None = None
        self._message: Any = None
        # PsychoPy leaves depth testing on until text is first drawn, and until then a window with
        # a frame buffer, as Builder makes, can flip without showing anything.
        win.depthTest = False
        self._use_monitor()
        self.refresh_hz = self._find_refresh_hz()
        win._monitorFrameRate, win.monitorFramePeriod = self.refresh_hz, self.frame_s
        self._plain_flip, win.flip = win.flip, self.flip
        self._plain_start, win._startOfFlip = win._startOfFlip, self._draw_overlays

    @property
    def frame_s(self) -> float:
        return 1 / self.refresh_hz

    @property
    def flip_lsl(self) -> float:
        """The time of the latest flip. It is already right inside `win.callOnFlip`."""
        return to_lsl(self.win._frameTimes[-1])

    @property
    def next_flip_lsl(self) -> float:
        return to_lsl(self.win.getFutureFlipTime())

    def frames(self, duration_ms: float) -> int:
        """Return the whole number of frames nearest to a duration; at least one, unless it is 0."""
        return max(round(duration_ms / 1000 * self.refresh_hz), int(duration_ms > 0))

    def check_durations(self, **durations_ms: float) -> None:
        """Warn, before the run, of each duration that whole frames miss by over 1 ms and 1%."""
        for name, wanted_ms in durations_ms.items():
            shown_ms = 1000 * self.frames(wanted_ms) * self.frame_s
            if abs(shown_ms - wanted_ms) > max(1.0, 0.01 * wanted_ms):
                self.warnings.append(
                    f"{name} is {wanted_ms:g} ms, which a {self.refresh_hz:.1f} Hz monitor cannot "
                    f"make. It will last {shown_ms:.1f} ms ({self.frames(wanted_ms)} frames)."
                )

    def size_cm(self) -> tuple[float, float, float]:
        """Return the window's width and height, and the viewing distance."""
        if self._rig.monitor is None:
            raise InputError(
                "This experiment gives sizes in degrees or cm. Add a [monitor] table with "
                "width_cm and distance_cm to the rig file."
            )
        width_cm, height_cm = np.asarray(self.win.size) * self.win.scrWidthCM / self.win.scrWidthPIX
        return float(width_cm), float(height_cm), self._rig.monitor.distance_cm

    def begin_trial(self) -> None:
        """Count dropped frames from the next flip on."""
        self.dropped_frames, self._previous_flip_lsl = 0, None

    def show(self, text: str) -> None:
        """Show a message for one frame. Escape ends the experiment."""
        from psychopy import visual

        if self._message is None:
            self._message = visual.TextStim(
                self.win, "", units="height", height=0.035, wrapWidth=1.1, autoLog=False
            )
        if text != self._message.text:  # Laying text out on every frame is slow, and leaks memory.
            self._message.text = text
            self._message.color = "black" if np.mean(self.win._color.rgb) > 0.3 else "white"
        self._message.draw()
        self.win.flip()
        self._previous_flip_lsl = None
        if take_presses(["escape"]):
            raise SystemExit(0)

    def flip(self, *args: Any, **kwargs: Any) -> Any:
        """Flip the window, and run the hooks. Unlike `win.flip`, this never begins the run."""
        for hook in self.before_flip:
            hook()
        result = self._plain_flip(*args, **kwargs)
        flip_lsl = self.flip_lsl
        if self._previous_flip_lsl is not None:
            self.dropped_frames += max(
                round((flip_lsl - self._previous_flip_lsl) / self.frame_s) - 1, 0
            )
        self._previous_flip_lsl = flip_lsl
        for hook in self.after_flip:
            hook()
        return result

    def _draw_overlays(self) -> bool:
        for hook in self.overlays:
            hook()
        return self._plain_start()

    def _use_monitor(self) -> None:
        monitor, win = self._rig.monitor, self.win
        if monitor is None:
            return
        size_px = list(win.size)
        if not self._rig.virtual and not win._isFullScr:  # A pilot window is part of the monitor.
            screen, scale = win.winHandle.screen, win.getContentScaleFactor()
            size_px = [screen.width * scale, screen.height * scale]
        win.monitor.setWidth(monitor.width_cm)
        win.monitor.setDistance(monitor.distance_cm)
        win.monitor.setSizePix(size_px)
        win.scrWidthCM, win.scrDistCM = monitor.width_cm, monitor.distance_cm
        win.scrWidthPIX = size_px[0]
        if monitor.gamma and monitor.gamma != 1:
            set_gamma(win, monitor.gamma)

    def _find_refresh_hz(self) -> float:
        nominal_hz = self._rig.monitor and self._rig.monitor.refresh_hz
        if self._rig.virtual:
            return nominal_hz or 60.0  # The virtual lab paces the flips at this very rate.
        flips_lsl = []
        for _ in range(_MEASURED_FRAMES + 10):
            self.win.flip()
            flips_lsl.append(self.flip_lsl)
        intervals_s = np.diff(flips_lsl[10:])
        typical = np.abs(intervals_s / np.median(intervals_s) - 1) < 0.2
        measured_hz = float(1 / (intervals_s[typical] if typical.any() else intervals_s).mean())
        if nominal_hz and abs(measured_hz / nominal_hz - 1) > _RATE_TOLERANCE:
            raise DeviceError(
                f"The screen flips at {measured_hz:.1f} Hz, but the rig file says {nominal_hz:g}. "
                "Check the display settings, vertical sync, and which screen the window is on."
            )
        if typical.mean() < 0.9 or measured_hz > (nominal_hz or _FASTEST_HZ) * 1.1:
            self.warnings.append("The screen flips unevenly or too fast. Is vertical sync on?")
        return measured_hz
