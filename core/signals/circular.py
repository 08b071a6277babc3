"""Circular statistics, in degrees. 0° is the positive peak of the wave."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasekit.core.arrays import Array


def wrap_deg(angle_deg: ArrayLike) -> Array:
    """Wrap angles into the range from -180° up to, but not including, 180°.

    Parameters
    ----------
    angle_deg : array-like
        Angles, in degrees.

    Returns
    -------
    ndarray
        The wrapped angles, in degrees and in the shape of `angle_deg`.

    Examples
    --------
    >>> from phasekit.core import wrap_deg
    >>> wrap_deg([350, 180]).tolist()
    [-10.0, -180.0]
    """
    return (np.asarray(angle_deg, dtype=float) + 180) % 360 - 180


def mean_vector(angle_deg: ArrayLike, axis: int | None = None) -> Array:
    """Return the mean of the angles' unit vectors, as a complex number."""
    return np.exp(1j * np.radians(angle_deg)).mean(axis=axis)


def mean_deg(angle_deg: ArrayLike, axis: int | None = None) -> Array:
    """Return the circular mean, in (-180, 180]."""
    return np.degrees(np.angle(mean_vector(angle_deg, axis)))


def sd_deg(angle_deg: ArrayLike, axis: int | None = None) -> Array:
    """Return the circular standard deviation, sqrt(-2 ln R)."""
    length = np.clip(np.abs(mean_vector(angle_deg, axis)), 1e-300, 1)
    return np.degrees(np.sqrt(np.abs(2 * np.log(length))))


def phase_bin(angle_deg: ArrayLike, n_bins: int) -> Array:
    """Sort phases into equal bins. Bin k is centred on k × 360° / `n_bins`.

    Parameters
    ----------
    angle_deg : array-like
        Phases, in degrees.
    n_bins : int
        The number of bins.

    Returns
    -------
    ndarray of int
        The bin of each phase, counted from 0, in the shape of `angle_deg`.

    Examples
    --------
    >>> from phasekit.core import phase_bin
    >>> phase_bin([-10, 80, 180], 4).tolist()
    [0, 1, 2]
    """
    return np.floor(np.asarray(angle_deg) * n_bins / 360 + 0.5).astype(int) % n_bins


def v_test_p(v: float, n: int) -> float:
    """Return the one-tailed p of the V statistic of n angles (Zar 1999)."""
    return float(special.ndtr(-v * np.sqrt(2 / n)))


def v_test(angle_deg: ArrayLike, direction_deg: float) -> tuple[float, float]:
    """Test whether angles cluster at a direction given in advance. Returns V and p."""
    angles = np.asarray(angle_deg, dtype=float)
    v = float(np.cos(np.radians(angles - direction_deg)).sum())
    return v, v_test_p(v, angles.size)
