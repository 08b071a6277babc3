"""Turn the timestamps of a recorded LSL stream into true sample times."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import minimum_filter1d

from phasekit.core.arrays import Array

_RESET_S = 1.0
_NEAR_MEASUREMENT_S = 10.0  # LabRecorder measures the clock offset every 5 s.
_LOOK_S = 5.0
_KNOT_BLOCKS = (30, 10, 3)  # Blocks last a second.
_MIN_BLOCK = 16


def synchronise(stamps: Array, offsets: Sequence[tuple[float, float, int]]) -> tuple[Array, int]:
    """Move stamps to the recorder's clock. Returns them, and how often the sender's was reset.

    `offsets` holds each measurement's time, its value, and the number of samples before it.
    """
    table = np.array(offsets, dtype=float).reshape(-1, 3)
    table = table[np.isfinite(table).all(axis=1)]
    if not len(table):
        return stamps, 0
    jumps = (np.diff(table[:, 0]) < -_RESET_S) | (np.abs(np.diff(table[:, 1])) > _RESET_S)
    stretches = np.split(table, np.flatnonzero(jumps) + 1)
    # A lone wild measurement, as when an outlet closes, is no reset.
    stretches = [rows for rows in stretches if len(rows) > 1] or stretches[:1]
    times, least = stamps.copy(), np.full(len(stamps), np.inf)
    for rows in stretches:
        shifted = stamps + _line(rows[:, 0], rows[:, 1], stamps)
        if len(stretches) == 1:
            return shifted, 0
        # A restarted clock can pass the same values again; the place in the file then decides.
        index = np.arange(len(stamps))
        outside_s = np.maximum(rows[0, 0] - stamps, stamps - rows[-1, 0]) - _NEAR_MEASUREMENT_S
        apart = np.maximum(rows[0, 2] - index, index - rows[-1, 2]).clip(0) / len(stamps)
        cost = outside_s.clip(0) + apart
        times[cost < least] = shifted[cost < least]
        least = np.minimum(cost, least)
    return times, sum(abs(b[0, 1] - a[-1, 1]) > _RESET_S for a, b in pairwise(stretches))


def dejitter(stamps: Array, nominal_hz: float) -> tuple[Array, float]:
    """Return smooth sample times, and the sampling rate that the timestamps show.

    A stamp that is late while its successors are not is jitter. Where all later stamps stay late,
    samples were lost: each side gets its own fit, so time is never stretched across the gap.
    """
    n = len(stamps)
    steps = np.diff(stamps)
    if n < 3 or not (steps > 0).any():
        sfreq = nominal_hz or 1.0
        return stamps[:1].repeat(n) + np.arange(n) / sfreq, sfreq
    if np.ptp(steps) < 0.01 * steps[0]:
        return stamps, (n - 1) / (stamps[-1] - stamps[0])
    block = min(max(round(nominal_hz or 1 / steps[steps > 0].mean()), _MIN_BLOCK), max(n // 4, 1))
    period_s, noise_s = _period_and_noise(stamps, steps, block)
    lateness = stamps - period_s * np.arange(n)
    edges = [0, *_breaks(lateness, max(0.75 * period_s, 8 * noise_s), block), n]
    times, span_s = np.empty(n), 0.0
    for first, stop in pairwise(edges):
        times[first:stop] = period_s * np.arange(first, stop) + _smooth(lateness[first:stop], block)
        span_s += times[stop - 1] - times[first]
    return times, (n - len(edges) + 1) / span_s if span_s > 0 else 1 / period_s


def _period_and_noise(stamps: Array, steps: Array, block: int) -> tuple[float, float]:
    """Return the sampling period, and how much the earliest stamps wander from block to block."""
    usual_s = np.median(steps)
    if np.quantile(steps, 0.001) > 0.5 * usual_s > 0:
        # No stamp ever catches up, so long steps are all losses, however many there are.
        ordinary = np.abs(steps - usual_s) < 0.5 * usual_s
        period_s = float(steps[ordinary].mean()) if ordinary.any() else float(usual_s)
        lateness = np.cumsum(np.where(ordinary, steps - period_s, 0))
    else:
        spans_s = stamps[block:] - stamps[:-block]
        # The mean, since stamps that come in bursts give a median of whole bursts.
        ordinary = np.abs(spans_s - np.median(spans_s)) <= 3 * np.ptp(
            np.quantile(spans_s, [0.1, 0.9])
        )
        period_s = max(float(spans_s[ordinary].mean()) / block, 1e-9)
        lateness = stamps - period_s * np.arange(len(stamps))
    changes = np.diff(_blocks(lateness, block).min(axis=1))
    if not len(changes):
        return period_s, 0.0
    period_s += float(np.median(changes)) / block
    return period_s, 1.48 * float(np.median(np.abs(changes - np.median(changes))))


def _breaks(lateness: Array, limit_s: float, block: int) -> list[int]:
    """Return the first sample after each lasting change of lateness."""
    look = round(_LOOK_S * block) | 1
    jumps = np.diff(lateness)
    before = minimum_filter1d(lateness, look, origin=look // 2, mode="nearest")[:-1]
    after = minimum_filter1d(lateness, look, origin=-(look // 2), mode="nearest")[1:]
    change = after - before
    breaks = [0]
    suspects = (np.abs(jumps) > limit_s) & (np.abs(change) > limit_s) & (jumps * change > 0)
    for at in (np.flatnonzero(suspects) + 1).tolist():
        left, right = lateness[max(at - look, breaks[-1]) : at], lateness[at : at + look]
        if jumps[at - 1] > 0:
            lasts = right.min() - left.min() > limit_s
            lasts = lasts and np.median(right) - np.median(left) > limit_s
            # Too near the end to tell from jitter: only a step larger than any before counts.
            lasts = lasts and (len(right) >= block or right.min() - left.max() > limit_s)
        else:
            lasts = left.min() - right[:block].max() > limit_s
        if lasts:
            breaks.append(at)
    return breaks[1:]


def _smooth(lateness: Array, block: int) -> Array:
    """Return a line through a stretch's lateness; bent, if the sender's clock clearly wanders."""
    index = np.arange(len(lateness), dtype=float)
    if len(lateness) < 4 * block:
        return np.full(len(lateness), np.median(lateness))
    # A mean, as in the live path, which measured the delay: where each sample of a burst has its
    # own stamp, the median is half a sample off. Trimming leaves out the stamps of a stall.
    centres, trim = _blocks(index, block).mean(axis=1), block // 10
    levels = np.sort(_blocks(lateness, block))[:, trim : block - trim].mean(axis=1)
    line = _line(centres, levels, index)
    for size in _KNOT_BLOCKS:
        off = levels - np.interp(centres, index, line)
        if len(off) < 3 * size:
            continue
        knots = np.median(_blocks(off, size), axis=1)
        noise_s = np.median(np.abs(np.diff(off, 2))) / np.sqrt(size)
        if np.quantile(np.abs(knots), 0.95) > max(4 * noise_s, 2e-4):
            line += make_interp_spline(_blocks(centres, size).mean(axis=1), knots, k=1)(index)
    return line


def _blocks(values: Array, size: int) -> Array:
    return values[: len(values) // size * size].reshape(-1, size)


def _line(x: Array, y: Array, at: Array) -> Array:
    """Evaluate a straight line through the points, fitted with strays left out."""
    if np.ptp(x) < 1:
        return np.full(len(at), np.median(y))
    half = len(x) // 2
    run = x[-half:] - x[:half]
    slope = np.median((y[-half:] - y[:half])[run != 0] / run[run != 0]) if run.any() else 0.0
    dx = x - x.mean()
    level = np.median(y - slope * dx)
    off = np.abs(y - level - slope * dx)
    used = off <= 5 * np.median(off)
    if np.ptp(dx[used]) > 0:
        slope, level = np.polyfit(dx[used], y[used], 1)
    with np.errstate(invalid="ignore"):  # A sample that could not be read has an infinite stamp.
        return level + slope * (at - x.mean())
