"""Read a run's EEG with the labels, unit and reference that the live run used."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from phasekit.analysis.eeg.recording import VOLTAGE_KINDS, Recording
from phasekit.analysis.readers.recordings import xdf
from phasekit.analysis.readers.recordings.xdf_file import Stream, XdfFile
from phasekit.core.signals.channels import find_channels
from phasekit.core.signals.description import EEGDescription, subtract_mean


def read_run_eeg(
    file: XdfFile,
    streams: list[Stream],
    described: EEGDescription | None,
    info: Mapping[str, Any],
    until_s: float,
) -> Recording:
    """Read the EEG of a run's own XDF file, up to the time at which the run lost the stream.

    The recorder goes on with a restarted stream, even if its rate or its order has changed.
    """
    if described is None:
        return xdf.read_recording(file, [_as_in_rig(s, info) for s in streams], until_s=until_s)
    is_described = (streams[0].name, streams[0].n_channels) == (
        described.stream,
        len(described.labels),
    )
    if not is_described:  # The user has chosen another stream.
        return xdf.read_recording(file, streams)
    named = [_changed(stream, "label", described.labels) for stream in streams]
    if {"mag", "grad"} & set(described.kinds):
        return xdf.read_recording(file, named, until_s=until_s)
    recording = xdf.read_recording(file, named, is_brain=False, until_s=until_s)
    for row, (label, kind) in enumerate(zip(described.labels, described.kinds, strict=True)):
        if kind in VOLTAGE_KINDS or label in described.reference_channels:
            recording.data[row] *= described.scales[row]
    described.rereference(recording.data)
    return replace(recording, kinds=list(described.kinds))


def with_cap_and_reference(
    recording: Recording, described: EEGDescription | None, warnings: list[str]
) -> Recording:
    """Give a file from the amplifier's own software the sites and the reference of the live EEG."""
    if described is None:
        return recording
    named = {
        pin: (label, kind)
        for pin, label, kind in zip(described.pins, described.labels, described.kinds, strict=True)
        if pin != label
    }
    if named.keys() <= set(recording.labels):
        channels = [named.get(c[0], c) for c in zip(recording.labels, recording.kinds, strict=True)]
        labels, kinds = map(list, zip(*channels, strict=True))
        recording = replace(recording, labels=labels, kinds=kinds)
    rows, missing = find_channels(recording.labels, described.reference_channels)
    if missing:
        warnings.append(
            f"The amplifier's recording lacks {', '.join(missing)}, so it keeps its own "
            f"reference, and its phases differ from the live EEG's ({described.reference})."
        )
    elif rows:
        eeg_rows = [row for row, kind in enumerate(recording.kinds) if kind == "eeg"]
        subtract_mean(recording.data, rows, eeg_rows)
    return recording


def _as_in_rig(stream: Stream, info: Mapping[str, Any]) -> Stream:
    """Apply the rig's `labels` and `unit` to a run of format 1, which stored no description."""
    eeg = info.get("rig", {}).get("eeg") or {}
    if stream.name != info["notes"].get("eeg_stream", {}).get("name"):
        return stream
    if len(eeg.get("labels") or ()) == stream.n_channels:
        stream = _changed(stream, "label", eeg["labels"])
    if eeg.get("unit"):
        stream = _changed(stream, "unit", [eeg["unit"]] * stream.n_channels)
    return stream


def _changed(stream: Stream, field: str, values: list[str]) -> Stream:
    channels = zip(stream.channels, values, strict=True)
    return replace(stream, channels=[channel | {field: value} for channel, value in channels])
