"""Detect flat channels and artefacts, with limits taken from the participant's resting EEG."""

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.phase.window import Window

# Each triple is for the slow part, the fast part and the whole of the signal.
_TIMES_USUAL = np.array([4.0, 4.0, 6.0])
_ALWAYS_ALLOWED_UV = np.array([25.0, 25.0, 120.0])
_FLAT_SHARE = 0.1
_FLAT_UV = 1e-9
_STUCK_S = 0.02
_STUCK_INPUT_S = 0.1


class QualityCheck:
    """Limits on the largest swing in a window, with offset, drift and hum taken out.

    Blinks and steps show in the slow part, muscle and electrode pops in the fast part. The rhythm
    is in neither, because its bursts are the very moments to fire on.

    Parameters
    ----------
    rest_means
        Channels × windows × bins of resting EEG, from `Window.means_at`.
    """

    def __init__(self, window: Window, peak_hz: float, rest_means: Array) -> None:
        whole = window.remover(window.nuisance)
        ages_s = window.ages_s
        # A mean over one cycle cancels the rhythm.
        starts_s = np.arange(0, ages_s[0] - 1 / peak_hz, 0.02)
        inside = (ages_s[:, None] >= starts_s) & (ages_s[:, None] < starts_s + 1 / peak_hz)
        cycle = inside * window.widths[:, None]
        slow = whole @ (cycle / cycle.sum(axis=0))
        rhythm = window.waves(peak_hz + np.array([-1.5, 0, 1.5]))
        fast = window.remover(np.hstack([window.nuisance, rhythm]))
        self._parts = np.hstack([slow, fast, whole])
        self._part_starts = np.cumsum([0, slow.shape[1], fast.shape[1]])
        usual_uv = np.array([self._usual_swings(channel) for channel in rest_means])
        self._most_uv = np.maximum(_TIMES_USUAL * usual_uv, _ALWAYS_ALLOWED_UV)
        self._least_uv = np.maximum(_FLAT_SHARE * usual_uv[:, 2], _FLAT_UV)

    def judge(self, means: Array) -> tuple[Array, Array]:
        """Return whether each channel is flat, and whether it holds an artefact or NaN.

        `means` is channels × bins, or windows × channels × bins.
        """
        swings_uv = self._swings(means)
        return swings_uv[..., 2] < self._least_uv, ~(swings_uv <= self._most_uv).all(axis=-1)

    def _swings(self, means: Array) -> Array:
        return np.maximum.reduceat(np.abs(means @ self._parts), self._part_starts, axis=-1)

    def _usual_swings(self, means: Array) -> Array:
        swings_uv = self._swings(means)
        # Rounding leaves a trace of a large offset, even in a flat channel.
        live = swings_uv[:, 2] > _FLAT_UV + 1e-7 * np.abs(means[:, -1])
        return np.median(swings_uv[live], axis=0) if live.any() else np.full(3, np.inf)


class InputWatch:
    """Detects a stuck input of a spatial filter, which the filter's output would not show.

    A channel that was constant at rest, such as the reference, is not watched.
    """

    def __init__(self, rest_uv: Array, weights: Array, sfreq: float) -> None:
        self.channels = np.flatnonzero((weights != 0) & (np.abs(np.diff(rest_uv)) > 0).any(axis=1))
        self._n_stuck = round(_STUCK_INPUT_S * sfreq)
        self._last_uv = np.full((len(self.channels), 1), np.nan)
        self._n_same = np.zeros(len(self.channels), dtype=int)

    @property
    def stuck(self) -> bool:
        return bool(self._n_same.max(initial=0) >= self._n_stuck)

    def push(self, chunk_uv: Array) -> None:
        samples_uv = np.hstack([self._last_uv, chunk_uv[self.channels]])
        self._last_uv = samples_uv[:, -1:]
        differs = samples_uv[:, -2::-1] != self._last_uv
        n_more = self._n_same + chunk_uv.shape[1]
        self._n_same = np.where(differs.any(axis=1), differs.argmax(axis=1), n_more)


class RailCheck:
    """Spots a channel that repeats one value: it has stuck, or it clips at the amplifier's rail.

    Coarsely digitised EEG repeats values too, so the limits are set from the rest.
    """

    def __init__(self, window: Window, rest_windows_uv: Array) -> None:
        usual = np.median([self._n_at_extreme(samples) for samples in rest_windows_uv])
        self._most_at_extreme = max(4 * usual, 0.015 * window.n_samples)
        self._n_stuck = max(round(_STUCK_S * window.sfreq), 3) + round(2 * usual)

    def stuck(self, window_uv: Array) -> bool:
        """Whether the newest samples are all the same."""
        newest = window_uv[-1]
        return bool(newest == window_uv[-2] and (window_uv[-self._n_stuck :] == newest).all())

    def clipped(self, window_uv: Array) -> bool:
        """Whether the window's highest or lowest value comes too often."""
        return self._n_at_extreme(window_uv) > self._most_at_extreme

    @staticmethod
    def _n_at_extreme(window_uv: Array) -> int:
        top, bottom = window_uv[window_uv.argmax()], window_uv[window_uv.argmin()]
        return int(max(np.count_nonzero(window_uv == top), np.count_nonzero(window_uv == bottom)))
