"""Find where a push begins in a force trace.

Tomassini et al. (2017) take the first of 15 consecutive samples of rising force, at 1000 Hz. Taken
word for word that rule fires on tremor, which rises for 50 ms at a time, and is late under sensor
noise, which breaks up the first slow milliseconds. So the `robust` method asks that the rise be
larger than any that a resting hand makes, and then takes the first rising sample of a curve
fitted to it. The two agree on a clean trace: a push in two steps begins with its first, and one
that follows a counter-movement begins where the force turns.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, signal

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest

OnsetMethod = Literal["robust", "paper"]

# Unit vectors on a joystick whose x grows to the right and whose y grows away from the body.
DIRECTIONS = {"forward": (0, 1), "back": (0, -1), "left": (-1, 0), "right": (1, 0)}
BASELINE_S = 0.5
_FEWEST_SAMPLES = 20
_SMOOTH_S = 0.01
_STEP_S = 0.1  # A push is judged by its gain over this time, in which drift adds next to nothing.
_SLOW_STEP_S, _SLOW_GAIN = 0.4, 2.0  # A slow push has longer, and must gain more.
_REST_SDS = 6.0
_LOOK_BACK_S, _LEAST_REST_S = 0.28, 0.2
_LONGEST_RISE_S = 0.6
_COUNTER_MOVEMENT_S = 0.9
_LEAST_DIP_SHARE = 0.05
_TURN_KNOTS, _HOLD_PENALTY = 60, 2.0
_SHAPE_S = 0.012
_BIN_S = 0.004
_MEMORY_S = 0.1  # One cycle of tremor.
_FITTED_SHARE = 0.5
_RESOLUTION_S = 0.001


@dataclass(frozen=True)
class Push:
    """A push: the time of its onset, and its greatest force above the baseline."""

    onset_s: float
    peak: float


@dataclass(frozen=True)
class PushDetector:
    """Finds the first push in a trace whose first `BASELINE_S` seconds show the hand at rest.

    Attributes
    ----------
    min_force
        The least force that counts as a push, in the trace's unit. The `paper` method has none.
    rise_s
        How long the force must rise without a break. 0.015 s is 15 samples at 1000 Hz.
    """

    method: OnsetMethod = "robust"
    min_force: float = 0.0
    rise_s: float = 0.015

    def __post_init__(self) -> None:
        if self.method not in (methods := ("robust", "paper")):
            raise InputError(
                f"There is no onset method '{self.method}'. {suggest(self.method, methods)}"
            )

    def pushed(self, times_s: Array, force: Array) -> bool:
        """Return whether the trace holds a push. This is much quicker than `find`."""
        return self._detect(*_regular(times_s, force)) is not None

    def find(self, times_s: Array, force: Array) -> Push | None:
        """Return the first push towards positive force, or None."""
        times, values = _regular(times_s, force)
        found = self._detect(times, values)
        if found is None:
            return None
        level = values - np.median(values[times < times[0] + BASELINE_S])
        onset_s = times[found] if self.method == "paper" else _fit_onset(times, level, found)
        return Push(float(onset_s), float(level[found:].max()))

    def _detect(self, times: Array, values: Array) -> int | None:
        """Return a sample in the push: its first by the paper's rule, else one on its flank."""
        if len(times) < _FEWEST_SAMPLES or times[-1] - times[0] < BASELINE_S + _STEP_S:
            return None
        sfreq = 1 / (times[1] - times[0])
        n_rest, n_rise = round(BASELINE_S * sfreq), max(round(self.rise_s * sfreq), 1)
        if self.method == "paper":
            return _first_run(np.diff(values) > 0, n_rise, n_rest)
        # A median, so that a spike on the wire is not smeared into a rise.
        smooth = ndimage.median_filter(values, round(_SMOOTH_S * sfreq) | 1, mode="mirror")
        smooth -= np.median(smooth[:n_rest])
        gain = np.maximum(
            _gain(smooth, _STEP_S * sfreq), _gain(smooth, _SLOW_STEP_S * sfreq) / _SLOW_GAIN
        )
        least = max(self.min_force, _REST_SDS * signal.detrend(smooth[:n_rest]).std())
        # Letting go of a pull is a rise too, but one that ends at the baseline.
        return _first_run((gain > least) & (smooth > least), n_rise, n_rest)


def _regular(times_s: Array, force: Array) -> tuple[Array, Array]:
    """Put the finite samples on an even grid: polled devices and LSL streams give uneven ones."""
    known = np.isfinite(times_s) & np.isfinite(force)
    times, values = np.asarray(times_s)[known], np.asarray(force, dtype=float)[known]
    if len(times) < 2:
        return times, values
    order = np.argsort(times, kind="stable")
    grid = np.linspace(times.min(), times.max(), len(times))
    return grid, np.interp(grid, times[order], values[order])


def _gain(values: Array, n_samples: float) -> Array:
    n_step = max(round(n_samples), 1)
    return values - np.concatenate([values[:n_step], values[:-n_step]])


def _first_run(flags: Array, length: int, start: int) -> int | None:
    """Return where the first `length` true flags in a row begin, from `start` on."""
    counts = np.concatenate([[0], np.cumsum(flags[start:])])
    runs = np.flatnonzero(counts[length:] - counts[:-length] == length)
    return start + int(runs[0]) if len(runs) else None


def _fit_onset(times: Array, level: Array, flank: int) -> float:
    """Return the time at which a curve fitted to the lower half of the rise leaves the baseline.

    The curve is a·sᵖ + b·sᵖ⁺¹ in the time s since the onset, with p of 1, 2 or 3: ramps, twitches
    and minimum-jerk pushes. Trace and curve are whitened first, so that tremor cannot pull the fit.
    """
    per_bin = max(round(_BIN_S / (times[1] - times[0])), 1)
    whole = len(times) // per_bin * per_bin
    times, level = (x[:whole].reshape(-1, per_bin).mean(axis=1) for x in (times, level))
    flank, sfreq = min(flank // per_bin, len(times) - 1), 1 / (times[1] - times[0])
    first, stop, turns = _span_to_fit(level, flank, sfreq)
    window = times[first:stop]
    if turns:
        return _fit_turn(window, level[first:stop])
    # A short rest cannot support many coefficients.
    order = max(min(round(_MEMORY_S * sfreq), first // 5), 1)
    taps = _whitening_taps(level[:first], order)
    trend = np.linalg.qr(np.vander(window - window[0], 2))[0]
    detrend = np.eye(len(window)) - trend @ trend.T
    trace = detrend @ np.convolve(level[first - order : stop], taps, mode="valid")
    whiten = detrend @ linalg.convolution_matrix(taps, len(window))[: len(window)]

    onsets = np.arange(window[0], times[flank], _RESOLUTION_S)
    since = np.maximum(window - onsets[:, None], 0)
    curves = np.cumprod(np.broadcast_to(since, (4, *since.shape)), axis=0) @ whiten.T
    curves /= np.linalg.norm(curves, axis=-1, keepdims=True)
    # Least squares on two unit vectors, for every power and onset at once.
    low, high = curves[:-1] @ trace, curves[1:] @ trace
    overlap = (curves[:-1] * curves[1:]).sum(axis=-1)
    explained = low**2 + (high - overlap * low) ** 2 / np.maximum(1 - overlap**2, 1e-12)
    rising = low > overlap * high  # That is, a > 0.
    return onsets[np.where(rising, explained, low**2).max(axis=0).argmax()]


def _span_to_fit(level: Array, flank: int, sfreq: float) -> tuple[int, int, bool]:
    """Return where the samples to fit start and stop, and whether they hold a counter-movement."""
    n_rest, n_rise = round(BASELINE_S * sfreq), round(_LONGEST_RISE_S * sfreq)
    shape = ndimage.gaussian_filter1d(level, _SHAPE_S * sfreq, mode="nearest")
    slope = np.gradient(shape)
    # The first step of the push is over when the slope has halved.
    since, ahead = max(flank - round(_STEP_S * sfreq), 0), slice(flank, flank + n_rise + 1)
    steepest = np.maximum.accumulate(slope[since : ahead.stop])[flank - since :]
    eased = steepest - slope[ahead] > np.maximum(steepest / 2, _REST_SDS * slope[:n_rest].std())
    top = flank + int(eased.argmax() if eased.any() else shape[ahead].argmax())
    since = max(flank - round(_COUNTER_MOVEMENT_S * sfreq), 0)
    low = since + int(shape[since : flank + 1].argmin())
    height, depth = (
        shape[top] - shape[low],
        shape[max(low - n_rise, 0) : low + 1].max() - shape[low],
    )
    noise = _REST_SDS * signal.detrend(shape[:n_rest]).std()
    if min(depth, -shape[low]) > max(noise, _LEAST_DIP_SHARE * height):
        above = shape > shape[low] + _FITTED_SHARE * min(depth, height)
        return int(np.flatnonzero(above[:low])[-1]), low + int(above[low:].argmax()) + 2, True
    stop = flank + max(int(np.argmax(level[flank : top + 1] >= _FITTED_SHARE * level[top])), 1) + 1
    # A slow push is detected late, so look back from the start of its rise.
    foot = np.flatnonzero(shape[: flank + 1] <= shape[low] + (shape[flank] - shape[low]) / 4)[-1]
    first = max(int(foot) - round(_LOOK_BACK_S * sfreq), round(_LEAST_REST_S * sfreq))
    return first, stop, False


def _fit_turn(times: Array, level: Array) -> float:
    """Return where the force starts to rise, from a fall, a hold and a rise fitted to the dip."""
    knots = np.linspace(0, 1, _TURN_KNOTS)[1:-1]
    ends, onsets = (knots[i] for i in np.triu_indices(len(knots)))
    share = (times - times[0]) / np.ptp(times)
    fall, rise = np.maximum(ends[:, None] - share, 0), np.maximum(share - onsets[:, None], 0)
    design = np.stack([np.ones_like(fall), fall**2, fall**3, rise**2, rise**3], axis=-1)
    gram, moments = design.transpose(0, 2, 1) @ design + 1e-12 * np.eye(5), level @ design
    weights = np.linalg.solve(gram, moments[..., None])[..., 0]
    residual = level @ level - (weights * moments).sum(axis=1)
    # Tremor would otherwise be fitted with a short hold that is not there.
    residual[ends < onsets] *= _HOLD_PENALTY
    residual[(weights[:, 1] < 0) | (weights[:, 3] < 0)] = np.inf
    if np.isinf(residual).all():
        return times[level.argmin()]
    return times[0] + np.ptp(times) * onsets[residual.argmin()]


def _whitening_taps(rest: Array, order: int) -> Array:
    """Return the filter that leaves what the past of the resting trace does not predict."""
    lagged = sliding_window_view(signal.detrend(rest), order + 1)
    gram = lagged.T @ lagged / len(lagged)
    ridge = (1e-3 * gram[0, 0] + 1e-24) * np.eye(order)
    weights = np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1])
    return np.concatenate([[1.0], -weights[::-1]])
