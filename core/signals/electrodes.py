"""Judge which electrodes work, from a few seconds of raw EEG.

Each channel is cut into overlapping seconds, and judged by the quieter of them, so that a blink or
a swallow is not a fault. An electrode is at fault if it is far from the others and also outside
what EEG can be, or if it is so far outside that the others do not matter.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.channels import channel_key

MIN_SECONDS = 2.0
REMEDIES = {
    "flat": "Check its lead and plug, and that no gel joins it to the reference.",
    "noisy": "Part the hair under it and add gel. If it lies on a muscle, ask them to relax.",
    "mains": "Its contact is poor: add gel, and move its lead away from power cables.",
    "clipped": "It is at the end of the amplifier's range. Seat it again, and add gel.",
    "missing": "The amplifier sends no numbers for it. Check the channel in its program.",
}

_MAINS_HZ = np.array([50, 60, 100, 120, 150, 180, 200, 240, 250])
_QUIET_QUANTILE = 0.125
_NEAR_EYES, _BLINK_ALLOWANCE = ("fp", "af"), 3.0
# At 1–30 Hz, an amplifier's own noise is under this, and EEG is several times more.
_FLAT_UV, _FLAT_RATIO = 0.9, 0.08
_CLIPPED_SHARE = 0.2
# For each band: a ratio to the other electrodes and an RMS in µV, which together make a fault, and
# an RMS that is a fault by itself.
_SLOW = (4.0, 40.0, 300.0)
_FAST = (3.0, 17.0, 70.0)
_HUM = (8.0, 30.0, np.inf)


def electrode_states(data_uv: Array, sfreq: float, labels: Sequence[str]) -> dict[str, str]:
    """Return `ok`, or one of the faults in `REMEDIES`, for each channel.

    Parameters
    ----------
    data_uv
        EEG channels × samples, unfiltered, of two seconds or more. Five are better.

    Raises
    ------
    NotEnoughData
        If there are under two seconds.
    """
    data = np.array(data_uv, dtype=float, ndmin=2)
    if data.shape[1] < MIN_SECONDS * sfreq:
        raise NotEnoughData(f"judging electrodes needs {MIN_SECONDS:g} s of EEG.")
    if not len(labels):
        return {}
    known = np.isfinite(data)
    for channel, good in zip(data, known, strict=True):
        if good.any() and not good.all():
            channel[~good] = np.interp(np.flatnonzero(~good), np.flatnonzero(good), channel[good])
    missing = known.mean(axis=1) < 0.5
    data[missing] = 0
    eeg, slow, fast, hum = _band_amplitudes_uv(data, sfreq)
    # The lower median, so that noisy electrodes in a small cap cannot make good ones look flat.
    flat = eeg < max(_FLAT_UV, _FLAT_RATIO * min(np.quantile(eeg, 0.5, method="lower"), 25))
    at_ends = (data == data.max(axis=1, keepdims=True)) | (data == data.min(axis=1, keepdims=True))
    slow[[channel_key(label).startswith(_NEAR_EYES) for label in labels]] /= _BLINK_ALLOWANCE
    faults = {
        "missing": missing,
        "flat": flat,
        "clipped": at_ends.mean(axis=1) > _CLIPPED_SHARE,
        "noisy": _stands_out(slow, ~flat, *_SLOW) | _stands_out(fast, ~flat, *_FAST),
        "mains": _stands_out(hum, ~flat, *_HUM),
    }
    states = np.select(list(faults.values()), list(faults), "ok")
    return dict(zip(labels, states.tolist(), strict=True))


def _band_amplitudes_uv(data: Array, sfreq: float) -> list[Array]:
    """Return each channel's RMS at 1–30 Hz, at 1–20 Hz, at 20–250 Hz without mains, and of mains.

    The second leaves out alpha, which can be many times larger at one site than at the rest.
    """
    n = round(sfreq)
    # This window's side lobes are so low that millivolts of mains stay out of the other bands.
    hz, _, power = signal.spectrogram(data, sfreq, "blackmanharris", n, n // 2, detrend="linear")
    mains = (np.abs(hz[:, None] - _MAINS_HZ) <= 4).any(axis=1)
    eeg = (hz >= 1) & (hz <= 30)
    bands = (eeg, eeg & (hz < 20) & ~((hz > 7) & (hz < 14)), (hz >= 20) & (hz <= 250) & ~mains)
    return [
        np.sqrt(np.quantile(power[:, band].sum(axis=1) * hz[1], _QUIET_QUANTILE, axis=1))
        for band in (*bands, mains)
    ]


def _stands_out(uv: Array, live: Array, ratio: float, least_uv: float, most_uv: float) -> Array:
    usual_uv = np.quantile(uv[live], 0.5, method="lower") if live.any() else 0.0
    return (uv > max(ratio * usual_uv, least_uv)) | (uv > most_uv)
