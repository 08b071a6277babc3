"""Choose the EEG stream of an XDF file, and read it on the recorder's clock."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phasekit.analysis.eeg.recording import BRAIN_KINDS, VOLTAGE_KINDS, Recording, join
from phasekit.analysis.readers.recordings.stamps import dejitter, synchronise
from phasekit.analysis.readers.recordings.xdf_file import Stream, XdfFile
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.signals.channels import channel_kind, is_electrode, microvolts_per

_BRAIN_TYPES = ("eeg", "meg", "exg")
_MIN_BRAIN_HZ = 50
SAME_RATE = 5e-4
_VOLTS_BELOW = 1e-3  # EEG varies by about 1e-5 in volts and 10 in microvolts.
_PER_MEG_UNIT = {"t": 1e15, "tesla": 1e15, "pt": 1e3, "t/m": 1e13}


class StreamChoiceError(InputError):
    """The file does not say which stream is meant."""


def choose(
    file: XdfFile, stream_type: str = "EEG", wanted: str | Mapping[str, str] | None = None
) -> list[Stream]:
    """Return the stream of a type: none, one, or several that one restarted device sent.

    `wanted` is the user's choice (a name, source ID or number), or else the `name` and
    `source_id` that the run noted, which are followed where the file has them.
    """
    numeric = [s for s in file.streams if s.dtype is not None and s.n_samples]
    found = [s for s in numeric if s.type.lower() == stream_type.lower()]
    if stream_type == "EEG":
        best = max(map(_likeness, numeric), default=())
        found = [s for s in numeric if _likeness(s) == best and any(best[:2])]
    if isinstance(wanted, str):
        named = [s for s in numeric if wanted in (s.name, s.source_id, str(s.number))]
        if not named:
            raise StreamChoiceError(
                f"{file.path} has no samples of a stream '{wanted}'. It holds "
                f"{'; '.join(map(str, file.streams))}."
            )
        found = [s for s in named if s in found] or named
    elif wanted:
        named = [s for s in numeric if s.name == wanted.get("name")]
        named = [s for s in named if s.source_id == wanted.get("source_id")] or named
        found = [s for s in named if s in found] or named or found
    if len(found) > 1 and not _one_device(file, found):
        raise StreamChoiceError(
            f"{file.path} has {len(found)} {stream_type} streams that would do: "
            f"{'; '.join(map(str, found))}. Choose one with --stream NAME or --stream NUMBER."
        )
    return found


def _likeness(stream: Stream) -> tuple[bool, ...]:
    """Rank a stream as the brain recording, by its type and by what it holds."""
    labels, kinds = describe(stream)
    is_brain = bool(set(BRAIN_KINDS) & set(kinds))
    is_sampled = stream.sfreq > 0 or stream.n_samples > 1000
    # Impedance and quality streams carry electrode labels too, but say so or are slow.
    is_other = re.search("imped|quality|power|fft", f"{stream.type} {stream.name}".lower())
    typed = is_brain and is_sampled and stream.type.lower() in _BRAIN_TYPES
    fast = stream.sfreq >= _MIN_BRAIN_HZ and not is_other
    declared = any(channel.get("type", "").lower() == "eeg" for channel in stream.channels)
    named = "eeg" in f"{stream.type} {stream.name}".lower()
    placed = sum(map(is_electrode, labels)) > len(labels) / 2
    return typed, is_brain and fast and (typed or declared or placed or named)


def _one_device(file: XdfFile, streams: list[Stream]) -> bool:
    if len({(s.name, s.n_channels, s.sfreq) for s in streams}) > 1:
        return False
    times = [_samples(file, stream)[1] for stream in streams]
    spans = sorted((t.min(), t.max()) for t in times if len(t))
    return all(spans[i][1] < spans[i + 1][0] for i in range(len(spans) - 1))


def describe(stream: Stream) -> tuple[list[str], list[str]]:
    """Return a stream's labels, made unique and numbered where missing, and its channel kinds."""
    labels: dict[str, str] = {}
    for number, channel in enumerate(_channels(stream), start=1):
        label = channel.get("label") or channel.get("name") or f"ch{number}"
        declared = channel.get("type") or ("mag" if stream.type.lower() == "meg" else "eeg")
        labels[f"{label}-{number}" if label in labels else label] = channel_kind(label, declared)
    return list(labels), list(labels.values())


def _channels(stream: Stream) -> list[dict[str, str]]:
    return (stream.channels + [{}] * stream.n_channels)[: stream.n_channels]


def read_recording(
    file: XdfFile, streams: list[Stream], *, is_brain: bool = True, until_s: float = np.inf
) -> Recording:
    """Read what `choose` gave, up to a time. Warnings are added to the file's."""
    parts = [_read_stream(file, stream, is_brain, until_s) for stream in streams]
    return join(sorted(parts, key=lambda part: part.times[0]), file.warnings)


def _read_stream(file: XdfFile, stream: Stream, is_brain: bool, until_s: float) -> Recording:
    where = f"Stream '{stream.name}'"
    data, stamps = _samples(file, stream)
    if len(later := np.flatnonzero(stamps > until_s)):
        data, stamps = data[:, : later[0]], stamps[: later[0]]
    if not len(stamps):
        raise InputError(f"{file.path}: no sample of stream '{stream.name}' can be read.")
    times, sfreq = dejitter(stamps, stream.sfreq)
    if abs(sfreq - stream.sfreq) <= SAME_RATE * sfreq:
        sfreq = stream.sfreq
    elif abs(sfreq - stream.sfreq) > 0.01 * sfreq:
        file.warnings.append(
            f"{where} declares {stream.sfreq:g} Hz, but its time stamps give {sfreq:.2f} Hz, "
            "which is used."
        )
    if (np.diff(times) <= 0).any():
        rising = _rising(times, sfreq)
        data, times = data[:, rising], times[rising]
        file.warnings.append(
            f"{where}: time runs backwards, so {np.count_nonzero(~rising)} samples are left out."
        )
    recording = Recording(data, times, sfreq, *describe(stream))
    if gaps_s := [times[part.start] - times[part.start - 1] for part in recording.segments[1:]]:
        file.warnings.append(
            f"{where} has {len(gaps_s)} gap{'s' if len(gaps_s) > 1 else ''}, of "
            f"{round(sum(gaps_s), 3):.4g} s in all."
        )
    if not is_brain:
        return replace(recording, kinds=[k if k != "eeg" else "misc" for k in recording.kinds])
    if not all(channel.get("label") or channel.get("name") for channel in _channels(stream)):
        file.warnings.append(f"{where} lacks channel labels, so they are ch1, ch2 and so on.")
    if warning := _to_standard_units(recording, stream):
        file.warnings.append(f"{where} {warning}")
    return recording


def _samples(file: XdfFile, stream: Stream) -> tuple[Array, Array]:
    values, stamps = file.read(stream)
    with np.errstate(invalid="ignore", over="ignore"):  # A damaged stamp can hold any bits.
        times, n_resets = synchronise(stamps, stream.offsets)
        sound = np.abs(times) < 1e11
    warning = f"The clock of stream '{stream.name}' was reset; its times are corrected."
    if n_resets and warning not in file.warnings:
        file.warnings.append(warning)
    return (values, times) if sound.all() else (values[:, sound], times[sound])


def _rising(times: Array, sfreq: float) -> Array:
    """Choose samples so that time rises, keeping the longest stretches and a gap between them."""
    stretches = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) <= 0) + 1)
    longest = int(np.argmax([len(stretch) for stretch in stretches]))
    kept = np.zeros(len(times), dtype=bool)
    kept[stretches[longest]] = True
    for sign, others in ((1, stretches[longest + 1 :]), (-1, stretches[:longest][::-1])):
        reached = (sign * times[stretches[longest]]).max()
        for stretch in others:
            kept[stretch] = sign * times[stretch] > reached + 3 / sfreq
            reached = max(reached, (sign * times[stretch]).max())
    return kept


def _to_standard_units(recording: Recording, stream: Stream) -> str:
    """Scale the data in place, and return a warning where the unit is in doubt."""
    units = [channel.get("unit", "") for channel in _channels(stream)]
    unknown = []
    for index, (unit, kind) in enumerate(zip(units, recording.kinds, strict=True)):
        factor = microvolts_per(unit) if kind in VOLTAGE_KINDS else 1.0
        if kind in ("mag", "grad"):
            factor = _PER_MEG_UNIT.get(unit.lower(), 1.0)
        if factor is None:
            unknown.append(index)
        elif factor != 1:
            recording.data[index] *= factor
    eeg = unknown or [index for index, kind in enumerate(recording.kinds) if kind == "eeg"]
    some = recording.data[eeg, :: max(len(recording.times) // 1000, 1)]
    spreads = np.where(np.isfinite(some), some, 0).astype(float).std(axis=1)
    tiny = bool(eeg) and 0 < np.median(spreads) < _VOLTS_BELOW
    if not unknown:
        return "is far too small for EEG: check its declared unit." if tiny else ""
    if tiny:
        recording.data[unknown] *= 1e6
    return f"gives no unit of voltage; its values are taken as {'volts' if tiny else 'microvolts'}."


def marker_streams(file: XdfFile) -> list[Stream]:
    """Return the event streams: those of such a type, or else all text and irregular streams."""
    filled = [stream for stream in file.streams if stream.n_samples]
    sparse = [s for s in filled if s.dtype is None or (not s.sfreq and not any(_likeness(s)))]
    return [s for s in sparse if re.search("mark|event|trig|stim", s.type.lower())] or sparse


def read_markers(file: XdfFile) -> tuple[Array, list[str]]:
    """Return the time and text of each event, in order. Markers are never dejittered."""
    events: list[tuple[float, str]] = []
    for stream in marker_streams(file):
        values, times = _samples(file, stream)
        words = values if stream.dtype is None else np.char.mod("%.10g", values)
        events += zip(times.tolist(), map(" ".join, words.T), strict=True)
    events.sort(key=lambda event: event[0])
    return np.array([time for time, _ in events]), [text for _, text in events]


def remarks(file: XdfFile, chosen: list[Stream]) -> list[str]:
    """Say which streams are empty, unfinished or not used."""
    used = chosen + marker_streams(file)
    said = []
    for stream in file.streams:
        if not stream.n_samples:
            said.append(f"Stream {stream} is empty.")
        elif stream not in used:
            said.append(f"Stream {stream} is taken as neither the EEG nor events.")
        elif not stream.has_footer:
            said.append(f"Stream {stream} has no footer, so its last seconds may be missing.")
    return said
