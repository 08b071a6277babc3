"""Remove from a recording the samples that were lost, and what its file marks as bad."""

from dataclasses import replace

import numpy as np

from phasekit.analysis.eeg.recording import BRAIN_KINDS, GAP_SAMPLES, Recording
from phasekit.core.arrays import Array, spans


def without_lost(recording: Recording, warnings: list[str]) -> Recording:
    """Make a gap where no brain channel has a number, as some amplifiers fill lost samples."""
    there = np.zeros(len(recording.times), dtype=bool)
    for channel, kind in zip(recording.data, recording.kinds, strict=True):
        if kind in BRAIN_KINDS:
            there |= np.isfinite(channel)
    if there.all() or not there.any():
        return recording
    warnings.append(f"Samples are missing (NaN) in {_extent(~there, recording)}, taken as gaps.")
    return _without(recording, ~there)


def without_marked(recording: Recording, warnings: list[str]) -> Recording:
    """Leave out the channels and spans that the file marks as bad."""
    if bad := [label for label in recording.labels if label in recording.bad_labels]:
        warnings.append(f"The recording marks {', '.join(bad)} as bad, so they are left out.")
        rows = [row for row, label in enumerate(recording.labels) if label not in bad]
        recording = recording.close_up(rows)
    if (marked := recording.bad_samples) is not None and marked.any():
        warnings.append(f"The recording marks {_extent(marked, recording)} as bad, left out.")
        recording = _without(recording, marked)
    return replace(recording, bad_labels=(), bad_samples=None)


def cut_at(recording: Recording, breaks_s: list[float]) -> Recording:
    """Make a gap at each pause of unknown length, so that no epoch spans one."""
    if not breaks_s:
        return recording
    at = np.zeros(len(recording.times), dtype=bool)
    at[np.searchsorted(recording.times, breaks_s).clip(max=len(at) - 1)] = True
    return _without(recording, at)


def _extent(flags: Array, recording: Recording) -> str:
    return f"{len(spans(flags))} span(s) of {flags.sum() / recording.sfreq:.4g} s in all"


def _without(recording: Recording, dropped: Array) -> Recording:
    """Remove samples in place, since the recording was just read and may fill half the memory."""
    kept = ~dropped
    for start, _ in spans(dropped):
        kept[start : start + int(GAP_SAMPLES)] = False  # A shorter gap would not be detected.
    n_kept, marked = int(kept.sum()), recording.bad_samples
    for channel in recording.data:
        channel[:n_kept] = channel[kept]
    return replace(
        recording,
        data=recording.data[:, :n_kept],
        times=recording.times[kept],
        bad_samples=None if marked is None else marked[kept],
    )
