"""The virtual monitor: a steady refresh, light that lags, and a notice that it is simulated."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from phasekit.hardware.rig_tables import Virtual
from phasekit.hardware.streams import lsl

NOTICE = "Virtual lab: simulated data"
# The lag is drawn anew for each flash, not within one: the end must not overtake the start.
_SAME_LAG_S = 0.1
_FRAMES_KEPT = 2000


class VirtualMonitor:
    """Paces a window's flips, as vertical sync would. A virtual screen has none of its own.

    Attributes
    ----------
    refresh_lsl
        The refresh at which the latest frame went up.
    sensor_px
        The pixel under the photodiode, from the bottom left; None until one is put there.
        `on_light` is given the time and luminance of each change in what is drawn there.
    """

    def __init__(
        self,
        screen: Any,
        config: Virtual,
        rng: np.random.Generator,
        on_light: Callable[[float, float], None],
    ) -> None:
        from psychopy import visual
        from pyglet import gl

        if screen.win.useFBO and screen.win.blendMode == "avg":
            # Drawn in software, the copy from the frame buffer takes half of each frame.
            gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, 0)
            screen.win.useFBO = False
            del screen.win.frameBuffer  # Otherwise PsychoPy binds it again, as for a Slider.
        self.refresh_lsl = lsl.now()
        self.sensor_px: tuple[int, int] | None = None
        self._config, self._rng, self._on_light = config, rng, on_light
        self._frames: deque[tuple[float, float]] = deque(maxlen=_FRAMES_KEPT)
        self._drawn = self._luminance = self._changed_lsl = self._lag_s = 0.0
        self._frame_s = screen.frame_s
        backend = screen.win.backend
        screen.win.winHandle.set_vsync(False)  # A real monitor's own pace would beat against ours.
        self._plain_swap, backend.swapBuffers = backend.swapBuffers, self._swap
        self._plain_clear, screen.win._endOfFlip = screen.win._endOfFlip, self._await_refresh
        # PsychoPy's own notice of Pilot mode takes up the bottom.
        y, height = (0.45, 0.04) if screen.win._showPilotingIndicator else (-0.48, 0.025)
        notice = visual.TextStim(
            screen.win, NOTICE, units="height", pos=(0, y), height=height, color="orange"
        )
        screen.before_flip.append(notice.draw)

    def light_lsl(self, flip_lsl: float) -> float:
        """Return when the frame that was the newest at this time lit up."""
        # A flip's time is read just after its refresh, on another clock: allow for rounding.
        lights = (light for refresh, light in reversed(self._frames) if refresh < flip_lsl + 1e-3)
        return next(lights, flip_lsl + self._config.light_lag_ms / 1000)

    def _read_luminance(self) -> float:
        from pyglet import gl

        if self.sensor_px is None:
            return 0.0
        pixel = (gl.GLubyte * 4)()
        gl.glReadBuffer(gl.GL_BACK)
        gl.glReadPixels(*self.sensor_px, 1, 1, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, pixel)
        return (0.2126 * pixel[0] + 0.7152 * pixel[1] + 0.0722 * pixel[2]) / 255

    def _light_up(self, luminance: float) -> None:
        if self.refresh_lsl - self._changed_lsl > _SAME_LAG_S:
            lag_ms = self._rng.normal(self._config.light_lag_ms, self._config.light_jitter_ms)
            self._lag_s = max(lag_ms, 0.0) / 1000
        self._frames.append((self.refresh_lsl, self.refresh_lsl + self._lag_s))
        if luminance != self._luminance:
            self._luminance, self._changed_lsl = luminance, self.refresh_lsl
            self._on_light(self.refresh_lsl + self._lag_s, luminance)

    def _swap(self, *args: Any) -> None:
        self._drawn = self._read_luminance()
        self._plain_swap(*args)

    def _await_refresh(self, *args: Any) -> None:
        """Clear first and wait last, so that PsychoPy's flip time is that of the refresh."""
        from pyglet import gl

        self._plain_clear(*args)
        gl.glFinish()
        late_frames = math.floor((lsl.now() - self.refresh_lsl) / self._frame_s)
        self.refresh_lsl += (late_frames + 1) * self._frame_s
        self._light_up(self._drawn)
        lsl.wait_until(self.refresh_lsl, spin_s=0.0005)
