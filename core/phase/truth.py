"""The offline phase that counts as the truth, and the causal filter of Vigué-Guix et al. (2022)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.signals.samples import as_recording, check_range

# The true phase at a moment depends on the EEG this far either side of it.
REACH_S = 0.5


def check_peak(peak_hz: float, sfreq: float) -> None:
    """Raise an `InputError` unless the filters can be built around this frequency."""
    check_range(peak_hz, "peak_hz", 4, min(30, sfreq / 2 - 6), "Hz")


def one_channel(x_uv: ArrayLike, sfreq: float, peak_hz: float) -> Array:
    """Return at least a second of one channel as a 1-D array, having checked the arguments."""
    samples = as_recording(x_uv, sfreq, "The EEG", min_s=1)
    check_peak(peak_hz, sfreq)
    if len(samples) > 1:
        raise InputError(f"The EEG has {len(samples)} channels. Give the target channel alone.")
    return samples[0]


def reference_analytic(x_uv: ArrayLike, sfreq: float, peak_hz: float) -> Array:
    """Compute the true phase and amplitude of a recording, against which forecasts are judged.

    The filter is a 1 s zero-phase Hamming FIR at `peak_hz` ± 2 Hz. The band-pass and the Hilbert
    transform are one complex filter, so each value depends only on the half second on either side
    of it. Offset and linear drift have no effect.

    Parameters
    ----------
    x_uv : array-like, shape (n_times,)
        One channel, in microvolts.
    sfreq : float
        The sampling rate, in Hz.
    peak_hz : float
        The rhythm's frequency, in Hz.

    Returns
    -------
    ndarray of complex, shape (n_times,)
        The analytic signal. Its angle is the phase, with 0 at the positive peak, and its absolute
        value is the amplitude in microvolts. It is NaN within half a second of a missing sample,
        and less exact that near to either end.

    Examples
    --------
    >>> import numpy as np
    >>> from phasekit.core.phase import reference_analytic
    >>> z = reference_analytic(5 * np.cos(2 * np.pi * 10 * np.arange(800) / 200), 200, 10)
    >>> round(np.angle(z[405], deg=True)), round(abs(z[405]))  # 25 ms after a peak.
    (90, 5)
    """
    x = one_channel(x_uv, sfreq, peak_hz)
    half = round(REACH_S * sfreq)
    low_pass = signal.firwin(2 * half + 1, 2.0, fs=sfreq)
    times_s = np.arange(-half, half + 1) / sfreq
    taps = 2 * low_pass * np.exp(2j * np.pi * peak_hz * times_s)
    # Hamming's stop band alone would turn an offset of 20 mV into tens of µV.
    taper = np.hanning(len(taps))
    for shape in (np.ones(len(taps)), times_s):
        taps -= taper * shape * (taps @ shape) / (taper @ shape**2)
    missing = ~np.isfinite(x)
    padded = np.pad(np.where(missing, 0, x), half, mode="reflect", reflect_type="odd")
    analytic = signal.oaconvolve(padded, taps, mode="valid")
    if missing.any():
        n_missing = np.cumsum(np.pad(missing, (half + 1, half)))
        analytic[n_missing[len(taps) :] > n_missing[: len(x)]] = np.nan
    return analytic


@lru_cache(maxsize=16)
def paper_filter(sfreq: float, peak_hz: float) -> Array:
    """Return the paper's Butterworth band-pass of order 2 at `peak_hz` ± 5 Hz, as sections."""
    band_hz = [max(peak_hz - 5, 1.0), peak_hz + 5]
    return signal.butter(2, band_hz, "bandpass", fs=sfreq, output="sos")
