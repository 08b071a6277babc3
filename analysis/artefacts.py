"""Which trials hold an artefact. Each test gives a flag for every onset, and changes no signal."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from phasekit.analysis import filters
from phasekit.analysis.recording import Recording
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError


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
    eyes: Recording, onsets_s: ArrayLike, tmin_s: ArrayLike, tmax_s: ArrayLike, *, z: float = 6.0
) -> Array:
    """Say for each onset whether a blink peaks in the window, with no threshold in microvolts.

    A blink is a 0.5–6 Hz deflection of any of the channels in `eyes`, over `z` robust SDs and
    over 30 µV.
    """
    blinking = np.zeros(len(eyes.times), dtype=bool)
    for slow in filters.filtered(eyes, 0.5, 6, order=2).data:
        if len(known := slow[np.isfinite(slow)]):
            sd_uv = stats.median_abs_deviation(known, scale="normal")
            blinking |= np.abs(slow) > max(z * sd_uv, 30)
    return np.array([blinking[w].any() for w in _windows(eyes, onsets_s, tmin_s, tmax_s)], bool)


def has_muscle(
    recording: Recording, onsets_s: ArrayLike, tmin_s: float, tmax_s: float, *, ratio: float = 2.0
) -> Array:
    """Say for each onset whether muscle activity falls in the window.

    That is a 30–140 Hz amplitude, mains aside, over `ratio` times the channel's median across
    windows, in at least a tenth of the channels.
    """
    windows = list(_windows(recording, onsets_s, tmin_s, tmax_s))
    amplitude = np.full((len(windows), len(recording.labels)), np.nan)
    for row, window in zip(amplitude, windows, strict=True):
        if window.stop - window.start > 0.1 * recording.sfreq and len(row):
            waves = np.diff(recording.data[:, window])  # Whitened, so slow waves do not leak.
            hz, power = signal.periodogram(waves, recording.sfreq, ("tukey", 0.25))
            band = (hz > 30) & (hz < 140) & (np.abs(hz[:, None] - [50, 60, 100, 120]) > 3).all(1)
            row[:] = np.sqrt(power[:, band].sum(axis=1) * hz[1])
    if np.isnan(amplitude).all():
        return np.zeros(len(windows), dtype=bool)
    usual = np.ma.median(np.ma.masked_invalid(amplitude), axis=0).filled(np.inf)
    return (amplitude > ratio * usual).mean(axis=1) >= 0.1


def _windows(
    recording: Recording, onsets_s: ArrayLike, tmin_s: ArrayLike, tmax_s: ArrayLike
) -> Iterator[slice]:
    onsets = np.atleast_1d(np.asarray(onsets_s, dtype=float))
    if np.any(np.less(tmax_s, tmin_s)):
        raise InputError("An artefact window must not end before it starts.")
    starts = np.searchsorted(recording.times, onsets + tmin_s)
    return map(slice, starts, np.searchsorted(recording.times, onsets + tmax_s, side="right"))
