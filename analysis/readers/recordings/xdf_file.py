"""Decode the samples of an XDF file.

pyxdf reads one sample at a time and holds every stream twice. This lists the chunks first, and
decodes only the stream that is asked for, a chunk at a time. The tests compare the two.
"""

import gzip
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from phasekit.analysis.readers.recordings import limits
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.files.text import check_size
from phasekit.core.files.xdf import Stream, XdfIndex, read_count

_BLOCK_BYTES = 1 << 22


class XdfFile(XdfIndex):
    """An open file. Get one from `open_xdf`."""

    def read(self, stream: Stream) -> tuple[Array, Array]:
        """Return a stream's values (channels × samples) and its stamps as they were sent."""
        kind = np.dtype(object) if stream.dtype is None else np.result_type(stream.dtype, "f4")
        limits.check_memory(self.path, stream.n_samples * (stream.n_channels * kind.itemsize + 64))
        values = np.empty((stream.n_channels, stream.n_samples), dtype=kind)
        stamps = np.full(stream.n_samples, np.inf)  # Infinite for a sample that cannot be read.
        decode = _strings if stream.dtype is None else _numbers
        first = 0
        for place, size, count in stream.chunks:
            self._file.seek(place)
            try:
                rows, times = decode(self._file.read(size), count, stream)
                values[:, first : first + count], stamps[first : first + count] = rows.T, times
            except (IndexError, ValueError, struct.error):
                self._warn_of_damage()
            first += count
        return values, _fill_stamps(stamps, stream.sfreq)


@contextmanager
def open_xdf(path: Path) -> Iterator[XdfFile]:
    """Open an XDF file, gzipped or not."""
    try:
        check_size(path, limits.MAX_RECORDING_MB)
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                yield XdfFile(file, path)
                return
        with tempfile.TemporaryFile() as unpacked:
            _unpack(path, unpacked)
            yield XdfFile(unpacked, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _unpack(path: Path, unpacked: IO[bytes]) -> None:
    most = min(limits.MAX_RECORDING_MB * 1e6, limits.MAX_PACKING * path.stat().st_size + 1e8)
    with gzip.open(path) as packed:
        try:
            while block := packed.read1(_BLOCK_BYTES):
                if unpacked.tell() == 0 and not block.startswith(b"XDF:"[: len(block)]):
                    raise InputError(f"{path} is not an XDF recording.")
                unpacked.write(block)
                if unpacked.tell() > most:
                    raise InputError(f"{path} unpacks to over the limit of {most / 1e6:,.0f} MB.")
        except (EOFError, zlib.error):
            return  # Cut off. What came before is whole, and the reader warns of the rest.


def _numbers(data: bytes, count: int, stream: Stream) -> tuple[Array, Array]:
    """Decode samples: each is a flag, a stamp if the flag is set, and the values."""
    assert stream.dtype is not None
    width = stream.n_channels * stream.dtype.itemsize
    raw = np.frombuffer(data, np.uint8)
    if len(data) == count * (9 + width):
        rows = raw.reshape(count, -1)
        if (rows[:, 0] != 8).any():
            raise ValueError("a sample has no stamp flag")
        return rows[:, 9:].view(stream.dtype), rows[:, 1:9].view("<f8")[:, 0]
    places, at = [], 0
    for _ in range(count):
        places.append(at)
        at += 1 + data[at] + width
    starts = np.array(places)
    stamped = raw[starts] == 8
    if at != len(data) or raw[starts[~stamped]].any():
        raise ValueError("the samples do not fill the chunk")
    stamps = np.full(count, np.nan)
    if stamped.any():
        stamps[stamped] = sliding_window_view(raw, 8)[starts[stamped] + 1].view("<f8")[:, 0]
    return sliding_window_view(raw, width)[starts + 1 + 8 * stamped].view(stream.dtype), stamps


def _strings(data: bytes, count: int, stream: Stream) -> tuple[Array, Array]:
    values, stamps = np.empty((count, stream.n_channels), dtype=object), np.full(count, np.nan)
    at = 0
    for sample in range(count):
        if data[at]:
            (stamps[sample],) = struct.unpack_from("<d", data, at + 1)
        at += 9 if data[at] else 1
        for channel in range(stream.n_channels):
            size, at = read_count(data, at)
            values[sample, channel] = data[at : at + size].decode(errors="replace")
            at += size
    return values, stamps


def _fill_stamps(stamps: Array, sfreq: float) -> Array:
    """A sample with no stamp of its own comes one period after the one before it."""
    missing = np.isnan(stamps)
    if not missing.any():
        return stamps
    index = np.arange(len(stamps))
    last = np.maximum.accumulate(np.where(missing, -1, index))
    return np.where(last < 0, 0.0, stamps[last]) + (index - last) * (1 / sfreq if sfreq else 0.0)
