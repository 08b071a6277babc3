"""Reduce the last half second of EEG to about 55 bin means, so that cost is the same at
any rate.
"""

import numpy as np
from scipy import linalg

from phasekit.core.arrays import Array

WINDOW_S = 0.5
MAINS_HZ = (50.0, 60.0)
MAX_LEAD_S = 0.5
LEAD_STEP_S = 0.01
LEADS_S = np.arange(round(MAX_LEAD_S / LEAD_STEP_S) + 1) * LEAD_STEP_S


class Window:
    """Bins over the newest samples, oldest first: 10 ms wide, narrowing to 2 ms at the end.

    Attributes
    ----------
    n_samples
        The window's length.
    widths
        The number of samples in each bin.
    ages_s
        How long before the newest sample each bin's centre lies.
    nuisance
        Bins × shapes: what offset, drift and mains hum look like in the bins.
    """

    def __init__(self, sfreq: float) -> None:
        self.sfreq = sfreq
        self.n_samples = round(WINDOW_S * sfreq)
        widths: list[int] = []
        while (covered := sum(widths)) < self.n_samples:
            width_s = min(max(0.25 * covered / sfreq, 0.002), 0.010)
            widths.append(min(max(round(width_s * sfreq), 1), self.n_samples - covered))
        self.widths = np.array(widths[::-1])
        self._starts = np.cumsum(self.widths) - self.widths
        self._sample_ages_s = np.arange(self.n_samples)[::-1] / sfreq
        self.ages_s = self.means(self._sample_ages_s)
        trend = self.means(self._sample_ages_s ** np.arange(2)[:, None]).T
        self.nuisance = np.hstack([trend, self.waves(np.array(MAINS_HZ))])

    def means(self, samples_uv: Array) -> Array:
        """Return the bin means of windows that lie along the last axis."""
        return np.add.reduceat(samples_uv, self._starts, axis=-1) / self.widths

    def means_at(self, recording_uv: Array, newest: Array) -> Array:
        """Return channels × windows × bins, for the windows that end at the samples `newest`."""
        edges = newest[:, None] + 1 - self.n_samples + np.append(self._starts, self.n_samples)
        means = np.empty((len(recording_uv), len(newest), len(self.widths)))
        for channel, out in zip(recording_uv, means, strict=True):
            missing = ~np.isfinite(channel)
            sums = np.append(0, np.cumsum(np.where(missing, 0, channel)))
            out[:] = np.diff(sums[edges]) / self.widths
            n_missing = np.append(0, np.cumsum(missing))
            out[n_missing[edges[:, -1]] > n_missing[edges[:, 0]]] = np.nan
        return means

    def waves(self, freqs_hz: Array) -> Array:
        """Return bins × shapes: a cosine and a sine at each frequency up to half the rate."""
        freqs_hz = freqs_hz[freqs_hz <= self.sfreq / 2]
        angles = 2 * np.pi * freqs_hz[:, None] * self._sample_ages_s
        return self.means(np.vstack([np.cos(angles), np.sin(angles)])).T

    def remover(self, shapes: Array) -> Array:
        """Return the matrix R for which `means @ R` is free of the shapes, by least squares."""
        root = np.sqrt(self.widths)
        basis = linalg.orth(shapes * root[:, None], rcond=1e-9)
        return np.eye(len(root)) - (root[:, None] * basis) @ (basis.T / root)
