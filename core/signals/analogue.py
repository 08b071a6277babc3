"""Decode pulses in a trigger channel that was sampled as a voltage, filtered or resampled."""

import numpy as np

from phasekit.core.arrays import Array, spans

_STEADY_SHARE = 0.7  # A digital line repeats its value exactly; an analogue one never does.
_SLOW_SHARE = 0.4
_LEAST_CHANGES = 12
_N_STRETCHES = 64
_NOISE_SDS = 8
# A share of the largest pulse: under half the height of code 1 beside code 255.
_SMALLEST = 1 / 600
_NEW_HEIGHT = 1.15


def is_analogue(values: Array) -> bool:
    """Whether a channel is noisy, or its edges take several samples or ring."""
    steps = np.sign(np.diff(values))
    if np.mean(steps == 0) < _STEADY_SHARE:
        return True
    moving, n_changes = steps != 0, np.count_nonzero(steps)
    slow = moving[:-2] & ((steps[:-2] == steps[1:-1]) | (moving[1:-1] & moving[2:]))
    return bool(n_changes >= _LEAST_CHANGES and slow.sum() > _SLOW_SHARE * n_changes)


def analogue_levels(values: Array) -> Array:
    """Return each pulse's code while it is above half of its own height, and 0 elsewhere.

    Heights that are whole numbers are the codes. Other heights are numbered from the lowest, so a
    plain TTL line gives 1.
    """
    signal = _upright(values)
    top = np.partition(signal, -2)[-2]  # Not the very top, which may be a spike.
    floor = max(_NOISE_SDS * 1.48 * np.median(np.abs(signal)), _SMALLEST * top)

    pulses, heights = [], []
    for start, stop in spans(signal > floor).tolist():
        peak = signal[start:stop].max()
        if peak > 1.5 * floor and not _is_ringing(signal, start, stop, peak):
            heights.append(np.median(signal[start:stop][signal[start:stop] > 0.7 * peak]))
            pulses.append(start + np.flatnonzero(signal[start:stop] > heights[-1] / 2))
    levels = np.zeros(len(values), dtype=np.int64)
    for samples, code in zip(pulses, _codes(np.array(heights)), strict=True):
        levels[samples] = code
    return levels


def _upright(values: Array) -> Array:
    """Take off the resting level and its drift, and turn the pulses upward."""
    signal = values.astype(float) - np.median(values)
    if len(signal) >= 200 * _N_STRETCHES:
        rests = [np.median(part) for part in np.array_split(signal, _N_STRETCHES)]
        centres = (np.arange(_N_STRETCHES) + 0.5) * len(signal) / _N_STRETCHES
        signal -= np.interp(np.arange(len(signal)), centres, rests)
    # After a high-pass filter a pulse swings both ways, and the first swing is the pulse.
    size = np.abs(signal)
    return signal * np.sign(signal[np.argmax(size >= 0.6 * np.partition(size, -2)[-2])])


def _is_ringing(signal: Array, start: int, stop: int, peak: float) -> bool:
    """Whether a pulse is filter ringing: it has a deeper trough beside it, or troughs on both
    sides.
    """
    reach = 2 * (stop - start) + 2
    before = -signal[max(start - reach, 0) : start].min(initial=0)
    after = -signal[stop : stop + reach].min(initial=0)
    return bool(max(before, after) > 1.2 * peak or min(before, after) > 0.4 * peak)


def _codes(heights: Array) -> Array:
    whole = np.round(heights)
    is_whole = (np.abs(heights - whole) < 0.25) & (whole >= 1)
    if len(np.unique(whole[is_whole])) > 1 and is_whole.mean() > 0.9:
        return whole.clip(1).astype(np.int64)
    rising = np.sort(heights)
    firsts = rising[1:][rising[1:] > _NEW_HEIGHT * rising[:-1]]
    return 1 + np.searchsorted(firsts, heights, side="right")
