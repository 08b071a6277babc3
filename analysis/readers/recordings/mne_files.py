"""Read BrainVision, EDF, BDF, EEGLAB, FIF and CTF files through MNE."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.bids.names import bids_root
from phasekit.analysis.readers.recordings.file_units import PER_SI_UNIT, describe_channels
from phasekit.analysis.readers.recordings.source import Source, read_in_blocks
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.files.text import read_text

__all__ = ["PER_SI_UNIT", "open_raw"]

_READERS: dict[str, tuple[Any, dict[str, Any]]] = {
    "BrainVision": (mne.io.read_raw_brainvision, {}),
    "EDF": (mne.io.read_raw_edf, {"encoding": "latin1"}),
    "BDF": (mne.io.read_raw_bdf, {"encoding": "latin1"}),
    "EEGLAB": (mne.io.read_raw_eeglab, {}),
    "FIF": (mne.io.read_raw_fif, {"allow_maxshield": "yes"}),
    "CTF": (mne.io.read_raw_ctf, {}),
}
_PAUSE = re.compile(r"new segment|^(edge |bad |comment/)?boundary(/|$)", re.IGNORECASE)
_BAD = re.compile(r"(comment/)?bad", re.IGNORECASE)
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's state in the bits above.
_Event = tuple[float, float, str]  # Its time, its duration and its text.


def open_raw(path: Path, name: str) -> Source:
    """Open a file of one of MNE's formats. In a BIDS data set, its sidecars are read too."""
    warnings: list[str] = []
    reader, how = _READERS[name]
    if name == "BrainVision":
        how = {"overrides": _renamed_files(path, warnings)}
    raw = reader(path, verbose="error", **how)
    sfreq, n_samples = float(raw.info["sfreq"]), int(raw.n_times)
    if not (n_samples and sfreq > 0):
        raise InputError(f"{path} holds no samples.")
    events, starts_s = _events(raw), None
    if name in ("EDF", "BDF") and (records := _edf_records(path, warnings)):
        starts_s, events = records
    if bids_root(path):
        raw, events = _with_sidecars(path, how, events)
    labels, declared = list(raw.ch_names), raw.get_channel_types()
    channels = describe_channels(raw, path, name, warnings)
    kinds, scales, bad_labels = channels.kinds, channels.scales, tuple(raw.info["bads"])
    changed = {x: new for x, old, new in zip(labels, declared, kinds, strict=True) if old != new}
    raw.set_channel_types(changed, on_unit_change="ignore", verbose="error")
    breaks_s = sorted({time for time, _, text in events if _PAUSE.search(text) and time > 0})
    if breaks_s:
        warnings.append(f"Recording was paused or cut at {len(breaks_s)} place(s).")
    events = [event for event in events if not _PAUSE.search(event[2])]
    bad_spans = {event for event in events if _BAD.match(event[2]) and event[1] > 0}
    events = [event for event in events if event not in bad_spans]

    def read(indices: Sequence[int]) -> Recording:
        picks = list(indices)

        def block(start: int, stop: int) -> Array:
            return raw.get_data(picks, start, stop, verbose="error") * scales[picks, None]

        data = read_in_blocks(path, len(picks), n_samples, block)
        for row, index in zip(data, picks, strict=True):
            if name == "BDF" and declared[index] == "stim":
                row[:] = row.astype(np.int64) & _TRIGGER_BITS
        times = np.arange(n_samples) / sfreq
        if starts_s is not None:
            times = (starts_s[:, None] + times[: n_samples // len(starts_s)]).ravel()
        marked = np.zeros(n_samples, dtype=bool)
        for start_s, duration_s, _ in bad_spans:
            ends_s = np.array([start_s, start_s + duration_s]) - 0.5 / sfreq
            marked[slice(*np.searchsorted(times, ends_s))] = True
        names, types = [labels[i] for i in picks], [kinds[i] for i in picks]
        return Recording(
            data, times, sfreq, names, types, raw.info, channels.units, bad_labels, marked
        )

    markers_s, markers = np.array([event[0] for event in events]), [event[2] for event in events]
    odd = channels.odd_units
    return Source(
        path, labels, kinds, sfreq, n_samples, read, markers_s, markers, breaks_s, warnings, odd
    )


def _events(raw: Any) -> list[_Event]:
    notes = raw.annotations
    times_s, texts = (notes.onset - raw.first_time).tolist(), map(str, notes.description)
    return list(zip(times_s, notes.duration.tolist(), texts, strict=True))


def _renamed_files(header: Path, warnings: list[str]) -> dict[str, str]:
    """Return the data and marker files to use if a BrainVision recording was renamed.

    The header still names the old files. Files with the header's own name are preferred, since the
    old names may belong to the original of a copy.
    """
    text, found = read_text(header, warnings=[]), {}
    for field, key, ends in (
        ("DataFile", "data_fname", (".eeg", ".dat")),
        ("MarkerFile", "marker_fname", (".vmrk",)),
    ):
        named = re.search(rf"(?mi)^{field}=(.*)$", text)
        own = [header.with_suffix(end) for end in ends if header.with_suffix(end).is_file()]
        if named and own and named[1].strip() not in [path.name for path in own]:
            found[key] = own[0].name
            warnings.append(f"{header.name} names {named[1].strip()}; {own[0].name} is read.")
    return found


def _with_sidecars(path: Path, how: dict[str, Any], own: list[_Event]) -> tuple[Any, list[_Event]]:
    """Read through MNE-BIDS. Pauses and bad spans that only the file itself marks still count."""
    import mne_bids

    where = mne_bids.get_bids_path_from_fname(path.absolute(), check=False, verbose="error")
    raw = mne_bids.read_raw_bids(where, dict(how), verbose="error")
    marks = [event for event in own if _PAUSE.search(event[2]) or _BAD.match(event[2])]
    return raw, sorted({*_events(raw), *marks})


def _edf_records(path: Path, warnings: list[str]) -> tuple[Array, list[_Event]] | None:
    """Return when each record of a discontinuous EDF+ file starts, and the file's events.

    MNE lays the records end to end, which would put all that follows a pause at the wrong time.
    """
    with path.open("rb") as file:
        fixed = file.read(256)
        n_signals = int(fixed[252:256].strip(b" \0"))
        signals = file.read(256 * n_signals)
        counts = np.frombuffer(signals, "S8", n_signals, 216 * n_signals).astype(float).astype(int)
        ends = np.r_[0, np.cumsum(counts)] * (3 if fixed[0] == 255 else 2)
        n_records = (path.stat().st_size - 256 * (n_signals + 1)) // ends[-1]
        if n_records != int(fixed[236:244].strip(b" \0")):
            warnings.append(f"{path.name} was not closed properly, or is cut off.")
        lists = np.flatnonzero(np.char.find(np.frombuffer(signals, "S16", n_signals), b"Annot") > 0)
        if fixed[195:197] != b"+D" or not len(lists):
            return None
        starts_s, events = [], []
        for _ in range(n_records):
            record = file.read(ends[-1])
            text = b"\0".join(record[ends[i] : ends[i + 1]] for i in lists).decode(errors="replace")
            entries = re.findall("([+-][0-9.]+)(?:\x15([0-9.]*))?\x14([^\0]*)", text)
            starts_s.append(float(entries[0][0]))
            events += [
                (float(t), float(d or 0), x)
                for t, d, words in entries
                for x in words.split("\x14")
                if x
            ]
    if n_gaps := np.count_nonzero(np.diff(starts_s) > 1.001 * float(fixed[244:252])):
        warnings.append(f"{path.name} has {n_gaps} gap(s).")
    return np.array(starts_s), events
