"""Read an eye tracker's recorded stream onto an even time axis, and convert it to degrees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg.recording import GAP_SAMPLES, Recording, join
from phasekit.analysis.readers.recordings import xdf
from phasekit.analysis.readers.recordings.stamps import synchronise
from phasekit.analysis.readers.recordings.xdf_file import Stream, XdfFile
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.signals.gaze import STREAM_TYPES, Display, gaze_format

_SHORTEST_GAP_S = 0.05


@dataclass
class GazeRecording(Recording):
    """A tracker's channels as they were sent, with the unit that each label declares."""

    declared_units: dict[str, str] = field(default_factory=dict)


def read_gaze(file: XdfFile, info: Mapping[str, Any], events: pd.DataFrame) -> list[Recording]:
    """Read the gaze stream of a run's file, if it has one.

    `info` is the run's `run.json`, and `events` its log up to the end of this file. The log has the
    offset of a tracker that stamps on a clock of its own.
    """
    offsets_s = events["value"][events["name"] == "gaze_clock_offset"]
    offset_s = float(offsets_s.iloc[-1]) if len(offsets_s) else 0.0
    for stream_type in STREAM_TYPES:
        if streams := xdf.choose(file, stream_type, info["notes"].get("gaze_stream")):
            parts = [_read_stream(file, stream, offset_s) for stream in streams]
            return [join(sorted(parts, key=lambda part: part.times[0]), file.warnings)]
    return []


def in_degrees(
    gaze: Recording,
    info: Mapping[str, Any],
    channels: Sequence[str] | None = None,
    units_per_deg: float | None = None,
) -> tuple[Recording, list[str]]:
    """Return x and y in degrees, with NaN in blinks, and sentences that name what is assumed.

    `info` is the run's `run.json`. Its rig gives the screen, and the defaults of `channels` and
    `units_per_deg`. Raises `UnknownGaze` if the channels or their scale cannot be known.
    """
    rig = info.get("rig") or {}
    config, display = rig.get("gaze") or {}, None
    if monitor := rig.get("monitor"):
        size_px = info.get("notes", {}).get("screen_px")
        display = Display(monitor["width_cm"], monitor["distance_cm"], size_px)
    units = gaze.declared_units if isinstance(gaze, GazeRecording) else {}
    found = gaze_format(
        gaze.labels,
        [units.get(label, "") for label in gaze.labels],
        gaze.data,
        display,
        channels=channels or config.get("channels"),
        units_per_deg=units_per_deg or config.get("units_per_deg"),
    )
    degrees = found.degrees(gaze.data, gaze.times)
    return Recording(degrees, gaze.times, gaze.sfreq, ["x", "y"], ["misc"] * 2), found.assumed


def _read_stream(file: XdfFile, stream: Stream, offset_s: float) -> Recording:
    """Read a gaze stream, taking the nearest sample for each point of an even time axis.

    Trackers skip and repeat samples, and few keep their declared rate. So, unlike in the EEG, a
    sample's time must come from its timestamp and not from its number.
    """
    values, stamps = file.read(stream)
    with np.errstate(invalid="ignore", over="ignore"):  # A damaged stamp can hold any bits.
        stamps = synchronise(stamps, stream.offsets)[0] + offset_s
        sound = np.flatnonzero(np.abs(stamps) < 1e11)
    stamps, order = np.unique(stamps[sound], return_index=True)
    if len(stamps) < 2:
        raise InputError(f"{file.path}: stream '{stream.name}' has too few samples.")
    times, sfreq = _even_times(stamps)
    if abs(sfreq - stream.sfreq) <= xdf.SAME_RATE * sfreq:
        sfreq = stream.sfreq
    nearest = np.interp(times, stamps, np.arange(len(stamps))).round().astype(int)
    labels = xdf.describe(stream)[0]
    units = {label: c.get("unit", "") for label, c in zip(labels, stream.channels, strict=False)}
    data = values[:, sound[order[nearest]]]
    return GazeRecording(data, times, sfreq, labels, ["misc"] * len(labels), declared_units=units)


def _even_times(stamps: Array) -> tuple[Array, float]:
    """Return times at the stamps' mean rate that leave out their gaps, and that rate."""
    steps = np.diff(stamps)
    gaps = steps > max(_SHORTEST_GAP_S, GAP_SAMPLES * np.median(steps))
    sfreq = float(1 / steps[~gaps].mean())
    stretches = np.split(stamps, np.flatnonzero(gaps) + 1)
    times = [s[0] + np.arange(int((s[-1] - s[0]) * sfreq + 0.01) + 1) / sfreq for s in stretches]
    return np.concatenate(times), sfreq
