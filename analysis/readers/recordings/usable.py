"""Remove from a recording the samples that were lost, and what its file marks as bad."""

from dataclasses import replace

import numpy as np

from phasekit.analysis.eeg.recording import BRAIN_KINDS, GAP_SAMPLES, Recording
from phasekit.core.arrays import Array, spans

_LEAST_FLAT_S = 1.0


def without_lost(recording: Recording, warnings: list[str]) -> Recording:
    """Make a gap where lost samples were filled in: with NaN, with zeros or with the last value."""
    there, moves = np.zeros((2, len(recording.times)), dtype=bool)
    brain = [
        x for x, kind in zip(recording.data, recording.kinds, strict=True) if kind in BRAIN_KINDS
    ]
    for channel in brain:
        there |= (finite := np.isfinite(channel))
        moves[1:] |= finite[1:] & (channel[1:] != channel[:-1])
    if not there.any():
        return recording
    if not there.all():
        warnings.append(
            f"Samples are missing (NaN) in {_extent(~there, recording)}, taken as gaps."
        )
    flat = np.zeros_like(there)
    # One channel alone may have saturated, and a flat start or end is only padding.
    for start, stop in spans(there & ~moves) if len(brain) > 1 and moves.mean() > 0.5 else ():
        if stop - start >= _LEAST_FLAT_S * recording.sfreq and start > 0 and stop < len(flat):
            flat[start - 1 : stop] = True
    if flat.any():
        warnings.append(f"Every channel is flat in {_extent(flat, recording)}, taken as gaps.")
    return _without(recording, lost) if (lost := flat | ~there).any() else recording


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
