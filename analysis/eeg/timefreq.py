"""Time-frequency transforms of epochs, and the lateralisation index.

Each transform takes `... × times` and gives `... × frequencies × times`, in single precision. A
cosine of amplitude A gives coefficients of size A, whose angle is 0 at the cosine's peak. `keep`
picks the time points to return: a slice, a mask or indices. Few of them are much cheaper.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.signal import windows

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

_MORLET_WIDTH_SD = 5.0
_FEW_OUTPUTS = 160  # Up to here one matrix product beats the FFT.
_ALL = slice(None)


def morlet(
    epochs: Array,
    sfreq: float,
    freqs_hz: ArrayLike,
    *,
    n_cycles: ArrayLike = 5.0,
    mirror: bool = False,
    keep: slice | Array = _ALL,
) -> Array:
    """Return complex Morlet coefficients. The Gaussian's SD is n_cycles / (2π f) seconds.

    Beyond its ends an epoch counts as zero, or with `mirror` as its own reflection.
    """
    freqs = _checked(freqs_hz, sfreq)
    kernels = []
    for freq, sd_s in zip(freqs, np.asarray(n_cycles) / (2 * np.pi * freqs), strict=True):
        half = int(_MORLET_WIDTH_SD * sd_s * sfreq)
        taper = np.exp(-0.5 * (np.arange(-half, half + 1) / sfreq / sd_s) ** 2)
        kernels.append(_wavelet(taper, freq / sfreq) * 2 / taper.sum())
    return _convolve(epochs, kernels, mirror, keep)


def hann(
    epochs: Array,
    sfreq: float,
    freqs_hz: ArrayLike,
    *,
    n_cycles: ArrayLike,
    keep: slice | Array = _ALL,
) -> Array:
    """Return complex coefficients from a sliding Hann window, `n_cycles` long from zero to zero.

    For a window of fixed length pass `n_cycles=window_s * freqs_hz`. Beyond its ends an epoch
    counts as zero.
    """
    freqs = _checked(freqs_hz, sfreq)
    kernels = []
    for freq, length in zip(freqs, np.asarray(n_cycles) * sfreq / freqs, strict=True):
        half = int(length / 2)
        taper = np.cos(np.pi * np.arange(-half, half + 1) / length) ** 2
        kernels.append(_wavelet(taper, freq / sfreq) * 2 / taper.sum())
    return _convolve(epochs, kernels, False, keep)


def multitaper_power(
    epochs: Array,
    sfreq: float,
    freqs_hz: ArrayLike,
    *,
    n_cycles: float,
    smoothing: float,
    keep: slice | Array = _ALL,
) -> Array:
    """Return the power spectral density from sliding DPSS tapers, in units² per Hz.

    The tapers smooth over ± `smoothing` × the frequency, and there are
    2 × n_cycles × smoothing - 1 of them (at least one).
    """
    freqs = _checked(freqs_hz, sfreq)
    n_tapers = max(int(2 * n_cycles * smoothing + 1e-9) - 1, 1)
    kernels = [
        _wavelet(taper, freq / sfreq)
        for freq in freqs
        for taper in windows.dpss(
            2 * int(n_cycles * sfreq / freq / 2) + 1, n_cycles * smoothing, n_tapers
        )
    ]
    power = np.abs(_convolve(epochs, kernels, False, keep)) ** 2
    by_taper = power.reshape(*power.shape[:-2], len(freqs), n_tapers, power.shape[-1])
    return by_taper.mean(axis=-2) * np.float32(2 / sfreq)


def lateralisation_index(a: ArrayLike, b: ArrayLike) -> Array:
    """Return (a - b) / (a + b) of two powers, from -1 to 1; NaN where both are zero."""
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    total = first + second
    return (first - second) / np.where(total == 0, np.nan, total)


def _checked(freqs_hz: ArrayLike, sfreq: float) -> Array:
    freqs = np.atleast_1d(np.asarray(freqs_hz, dtype=float))
    if not freqs.size or freqs.min() <= 0 or freqs.max() >= sfreq / 2:
        raise InputError(
            f"Frequencies must lie above 0 and below {sfreq / 2:g} Hz, half the sampling rate."
        )
    return freqs


def _wavelet(taper: Array, cycles_per_sample: float) -> Array:
    """Modulate a taper of odd length. Its mean is removed, so that an offset has no phase."""
    wave = np.exp(2j * np.pi * cycles_per_sample * (np.arange(len(taper)) - len(taper) // 2))
    return taper * wave - np.abs(taper) * (taper @ wave) / np.abs(taper).sum()


def _convolve(epochs: Array, kernels: Sequence[Array], mirror: bool, keep: slice | Array) -> Array:
    data = np.asarray(epochs, dtype=np.float32)
    n_times, pad = data.shape[-1], max(map(len, kernels)) // 2
    wanted = np.arange(n_times)[keep]
    rows = data.reshape(-1, n_times)
    shape = (*data.shape[:-1], len(kernels), len(wanted))
    # Which sample stands at each place of the padded epoch. Sample `n_times` is a zero.
    source = np.arange(n_times)
    source = (
        np.pad(source, pad, "reflect") if mirror else np.pad(source, pad, constant_values=n_times)
    )
    if len(wanted) <= _FEW_OUTPUTS:
        matrix = np.zeros((n_times + 1, len(kernels), len(wanted)), dtype=np.complex64)
        for k, kernel in enumerate(kernels):
            places = wanted[:, None] + pad + len(kernel) // 2 - np.arange(len(kernel))
            at = (source[places], np.arange(len(wanted))[:, None])
            np.add.at(matrix[:, k], at, kernel.astype(np.complex64))
        product = rows @ matrix[:-1].reshape(n_times, -1).view(np.float32)
        return product.view(np.complex64).reshape(shape)
    n_fft = fft.next_fast_len(len(source))
    spectrum = fft.fft(np.pad(rows, ((0, 0), (0, 1)))[:, source], n_fft)
    out = np.empty((len(rows), len(kernels), len(wanted)), dtype=np.complex64)
    for k, kernel in enumerate(kernels):
        filtered = fft.ifft(
            spectrum * fft.fft(kernel, n_fft).astype(np.complex64), overwrite_x=True
        )
        out[:, k] = filtered[:, wanted + pad + len(kernel) // 2]
    return out.reshape(shape)
