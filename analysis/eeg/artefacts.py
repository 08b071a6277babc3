"""Detect artefacts in trials. Each function returns a flag per onset, and changes no signal."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal, stats

from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.recording import Recording
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

MUSCLE_HZ = (30.0, 140.0)
STEP_S = 0.1
BLINK_UV, BLINK_Z = 30.0, 6.0


def over_limit(
    recording: Recording, onsets_s: ArrayLike, tmin_s: ArrayLike, tmax_s: ArrayLike, limit: float
) -> Array:
    """Say for each onset whether a channel strays more than `limit` from its median in the window.

    `limit` is in the recording's units. Give `eye_channels` for EOG rejection. `tmin_s` and
    `tmax_s` may differ from trial to trial. A window with no samples is not flagged.
    """
    windows = (recording.data[:, w] for w in _windows(recording, onsets_s, tmin_s, tmax_s))
    return np.array(
        [
            bool(x.size) and not (np.abs(x - np.median(x, axis=1, keepdims=True)) <= limit).all()
            for x in windows
        ],
        dtype=bool,
    )


def has_blink(
    eyes: Recording,
    onsets_s: ArrayLike,
    tmin_s: ArrayLike,
    tmax_s: ArrayLike,
    *,
    z: float = BLINK_Z,
) -> Array:
    """Return for each onset whether a blink peaks in the window, judged by the channel's own noise.

    A blink is a 0.5–6 Hz deflection of any of the channels in `eyes`, over `z` robust SDs and
    over 30 µV.
    """
    blinking = np.zeros(len(eyes.times), dtype=bool)
    for slow, limit_uv in _slow_waves(eyes, z):
        blinking |= np.abs(slow) > limit_uv
    return np.array([blinking[w].any() for w in _windows(eyes, onsets_s, tmin_s, tmax_s)], bool)


def blink_limit_uv(eyes: Recording) -> float:
    """Return the smallest deflection that `has_blink` finds, in the quietest channel."""
    return min((limit_uv for _, limit_uv in _slow_waves(eyes, BLINK_Z)), default=np.nan)


def _slow_waves(eyes: Recording, z: float) -> Iterator[tuple[Array, float]]:
    """Yield each channel at 0.5–6 Hz, and the deflection that counts as a blink in it."""
    for slow in filters.filtered(eyes, 0.5, 6, order=2).data:
        if len(known := slow[np.isfinite(slow)]):
            yield slow, max(z * stats.median_abs_deviation(known, scale="normal"), BLINK_UV)


def has_step(
    recording: Recording,
    onsets_s: ArrayLike,
    tmin_s: ArrayLike,
    tmax_s: ArrayLike,
    *,
    least_uv: float,
    z: float,
    common: Array | float = 0.0,
    rows: Sequence[int] | None = None,
) -> Array:
    """Return for each onset whether a channel steps within the window, as at a saccade or a pop.

    The mean of the next 0.1 s is compared with that of the last 0.1 s, which cancels alpha, the
    mains and slow drift. A step is over `z` of the channel's own robust SDs and over `least_uv`.
    No sample from after the window is read. `common` is taken from every channel first.
    """
    n = max(round(STEP_S * recording.sfreq), 1)
    stepping = np.zeros(len(recording.times), dtype=bool)
    for row in rows_or_all(recording, rows):
        size_uv, sd_uv = _steps(recording.data[row] - common, n)
        stepping[2 * n :] |= size_uv > max(z * sd_uv, least_uv)
    windows = _windows(recording, onsets_s, tmin_s, tmax_s)
    return np.array([stepping[w][n:].any() for w in windows], dtype=bool)


def step_sd_uv(recording: Recording) -> float:
    """Return the robust SD by which `has_step` judges the quietest channel."""
    n = max(round(STEP_S * recording.sfreq), 1)
    return min(_steps(trace, n)[1] for trace in recording.data)


def _steps(trace: Array, n: int) -> tuple[Array, float]:
    """Return the step between each two runs of `n` samples (0 at a dropout), and its robust SD."""
    if len(trace) <= 2 * n:
        return np.empty(0), 0.0
    known = np.isfinite(trace)
    sums, n_lost = np.cumsum(np.where(known, trace, 0), dtype=float), np.cumsum(~known)
    whole = n_lost[2 * n :] == n_lost[: -2 * n]
    size_uv = whole * np.abs(sums[2 * n :] - 2 * sums[n:-n] + sums[: -2 * n]) / n
    return size_uv, np.median(size_uv[whole][::n]) / stats.norm.ppf(0.75) if whole.any() else 0.0


def has_muscle(
    recording: Recording,
    onsets_s: ArrayLike,
    tmin_s: float,
    tmax_s: float,
    *,
    ratio: float = 2.0,
    rows: Sequence[int] | None = None,
) -> Array:
    """Return for each onset whether muscle activity falls in the window.

    That is a 30–140 Hz amplitude, mains aside, over `ratio` times the channel's median across
    windows, in at least a tenth of the channels.
    """
    windows = list(_windows(recording, onsets_s, tmin_s, tmax_s))
    rows = rows_or_all(recording, rows)
    amplitude = np.full((len(windows), len(rows)), np.nan)
    for row, window in zip(amplitude, windows, strict=True):
        if window.stop - window.start > 0.1 * recording.sfreq and len(row):
            waves = np.diff(recording.data[rows, window])  # Whitened, so slow waves do not leak.
            taper, band = _muscle_band(waves.shape[1], recording.sfreq)
            spectrum = fft.rfft((waves - waves.mean(axis=1, keepdims=True)) * taper)
            row[:] = np.linalg.norm(spectrum[:, band], axis=1) / len(taper)
    if np.isnan(amplitude).all():
        return np.zeros(len(windows), dtype=bool)
    usual = np.ma.median(np.ma.masked_invalid(amplitude), axis=0).filled(np.inf)
    return (amplitude > ratio * usual).mean(axis=1) >= 0.1


def rows_or_all(recording: Recording, rows: Sequence[int] | None) -> list[int]:
    """Return `rows`, or all channels. Passing rows avoids a copy of the recording."""
    return list(range(len(recording.labels)) if rows is None else rows)


@lru_cache(maxsize=8)
def _muscle_band(n_samples: int, sfreq: float) -> tuple[Array, Array]:
    """Return the taper of a window, and which of its frequencies count."""
    hz = fft.rfftfreq(n_samples, 1 / sfreq)
    is_mains = (np.abs(hz[:, None] - [50, 60, 100, 120]) <= 3).any(axis=1)
    taper = signal.windows.tukey(n_samples, 0.25, sym=False)
    return taper, (hz > MUSCLE_HZ[0]) & (hz < MUSCLE_HZ[1]) & ~is_mains


def _windows(
    recording: Recording, onsets_s: ArrayLike, tmin_s: ArrayLike, tmax_s: ArrayLike
) -> Iterator[slice]:
    onsets = np.atleast_1d(np.asarray(onsets_s, dtype=float))
    if np.any(np.less(tmax_s, tmin_s)):
        raise InputError("An artefact window must not end before it starts.")
    starts = np.searchsorted(recording.times, onsets + tmin_s)
    return map(slice, starts, np.searchsorted(recording.times, onsets + tmax_s, side="right"))
