"""Write simulated streams as XDF 1.0, laid out as LabRecorder does."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from phasekit.core.arrays import Array

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 1, 2, 3, 4, 6
_SAMPLES_PER_CHUNK = 4096


@dataclass(frozen=True)
class Stream:
    """A regularly sampled stream. `data` is channels × samples; `kinds` defaults to `type`."""

    type: str
    data: Array
    sfreq: float
    start_s: float
    labels: Sequence[str]
    kinds: Sequence[str] | None = None
    unit: str = "microvolts"


def write_xdf(path: Path, streams: Sequence[Stream], markers: Sequence[tuple[float, str]]) -> None:
    """Write the streams, and a marker stream of (time, text) pairs."""
    with path.open("xb") as file:
        file.write(b"XDF:" + _chunk(_FILE_HEADER, None, _xml("<version>1.0</version>")))
        for number, stream in enumerate(streams, start=1):
            n_channels, n_samples = stream.data.shape
            times = stream.start_s + np.arange(n_samples) / stream.sfreq
            kinds = stream.kinds or [stream.type] * n_channels
            channels = "".join(
                f"<channel><label>{escape(label)}</label><unit>{stream.unit}</unit>"
                f"<type>{kind}</type></channel>"
                for label, kind in zip(stream.labels, kinds, strict=True)
            )
            file.write(_header(number, stream.type, n_channels, stream.sfreq, "float32", channels))
            layout = np.dtype([("flag", "u1"), ("time", "<f8"), ("values", "<f4", (n_channels,))])
            for first in range(0, n_samples, _SAMPLES_PER_CHUNK):
                part = slice(first, first + _SAMPLES_PER_CHUNK)
                rows = np.empty(len(times[part]), layout)
                rows["flag"], rows["time"], rows["values"] = 8, times[part], stream.data[:, part].T
                file.write(_chunk(_SAMPLES, number, _count(len(rows)) + rows.tobytes()))
            file.write(_footer(number, times[0], times[-1], n_samples))
        if markers:
            number = len(streams) + 1
            samples = b"".join(
                struct.pack("<Bd", 8, time) + _count(len(text.encode())) + text.encode()
                for time, text in markers
            )
            file.write(_header(number, "Markers", 1, 0, "string", ""))
            file.write(_chunk(_SAMPLES, number, _count(len(markers)) + samples))
            file.write(_footer(number, markers[0][0], markers[-1][0], len(markers)))


def _header(number: int, kind: str, n: int, sfreq: float, form: str, channels: str) -> bytes:
    fields = (
        f"<name>phasekit simulated {kind}</name><type>{kind}</type>"
        f"<channel_count>{n}</channel_count><nominal_srate>{sfreq}</nominal_srate>"
        f"<channel_format>{form}</channel_format><source_id>simulated-{number}</source_id>"
        f"<desc><simulated>true</simulated><channels>{channels}</channels></desc>"
    )
    return _chunk(_STREAM_HEADER, number, _xml(fields))


def _footer(number: int, first_s: float, last_s: float, n_samples: int) -> bytes:
    offsets = (_chunk(_CLOCK_OFFSET, number, struct.pack("<dd", t, 0)) for t in (first_s, last_s))
    fields = (
        f"<first_timestamp>{first_s}</first_timestamp><last_timestamp>{last_s}</last_timestamp>"
        f"<sample_count>{n_samples}</sample_count>"
    )
    return b"".join(offsets) + _chunk(_STREAM_FOOTER, number, _xml(fields))


def _xml(fields: str) -> bytes:
    return f'<?xml version="1.0"?><info>{fields}</info>'.encode()


def _count(n: int) -> bytes:
    return struct.pack("<BI", 4, n)


def _chunk(tag: int, stream: int | None, content: bytes) -> bytes:
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return _count(len(body)) + body
