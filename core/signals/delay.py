"""Estimate the delay of an amplifier's timestamps, from pulses and waves sent at known times."""

from dataclasses import dataclass

import numpy as np

from phasekit.core.arrays import Array

LONGEST_DELAY_S = 0.35
_SLACK_S = 0.001  # A USB trigger box writes up to this late.
_AGREEING = 0.75
_SAME_STAMP_S = 1e-5
_STEP_WINDOW_S = (-0.12, 0.33)
_STEP_WIDTH_S = 0.03
_STEP_CLEARANCE = 4.0


@dataclass(frozen=True)
class Bounds:
    """For each pulse, the earliest and latest EEG time at which it can have reached the
    amplifier.
    """

    low_s: Array
    high_s: Array


@dataclass(frozen=True)
class DelayEstimate:
    """A delay, its margin of error, whether the pulses agree on it, and each pulse's own delay."""

    delay_s: float
    margin_s: float
    steady: bool
    each_s: Array


def estimate_delay(bounds: Bounds, sent_s: Array) -> DelayEstimate | None:
    """Return the delay that fits most pulses; None if too few can be paired with those sent.

    Each pulse confines the delay to a sample or to a chunk, and pulses at uneven times confine it
    from both sides. Those that disagree with most are left out, as after a marker that came late.
    """
    if len(bounds.low_s) != len(sent_s):
        sent_s = _pair(bounds, sent_s)
    if len(sent_s) < 5:
        return None
    low_s, high_s = bounds.low_s - sent_s, bounds.high_s - sent_s
    candidates_s = np.r_[low_s, high_s][:, None]
    allowed = (low_s <= candidates_s) & (candidates_s <= high_s)
    best_s = np.median(candidates_s[allowed.sum(axis=1) == allowed.sum(axis=1).max()])
    agree = (low_s - _SLACK_S <= best_s) & (best_s <= high_s + _SLACK_S)
    limits_s, n = np.sort(np.r_[low_s[agree], high_s[agree]]), int(agree.sum())
    each_s = (low_s + high_s) / 2
    if n < 2:
        return DelayEstimate(float(best_s), np.inf, False, each_s)
    delay_s, margin_s = float(np.median(limits_s)), float(limits_s[n + 1] - limits_s[n - 2]) / 2
    steady = agree.mean() >= _AGREEING and abs(delay_s) <= LONGEST_DELAY_S
    return DelayEstimate(delay_s, margin_s, bool(steady), each_s)


def bounds_by_stamp(marker_stamps: Array, stamps: Array, times_s: Array) -> Bounds | None:
    """Return the bounds of markers whose timestamps equal those of EEG samples, or else None.

    Any other timestamp comes from a separate reading of the clock, and says nothing about the EEG's
    delay.
    """
    rows = np.array([np.abs(stamps - stamp).argmin() for stamp in marker_stamps], dtype=int)
    if not len(rows) or np.median(np.abs(stamps[rows] - marker_stamps)) > _SAME_STAMP_S:
        return None
    return Bounds(times_s[np.maximum(rows - 1, 0)], times_s[rows])


def bounds_by_arrival(markers_lsl: Array, pulls_lsl: Array, newest_s: Array) -> Bounds | None:
    """Bound each marker by the EEG chunk that it arrived with. None if markers arrive separately.

    Parameters
    ----------
    markers_lsl, pulls_lsl
        When each marker arrived, and when each batch of samples did.
    newest_s
        The time of each batch's last sample.
    """
    # Batches that arrive faster than they were sampled belong to the same chunk.
    is_last = np.r_[np.diff(pulls_lsl) > np.diff(newest_s) / 2, True]
    ends_s, chunk_of = newest_s[is_last], np.r_[0, np.cumsum(is_last[:-1])]
    if len(ends_s) < 3 or not len(markers_lsl):
        return None
    apart_s = np.abs(markers_lsl[:, None] - pulls_lsl)
    # A program that merely echoes the codes sends them a quarter of a chunk away, on average.
    if np.quantile(apart_s.min(axis=1), 0.7) > np.median(np.diff(ends_s)) / 6:
        return None
    chunks = np.maximum(chunk_of[apart_s.argmin(axis=1)], 1)
    return Bounds(ends_s[chunks - 1], ends_s[chunks])


def find_steps(data: Array, times_s: Array, edges_s: Array) -> tuple[int, int, float] | None:
    """Find a slow square wave among channels × samples. Its first edge rises.

    Returns the channel that shows it largest, 1 or -1 for its polarity, and the rough delay.
    """
    period_s = float(np.median(np.diff(times_s)))
    lags = np.arange(*(round(lag_s / period_s) for lag_s in _STEP_WINDOW_S))
    at = np.searchsorted(times_s, edges_s)
    inside = (at + lags[0] > 0) & (at + lags[-1] < len(times_s))
    if inside.sum() < 3 or not len(data):
        return None
    signs = np.where(np.arange(len(at)) % 2, -1, 1)[inside, None]
    index = at[inside, None] + lags
    slopes = np.nan_to_num(np.mean(signs * (data[:, index] - data[:, index - 1]), axis=1))
    peaks = np.abs(slopes).argmax(axis=1)
    heights = slopes[np.arange(len(data)), peaks]
    elsewhere = np.abs(lags - lags[peaks, None]) * period_s > _STEP_WIDTH_S
    is_clear = np.abs(heights) > _STEP_CLEARANCE * np.abs(slopes * elsewhere).max(axis=1)
    if not is_clear.any():
        return None
    row = int(np.argmax(np.abs(heights) * is_clear))
    return row, int(np.sign(heights[row])), float(lags[peaks[row]] * period_s)


def wave_phase_deg(times_s: Array, edges_s: Array) -> Array:
    """Return a square wave's unwrapped phase. 0° is the middle of its high half."""
    return np.interp(times_s, edges_s, 180.0 * np.arange(len(edges_s)) - 90)


def phase_delay_s(values: Array, times_s: Array, edges_s: Array, rough_s: float) -> float:
    """Return the delay of a square wave's fundamental, in the cycle nearest a rough delay.

    Unlike the delay of a step, this is what the amplifier's filters do to a rhythm.
    """
    settled = (times_s - rough_s > edges_s[len(edges_s) // 4]) & (times_s - rough_s < edges_s[-1])
    values, phase = values[settled], np.radians(wave_phase_deg(times_s[settled] - rough_s, edges_s))
    lead = np.angle(np.sum(np.hanning(len(phase)) * (values - values.mean()) * np.exp(-1j * phase)))
    return rough_s - float(lead / np.pi * np.diff(edges_s).mean())


def _pair(bounds: Bounds, sent_s: Array) -> Array:
    """Return the sending time of each pulse that came back, or an empty array if that is
    unclear.
    """
    delays_s = np.arange(-LONGEST_DELAY_S, LONGEST_DELAY_S, _SLACK_S)
    middles_s, reach_s = (bounds.low_s + bounds.high_s) / 2, (bounds.high_s - bounds.low_s) / 2
    if not (len(middles_s) and len(sent_s)):
        return np.empty(0)
    off_s = np.abs((middles_s[:, None] - sent_s) - delays_s[:, None, None])
    shares = np.mean(off_s.min(axis=2) <= reach_s + _SLACK_S, axis=1)
    fitting_s = delays_s[shares >= _AGREEING]
    if not len(fitting_s) or np.ptp(fitting_s) > 2 * (reach_s.max() + 2 * _SLACK_S):
        return np.empty(0)
    return sent_s[off_s[shares.argmax()].argmin(axis=1)]
