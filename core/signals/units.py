"""Check that the size of the EEG is plausible for its declared unit."""

from dataclasses import dataclass

import numpy as np

from phasekit.core.arrays import Array

# From an amplifier with its inputs shorted to one with loose electrodes.
PLAUSIBLE_UV = (0.1, 2000.0)
# Less than a factor of 1,000 wide, so that only one unit can fit.
_CERTAIN_UV = (0.6, 500.0)
_UNITS = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}
_WINDOW_S = 0.5
_MAX_WINDOWS = 60


@dataclass(frozen=True)
class SizeVerdict:
    """The result of `judge_size`.

    Attributes
    ----------
    size_uv
        The size if the unit is right; 0 if the EEG is flat, which tells nothing.
    factor
        What to multiply the EEG by: 1 if its size is plausible, 1e6 or 1e-6 if volts and
        microvolts were surely confused, and None if it is wrong and no correction is certain.
    """

    size_uv: float
    factor: float | None


def typical_size(data: Array, sfreq: float) -> float:
    """Return the median SD of half-second stretches of channels × samples, less their trends.

    Offsets, drift, blinks, flat channels and a few bad ones do not change it. A long recording is
    only sampled.
    """
    length = min(max(round(_WINDOW_S * sfreq), 8), data.shape[1])
    if length < 3 or not len(data):
        return 0.0
    n_windows = min(data.shape[1] // length, _MAX_WINDOWS)
    starts = np.linspace(0, data.shape[1] - length, n_windows).astype(int)
    windows = data[:, starts[:, None] + np.arange(length)].reshape(-1, length).astype(float)
    windows = windows[np.isfinite(windows).all(axis=1)]
    windows = windows[np.ptp(windows, axis=1) > 0]
    if not len(windows):
        return 0.0
    ramp = np.linspace(-1, 1, length)
    windows -= np.outer(windows @ ramp / (ramp @ ramp), ramp)
    return float(np.median(windows.std(axis=1)))


def judge_size(data_uv: Array, sfreq: float) -> SizeVerdict:
    """Judge EEG channels × samples that were scaled to microvolts by their supposed unit.

    A factor of 1,000 is never corrected: millivolts, nanovolts and raw counts cannot be told from
    an amplifier whose electrodes are not on a head.
    """
    size_uv = typical_size(data_uv, sfreq)
    if not size_uv or PLAUSIBLE_UV[0] <= size_uv <= PLAUSIBLE_UV[1]:
        return SizeVerdict(size_uv, 1.0)
    fitting = (f for f in (1e6, 1e-6) if _CERTAIN_UV[0] <= f * size_uv <= _CERTAIN_UV[1])
    return SizeVerdict(size_uv, next(fitting, None))


def unit_name(microvolts: float) -> str:
    """Return the name of a unit, given its size in microvolts."""
    names = (name for size, name in _UNITS.items() if np.isclose(size, microvolts, atol=0))
    return next(names, f"{microvolts:g} µV")
