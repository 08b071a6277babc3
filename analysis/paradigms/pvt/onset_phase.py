"""The phase of each band at target onset, with and without the EEG that came after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import linalg, signal

from phasekit.analysis.eeg.filters import fir_kernel
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.paradigms.pvt.options import Estimate
from phasekit.core.arrays import Array

_WORKING_SFREQ = 250.0
_MODEL_MEMORY_S = 0.5


@dataclass(frozen=True)
class OnsetEpochs:
    """EEG around each onset.

    Attributes
    ----------
    data
        Channels × trials × an odd number of times. The middle sample is the last before the onset.
    lead_s
        How long before each onset that sample lies.
    """

    data: Array
    lead_s: Array
    sfreq: float


def cut(eeg: Recording, onsets_s: Array, low_hz: float) -> tuple[OnsetEpochs, Array]:
    """Cut epochs as long as the filter of the lowest band. Also says which onsets have one."""
    # Fast recordings are thinned by averaging, since an anti-alias filter would reach past onset.
    step = max(int(eeg.sfreq / _WORKING_SFREQ), 1)
    sfreq = eeg.sfreq / step
    half = round(2 * sfreq / min(low_hz, 2))
    position = eeg.position(onsets_s)
    last_s = eeg.times[np.nan_to_num(position).astype(int)]
    last_s = np.where(np.isnan(position), np.nan, last_s)
    window_s = (1 - (half + 1) * step) / eeg.sfreq, half * step / eeg.sfreq
    epochs, _, kept = eeg.epochs(last_s, *window_s)
    shape = (*epochs.shape[:2], 2 * half + 1, step)
    data = epochs.reshape(shape).mean(axis=-1, dtype=float).transpose(1, 0, 2)
    data -= data[..., : half + 1].mean(axis=-1, keepdims=True)
    lead_s = (onsets_s - last_s)[kept] + (step - 1) / 2 / eeg.sfreq
    return OnsetEpochs(data, lead_s, sfreq), kept


def phases_deg(epochs: OnsetEpochs, edges_hz: Sequence[float] | Array, estimate: Estimate) -> Array:
    """Return channels × bands × trials. 0° is the positive peak.

    `zero_phase` is the paper's FIR filter and Hilbert transform, worked out at the onset alone.
    `prestimulus` is the same, after all that follows the onset is replaced by its forecast from
    what came before. Nothing that the target or the response evokes can reach it. The epoch's
    slope is removed first, because a slow potential that stops at onset has a phase in every band.
    """
    n_times = epochs.data.shape[-1]
    bands = list(pairwise(edges_hz))
    weights = np.stack([_analytic_weights(epochs.sfreq, *band, n_times) for band in bands], axis=1)
    if estimate == "zero_phase":
        analytic = epochs.data @ weights
    else:
        n_past = n_times // 2 + 1
        analytic = np.stack(
            [
                past @ (weights[:n_past] + _forecast_matrix(past, epochs.sfreq) @ weights[n_past:])
                for past in (_without_slope(channel[:, :n_past]) for channel in epochs.data)
            ]
        )
    to_onset = np.exp(2j * np.pi * np.outer(epochs.lead_s, np.mean(bands, axis=1)))
    return np.angle(analytic * to_onset, deg=True).transpose(0, 2, 1)


def _without_slope(past: Array) -> Array:
    """Subtract from each row a straight line that fits its latest samples best."""
    nearness = np.linspace(0, 1, past.shape[1])
    line = np.vander(nearness, 2)
    return past - past @ (np.linalg.pinv(line * nearness[:, None]) * nearness).T @ line.T


@lru_cache(maxsize=256)
def _analytic_weights(sfreq: float, low_hz: float, high_hz: float, n_times: int) -> Array:
    """Return the weights on an epoch that give the band's analytic signal at its middle."""
    kernel = fir_kernel(sfreq, low_hz, high_hz)
    return signal.hilbert(np.pad(kernel, (n_times - len(kernel)) // 2))[::-1]


def _forecast_matrix(past: Array, sfreq: float) -> Array:
    """Return the matrix that continues a row of `past` (trials × times) for as long again.

    One autoregressive model is fitted to all trials, by the Yule–Walker equations.
    """
    n_past, order = past.shape[1], round(_MODEL_MEMORY_S * sfreq)
    # Without the taper, slow drift would leak over the whole spectrum and hide the rhythms.
    spectra = np.fft.rfft(past * signal.windows.hann(n_past), 2 * n_past)
    covariance = np.fft.irfft((np.abs(spectra) ** 2).mean(axis=0))[: order + 1]
    covariance[0] = covariance[0] * (1 + 1e-6) + 1e-30
    model = linalg.solve_toeplitz(covariance[:-1], covariance[1:])[::-1]
    samples = np.eye(order + n_past - 1, order)
    for i in range(order, len(samples)):
        samples[i] = model @ samples[i - order : i]
    return np.pad(samples[order:].T, ((n_past - order, 0), (0, 0)))
