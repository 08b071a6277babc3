"""Filters, analytic signals and resampling that never reach across a gap.

`band_pass` and `fir_kernel` work on arrays. The rest take a `Recording`, and treat each stretch
between gaps or non-finite samples by itself. With `in_place`, the result may take the memory of the
recording that was given, which must then not be used again.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from phasekit.analysis.eeg.recording import Recording
from phasekit.core.arrays import Array, spans
from phasekit.core.errors import InputError
from phasekit.core.phase.truth import REACH_S, reference_analytic

Design = Literal["butterworth", "fir"]
_CHANNELS_AT_ONCE = 4


def fir_kernel(sfreq: float, low_hz: float | None, high_hz: float | None) -> Array:
    """Return the Hamming-window FIR filter that EEGLAB's `pop_eegfiltnew` makes by default.

    The edges are those of the pass band. Each transition is a quarter of the lower edge wide, and
    at least 2 Hz where there is room. The length is odd.
    """
    edges = _edges(sfreq, low_hz, high_hz)
    room_hz = min(low_hz or np.inf, sfreq / 2 - high_hz if high_hz else np.inf)
    width_hz = min(max(edges[0] / 4, 2.0), room_hz)
    cutoffs = [hz + side * width_hz / 2 for hz, side in ((low_hz, -1), (high_hz, 1)) if hz]
    n_taps = 2 * int(np.ceil(3.3 * sfreq / width_hz / 2)) + 1
    return signal.firwin(n_taps, cutoffs, pass_zero=not low_hz, fs=sfreq)


def band_pass(
    data: Array,
    sfreq: float,
    low_hz: float | None,
    high_hz: float | None,
    *,
    design: Design = "butterworth",
    order: int = 4,
    zero_phase: bool = True,
) -> Array:
    """Filter unbroken data along the last axis. An edge of None gives a low- or high-pass.

    Parameters
    ----------
    order
        Of the Butterworth prototype, as in SciPy and MATLAB, and for one pass.
    zero_phase
        False filters forward only, so that no sample depends on a later one.
    """
    data = np.asarray(data, dtype=float)
    edges = _edges(sfreq, low_hz, high_hz)
    if data.size == 0:
        return data
    if design == "fir":
        kernel = fir_kernel(sfreq, low_hz, high_hz)
        after = len(kernel) // 2 if zero_phase else 0
        before = len(kernel) - 1 - after
        # The window leaks a little at 0 Hz, and amplifiers have offsets of many millivolts.
        offset = data[..., :1] if low_hz else 0.0
        padded = np.pad(data - offset, [(0, 0)] * (data.ndim - 1) + [(before, after)], "edge")
        return signal.oaconvolve(padded, np.array(kernel, ndmin=data.ndim), "valid", axes=-1)
    sos = _butterworth(sfreq, low_hz, high_hz, order)
    if zero_phase:
        ringing = int(3 * sfreq / np.diff([0, *edges]).min())
        return signal.sosfiltfilt(sos, data, padlen=min(ringing, data.shape[-1] - 1))
    settled = signal.sosfilt_zi(sos).reshape(len(sos), *[1] * (data.ndim - 1), 2) * data[..., :1]
    return signal.sosfilt(sos, data, zi=settled)[0]


@lru_cache(maxsize=64)
def _butterworth(sfreq: float, low_hz: float | None, high_hz: float | None, order: int) -> Array:
    """Design a filter. This is cached, as it takes longer than filtering minutes of one channel."""
    edges = _edges(sfreq, low_hz, high_hz)
    kind = "bandpass" if len(edges) == 2 else "highpass" if low_hz else "lowpass"
    return signal.butter(order, np.squeeze(edges), kind, fs=sfreq, output="sos")


def filtered(
    recording: Recording,
    low_hz: float | None,
    high_hz: float | None,
    *,
    design: Design = "butterworth",
    order: int = 4,
    zero_phase: bool = True,
    in_place: bool = False,
) -> Recording:
    """Apply `band_pass` to every channel."""

    def apply(data: Array) -> Array:
        return band_pass(
            data,
            recording.sfreq,
            low_hz,
            high_hz,
            design=design,
            order=order,
            zero_phase=zero_phase,
        )

    return by_stretch(recording, apply, np.float32, in_place=in_place)


def analytic(recording: Recording) -> Recording:
    """Return the analytic signal of a band-passed recording. Its angle is 0 at a positive peak."""

    def apply(data: Array) -> Array:
        return signal.hilbert(data, fft.next_fast_len(len(data)))[: len(data)]

    return by_stretch(recording, apply, np.complex64)


def analytic_bands(
    recording: Recording,
    bands_hz: Sequence[tuple[float, float]],
    *,
    order: int,
    zero_phase: bool,
    overwrite: bool = False,
) -> Iterator[Recording]:
    """Yield `analytic` of `filtered` (Butterworth) for each band, in single precision.

    All channels and bands share one Fourier transform, which is several times faster. With
    `overwrite`, each band may take the memory of the one before, so finish with that one first.
    """
    how: dict[str, Any] = {"order": order, "zero_phase": zero_phase}
    if not np.isfinite(recording.data).all():
        yield from (analytic(filtered(recording, *band, **how)) for band in bands_hz)
        return
    transforms = [_Transform(recording.data[:, segment]) for segment in recording.segments]
    for k, band in enumerate(bands_hz):
        if k == 0 or not overwrite:
            data = np.empty(recording.data.shape, np.complex64)
        for segment, transform in zip(recording.segments, transforms, strict=True):
            transform.write_band(data[:, segment], recording.sfreq, band, **how)
        yield replace(recording, data=data)


class _Transform:
    """The spectrum of unbroken channels, held a few at a time so that the work stays in cache."""

    def __init__(self, waves: Array) -> None:
        self.waves, self.n_fft = waves, fft.next_fast_len(waves.shape[1])
        self.delay = np.exp(-2j * np.pi * fft.rfftfreq(self.n_fft))
        self.spectra = []
        for first in range(0, len(waves), _CHANNELS_AT_ONCE):
            rows = slice(first, first + _CHANNELS_AT_ONCE)
            centred = waves[rows] - waves[rows].mean(axis=1, keepdims=True)
            self.spectra.append((rows, fft.rfft(centred.astype(np.float32), self.n_fft)))

    def write_band(
        self, out: Array, sfreq: float, band: tuple[float, float], *, order: int, zero_phase: bool
    ) -> None:
        """Put the band's analytic signal into `out`."""
        sos, z, n_samples = _butterworth(sfreq, *band, order), self.delay, out.shape[1]
        gain = np.ones_like(z)
        for b0, b1, b2, a0, a1, a2 in sos:
            gain *= (b0 + z * (b1 + z * b2)) / (a0 + z * (a1 + z * a2))
        gain = (gain * gain.conj() if zero_phase else gain).astype(np.complex64)
        # The transform wraps around, so both ends are filtered in the usual way.
        n = min(int(np.log(1e-8) / np.log(np.abs(signal.sos2zpk(sos)[1]).max())), n_samples)
        ends = np.array([self.waves[:, : 2 * n], self.waves[:, -2 * n :]])
        start, end = band_pass(ends, sfreq, *band, order=order, zero_phase=zero_phase)
        for rows, spectrum in self.spectra:
            passed = fft.irfft(spectrum * gain, self.n_fft)
            passed[:, :n], passed[:, n_samples - n : n_samples] = start[rows, :n], end[rows, -n:]
            passed[:, n_samples:] = 0
            turned = fft.rfft(passed)
            turned *= -1j
            out.real[rows] = passed[:, :n_samples]
            out.imag[rows] = fft.irfft(turned, self.n_fft)[:, :n_samples]


def phase_at(recording: Recording, times_s: ArrayLike, *, margin_s: float = 0.0) -> Array:
    """Return the phase of an `analytic` recording in degrees, as channels × times.

    Phase is interpolated between samples. It is NaN where there is no signal, and within
    `margin_s` of a gap or an end.
    """
    times = np.atleast_1d(np.asarray(times_s, dtype=float))
    inside = np.zeros(len(times), dtype=bool)
    phase = np.full((len(recording.data), len(times)), np.nan)
    if not len(recording.times):
        return phase
    for segment in recording.segments:
        first_s, last_s = recording.times[[segment.start, segment.stop - 1]]
        inside |= (times >= first_s + margin_s) & (times <= last_s - margin_s)
    position = recording.position(times[inside])
    earlier, later = np.floor(position).astype(int), np.ceil(position).astype(int)
    share = (position % 1).astype(recording.data.real.dtype)
    for row, channel in zip(phase, recording.data, strict=True):
        before, after = channel[earlier], channel[later]
        degrees = np.angle(before, deg=True) + share * np.angle(after * before.conj(), deg=True)
        degrees -= 360 * np.round(degrees / 360)
        degrees[before == 0] = np.nan
        row[inside] = degrees
    return phase


def true_phase_deg(target: Recording, peak_hz: float, onsets_s: Array) -> Array:
    """Return one channel's reference phase at each onset; NaN near missing or flat EEG."""
    truth = np.full(target.data.shape, np.nan, dtype=complex)
    for segment in target.segments:
        if segment.stop - segment.start > target.sfreq + 1:
            truth[0, segment] = reference_analytic(target.data[0, segment], target.sfreq, peak_hz)
    phase_deg = phase_at(replace(target, data=truth), onsets_s)[0]
    around_uv, _, usable = target.epochs(onsets_s, -REACH_S, REACH_S)
    usable[usable] = np.ptp(around_uv[:, 0], axis=1) > 0
    return np.where(usable, phase_deg, np.nan)


def resampled(recording: Recording, sfreq: float, *, in_place: bool = False) -> Recording:
    """Resample to about `sfreq`, with no aliasing and no delay. The result holds the exact rate.

    Trigger channels take the nearest sample, so read short pulses first.
    """
    ratio = Fraction(sfreq / recording.sfreq).limit_denominator(1000)
    if ratio == 1 or not len(recording.times):
        return recording
    up, down = ratio.numerator, ratio.denominator
    lengths = [segment.stop - segment.start for segment in recording.segments]
    ends = np.cumsum([0, *((n_samples - 1) * up // down + 1 for n_samples in lengths)])
    times = np.empty(ends[-1])
    if in_place and ratio < 1 and recording.data.dtype == np.float32:
        data = recording.data[:, : len(times)]  # No stretch reaches the samples of the next.
    else:
        data = np.empty((len(recording.data), len(times)), dtype=np.float32)
    for segment, (start, stop) in zip(recording.segments, pairwise(ends), strict=True):
        n_samples, block = segment.stop - segment.start, data[:, start:stop]
        position = np.arange(stop - start) * down / up
        times[start:stop] = np.interp(position, np.arange(n_samples), recording.times[segment])
        for new, old, kind in zip(block, recording.data[:, segment], recording.kinds, strict=True):
            if kind == "stim" or n_samples == 1:
                new[:] = old[np.round(position).astype(int)]
                continue
            # The polyphase branches differ a little in gain, which would turn an offset into a hum.
            offset = float(old[np.isfinite(old).argmax()])
            with np.errstate(invalid="ignore"):
                centred = old.astype(float) - offset
                new[:] = (
                    signal.resample_poly(centred, up, down, padtype="edge")[: len(new)] + offset
                )
    return replace(recording, data=data, times=times, sfreq=recording.sfreq * up / down)


def _edges(sfreq: float, low_hz: float | None, high_hz: float | None) -> list[float]:
    edges = [hz for hz in (low_hz, high_hz) if hz]
    if not edges or not (np.diff([0, *edges, sfreq / 2]) > 0).all():
        raise InputError(
            f"Cannot filter from {low_hz} to {high_hz} Hz at {sfreq:g} samples a second. "
            f"Give rising edges between 0 and {sfreq / 2:g} Hz."
        )
    return edges


def by_stretch(
    recording: Recording,
    apply: Callable[[Array], Array],
    dtype: type,
    *,
    kinds: Collection[str] | None = None,
    in_place: bool = False,
) -> Recording:
    """Work one channel at a time, to spare memory. Those not of `kinds` stay as they are."""
    data = recording.data
    data = data.astype(np.result_type(data, dtype), "K" if in_place else "C", copy=not in_place)
    for row, old in enumerate(recording.data):
        if kinds is None or recording.kinds[row] in kinds:
            new = np.full(len(old), np.nan, data.dtype)
            for stretch in _stretches(old, recording.segments):
                new[stretch] = apply(old[stretch])
            data[row] = new
    return replace(recording, data=data)


def _stretches(channel: Array, segments: list[slice]) -> Iterator[slice]:
    for segment in segments:
        ends = spans(np.isfinite(channel[segment])) + segment.start
        yield from (slice(*pair) for pair in ends)
