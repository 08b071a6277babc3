"""Detect flashes in a photodiode's trace, in live streams and in recordings.

A flash begins where the trace climbs by 40% of the sensor's step within 30 ms, and ends where it
falls by as much. Both are measured from the level just before, so drift and an amplifier's
high-pass filter do not matter, and the trace must swing back before it can trigger again. Backlight
flicker is bridged by following the trace's peaks. The onset is the foot of the rise.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

_EDGE_S = 0.03
_THRESHOLD = 0.4
_FOOT = 0.05
_LEAST_FLASH_S = 0.002
_LEAST_STEP_IN_NOISE = 4.0
# One period of the slowest backlights. It serves until the flicker has been measured.
_ANY_FLICKER_S = 0.011
_LEAST_FLICKER = 0.15
_GAP_S = 0.01
_FASTEST_SFREQ = 2500.0
_LARGEST_ARTEFACT_IN_STEPS = 50.0


@dataclass(frozen=True)
class Response:
    """A light sensor's response to the patch, in the units of its trace.

    Attributes
    ----------
    step
        Lit minus dark: negative for a sensor whose output falls with light.
    noise
        The usual range of the dark trace within 30 ms.
    flicker_hz
        The backlight's rate as the samples show it; None if the light is steady.
    bridge_s
        Dips in the light up to this long do not end a flash.
    """

    step: float
    noise: float
    flicker_hz: float | None = None
    bridge_s: float = _ANY_FLICKER_S


@dataclass(frozen=True)
class Change:
    """The light came on, or went off."""

    time_s: float
    lit: bool


@dataclass(frozen=True)
class Flashes:
    """A trace's flashes. One whose end was not seen has a duration of NaN."""

    onsets_s: Array
    durations_s: Array
    response: Response | None


class FlashDetector:
    """Detects flashes in a trace that arrives in chunks.

    The result does not depend on the chunk sizes. The screen is taken to be dark at the start.
    """

    def __init__(self, response: Response, sfreq: float) -> None:
        self._sign, self._step = np.sign(response.step), abs(response.step)
        self._bridge = int(np.ceil(response.bridge_s * sfreq))
        self._reach = max(round(_EDGE_S * sfreq), 3)
        self._least = max(round(_LEAST_FLASH_S * sfreq), 1)
        self._ahead = self._least + 2 * self._bridge
        self._threshold = float(
            np.clip(1.5 * response.noise, _THRESHOLD * self._step, 0.7 * self._step)
        )
        foot = min(max(_FOOT * self._step, response.noise), self._threshold / 2)
        # The sampled peaks of a flickering light are uneven, so its end needs a wider margin.
        self._feet = {True: foot, False: self._threshold / 2 if self._bridge else foot}
        self._gap_s = max(_GAP_S, 2.5 / sfreq)
        self._values: Array
        self._times: Array
        self._restart()

    def push(self, values: ArrayLike, times_s: ArrayLike) -> list[Change]:
        """Take new samples, and return the changes that are now certain.

        A change that falls into a gap in the samples, or into a run of NaN, is never guessed at.
        """
        values, times_s = np.asarray(values, float), np.asarray(times_s, float)
        known = np.isfinite(values)
        values, times_s = self._sign * values[known], times_s[known]
        steps_s = np.diff(times_s, prepend=self._times[-1] if len(self._times) else np.nan)
        cuts = np.flatnonzero(np.abs(steps_s) > self._gap_s)
        changes = []
        for number, (first, end) in enumerate(pairwise([0, *cuts, len(values)])):
            if number:
                self._restart()
            self._values = np.concatenate([self._values, values[first:end]])
            self._times = np.concatenate([self._times, times_s[first:end]])
            changes += self._scan()
        return changes

    def _restart(self) -> None:
        self._values = self._times = np.empty(0)
        self._settled = self._next = 0
        self._lit = False

    def _scan(self) -> list[Change]:
        end = len(self._values) - self._ahead
        if end <= self._next:
            return []
        peaks = _trailing_max(self._values, self._bridge + 1)
        rises = peaks + _trailing_max(-peaks, self._reach) > self._threshold
        falls = _trailing_max(peaks, self._reach) - peaks > self._threshold
        changes = []
        for index in map(int, self._next + np.flatnonzero((rises | falls)[self._next : end])):
            first = max(index - self._reach + 1, self._settled, 0)
            # An artefact may fade too slowly to count as ending. The next flash still counts.
            may_rise = not self._lit or first > self._settled + self._reach
            if self._lit and falls[index] and self._is_edge(view := -peaks[first : index + 1]):
                self._lit = False
            elif may_rise and rises[index] and self._is_edge(view := peaks[first : index + 1]):
                if not self._lasts(index, view.min()):
                    continue
                self._lit = True
            else:
                continue
            changes.append(Change(self._foot_s(view, first), self._lit))
            self._settled = index
        self._forget(end)
        return changes

    def _is_edge(self, view: Array) -> bool:
        return bool(view[-1] - view.min() > self._threshold)

    def _lasts(self, index: int, base: float) -> bool:
        bright = self._values[index : index + self._ahead] > base + self._threshold / 2
        return bool(bright.sum() >= self._least)

    def _foot_s(self, view: Array, first: int) -> float:
        """Return when the rise that ends `view` began. `first` is the view's first sample."""
        # The level just before the rise: further back, drift and hum have had time to move it.
        low = int(np.flatnonzero(view <= view.min() + self._threshold / 2)[-1])
        level = view[max(low - self._reach // 5 - 1, 0) : low + 1].min() + self._feet[self._lit]
        index = int(np.flatnonzero(view[:-1] <= level)[-1]) + 1
        before, after = view[index - 1 : index + 1]
        # Of an edge that is over within one sample, the best guess is halfway between the two.
        share = max((level - before) / (after - before), min((after - before) / self._step, 1) / 2)
        index = max(first + index - (0 if self._lit else self._bridge), 1)
        return float(np.interp(share, (0, 1), self._times[index - 1 : index + 1]))

    def _forget(self, end: int) -> None:
        old = max(end - self._reach - 2 * self._bridge - 1, 0)
        self._values, self._times = self._values[old:], self._times[old:]
        self._next, self._settled = end - old, self._settled - old


def find_flashes(
    trace: ArrayLike,
    sfreq: float,
    *,
    times_s: ArrayLike | None = None,
    polarity: int | None = None,
    min_duration_s: float = 0.0,
) -> Flashes:
    """Find the flashes in a photodiode's trace, with a threshold taken from the trace itself.

    Parameters
    ----------
    trace : array-like, shape (n_times,)
        The sensor's signal, in any unit.
    sfreq : float
        The sampling rate, in Hz.
    times_s : array-like, shape (n_times,), optional
        The samples' times, in seconds. By default they count from the first sample.
    polarity : {1, -1}, optional
        1 if the trace rises with light, and -1 if it falls. By default, the state that is usually
        the shorter of the two is taken as lit.
    min_duration_s : float
        Leave out flashes shorter than this, such as a burst of artefacts among long stimuli.

    Returns
    -------
    Flashes
        Its `onsets_s` and `durations_s` have the shape (n_flashes,), in seconds. A flash whose end
        was not seen has a duration of NaN.
    """
    trace = np.asarray(trace)
    times = np.arange(trace.size) / sfreq if times_s is None else np.asarray(times_s, float)
    if trace.ndim != 1 or times.shape != trace.shape:
        raise InputError("A photodiode trace is one channel, with one time for each sample.")
    if polarity not in (None, 1, -1):
        raise InputError(f"polarity must be 1, -1 or None, not {polarity!r}.")
    block = int(np.ceil(sfreq / _FASTEST_SFREQ))  # Averaging saves memory, and lowers the noise.
    trace, times = (
        values[: len(values) // block * block].reshape(-1, block).mean(axis=1, dtype=float)
        for values in (trace, times)
    )
    sfreq /= block
    response = measure_response(trace, sfreq, polarity=polarity)
    changes = FlashDetector(response, sfreq).push(trace, times) if response else []
    onsets_s, durations_s = _onsets_and_durations(changes)
    kept = ~(durations_s < min_duration_s)
    return Flashes(onsets_s[kept], durations_s[kept], response)


def measure_response(trace: Array, sfreq: float, *, polarity: int | None = None) -> Response | None:
    """Learn a sensor's step, noise and flicker from a trace of flashes; None if it shows none."""
    trace = trace[np.isfinite(trace)]
    reach = max(round(_EDGE_S * sfreq), 3)
    if len(trace) < 4 * reach:
        return None
    ranges = np.ptp(trace[: len(trace) // reach * reach].reshape(-1, reach), axis=1)
    noise = float(np.quantile(ranges, 0.2))
    times_s = np.arange(len(trace)) / sfreq
    candidates = []
    for sign in (polarity,) if polarity else (1, -1):
        peaks = _trailing_max(sign * trace, int(np.ceil(_ANY_FLICKER_S * sfreq)) + 1)
        if step := _usual_step(peaks, reach, noise):
            response = Response(sign * step, noise)
            changes = FlashDetector(response, sfreq).push(trace, times_s)
            candidates.append((response, *_onsets_and_durations(changes)))
    candidates = [candidate for candidate in candidates if len(candidate[1])]
    if not candidates:
        return None
    response, onsets_s, durations_s = min(
        candidates, key=lambda c: np.median(np.nan_to_num(c[2], nan=times_s[-1]))
    )
    ends_s = onsets_s + np.nan_to_num(durations_s)
    lit = [
        trace[round((start_s + _EDGE_S) * sfreq) : round(end_s * sfreq) - 2]
        for start_s, end_s in zip(onsets_s, ends_s, strict=True)
        if end_s - start_s > 2.5 * _EDGE_S
    ]
    return _with_flicker(response, lit[:50], sfreq)


def _usual_step(peaks: Array, reach: int, noise: float) -> float | None:
    """Return the most common size of a rise. Artefacts may be larger, but vary in size."""
    rises = peaks + _trailing_max(-peaks, reach + reach // 2)
    tops = np.flatnonzero(
        (rises == maximum_filter1d(rises, 2 * reach + 1)) & (rises > _LEAST_STEP_IN_NOISE * noise)
    )
    sizes = np.sort(rises[tops[np.diff(tops, prepend=-reach - 1) > reach]])
    if not len(sizes):
        return None
    # A quiet converter has almost no noise, so flips of its last bit must be left out here.
    sizes = sizes[sizes > sizes[-5:][0] / _LARGEST_ARTEFACT_IN_STEPS]
    first, last = sizes.searchsorted(sizes / 1.1), sizes.searchsorted(sizes * 1.1)
    # The weight lets the patch outvote the more frequent small steps of stray light.
    best = int(np.argmax((last - first) * np.sqrt(sizes)))
    step = float(np.median(sizes[first[best] : last[best]]))
    # Sizes that crowd at the limit are the tail of the noise.
    return step if step > 1.5 * _LEAST_STEP_IN_NOISE * noise else None


def _with_flicker(response: Response, lit: list[Array], sfreq: float) -> Response:
    """Add the flicker measured in lit stretches. With no such stretch, keep the default."""
    if not lit:
        return response
    smooth = max(round(_EDGE_S * sfreq), 3)
    ripples = [part - uniform_filter1d(part, smooth) for part in lit if len(part)]
    depth = np.median([np.ptp(np.quantile(ripple, [0.05, 0.95])) for ripple in ripples])
    if depth < max(_LEAST_FLICKER * abs(response.step), 2 * response.noise):
        return replace(response, bridge_s=0.0)
    size = round(sfreq)
    power = sum(np.abs(np.fft.rfft(ripple, size)) ** 2 for ripple in ripples)
    flicker_hz = max(float(np.argmax(power)) * sfreq / size, 1 / _EDGE_S)
    return replace(response, flicker_hz=flicker_hz, bridge_s=1 / flicker_hz)


def _onsets_and_durations(changes: list[Change]) -> tuple[Array, Array]:
    flashes = [
        (on.time_s, np.nan if after.lit else after.time_s - on.time_s)
        for on, after in pairwise([*changes, Change(np.nan, True)])
        if on.lit
    ]
    onsets_s, durations_s = np.reshape(flashes, (-1, 2)).T
    return onsets_s, durations_s


def _trailing_max(values: Array, size: int) -> Array:
    return maximum_filter1d(values, size, origin=(size - 1) // 2, mode="nearest")
