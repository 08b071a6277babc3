"""Screening: find a participant's peak frequency, and judge whether the rhythm can be tracked.

`screen_rhythm` judges any band against the 1/f background. `screen_alpha` is the rule of
Vigué-Guix et al. (2022), which judges alpha against the spectrum's mean.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest
from phasekit.core.signals.samples import as_recording

Band = str | Sequence[float]

ALPHA_BAND_HZ = (5.0, 15.0)
BANDS_HZ = {"alpha": ALPHA_BAND_HZ, "mu": (8.0, 14.0), "theta": (4.0, 8.0), "beta": (14.0, 30.0)}
_FREQS_HZ = np.arange(1, 40.125, 0.25)
_SEGMENT_S = 0.5
_OVERLAP = 0.1
_RIVAL_WITHIN_HZ = 5.0
# To count, a peak must rise above its surroundings by this share of the main peak's height. The
# paper gives no figure, but without one a ripple in the spectrum could decide the screening.
_PROMINENCE = 0.1
# A segment with this many times the SD of its channel's median segment is an artefact.
_ARTEFACT_RATIO = 5.0
# Twice the paper's window, to tell rhythms 2 Hz apart, with half of each overlapping the next.
_FINE_SEGMENTS = (1.0, 0.5)
# Peak heights as multiples of the 1/f background. A peak above the first is strong, and one below
# the second is ignored.
_STRONG, _FAINT = 2.0, 1.5
# A rival peak counts if its prominence is this share of the main peak's power above background.
_RIVAL_SHARE = 1 / 3


@dataclass(frozen=True)
class Screening:
    """The resting spectrum and the verdict on it.

    Attributes
    ----------
    freqs_hz, power
        The spectrum from 1 to 40 Hz, as a multiple of its own mean.
    peak_hz
        The individual frequency of interest. It is a best guess if the screening failed.
    strong
        There is a peak in the band, high enough for the rule that was applied.
    unique
        No other peak lies within 5 Hz of it.
    reason
        The verdict in a sentence, for the experimenter.
    band_hz
        Where the peak was looked for.
    background
        The 1/f background on the scale of `power`; None under the paper's rule.
    """

    freqs_hz: Array
    power: Array
    peak_hz: float
    strong: bool
    unique: bool
    reason: str
    band_hz: tuple[float, float] = ALPHA_BAND_HZ
    background: Array | None = None

    @property
    def passed(self) -> bool:
        """Whether the peak is both strong and unique."""
        return self.strong and self.unique


def alpha_spectrum(eeg_uv: ArrayLike | Sequence[Array], sfreq: float) -> tuple[Array, Array]:
    """Return the paper's Welch spectrum: 0.5 s windows, 10% overlap, 0.25 Hz steps.

    Segments that are flat, hold NaN or are far larger than usual are left out.

    Parameters
    ----------
    eeg_uv
        A recording (an array: one channel, or channels × samples), or epochs (a list of such
        arrays, of any lengths from 0.5 s, or an array of epochs × channels × samples).

    Returns
    -------
    freqs_hz, power
        From 1 to 40 Hz. Power is the mean over channels, divided by its mean over frequencies.
    """
    epochs = [as_recording(e, sfreq, "The EEG", min_s=_SEGMENT_S) for e in _as_epochs(eeg_uv)]
    return _spectrum(epochs, sfreq, _SEGMENT_S, _OVERLAP)


def spectral_peak_hz(
    freqs_hz: Array, power: Array, band_hz: tuple[float, float] = ALPHA_BAND_HZ
) -> float:
    """Return the highest peak in a band, or else the largest bulge above 1/f."""
    in_band = (freqs_hz >= band_hz[0]) & (freqs_hz <= band_hz[1])
    maxima = [i for i in signal.find_peaks(power, prominence=_PROMINENCE * power)[0] if in_band[i]]
    if maxima:
        return float(freqs_hz[max(maxima, key=lambda i: power[i])])
    log_hz, log_power = np.log(freqs_hz[in_band]), np.log(power[in_band])
    bulge = log_power - np.interp(log_hz, log_hz[[0, -1]], log_power[[0, -1]])
    return float(freqs_hz[in_band][bulge.argmax()]) if bulge.max() > 0 else sum(band_hz) / 2


def screen_alpha(rest_uv: ArrayLike, sfreq: float) -> Screening:
    """Find the alpha peak in resting EEG, and judge it as Vigué-Guix et al. (2022) did.

    The highest peak from 5 to 15 Hz passes if it is above the spectrum's mean and has no rival
    within 5 Hz.

    Parameters
    ----------
    rest_uv : array-like, shape (n_times,) or (n_channels, n_times)
        At least 2 s of resting EEG, in microvolts. The channels' spectra are averaged.
    sfreq : float
        The sampling rate, in Hz.

    Returns
    -------
    Screening
        As for `screen_rhythm`, but with no `background`.
    """
    freqs_hz, power = alpha_spectrum(as_recording(rest_uv, sfreq, "The rest", min_s=2), sfreq)
    peak_hz = spectral_peak_hz(freqs_hz, power)
    height = float(np.interp(peak_hz, freqs_hz, power))
    clear_hz = freqs_hz[signal.find_peaks(power, prominence=_PROMINENCE * height)[0]]
    is_peak = peak_hz in clear_hz
    # Removing each segment's trend bends 1/f noise into a false peak below 4 Hz.
    rivals_hz = [f for f in clear_hz if f >= 4 and 0 < abs(f - peak_hz) <= _RIVAL_WITHIN_HZ]
    if not is_peak:
        reason = f"There is no peak between 5 and 15 Hz; the best guess is {peak_hz:g} Hz."
    elif height <= 1:
        reason = f"The peak at {peak_hz:g} Hz is weak: {height:.2f} times the mean power."
    elif rivals_hz:
        reason = f"The peak at {peak_hz:g} Hz has a rival at {rivals_hz[0]:g} Hz."
    else:
        reason = f"One clear peak at {peak_hz:g} Hz, {height:.1f} times the mean power."
    return Screening(
        freqs_hz, power, peak_hz, is_peak and height > 1, is_peak and not rivals_hz, reason
    )


def as_band(band: Band) -> tuple[float, float]:
    """Return the edges in Hz of a band given by name, as two numbers, or as text like `8-12`."""
    edges = band
    if isinstance(band, str):
        if (name := band.strip().lower()) in BANDS_HZ:
            return BANDS_HZ[name]
        edges = [float(n.replace(",", ".")) for n in _split_edges(name)]
    try:
        low_hz, high_hz = map(float, edges)
    except (TypeError, ValueError):
        hint = suggest(str(band), BANDS_HZ)
        raise InputError(f"The band {band!r} is neither a name nor two numbers. {hint}") from None
    if not 4 <= low_hz <= high_hz - 1 <= 29:
        raise InputError(
            f"A band needs rising edges from 4 to 30 Hz, 1 Hz apart or more: {band!r}."
        )
    return low_hz, high_hz


def screen_rhythm(rest_uv: ArrayLike, sfreq: float, band: Band = "alpha") -> Screening:
    """Find a rhythm's peak in resting EEG, and judge it against the 1/f background.

    Parameters
    ----------
    rest_uv : array-like, shape (n_times,) or (n_channels, n_times)
        At least 2 s of the signal whose phase will be followed, in microvolts. The spectra of
        several channels are averaged.
    sfreq : float
        The sampling rate, in Hz.
    band : {"alpha", "mu", "theta", "beta"} or tuple of float
        Where to look, by name or as two edges in Hz.

    Returns
    -------
    Screening
        `passed` says whether there is one clear peak, and `reason` says why in a sentence.
        `peak_hz` is the peak, or a best guess after a failure. `freqs_hz`, `power` and `background`
        hold the spectrum from 1 to 40 Hz, as a multiple of its mean.

    Examples
    --------
    >>> import numpy as np
    >>> from phasekit.core.phase import screen_rhythm
    >>> times_s = np.arange(10_000) / 250
    >>> noise_uv = np.random.default_rng(0).normal(0, 10, len(times_s))
    >>> screening = screen_rhythm(10 * np.cos(2 * np.pi * 11 * times_s) + noise_uv, 250)
    >>> screening.passed, screening.peak_hz
    (True, 11.0)
    """
    band_hz = as_band(band)
    samples_uv = as_recording(rest_uv, sfreq, "The rest", min_s=2)
    freqs_hz, power = _spectrum([samples_uv], sfreq, *_FINE_SEGMENTS)
    background = fit_background(freqs_hz, power, band_hz)
    ratio, excess = power / background, power - background
    peak = _highest_peak(freqs_hz, power, background, band_hz)
    # The spectrum of a short rest is rough enough to double by chance.
    least = max(_STRONG, 1 + 6 / math.sqrt(samples_uv.shape[1] / sfreq))
    if peak is None:
        guess_hz = sum(band_hz) / 2
        reason = (
            f"There is no peak above the 1/f background between {band_hz[0]:g} and "
            f"{band_hz[1]:g} Hz; the best guess is {guess_hz:g} Hz."
        )
        return Screening(freqs_hz, power, guess_hz, False, False, reason, band_hz, background)
    peak_hz, strong = float(freqs_hz[peak]), bool(ratio[peak] >= least)
    rivals_hz = [
        freqs_hz[i]
        for i in signal.find_peaks(excess, prominence=_RIVAL_SHARE * excess[peak])[0]
        if band_hz[0] <= freqs_hz[i] <= band_hz[1]
        and 0 < abs(freqs_hz[i] - peak_hz) <= _RIVAL_WITHIN_HZ
        and ratio[i] >= least
    ]
    height = f"{ratio[peak]:.1f} times the 1/f background"
    if not strong:
        reason = f"The peak at {peak_hz:g} Hz is weak: {height}, and it needs {least:.1f}."
    elif rivals_hz:
        reason = f"The peak at {peak_hz:g} Hz has a rival at {rivals_hz[0]:g} Hz."
    else:
        reason = f"One clear peak at {peak_hz:g} Hz, {height}."
    return Screening(freqs_hz, power, peak_hz, strong, not rivals_hz, reason, band_hz, background)


def fit_background(freqs_hz: Array, power: Array, band_hz: tuple[float, float]) -> Array:
    """Return the 1/f background: a line in log-log axes, fitted without the peaks."""
    log_hz, log_power = np.log(freqs_hz), np.log(np.maximum(power, 1e-12))
    # Detrending bends the spectrum below 2 Hz, and many amplifiers' filters do above 30 Hz.
    kept = span = (freqs_hz >= 2) & (freqs_hz <= max(30, band_hz[1] + 10))
    for _ in range(5):
        line = np.polyfit(log_hz[kept], log_power[kept], 1, w=freqs_hz[kept] ** -0.5)
        above = log_power - np.polyval(line, log_hz)
        kept = span & (above <= max(math.log(1.25), np.median(above[span])))
    return np.exp(np.polyval(line, log_hz))


def _highest_peak(
    freqs_hz: Array, power: Array, background: Array, band_hz: tuple[float, float]
) -> int | None:
    ratio = power / background
    peaks = signal.find_peaks(power - background, prominence=_PROMINENCE * power)[0]
    inside = [i for i in peaks if band_hz[0] <= freqs_hz[i] <= band_hz[1] and ratio[i] >= _FAINT]
    # The added floor stops a ripple from winning where there is almost no power.
    return max(inside, key=lambda i: power[i] / (background[i] + 1e-3), default=None)


def _split_edges(text: str) -> list[str]:
    """Return the numbers in a text. A comma is a decimal one only if that leaves two numbers."""
    with_commas = re.findall(r"\d+(?:[.,]\d+)?", text)
    return with_commas if len(with_commas) == 2 else re.findall(r"\d+(?:\.\d+)?", text)


def _spectrum(
    epochs: list[Array], sfreq: float, segment_s: float, overlap: float
) -> tuple[Array, Array]:
    if len({len(epoch) for epoch in epochs}) != 1:
        raise InputError("Give at least one epoch, and the same channels in each.")
    freqs_hz = _FREQS_HZ[sfreq / 2 >= _FREQS_HZ]
    n_window = round(segment_s * sfreq)
    step = n_window - round(overlap * n_window)
    channels = zip(*epochs, strict=True)
    power = np.sum([_channel_power(c, sfreq, freqs_hz, n_window, step) for c in channels], axis=0)
    if not power.any():
        raise InputError("The EEG is flat or missing throughout. Check the electrodes.")
    return freqs_hz, power / power.mean()


def _as_epochs(eeg_uv: ArrayLike | Sequence[Array]) -> list[ArrayLike]:
    if isinstance(eeg_uv, np.ndarray):
        return list(eeg_uv) if eeg_uv.ndim == 3 else [eeg_uv]
    if isinstance(eeg_uv, list | tuple) and not (eeg_uv and np.isscalar(eeg_uv[0])):
        return list(eeg_uv)
    return [np.asarray(eeg_uv)]


def _channel_power(
    pieces_uv: Sequence[Array], sfreq: float, freqs_hz: Array, n_window: int, step: int
) -> Array:
    """Return one channel's mean periodogram, in arbitrary units; zeros if none of it is usable."""
    segments = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(piece, n_window)[::step] for piece in pieces_uv]
    )
    segments = segments[np.isfinite(segments).all(axis=1)]
    segments = segments[np.ptp(segments, axis=1) > 0]
    if not len(segments):
        return np.zeros(len(freqs_hz))
    segments = signal.detrend(segments)
    sd_uv = segments.std(axis=1)
    segments = segments[sd_uv <= _ARTEFACT_RATIO * np.median(sd_uv)] * np.hamming(n_window)
    n_fft = round(4 * sfreq)
    power = sum(
        (np.abs(fft.rfft(block, n_fft)[:, : n_fft // 2 + 1]) ** 2).sum(axis=0)
        for block in np.array_split(segments, len(segments) // 64 + 1)
    )
    return np.interp(freqs_hz, fft.rfftfreq(n_fft, 1 / sfreq), power) / len(segments)
