"""Real recordings as the background of a simulated study, in place of 1/f noise."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from scipy import signal

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.signals.channels import channel_key
from phasekit.simulation.replay import Replay

MIN_LENGTH_S = 20.0
_FADE_S = 1.0
_SENSOR_NOISE_UV = 1.0
_NEIGHBOURS = 3


class Background:
    """Real EEG recordings. Each simulated participant gets one, starting at a random moment.

    A recording that is shorter than the run is looped. `positions` gives labels × (x, y, z), with
    NaN for a label that it does not know.
    """

    def __init__(
        self, recordings: Sequence[Replay], positions: Callable[[Sequence[str]], Array]
    ) -> None:
        self.recordings = list(recordings)
        self._positions = positions
        self._loops: dict[tuple[int, tuple[str, ...], float], Array] = {}
        for recording in self.recordings:
            if _usable(recording).shape[1] < MIN_LENGTH_S * recording.sfreq:
                raise InputError(
                    f"{recording.name} has under {MIN_LENGTH_S:g} s of EEG that is neither flat "
                    "nor missing, which is too little to lay a study over."
                )

    def name(self, index: int) -> str:
        """Return the name of the recording that `take` uses."""
        return self.recordings[index % len(self.recordings)].name

    def take(
        self,
        index: int,
        labels: Sequence[str],
        n_samples: int,
        sfreq: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return labels × samples in microvolts. `index` wraps around the recordings."""
        key = (index % len(self.recordings), tuple(labels), sfreq)
        if key not in self._loops:
            recording = self.recordings[key[0]]
            waves = self._mixing(recording.labels, labels) @ _usable(recording)
            self._loops[key] = _looped(waves, recording.sfreq, sfreq)
        loop = self._loops[key]
        # Electrodes that are made from the same few must still differ from one another.
        data = _SENSOR_NOISE_UV * rng.standard_normal((len(labels), n_samples), dtype=np.float32)
        samples = (rng.integers(loop.shape[1]) + np.arange(n_samples)) % loop.shape[1]
        return data + loop.take(samples, axis=1)

    def _mixing(self, have: Sequence[str], wanted: Sequence[str]) -> Array:
        """Return wanted × have weights: the same electrode, else its nearest ones, else any."""
        keys, places = [channel_key(label) for label in have], self._positions(have)
        weights = np.zeros((len(wanted), len(have)))
        for k, (label, place) in enumerate(zip(wanted, self._positions(wanted), strict=True)):
            distance = np.linalg.norm(places - place, axis=1)
            if channel_key(label) in keys:
                weights[k, keys.index(channel_key(label))] = 1
            elif n_placed := int(np.isfinite(distance).sum()):
                nearest = np.argsort(distance)[: min(_NEIGHBOURS, n_placed)]
                weights[k, nearest] = 1 / np.maximum(distance[nearest], 1e-6) ** 2
            else:
                weights[k, k % len(have)] = 1
        return weights / weights.sum(axis=1, keepdims=True)


def _usable(recording: Replay) -> Array:
    """Leave out missing samples, and the flat line with which files are often padded."""
    data = recording.data_uv[:, np.isfinite(recording.data_uv).all(axis=0)]
    moving = np.flatnonzero(np.diff(data, axis=1).any(axis=0))
    return data[:, moving[0] + 1 : moving[-1]] if len(moving) else data[:, :0]


def _looped(waves: Array, old_sfreq: float, sfreq: float) -> Array:
    """Resample, and fade the end into the start, so that the loop has no jump."""
    ratio = Fraction(sfreq / old_sfreq).limit_denominator(1000)
    waves = signal.resample_poly(
        signal.detrend(waves), ratio.numerator, ratio.denominator, axis=1, padtype="line"
    )
    n = round(_FADE_S * sfreq)
    turn = np.linspace(0, np.pi / 2, n)
    waves[:, :n] = waves[:, :n] * np.sin(turn) + waves[:, -n:] * np.cos(turn)
    return waves[:, :-n].astype(np.float32)
