"""Find the triggers in a recording: its markers, and the pulses in its trigger channels."""

import numpy as np

from phasekit.analysis.readers.recordings.source import Source
from phasekit.core.arrays import Array
from phasekit.core.signals.triggers import (
    Triggers,
    channel_levels,
    decode_channel,
    decode_levels,
    decode_markers,
)


def find_triggers(source: Source) -> list[Triggers]:
    """Return each set of triggers that a recording has.

    Separate on-off lines are given each alone, and also together as the bits of one port.
    """
    found, n_lines = [], 0
    if source.markers:
        found.append(decode_markers("markers", source.markers, source.markers_s))
    port: Array | int = 0
    for bit, index in enumerate(i for i, kind in enumerate(source.kinds) if kind == "stim"):
        line = source.read([index])  # One at a time: sixteen lines at 30 kHz fill any memory.
        pulses = decode_channel(f"channel '{line.labels[0]}'", line.data[0], line.times)
        if len(pulses.codes):
            found.append(pulses)
            port = port | (channel_levels(line.data[0]) != 0).astype(np.int64) << bit % 62
            n_lines += 1
    if n_lines > 1:
        found.append(decode_levels("trigger lines", np.asarray(port), line.times))
    return found


def count_events(sets: list[Triggers], sfreq: float) -> int:
    """Count events, taking those within a sample of one in a longer set as the same event."""
    times_s = np.empty(0)
    for triggers in sorted(sets, key=lambda triggers: -len(triggers.times_s)):
        reach = [np.searchsorted(times_s, triggers.times_s + k / (sfreq or 1)) for k in (-1.5, 1.5)]
        times_s = np.sort(np.r_[times_s, triggers.times_s[reach[0] == reach[1]]])
    return len(times_s)
