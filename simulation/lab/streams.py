"""A virtual device's LSL stream: when its chunks leave, and how they are stamped."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from phasekit.core.arrays import Array
from phasekit.hardware.ports.port import pin_mask
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.eeg import EEGSource
from phasekit.simulation.lab.wires import Line


@dataclass
class Wire:
    """A channel that shows a line of the wiring. Subclass it and override `shape` for a sensor."""

    label: str
    line: str
    kind: str = "Misc"
    noise: float = 0.0
    unit: str | None = None

    def shape(self, line: Line, times_lsl: Array) -> Array:
        return line.at(times_lsl)


@dataclass
class PinWire(Wire):
    """Port pins read as a number, lowest pin first, and scaled by `gain`."""

    pins: Sequence[int] = ()
    gain: float = 1.0

    def shape(self, line: Line, times_lsl: Array) -> Array:
        byte = line.at(times_lsl).astype(int)
        bits = ((byte & pin_mask(pin) > 0) << bit for bit, pin in enumerate(self.pins))
        return self.gain * sum(bits, np.zeros(len(byte)))


@dataclass
class LightWire(Wire):
    """A photodiode on an LCD. `rise_s` is from 10% to 90%; flicker dims half of each cycle."""

    gain: float = 1.0
    rise_s: float = 0.0
    flicker_hz: float | None = None
    flicker_depth: float = 0.0

    def shape(self, line: Line, times_lsl: Array) -> Array:
        light = line.at(times_lsl)
        if self.rise_s:
            times, values = line.steps()
            first, last = times.searchsorted([times_lsl[0] - 5 * self.rise_s, times_lsl[-1]])
            for i in range(max(first, 1), last):
                ages = (times_lsl - times[i]) / self.rise_s
                light = light - (values[i] - values[i - 1]) * (ages >= 0) * 9.0 ** -np.abs(ages)
        if self.flicker_hz:
            light = light * (1 - self.flicker_depth * (times_lsl * self.flicker_hz % 1 > 0.5))
        return self.gain * light


@dataclass
class VirtualStream:
    """A stream of `eeg` channels, if any, followed by `wires`. Sample 0 lies at `start_lsl`.

    A chunk leaves `delay_s`, plus up to `jitter_s`, after its last sample. With `stamp_on_arrival`
    it is stamped at that moment, as by an amplifier program whose stamps cannot be trusted.
    """

    name: str
    type: str
    source_id: str
    sfreq: float
    start_lsl: float
    eeg: EEGSource | None = None
    wires: list[Wire] = field(default_factory=list)
    noise_uv: float = 0.0
    chunk_samples: int = 10
    delay_s: float = 0.002
    jitter_s: float = 0.0
    stamp_on_arrival: bool = False
    dropouts_s: Sequence[tuple[float, float]] = ()
    seed: int = 0

    def open(self, folder: Path) -> None:
        """Start the outlet. This happens in the amplifier's process."""
        pylsl = lsl.library()
        labels, kinds = (self.eeg.labels, self.eeg.kinds) if self.eeg else ([], [])
        channels = [*zip(labels, kinds, strict=True), *((w.label, w.kind) for w in self.wires)]
        units = [None] * len(labels) + [wire.unit for wire in self.wires]
        info = pylsl.StreamInfo(
            self.name, self.type, len(channels), self.sfreq, "float32", self.source_id
        )
        info.desc().append_child_value("simulated", "true")
        if self.eeg:
            reference = info.desc().append_child("reference")
            reference.append_child_value("label", "the virtual amplifier's")
            reference.append_child_value("subtracted", "Yes")
        listed = info.desc().append_child("channels")
        for (label, kind), unit in zip(channels, units, strict=True):
            entry = listed.append_child("channel")
            entry.append_child_value("label", label)
            entry.append_child_value("type", kind)
            usual_unit = "none" if kind in ("Misc", "Stim") else "microvolts"
            entry.append_child_value("unit", unit or usual_unit)
        self._outlet = pylsl.StreamOutlet(info)
        self._lines = [Line(folder, wire.line) for wire in self.wires]
        noise = [self.noise_uv * (kind != "Misc") for kind in kinds] + [w.noise for w in self.wires]
        self._noise = np.array(noise)[:, None]
        self._rng = np.random.default_rng(self.seed)
        self._next = max(int((lsl.now() - self.start_lsl) * self.sfreq), 0)
        self._schedule()

    def push(self) -> None:
        """Send the chunk that is due at `due_lsl`."""
        index = np.arange(self._next, self._next + self.chunk_samples)
        times_s = index / self.sfreq
        if not any(start <= times_s[0] < start + length for start, length in self.dropouts_s):
            times_lsl = self.start_lsl + times_s
            rows = [self.eeg.samples(index)] if self.eeg else []
            rows += [
                w.shape(line, times_lsl) for w, line in zip(self.wires, self._lines, strict=True)
            ]
            data = np.vstack(rows)
            data = data + self._noise * self._rng.standard_normal(data.shape)
            self._outlet.push_chunk(data.T, lsl.now() if self.stamp_on_arrival else times_lsl[-1])
        self._next += self.chunk_samples
        self._schedule()

    def _schedule(self) -> None:
        last_lsl = self.start_lsl + (self._next + self.chunk_samples - 1) / self.sfreq
        self.due_lsl = last_lsl + self.delay_s + self._rng.uniform(0, self.jitter_s)
