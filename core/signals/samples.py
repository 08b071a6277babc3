"""Checks on the EEG arrays that callers pass in."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

# Beyond this a sample is an amplifier's code for "no data", and may overflow when squared.
LARGEST_UV = 1e9


def as_channels(samples_uv: ArrayLike, name: str) -> Array:
    """Return one channel, or channels × samples, as a 2-D array of float64."""
    try:
        samples = np.asarray(samples_uv)
    except ValueError:
        raise InputError(f"The channels of {name} differ in length. Give equal rows.") from None
    if samples.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, in µV, not {samples.dtype}.")
    if samples.ndim > 2:
        raise InputError(
            f"{name} has shape {samples.shape}. Give one channel, or channels × samples."
        )
    return (samples if samples.ndim == 2 else samples.reshape(1, -1)).astype(float, copy=False)


def as_recording(samples_uv: ArrayLike, sfreq: float, name: str, *, min_s: float) -> Array:
    """Return a recording as channels × samples, having checked its rate, layout and length.

    Infinite and absurdly large samples become NaN.
    """
    check_range(sfreq, "sfreq", 64, 50_000, "Hz")
    samples = as_channels(samples_uv, name)
    n_channels, n_samples = samples.shape
    if n_channels > n_samples > 0:
        raise InputError(
            f"{name} has {n_channels} channels of {n_samples} samples. "
            "Give channels × samples: it may need transposing."
        )
    if not n_channels or n_samples < round(min_s * sfreq):
        raise InputError(
            f"{name} holds {samples[:1].size / sfreq:.2f} s of EEG. Give at least {min_s:g} s."
        )
    if not max(samples.max(initial=0), -samples.min(initial=0)) < LARGEST_UV:
        return np.where(np.abs(samples) < LARGEST_UV, samples, np.nan)
    return samples


def check_range(value: object, name: str, low: float, high: float, unit: str = "") -> None:
    """Raise an `InputError` unless `value` is a number from `low` to `high`."""
    if not (isinstance(value, Real) and low <= float(value) <= high):
        limits = f"{low:g} to {high:g} {unit}".strip()
        raise InputError(f"{name} must be a number from {limits}, not {value!r}.")
