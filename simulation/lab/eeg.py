"""What the virtual amplifier streams: endless synthetic EEG, or a recording in a loop."""

from pathlib import Path
from typing import Protocol

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.phase.reference import reference_analytic
from phasekit.core.phase.screening import screen_alpha
from phasekit.core.signals.channels import channel_key, find_channel
from phasekit.hardware.rig_tables import Virtual
from phasekit.simulation.lab.wires import Line
from phasekit.simulation.replay import Replay
from phasekit.simulation.signals import blinks, pink_noise, rhythm
from phasekit.simulation.studies.difficult import LOOSE_UV, loose_electrode

_RHYTHM_S = 4 * 3600
_RHYTHM_HZ = 20.0
# Two loops of noise whose sum repeats only after 20 minutes.
_NOISE_S = (32, 37.5)


class EEGSource(Protocol):
    labels: list[str]
    kinds: list[str]
    sfreq: float

    def samples(self, index: Array) -> Array:
        """Return channels × samples, in microvolts, for these sample numbers."""

    def phase_deg(self, time_s: float, channel: str) -> float:
        """Return the true alpha phase so many seconds after the first sample."""


class SyntheticEEG:
    """1/f noise with blinks, and one alpha source that is strongest at the back of the head."""

    def __init__(self, config: Virtual, labels: list[str], rng: np.random.Generator) -> None:
        self.labels, self.sfreq, self._alpha_hz = labels, config.sfreq, config.alpha_hz
        self.kinds = ["EOG" if "eog" in label.lower() else "EEG" for label in labels]
        # Alpha's envelope and drift are kept apart from its carrier, so hours take little room.
        n_slow = round(_RHYTHM_S * _RHYTHM_HZ)
        self._slow = rhythm(
            n_slow, _RHYTHM_HZ, rng, peak_hz=0, amplitude_uv=config.alpha_uv, waxing_s=0.4
        )
        self._alpha_gain = np.array([[_by_region(label, 1.0, 0.8, 0.3, 0.1)] for label in labels])
        self._noise = [
            pink_noise(len(labels), round(s * self.sfreq), self.sfreq, rng, sd_uv=5.0)
            for s in _NOISE_S
        ]
        blink_gain = np.array([[_by_region(label, 0.01, 0.03, 0.1, 0.4)] for label in labels])
        blink_gain[[label.lower() == "veog" for label in labels]] = 1.0
        self._noise[1] += blink_gain * blinks(
            self._noise[1].shape[1], self.sfreq, rng, per_minute=2
        )

    def samples(self, index: Array) -> Array:
        noise = sum(loop[:, index % loop.shape[1]] for loop in self._noise)
        return noise + self._alpha_gain * self._alpha(index / self.sfreq).real

    def phase_deg(self, time_s: float, channel: str) -> float:
        return float(np.degrees(np.angle(self._alpha(np.array([time_s]))[0])))

    def _alpha(self, times_s: Array) -> Array:
        whole, part = np.divmod(times_s * _RHYTHM_HZ % (len(self._slow) - 1), 1)
        i = whole.astype(int)
        slow = self._slow[i] * (1 - part) + self._slow[i + 1] * part
        return slow * np.exp(2j * np.pi * self._alpha_hz * times_s)


def unpadded(data_uv: Array) -> slice:
    """Return the span of samples without the flat line that pads a file to a whole record."""
    moving = np.flatnonzero(np.diff(data_uv, axis=1).any(axis=0))
    return slice(int(moving[0]), int(moving[-1]) + 1) if len(moving) else slice(0, None)


class ReplayedEEG:
    """Loops a recording. The channel `SourceTime` says where in it each sample comes from."""

    def __init__(self, replay: Replay) -> None:
        span = unpadded(replay.data_uv)
        self._data_uv, self._first = replay.data_uv[:, span], span.start
        self.sfreq = replay.sfreq
        self.labels = [*replay.labels, "SourceTime"]
        self.kinds = [*(kind.upper() for kind in replay.kinds), "Misc"]
        self._truth: dict[str, Array] = {}

    def samples(self, index: Array) -> Array:
        index = index % self._data_uv.shape[1]
        return np.vstack([self._data_uv[:, index], (self._first + index) / self.sfreq])

    def phase_deg(self, time_s: float, channel: str) -> float:
        if channel not in self._truth:
            wave_uv = self._data_uv[find_channel(self.labels, channel)].astype(float)
            peak_hz = screen_alpha(wave_uv, self.sfreq).peak_hz
            self._truth[channel] = reference_analytic(wave_uv, self.sfreq, peak_hz)
        truth = self._truth[channel]
        return float(np.degrees(np.angle(truth[round(time_s * self.sfreq) % len(truth)])))


def _by_region(label: str, back: float, parietal: float, central: float, front: float) -> float:
    key = channel_key(label)
    if key.startswith(("o", "po", "i")):
        return back
    if key.startswith(("p", "cp", "tp")):
        return parietal
    return central if key.startswith(("c", "t")) else front


class LooseEEG:
    """A source of EEG in which one electrode is noise while the line `loose` is high."""

    def __init__(self, source: EEGSource, folder: Path) -> None:
        self.labels, self.kinds, self.sfreq = source.labels, source.kinds, source.sfreq
        self._source, self._folder = source, folder
        eeg = [i for i, kind in enumerate(self.kinds) if kind == "EEG"]
        self._channel = eeg[loose_electrode([self.labels[i] for i in eeg])]
        self._line: Line | None = None  # Opened in the amplifier's process.
        self._rng = np.random.default_rng(0)

    def samples(self, index: Array) -> Array:
        self._line = self._line or Line(self._folder, "loose")
        data = self._source.samples(index)
        if self._line.steps()[1][-1]:
            data[self._channel] += self._rng.normal(0, LOOSE_UV, len(index))
        return data

    def phase_deg(self, time_s: float, channel: str) -> float:
        return self._source.phase_deg(time_s, channel)
