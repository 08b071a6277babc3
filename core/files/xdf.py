"""Index the chunks of an XDF 1.0 file (https://github.com/sccn/xdf/wiki/Specifications)."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from phasekit.core.errors import InputError
from phasekit.core.signals.header import StreamHeader

_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 2, 3, 4, 6
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_BLOCK_BYTES = 1 << 22
_FORMATS = {
    "int8": "<i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
    "float32": "<f4",
    "double64": "<f8",
}


@dataclass
class Stream:
    """A stream's header, and where its samples lie in the file.

    Attributes
    ----------
    dtype
        None for a stream of strings.
    channels
        The `label`, `type` and `unit` of each channel, as far as the header gives them.
    chunks
        For each chunk of samples: its place in the file, its size in bytes, and its sample count.
    offsets
        For each clock measurement: its time on the sender's clock, the offset to the recorder's,
        and how many samples came before it in the file.
    """

    number: int
    name: str
    type: str
    source_id: str
    n_channels: int
    sfreq: float
    dtype: np.dtype[Any] | None
    channels: list[dict[str, str]]
    chunks: list[tuple[int, int, int]] = field(default_factory=list)
    offsets: list[tuple[float, float, int]] = field(default_factory=list)
    n_samples: int = 0
    has_footer: bool = False
    uid: str = ""
    header: StreamHeader | None = None

    def __str__(self) -> str:
        rate = f"{self.sfreq:g} Hz" if self.sfreq else "irregular"
        size = f"{self.n_channels} × {self.n_samples:,}"
        return f"{self.number}: '{self.name}' ({self.type or 'no type'}, {size}, {rate})"


class XdfIndex:
    """The `streams` of an open XDF file, and `warnings` of damage. No sample is decoded."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self._file = file
        self._streams: dict[int, Stream] = {}
        self._size = file.seek(0, 2)
        file.seek(0)
        if file.read(4) != b"XDF:":
            fault = "does not begin with 'XDF:'" if self._size else "is empty"
            raise InputError(f"{path} is not an XDF recording: it {fault}.")
        self._list_chunks()
        self.streams = list(self._streams.values())

    def _list_chunks(self) -> None:
        place = 4
        while place < self._size:
            self._file.seek(place)
            head = self._file.read(32)
            try:
                length, skip = read_count(head, 0)
                if length < 2 or place + skip + length > self._size:
                    raise ValueError("the chunk does not fit in the file")
                self._note_chunk(head[skip:], place + skip, length)
                place += skip + length
            except (IndexError, KeyError, ValueError, struct.error, ElementTree.ParseError):
                place = self._after_boundary(place)
                if place < self._size:
                    self._warn_of_damage()
                else:
                    self.warnings.append(
                        f"{self.path.name} is cut off, and was read up to its last whole chunk."
                    )

    def _note_chunk(self, head: bytes, place: int, length: int) -> None:
        (tag,) = struct.unpack_from("<H", head)
        if tag not in (_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER):
            return
        (number,) = struct.unpack_from("<I", head, 2)
        if tag == _HEADER:
            self._file.seek(place + 6)
            xml = self._file.read(min(length - 6, 4 * _BLOCK_BYTES))
            try:
                self._streams[number] = _parse_header(number, xml)
            except (KeyError, ValueError, ElementTree.ParseError):
                self.warnings.append(f"Stream {number} of {self.path.name} has a damaged header.")
        elif (stream := self._streams.get(number)) is None:
            return
        elif tag == _SAMPLES:
            count, skip = read_count(head, 6)
            if count * (1 + stream.n_channels) > length:
                raise ValueError("more samples than bytes")
            if count:
                stream.chunks.append((place + skip, length - skip, count))
                stream.n_samples += count
        elif tag == _CLOCK_OFFSET:
            time_s, offset_s = struct.unpack_from("<dd", head, 6)
            stream.offsets.append((time_s, offset_s, stream.n_samples))
        else:
            stream.has_footer = True

    def _after_boundary(self, place: int) -> int:
        """Return the end of the next boundary mark, where XDF can be read again after damage."""
        while place < self._size:
            self._file.seek(place)
            block = self._file.read(_BLOCK_BYTES + len(_BOUNDARY))
            if (found := block.find(_BOUNDARY)) >= 0:
                return place + found + len(_BOUNDARY)
            place += _BLOCK_BYTES
        return self._size

    def _warn_of_damage(self) -> None:
        warning = f"{self.path.name} is damaged in places. The samples there are left out."
        if warning not in self.warnings:
            self.warnings.append(warning)


def read_count(data: bytes, at: int) -> tuple[int, int]:
    """Return a variable-length integer, and where it ends."""
    end = at + 1 + data[at]
    if data[at] not in (1, 4, 8) or end > len(data):
        raise ValueError("not a length")
    return int.from_bytes(data[at + 1 : end], "little"), end


def _parse_header(number: int, xml: bytes) -> Stream:
    try:
        text = xml.decode()
    except UnicodeDecodeError:
        text = xml.decode("cp1252", errors="replace")  # Windows programs write µV so.
    if "<!ENTITY" in text:
        raise ValueError("a header has no use for entities")
    info = ElementTree.fromstring(text.strip("\0 \r\n"))
    header, form = StreamHeader.from_xml(info), (info.findtext("channel_format") or "").strip()
    dtype = None if form == "string" else np.dtype(_FORMATS[form])
    return Stream(
        number,
        header.name,
        header.type,
        header.source_id,
        len(header.channels),
        header.sfreq,
        dtype,
        header.channels,
        uid=(info.findtext("uid") or "").strip(),
        header=header,
    )
