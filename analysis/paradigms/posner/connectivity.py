"""Phase coupling of a frontal cluster with a left and a right parietal cluster.

A network is the array trials × electrode pairs × frequencies × times of the pairs' cross-products.
Functions that take `networks` take the left one, then the right one. `labels` is
labellings × trials of whether the right side was cued: the true sides, and then shuffles of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from phasekit.analysis.eeg import timefreq
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.paradigms.posner.preprocessing import (
    CUE_EPOCH_S,
    TARGET_EPOCH_S,
    Selection,
    pick,
)
from phasekit.analysis.stats.inference import permutation_p, z_scores
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

FREQS_HZ = np.geomspace(2.6, 42, 16)
STEP_S = 0.02
# The transform is read every 20 ms: 50 times around the target, then 50 after the cue.
TIMES_S = np.concatenate([np.arange(-25, 25), np.arange(25, 75)]) * STEP_S + STEP_S / 2
AT_TARGET = np.arange(len(TIMES_S)) < 50


def _window(at_target: bool, start_ms: int, stop_ms: int) -> Array:
    inside = (start_ms / 1000 < TIMES_S) & (stop_ms / 1000 > TIMES_S)
    return np.flatnonzero(inside & (at_target == AT_TARGET))


PRIMARY_WINDOW = "target 200 to 400 ms"
TARGET_WINDOWS = {f"target {t} to {t + 200} ms": _window(True, t, t + 200) for t in (-200, 200)}
CUE_WINDOWS = {
    f"cue {t} to {t + 200} ms": _window(False, t, t + 200) for t in range(500, 1500, 200)
}
WHOLE_WAIT = {"cue 500 to 1500 ms": _window(False, 500, 1500)}

Windows = dict[str, Array]


@dataclass(frozen=True)
class Contrast:
    """Contralateral against ipsilateral coupling in some windows.

    `null` is permutations × windows: the difference with the cued sides shuffled.
    """

    windows: list[str]
    contralateral: Array
    ipsilateral: Array
    null: Array

    @property
    def difference(self) -> Array:
        return self.contralateral - self.ipsilateral

    @property
    def p(self) -> Array:
        return permutation_p(self.difference, self.null)

    @classmethod
    def of_group(cls, people: Sequence["Contrast"]) -> "Contrast":
        """Average over participants, and their null distributions permutation by permutation."""
        return cls(
            people[0].windows,
            np.mean([participant.contralateral for participant in people], axis=0),
            np.mean([participant.ipsilateral for participant in people], axis=0),
            np.mean([participant.null for participant in people], axis=0),
        )


def band_freqs(band_hz: tuple[float, float]) -> Array:
    """Return the wavelets' frequencies that lie in a band."""
    inside = FREQS_HZ[(band_hz[0] <= FREQS_HZ) & (band_hz[1] >= FREQS_HZ)]
    if not len(inside):
        known = ", ".join(f"{hz:.2f}" for hz in FREQS_HZ)
        raise InputError(f"band_hz must hold at least one of these frequencies: {known}.")
    return inside


def transform(recording: Recording, trials: Selection, freqs_hz: Array) -> Array:
    """Return trials × channels × frequencies × `TIMES_S`: five-cycle wavelets, mirrored epochs."""
    parts = []
    for onsets_s, epoch_s, times_s in (
        (trials.targets_s, TARGET_EPOCH_S, TIMES_S[AT_TARGET]),
        (trials.cues_s, CUE_EPOCH_S, TIMES_S[~AT_TARGET]),
    ):
        epochs, lags_s, _ = recording.epochs(onsets_s, *epoch_s)
        epochs = epochs - epochs.mean(axis=2, keepdims=True)
        keep = np.searchsorted(lags_s, times_s - 0.5 / recording.sfreq)
        parts.append(timefreq.morlet(epochs, recording.sfreq, freqs_hz, mirror=True, keep=keep))
    return np.concatenate(parts, axis=-1)


def cross_products(frontal: Array, parietal: Array) -> Array:
    """Return the network of two clusters' coefficients. Its angles are the phase differences."""
    products = frontal[:, :, None] * parietal[:, None].conj()
    return products.reshape(len(products), -1, *products.shape[3:])


def networks_of(
    recording: Recording, clusters: Sequence[Sequence[str]], trials: Selection, freqs_hz: Array
) -> list[Array]:
    """Return both networks, from the frontal, the left and the right cluster."""
    frontal, *parietal = (transform(pick(recording, c), trials, freqs_hz) for c in clusters)
    return [cross_products(frontal, cluster) for cluster in parietal]


def plv(network: Array, labels: Array) -> Array:
    """Return the phase-locking value across trials (Lachaux et al. 1999), averaged over pairs.

    The sum over one side's trials is a matrix product, for all rows of `labels` at once. The other
    side's sum is what remains of the total.

    Returns
    -------
    Array
        Labellings × (attend left, attend right) × frequencies × times.
    """
    n_trials, n_pairs, *cells = network.shape
    parts = np.ascontiguousarray(_unit(network).reshape(n_trials, -1)).view(np.float32)
    total = parts.sum(axis=0)
    out = np.empty((len(labels), 2, *cells), dtype=np.float32)
    for first in range(0, len(labels), 256):
        right = labels[first : first + 256]
        sums = right.astype(np.float32) @ parts
        for side, members, summed in ((0, ~right, total - sums), (1, right, sums)):
            lengths = np.abs(summed.view(np.complex64)).reshape(len(right), n_pairs, *cells)
            n = members.sum(axis=1).reshape(-1, *[1] * len(cells))
            out[first : first + 256, side] = lengths.mean(axis=1) / n
    return out


def collapse(left: Array, right: Array) -> tuple[Array, Array]:
    """Return contralateral and ipsilateral means of two networks' labellings × sides × ..."""
    return (left[:, 1] + right[:, 0]) / 2, (left[:, 0] + right[:, 1]) / 2


def plv_contrast(networks: Sequence[Array], labels: Array, windows: Windows) -> Contrast:
    """Test the phase-locking value, averaged over frequencies and each window."""

    def by_side(network: Array) -> Array:
        means = [plv(network[..., at], labels).mean(axis=(2, 3)) for at in windows.values()]
        return np.stack(means, axis=-1)

    return _contrast(windows, *map(by_side, networks))


def z_map(networks: Sequence[Array], labels: Array) -> Array:
    """Return frequencies × times: contralateral minus ipsilateral PLV, in SDs of its shuffles."""
    contralateral, ipsilateral = collapse(*(plv(network, labels) for network in networks))
    return z_scores(contralateral - ipsilateral, ddof=0)[0]


def cross_time_plv(network: Array) -> Array:
    """Return the phase-locking value over the last axis, for each single trial."""
    return np.abs(_unit(network).mean(axis=-1))


def phase_linearity(network: Array, bandwidth_hz: float = 1.0) -> Array:
    """Return the phase linearity measurement over the last axis (Baselice et al. 2019).

    It is the share of the cross-product's energy within ± `bandwidth_hz`. The 0 Hz term is removed
    where its angle is under 0.1 rad, as that is what volume conduction gives.
    """
    spectrum = fft.fft(network)
    spectrum[..., 0] *= np.abs(np.angle(spectrum[..., 0])) > 0.1
    energy = np.abs(spectrum) ** 2
    slow = np.abs(fft.fftfreq(network.shape[-1], STEP_S)) <= bandwidth_hz
    return energy[..., slow].sum(axis=-1) / np.maximum(energy.sum(axis=-1), 1e-30)


def single_trials(
    networks: Sequence[Array], measure: Callable[[Array], Array], windows: Windows
) -> Array:
    """Return trials × networks × windows of a single-trial measure."""
    values = [
        [measure(network[..., at]).mean(axis=(1, 2)) for at in windows.values()]
        for network in networks
    ]
    return np.transpose(values, (2, 0, 1))


def single_trial_contrast(values: Array, labels: Array, windows: Windows) -> Contrast:
    """Test what `single_trials` gave."""
    weights = np.stack([~labels, labels], axis=1).astype(np.float32)
    weights /= weights.sum(axis=2, keepdims=True)
    return _contrast(windows, weights @ values[:, 0], weights @ values[:, 1])


def _contrast(windows: Windows, left: Array, right: Array) -> Contrast:
    # Rounded, so that a shuffle that repeats the true labels ties with them in single precision.
    contralateral, ipsilateral = np.round(np.array(collapse(left, right), dtype=float), 6)
    null = (contralateral - ipsilateral)[1:]
    return Contrast(list(windows), contralateral[0], ipsilateral[0], null)


def _unit(network: Array) -> Array:
    return (network / np.maximum(np.abs(network), 1e-30)).astype(np.complex64, copy=False)
