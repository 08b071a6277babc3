"""Decode trigger codes, however an amplifier reports them.

| form | at rest | during a pulse |
|---|---|---|
| held level | any one value | the code |
| status word | flags in the bits above 16 | the code, in the low 16 bits |
| edge channel | -1 | the code for one sample, and 0 for one sample at the release |
| analogue or filtered | noise, drift or ringing | a bump, whose height may be the code |
| markers | nothing | the code as a number or as text, and often 0 at the release |
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.signals.analogue import analogue_levels, is_analogue

NO_CODE = -1
_CODE_BITS = 0xFFFF
_REPEAT_S = 0.05  # Some programs repeat a held code with each chunk of samples.
_RELEASE_SHARE = 0.45
# A return to 0 may end a long pulse. A return to any other resting value counts only if it follows
# the pulse at once.
_RELEASE_TO_ZERO_S, _RELEASE_S = 0.35, 0.04


@dataclass(frozen=True)
class Triggers:
    """The trigger events from one channel or marker stream.

    Attributes
    ----------
    widths_s
        Known only where the end of each pulse is reported too.
    indices
        The first sample, or the marker, of each event.
    """

    origin: str
    times_s: Array
    codes: Array
    widths_s: Array | None = None
    indices: Array | None = None


def decode_channel(origin: str, values: Array, times_s: Array) -> Triggers:
    """Return the pulses in a trigger channel."""
    if not _is_edge_channel(values):
        return decode_levels(origin, channel_levels(values), times_s)
    shown = np.flatnonzero(values[1:] != -1) + 1
    codes = np.nan_to_num(values[shown]).astype(np.int64)
    kept, codes, widths_s = _onsets(codes, times_s[shown])
    starts, pulses = shown[kept][codes != 0], codes != 0
    widths_s = None if widths_s is None else widths_s[pulses]
    return Triggers(origin, _onset_times(times_s, starts), codes[pulses], widths_s, starts)


def decode_markers(origin: str, markers: Sequence[str | float], times_s: Array) -> Triggers:
    """Return the events among markers. A text's code is the number that it ends in, if any."""
    texts = [marker if isinstance(marker, str) else f"{marker:.0f}" for marker in markers]
    numbers = [re.search(r"(\d{1,9})(?:\.0*)?\s*$", text) for text in texts]
    codes = np.array([int(number[1]) if number else NO_CODE for number in numbers], dtype=np.int64)
    if not all(re.fullmatch(r"\s*\d+(\.0*)?\s*", text) for text in texts):
        return Triggers(origin, times_s, codes, None, np.arange(len(codes)))
    # Bare numbers are the state of a port, so they include its releases and repeats.
    repeated = np.r_[False, (np.diff(codes) == 0) & (np.abs(np.diff(times_s)) <= _REPEAT_S)]
    changes = np.flatnonzero(~repeated[: len(codes)])
    kept, codes, widths_s = _onsets(codes[changes], times_s[changes])
    return Triggers(origin, times_s[changes[kept]], codes, widths_s, changes[kept])


def channel_levels(values: Array) -> Array:
    """Return a channel that holds its codes as whole numbers, with 0 at rest."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if len(values) < 2 or not np.ptp(values):
        return np.zeros(len(values), dtype=np.int64)
    rest = np.quantile(values, 0.5, method="lower")
    if is_analogue(values):
        return analogue_levels(values)
    step = np.diff(np.unique(values)).min()
    if step < 0.5:  # Volts, not codes.
        size = np.abs(values - rest)
        return np.round(size / step if len(np.unique(size)) > 2 else size > 0).astype(np.int64)
    codes = np.round(values.clip(-(2**40), 2**40)).astype(np.int64)
    if abs(rest) > _CODE_BITS:  # A status word, whose flags change by themselves.
        codes &= _CODE_BITS
    rest = np.quantile(codes, 0.5, method="lower")
    # Some ports rest with bits set. One that holds each code until the next has no rest at all.
    is_rest = np.mean(codes == rest) > 0.5 and rest in (codes[0], codes[-1])
    return codes ^ int(rest) if is_rest else codes


def decode_levels(origin: str, levels: Array, times_s: Array) -> Triggers:
    """Return the pulses in what `channel_levels` gave."""
    starts = np.flatnonzero(np.diff(levels)) + 1
    stops = np.r_[starts[1:], len(levels)].astype(int)[: len(starts)]
    codes = levels[starts]
    # A sample taken while the lines were switching belongs to the pulse beside it.
    brief = (stops - starts == 1) & (codes != 0)
    rising = np.flatnonzero(brief[:-1] & (codes[1:] != 0) & ~brief[1:])
    falling = brief & np.r_[False, (codes[:-1] & codes[1:] == codes[1:]) & ~brief[:-1]]
    starts[rising + 1] = starts[rising]
    kept = (codes != 0) & ~falling
    kept[rising] = False
    starts, stops = starts[kept], stops[kept]
    widths_s = times_s[stops - 1] - times_s[starts - 1]
    return Triggers(origin, _onset_times(times_s, starts), codes[kept], widths_s, starts)


def _onset_times(times_s: Array, starts: Array) -> Array:
    """Return onsets midway between samples, as the line rose at some time since the last one."""
    return (times_s[starts - 1] + times_s[starts]) / 2


def _is_edge_channel(values: Array) -> bool:
    shown = values != -1
    if not 0 < shown.sum() < len(values) / 2 or (values < -1).any():
        return False
    return bool((shown[1:] & (values[1:] == values[:-1])).sum() < shown.sum() / 10)


def _onsets(codes: Array, times_s: Array) -> tuple[Array, Array, Array | None]:
    """Return the index, code and width of each pulse, given the changes of a port.

    If about every second change is a prompt return to one value, that is the port's rest.
    """
    values, counts = np.unique(codes, return_counts=True)
    for rest in values[counts >= _RELEASE_SHARE * len(codes)]:
        onsets = np.flatnonzero(codes != rest)
        released = np.r_[codes[1:] == rest, False][onsets]
        widths_s = np.r_[np.diff(times_s), np.inf][onsets]
        longest_s = _RELEASE_S if rest else _RELEASE_TO_ZERO_S
        if len(onsets) and np.mean(released & (widths_s <= longest_s)) > 0.5:
            return onsets, codes[onsets] ^ rest, widths_s if released.all() else None
    return np.arange(len(codes)), codes, None
