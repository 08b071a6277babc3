"""The LSL streams of an imitated connector."""

import time
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from phasekit.core.arrays import Array
from phasekit.hardware.rig_tables import Virtual
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.connectors.behaviour import Behaviour, nearest_channel
from phasekit.simulation.lab.eeg import Replay, unpadded
from phasekit.simulation.lab.streams import VirtualStream
from phasekit.simulation.lab.wires import Line

_MK2_FLAGS = -(1 << 23) + (1 << 20)  # "This is a Mk2", and "CMS is in range".
_SURVIVING_EDGES = 0.1
_OTHER_NOISE = 2.0


@dataclass
class ConnectorStream(VirtualStream):
    """Sends the EEG as `behaviour` says. The first wire has the codes; one may be called `Sync`."""

    behaviour: Behaviour = field(kw_only=True)

    def open(self, folder: Path) -> None:
        pylsl, does = lsl.library(), self.behaviour
        self._lines = [Line(folder, wire.line) for wire in self.wires]
        self._rng = np.random.default_rng(self.seed)
        sensors = [wire.label for wire in self.wires[1:] if wire.label != "Sync"]
        self._labels = labels = [*does.labels, *does.others, *sensors]
        self._offsets_uv = does.offset_uv * self._rng.uniform(-1, 1, (len(does.sites), 1))
        self._sos = _filters(does.band_hz, self.sfreq) if does.band_hz else None
        if self._sos is not None:
            self._state = np.zeros((len(self._sos), len(labels), 2))
        if does.trigger:
            labels = _with_trigger(does, [does.trigger[0]], labels)
        info = pylsl.StreamInfo(
            self.name, self.type, len(labels), self.sfreq, "float32", self.source_id
        )
        _write_header(info.desc(), does, labels)
        self._outlet = pylsl.StreamOutlet(info)
        if markers := does.markers:
            source_id = f"{self.source_id}-markers"
            info = pylsl.StreamInfo(markers.name, "Markers", 1, 0, markers.form, source_id)
            self._markers = pylsl.StreamOutlet(info)
        self._code, self._pushed_lsl = 0, lsl.now()
        self._next = max(int((lsl.now() - self.start_lsl) * self.sfreq), 0)
        self._schedule()

    def push(self) -> None:
        index = np.arange(self._next, self._next + self.chunk_samples)
        if not any(0 <= index[0] / self.sfreq - at < length for at, length in self.dropouts_s):
            self._send(index, self.start_lsl + index / self.sfreq)
        self._next += self.chunk_samples
        self._schedule()

    def _schedule(self) -> None:
        self.chunk_samples = int(self._rng.integers(*self.behaviour.chunk_samples, endpoint=True))
        super()._schedule()

    def _send(self, index: Array, times_lsl: Array) -> None:
        does = self.behaviour
        codes, *shown = (
            w.shape(x, times_lsl) for w, x in zip(self.wires, self._lines, strict=True)
        )
        changed = np.diff(codes, prepend=self._code) != 0
        self._code = codes[-1]
        rows = list(self._signals(index, shown))
        if does.trigger:
            rows = _with_trigger(does, [self._trigger_channel(codes, changed)], rows)
        samples = np.array(rows, dtype=np.float32).T.copy()
        clocks = {
            "previous push": self._pushed_lsl,
            "device": times_lsl[-1],
            "unix": time.time(),
        }
        stamp = clocks.get(does.stamps, lsl.now()) + does.stamp_shift_ms / 1000
        if does.stamps == "each sample":
            for sample in samples:
                self._outlet.push_sample(sample)
        else:
            self._outlet.push_chunk(samples, stamp)
        if does.markers:
            self._send_markers(codes, changed, stamp)
        self._pushed_lsl = lsl.now()

    def _signals(self, index: Array, shown: list[Array]) -> Array:
        assert self.eeg is not None
        does, n_sites = self.behaviour, len(self.behaviour.sites)
        data = self._rng.standard_normal((len(self._labels), len(index)))
        data[n_sites:] *= _OTHER_NOISE
        data[:n_sites] *= self.noise_uv
        data[:n_sites] += self.eeg.samples(index)[:n_sites] + self._offsets_uv
        for wire, values in zip(self.wires[1:], shown, strict=True):
            label = wire.label if wire.label != "Sync" else does.sync_input or self._labels[0]
            data[self._labels.index(label)] += values
        if self._sos is not None:
            data, self._state = signal.sosfilt(self._sos, data, zi=self._state)
        return does.gain * data

    def _trigger_channel(self, codes: Array, changed: Array) -> Array:
        assert self.behaviour.trigger is not None
        form = self.behaviour.trigger[1]
        if form == "status word":
            return _MK2_FLAGS + codes
        if form == "few edges":
            changed = changed & (self._rng.random(len(codes)) < _SURVIVING_EDGES)
        return np.where(changed, codes, -1)

    def _send_markers(self, codes: Array, changed: Array, stamp: float) -> None:
        markers = self.behaviour.markers
        assert markers is not None
        sent = changed | (markers.repeats & (np.arange(len(codes)) == 0))
        for i in np.flatnonzero(sent & (markers.releases | (codes != 0))).tolist():
            back = len(codes) - 1 - i
            samples = {"sample": -back, "chunk end": 0, "overflow": -back % 2**32}[markers.stamps]
            code = str(int(codes[i])) if markers.form == "string" else int(codes[i])
            self._markers.push_sample([code], stamp + samples / self.sfreq)


def as_configured(behaviour: Behaviour, config: Virtual) -> Behaviour:
    """Return a connector's behaviour, overridden by what the `[virtual]` table sets."""
    asked: dict[str, dict[str, Any]] = {
        "sfreq": {"sfreq": config.sfreq},
        "chunk_samples": {"chunk_samples": (config.chunk_samples,) * 2},
        "delay_ms": {"transport_ms": config.delay_ms},
        "jitter_ms": {"jitter_ms": config.jitter_ms},
    }
    changes: dict[str, Any] = {}
    for name in asked.keys() & config.model_dump(exclude_unset=True, exclude_none=True).keys():
        changes.update(asked[name])
    return replace(behaviour, **changes)


def on_cap(replay: Replay, behaviour: Behaviour) -> Replay:
    """Return a recording as this amplifier would have made it: at its sites and its rate."""
    data_uv = replay.data_uv[[nearest_channel(site, replay.labels) for site in behaviour.sites]]
    data_uv = data_uv[:, unpadded(data_uv)]
    ratio = Fraction(behaviour.sfreq / replay.sfreq).limit_denominator(1000)
    data_uv = signal.resample_poly(data_uv, *ratio.as_integer_ratio(), axis=1, padtype="line")
    return Replay(replay.name, data_uv, behaviour.sfreq, behaviour.sites, ["eeg"] * len(data_uv))


def _with_trigger(behaviour: Behaviour, trigger: list[Any], rest: list[Any]) -> list[Any]:
    return trigger + rest if behaviour.header == "biosemi" else rest + trigger


def _filters(band_hz: tuple[float, float], sfreq: float) -> Array:
    band = signal.butter(4, band_hz, "bandpass", fs=sfreq, output="sos")
    return np.vstack([band, signal.butter(2, (48, 52), "bandstop", fs=sfreq, output="sos")])


def _write_header(desc: Any, behaviour: Behaviour, labels: list[str]) -> None:
    desc.append_child_value("simulated", "true")
    if behaviour.header == "empty":
        return
    is_nic = behaviour.header == "nic"
    listed = desc if is_nic else desc.append_child("channels")
    for label in labels:
        channel = listed.append_child("channel")
        channel.append_child_value("name" if is_nic else "label", label)
        channel.append_child_value("type", "EEG")
        channel.append_child_value("unit", "milliGs" if label.startswith("ACC") else "microvolts")
    if behaviour.manufacturer:
        desc.append_child_value("manufacturer", behaviour.manufacturer)
    if behaviour.header == "biosemi":
        reference = desc.append_child("reference")
        for label in ("EX1", "EX2"):
            reference.append_child_value("label", label)
        reference.append_child_value("subtracted", "No")
