"""The effect of the cue on alpha power, and of the gratings on gamma power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, signal

from phasekit.analysis.eeg import timefreq
from phasekit.analysis.paradigms.gratings.epochs import BEFORE_S, Epochs
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.core.arrays import Array, nearest_index
from phasekit.core.errors import NotEnoughData

LOW_HZ = np.arange(2.0, 31, 2)
HIGH_HZ = np.arange(30.0, 81, 4)
GAMMA_HZ = np.arange(30.0, 91)
ALPHA_BAND_HZ = (8, 13)
ALPHA_WINDOW_S = (-0.6, -0.2)
BASELINE_S = (-0.6, -0.1)
_MIN_GAMMA_T = 4.0  # The peak is the best of some 30 independent frequencies.
_TRIALS_AT_ONCE = 64


@dataclass(frozen=True)
class Attention:
    """The attentional modulation index: 100 × (attend left - attend right) / their sum.

    Attributes
    ----------
    maps
        Left and right channels × `LOW_HZ` × `times_s`.
    alpha
        For each channel of `info`, in the alpha band before the gratings.
    lateralisation
        `alpha` of the left channels less that of the right ones.
    """

    maps: Array
    times_s: Array
    alpha: Array
    info: Any
    lateralisation: float


@dataclass(frozen=True)
class Gamma:
    """Power over occipital channels, as a percentage above the baseline.

    Attributes
    ----------
    map
        `HIGH_HZ` × `times_s`.
    spectrum
        At `GAMMA_HZ`, within the decoding window.
    band_hz
        Where the peak is over half its height; None if there is no clear peak.
    """

    map: Array
    times_s: Array
    spectrum: Array
    band_hz: tuple[float, float] | None

    @property
    def peak_hz(self) -> float | None:
        return None if self.band_hz is None else sum(self.band_hz) / 2


def attention(epochs: Epochs, options: Options) -> Attention:
    """Compare attend-left with attend-right trials, with a 500 ms Hann window."""
    groups = _occipital(epochs, options)
    cued_left = (epochs.trials["cue_side"] == "left").to_numpy()
    if cued_left.all() or not cued_left.any():
        raise NotEnoughData("the attentional modulation needs clean trials for both cues.")
    times_s, samples = _grid(epochs, options, 0.1)

    def power(data: Array) -> Array:
        waves = timefreq.hann(data, epochs.sfreq, LOW_HZ, n_cycles=0.5 * LOW_HZ, keep=samples)
        return np.abs(waves) ** 2

    left, right = (_mean(power, epochs.data[side]) for side in (cued_left, ~cued_left))
    index = 100 * timefreq.lateralisation_index(left, right)
    alpha = index[:, _within(LOW_HZ, ALPHA_BAND_HZ)][..., _within(times_s, ALPHA_WINDOW_S)]
    alpha = alpha.mean(axis=(1, 2))
    maps = np.array([index[group].mean(axis=0) for group in groups])
    lateralisation = float(alpha[groups[0]].mean() - alpha[groups[1]].mean())
    return Attention(maps, times_s, alpha, epochs.info, lateralisation)


def gamma(epochs: Epochs, options: Options) -> Gamma:
    """Map the induced power with five-cycle DPSS tapers, and find its peak frequency."""
    data = epochs.data[:, np.concatenate(_occipital(epochs, options))]
    if epochs.sfreq <= 2 * GAMMA_HZ[-1] or len(data) < 2:
        raise NotEnoughData(f"gamma needs 2 trials and over {2 * GAMMA_HZ[-1]:g} samples a second.")
    times_s, samples = _grid(epochs, options, 0.05)
    transform = partial(
        timefreq.multitaper_power,
        sfreq=epochs.sfreq,
        freqs_hz=HIGH_HZ,
        n_cycles=5,
        smoothing=0.2,
        keep=samples,
    )
    power = _mean(transform, data).mean(axis=0)
    change = 100 * (power / power[:, _within(times_s, BASELINE_S)].mean(axis=1, keepdims=True) - 1)

    spectra = []
    for window in gamma_windows(epochs, options):
        n_fft = max(round(epochs.sfreq), window.stop - window.start)
        hz, density = signal.periodogram(data[..., window], epochs.sfreq, "hann", n_fft)
        spectra.append(density.mean(axis=1)[:, nearest_index(hz, GAMMA_HZ)])
    before, during = spectra
    spectrum = 100 * (during.mean(axis=0) / before.mean(axis=0) - 1)
    smooth = ndimage.gaussian_filter1d(spectrum, 1.5)
    runs, _ = ndimage.label(smooth >= min(smooth.max() / 2, smooth.max()))
    band = runs == runs[smooth.argmax()]
    rise = np.log(during[:, band].mean(axis=1) / before[:, band].mean(axis=1))
    clear = len(rise) >= 10 and rise.mean() > _MIN_GAMMA_T * rise.std(ddof=1) / np.sqrt(len(rise))
    low_hz, high_hz = GAMMA_HZ[band][[0, -1]].tolist()
    return Gamma(change, times_s, spectrum, (low_hz, high_hz) if clear else None)


def gamma_windows(epochs: Epochs, options: Options) -> tuple[slice, slice]:
    """Return equally long samples just before the gratings, and at the decoding window's end."""
    during, onset = epochs.between(*options.window_s), epochs.between(0, 0).start
    n_samples = min(during.stop - during.start, onset)
    return slice(onset - n_samples, onset), slice(during.stop - n_samples, during.stop)


def _occipital(epochs: Epochs, options: Options) -> list[list[int]]:
    groups = [epochs.channels(options.left_channels), epochs.channels(options.right_channels)]
    if not all(groups):
        raise NotEnoughData("set left_channels and right_channels to channels that were recorded.")
    return groups


def _grid(epochs: Epochs, options: Options, step_s: float) -> tuple[Array, Array]:
    times_s = np.round(np.arange(-BEFORE_S, options.window_s[1] + 1e-6, step_s), 3)
    return times_s, nearest_index(epochs.times_s, times_s)


def _within(values: Array, limits: tuple[float, float]) -> Array:
    return (values >= limits[0]) & (values <= limits[1])


def _mean(transform: Callable[[Array], Array], data: Array) -> Array:
    batches = np.array_split(data, len(data) // _TRIALS_AT_ONCE + 1)
    return np.sum([transform(batch).sum(axis=0) for batch in batches], axis=0) / len(data)
