"""Spatial filters: the signal at a site as a weighted sum of channels."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg, signal

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest
from phasekit.core.signals.channels import channel_key

SpatialFilter = str | Mapping[str, float]
SPATIAL_FILTERS = ("none", "hjorth", "ssd")

# The rows of the 10-10 system, in steps of 10% of the way from the back of the head to the front.
_ROWS = {"fp": 4, "af": 3, "f": 2, "fc": 1, "ft": 1, "c": 0, "t": 0}
_ROWS |= {"cp": -1, "tp": -1, "p": -2, "po": -3, "o": -4, "i": -5}
# The next electrode of the 10-20 system is this many steps away at most.
_NEXT_STEPS = 2.6
_SSD_SEGMENT_S = 1.0
_SSD_SHRINKAGE = 0.01


def target_signal(eeg_uv: Array, weights: Array | None) -> Array:
    """Return a spatial filter's output from channels × samples; with none, the first channel."""
    if weights is None:
        return eeg_uv[0]
    used = weights != 0  # So that a NaN in an unused channel does not spread.
    return weights[used] @ eeg_uv[used]


def with_target(eeg_uv: Array, weights: Array | None) -> Array:
    """Return channels × samples with the spatial filter's output in the first channel's place."""
    return eeg_uv if weights is None else np.vstack([target_signal(eeg_uv, weights), eeg_uv[1:]])


def as_spatial_filter(choice: SpatialFilter | None) -> str | dict[str, float]:
    """Return one of `SPATIAL_FILTERS`, or weights from a table or text like `C3: 1, Cz: -1`."""
    if isinstance(choice, Mapping):
        pairs = list(choice.items())
    else:
        text = str(choice or "none").strip().replace("−", "-")
        if text.lower() in SPATIAL_FILTERS:
            return text.lower()
        parts = re.split(r";|,(?!\d)", text.strip("{}"))
        pairs = [re.split(r"[:=]", part.replace(",", ".")) for part in parts if part.strip()]  # type: ignore[misc]
    try:
        weights = {str(label).strip(" '\""): float(weight) for label, weight in pairs}
    except (TypeError, ValueError):
        raise InputError(
            f"The spatial filter {choice!r} is neither a name nor weights such as "
            f"'C3: 1, Cz: -1'. {suggest(str(choice), SPATIAL_FILTERS)}"
        ) from None
    if len({channel_key(label) for label in weights}) < len(pairs):
        raise InputError(f"The spatial filter {choice!r} names a channel twice.")
    if not (all(map(math.isfinite, weights.values())) and any(weights.values())):
        raise InputError(
            f"The weights of a spatial filter must be finite, and not all 0: {choice}."
        )
    return weights


def neighbours(site: str, labels: Sequence[str], n: int, within: float = math.inf) -> list[str]:
    """Return up to `n` of the labels, nearest to a site first, going by their 10-10 names."""
    if (centre := _position(site)) is None:
        return []
    places = {label: _position(label) for label in labels}
    steps = {label: abs(place - centre) for label, place in places.items() if place is not None}
    near = [label for label in steps if 0 < steps[label] <= within]
    return sorted(near, key=steps.__getitem__)[:n]


def lies_among(site: str, cluster: Sequence[str]) -> bool:
    """Whether a site is one of a cluster, or next to two of it. Unknown places count as near."""
    others = [place for place in map(_position, cluster) if place is not None]
    if (centre := _position(site)) is None or not others or centre in others:
        return True
    return sum(abs(place - centre) <= _NEXT_STEPS for place in others) >= min(len(others), 2)


def hjorth(site: str, labels: Sequence[str]) -> dict[str, float]:
    """Return the weights of a site minus the mean of its four nearest electrodes."""
    around = neighbours(site, labels, 4, _NEXT_STEPS)
    if len(around) < 3:
        raise InputError(
            f"A Hjorth filter needs at least three electrodes with 10-20 names next to '{site}', "
            f"and the cap has {len(around)}. Give the weights yourself, as in 'C3: 1, Cz: -1'."
        )
    return {site: 1.0} | dict.fromkeys(around, -1 / len(around))


def ssd(rest_uv: Array, sfreq: float, peak_hz: float) -> Array:
    """Return weights by spatio-spectral decomposition of a rest, whose first channel is the site.

    Its components have the most power at the peak ± 1.5 Hz, against that 2.5 to 4.5 Hz to either
    side. Of those, the one that adds most to the site's rhythm is taken, with the size and the
    sign that it has there. A channel that is flat, or mostly missing, gets no weight.
    """
    n_window = round(_SSD_SEGMENT_S * sfreq)
    segments = np.lib.stride_tricks.sliding_window_view(rest_uv, n_window, axis=1)[
        :, :: n_window // 2
    ]
    live = np.ptp(segments, axis=-1) > 0
    used = live.mean(axis=1) > 0.5
    segments = segments[used][:, live[used].all(axis=0)]
    if not used[0] or used.sum() < 2 or segments.shape[1] < 2 * used.sum():
        raise InputError(
            "SSD needs a longer rest, with a signal at the site and at least one channel near it."
        )
    segments = signal.detrend(segments)
    sd_uv = segments.std(axis=-1)
    calm = (sd_uv <= 3 * np.median(sd_uv, axis=1, keepdims=True)).all(axis=0)
    offsets_hz = np.arange(-4.5, 4.6, 0.5)
    offsets_hz = offsets_hz[peak_hz + offsets_hz >= 1]
    waves = np.exp(2j * np.pi * np.outer(np.arange(n_window) / sfreq, peak_hz + offsets_hz))
    spectra = segments[:, calm] @ (waves * np.hanning(n_window)[:, None])

    def covariance(chosen: Array) -> Array:
        flat = spectra[..., chosen].reshape(len(spectra), -1)
        return (flat @ flat.conj().T).real

    peak, flanks = covariance(np.abs(offsets_hz) <= 1.5), covariance(np.abs(offsets_hz) >= 2.5)
    # An average reference, or a bridge between electrodes, would leave it singular.
    flanks += _SSD_SHRINKAGE * np.diag(np.diag(flanks))
    filters = linalg.eigh(peak, flanks)[1]
    power = np.sum(filters * (peak @ filters), axis=0) + 1e-30
    at_site = peak[0] @ filters / power
    best = np.argmax(at_site**2 * power)
    weights = np.zeros(len(rest_uv))
    weights[used] = filters[:, best] * at_site[best]
    return weights


def _position(label: str) -> complex | None:
    """Return where an electrode lies on a flat map of the head, with Cz at 0 and T8 at 4."""
    named = re.fullmatch(r"([a-z]+?)(z|10|[1-9])", channel_key(label))
    if not named or named[1] not in _ROWS:
        return None
    row = _ROWS[named[1]]
    if named[2] == "z":
        return 1j * row
    number = int(named[2])
    # Each row runs in four steps from the midline to the ring through Fp1, T7 and O1.
    ring = 4 * np.exp(1j * math.radians(18 * row if abs(row) < 5 else -72)) * max(abs(row) / 4, 1)
    steps = 4 if abs(row) >= 4 else (number + 1) // 2
    place = complex(1j * row + (ring - 1j * row) * steps / 4)
    return -place.conjugate() if number % 2 else place
