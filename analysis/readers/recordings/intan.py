"""Read Intan RHD and RHS recordings, in all three of their layouts, through neo."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from neo.rawio import IntanRawIO

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.recordings.source import Source, read_in_blocks
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.signals.channels import channel_kind

# Intan's numbers for its amplifier channels, its analogue inputs, and its digital inputs.
_KINDS = {
    ".rhd": {"0": "eeg", "3": "misc", "4": "stim"},
    ".rhs": {"0": "eeg", "3": "misc", "5": "stim"},
}


def open_intan(path: Path, name: str) -> Source:
    """Open a `.rhd` or `.rhs` file, or the `info` file of a folder of `.dat` files."""
    reader = IntanRawIO(path, ignore_integrity_checks=True)
    reader.parse_header()
    wanted, channels = _KINDS[path.suffix], reader.header["signal_channels"]
    places, labels, kinds = [], [], []
    for stream, stream_id in enumerate(reader.header["signal_streams"]["id"]):
        for index, channel in enumerate(channels[channels["stream_id"] == stream_id]):
            if kind := wanted.get(stream_id):
                places.append((stream, index))
                labels.append(str(channel["name"]))
                kinds.append(channel_kind(labels[-1]) if kind == "eeg" else kind)
    sizes = {reader.get_signal_size(0, 0, stream) for stream, _ in places}
    if not (n_samples := int(min(sizes, default=0))):
        raise InputError(f"{path} holds no {name} samples.")
    sfreq = float(channels["sampling_rate"].max())
    warnings = []
    if len(sizes) > 1:
        warnings.append(f"{path.name} is cut off: its signals differ in length.")
    if reader.discontinuous_timestamps:
        warnings.append(f"{path.name} has gaps.")

    def read(indices: Sequence[int]) -> Recording:
        picks = [places[index] for index in indices]

        def block(start: int, stop: int) -> Array:
            values = np.empty((len(picks), stop - start), dtype=np.float32)
            for stream in {stream for stream, _ in picks}:
                rows = [row for row, pick in enumerate(picks) if pick[0] == stream]
                columns = [picks[row][1] for row in rows]
                counts = reader.get_analogsignal_chunk(0, 0, start, stop, stream, columns)
                values[rows] = reader.rescale_signal_raw_to_float(
                    counts, stream_index=stream, channel_indexes=columns
                ).T
            return values

        data = read_in_blocks(path, len(picks), n_samples, block)
        ticks = np.asarray(reader.get_intan_timestamps(0, n_samples)).ravel()
        steps = np.diff(ticks, prepend=ticks[:1])  # Right across a wrap of the 32-bit counter.
        if len(steps) != n_samples or (steps[1:] <= 0).any():
            raise ValueError("its sample times are damaged")
        times = np.cumsum(steps, dtype=np.int64) / sfreq
        return Recording(
            data, times, sfreq, [labels[i] for i in indices], [kinds[i] for i in indices]
        )

    return Source(path, labels, kinds, sfreq, n_samples, read, warnings=warnings)
