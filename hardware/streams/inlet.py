"""Read a regular LSL stream, in microvolts and with evenly spaced times on the local clock."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError
from phasekit.core.signals.dejitter import SampleClock
from phasekit.core.signals.description import EEGDescription
from phasekit.core.signals.header import StreamHeader
from phasekit.hardware.rig_tables import EEG, StreamChoice
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.describe import describe

STALLED_AFTER_S = 1.0
# A computer that is switched off closes no connection, so a long silence counts as a loss.
_LOST_AFTER_S = 10.0
_PULL_SAMPLES = 512


@dataclass(frozen=True)
class Chunk:
    """Channels × samples, their times, and whether samples were lost just before them.

    `stamps` are the times as the sender gave them, and `reference_uv` is what was subtracted from
    the EEG channels. Only an `Inlet` fills these in.
    """

    data: Array
    times: Array
    after_gap: bool = False
    stamps: Array = field(default_factory=lambda: np.empty(0))
    reference_uv: Array = field(default_factory=lambda: np.empty(0))


class Inlet:
    """Reads one stream. Voltages are scaled to microvolts; other channels stay as they are.

    Attributes
    ----------
    description
        What the channels are. Unless one is given, it holds only what is declared.
    delay_s
        How late the stream's stamps are. It is taken off every time.
    scale
        What each channel was multiplied by, as a column.
    lost
        The stream has closed, and a new inlet must be opened for it.
    """

    def __init__(
        self,
        choice: StreamChoice,
        role: str,
        description: EEGDescription | None = None,
        order: Sequence[str] | None = None,
    ) -> None:
        pylsl = lsl.library()
        found = lsl.find_stream(choice, role)
        if found.nominal_srate() <= 0 or found.channel_format() == pylsl.cf_string:
            raise DeviceError(f"[{role}] needs numbers at a regular rate: {lsl.describe(found)}.")
        # liblsl would take a restarted amplifier for the old one, whatever its rate and order.
        self._recovers = not isinstance(choice, EEG)
        self._inlet = pylsl.StreamInlet(found, 60, recover=self._recovers, as_numpy=True)
        info, self._offset_s = lsl.connect(self._inlet, found)
        self.name: str = info.name()
        self.source_id: str = info.source_id()
        self.uid: str = info.uid()
        self.hostname: str = info.hostname()
        self.sfreq: float = info.nominal_srate()
        self.header = StreamHeader.from_xml(ElementTree.fromstring(info.as_xml()))
        eeg = choice if isinstance(choice, EEG) else EEG(connector="none")
        declared = describe(self.header, eeg)
        if description and (description.pins, description.sfreq) != (declared.pins, self.sfreq):
            raise DeviceError(f"The {role} stream has just changed its channels or its rate.")
        self.obey(description or declared, order)
        self.lost = False
        self.clock = SampleClock(self.sfreq)
        self._arrived_lsl = self._corrected_lsl = lsl.now()

    def obey(self, description: EEGDescription, order: Sequence[str] | None = None) -> None:
        """Scale and reference samples by `description`, with the channels in the given `order`."""
        self.description = description
        self.labels = list(order or description.labels)
        self.delay_s = description.delay_s
        self._rows = description.rows_of(self.labels)
        self._scales = np.array(description.scales)[:, None]
        self.scale = self._scales[self._rows]

    @property
    def stalled(self) -> bool:
        """Whether the last pulls brought nothing for a second or more."""
        return lsl.now() - self._arrived_lsl > STALLED_AFTER_S

    def pull(self) -> list[Chunk]:
        """Return what has come since the last call, cut at each gap. Never waits."""
        errors = lsl.library().util
        chunks: list[Chunk] = []
        try:
            while self._inlet.samples_available():
                samples, stamps = self._inlet.pull_chunk(0.0, _PULL_SAMPLES)
                if not len(stamps):
                    break
                chunks += self._convert(samples, stamps)
            if (now := lsl.now()) - self._corrected_lsl > 1.0:
                self._corrected_lsl = now
                with contextlib.suppress(errors.TimeoutError):  # Keep the last estimate.
                    self._offset_s = self._inlet.time_correction(0.0)
        except errors.LostError:
            self.lost = True
        if chunks:
            self._arrived_lsl = lsl.now()
        elif not self._recovers and lsl.now() - self._arrived_lsl > _LOST_AFTER_S:
            self.lost = True
        return chunks

    def close(self) -> None:
        self._inlet.close_stream()

    def _convert(self, samples: Array, stamps: Array) -> list[Chunk]:
        if len(stamps) > 1 and (steps := np.abs(np.diff(stamps))).max() > 0.1:
            cut = int(steps.argmax()) + 1
            before = self._convert(samples[:cut], stamps[:cut])
            return before + self._convert(samples[cut:], stamps[cut:])
        times, gap = self.clock.smooth(stamps)
        data = samples.T * self._scales
        reference_uv = self.description.reference_uv(data)
        self.description.rereference(data)
        times = times + (self._offset_s - self.delay_s)
        return [Chunk(data[self._rows], times, gap, stamps.copy(), reference_uv)]


class History:
    """The newest seconds of a stream since its last gap."""

    def __init__(self, n_channels: int, sfreq: float, seconds: float) -> None:
        self._keep = round(seconds * sfreq)
        self._data = np.empty((n_channels, 2 * self._keep))
        self._times = np.empty(2 * self._keep)
        self._end = 0

    def __len__(self) -> int:
        return self._end

    @property
    def newest_lsl(self) -> float:
        return float(self._times[self._end - 1]) if self._end else -np.inf

    def clear(self) -> None:
        self._end = 0

    def add(self, chunk: Chunk) -> None:
        n = min(len(chunk.times), self._keep)
        if chunk.after_gap:
            self._end = 0
        if self._end + n > len(self._times):
            kept = slice(self._end - self._keep, self._end)
            self._data[:, : self._keep] = self._data[:, kept]
            self._times[: self._keep] = self._times[kept]
            self._end = self._keep
        self._data[:, self._end : self._end + n] = chunk.data[:, -n:]
        self._times[self._end : self._end + n] = chunk.times[-n:]
        self._end += n

    def since(self, start_lsl: float) -> Chunk:
        """Return the samples from a time on. They are a view, good until the next `add`."""
        first = int(np.searchsorted(self._times[: self._end], start_lsl))
        return Chunk(self._data[:, first : self._end], self._times[first : self._end])
