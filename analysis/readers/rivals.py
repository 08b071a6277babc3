"""Check whether events could be mistaken for others that follow them at a fixed lag."""

import numpy as np

from phasekit.core.arrays import Array, nearest

SAME_EVENT_S = 0.06  # A stimulus's flip, its trigger and its light lie within this.
_JITTER_S = 0.01  # Over half of a frame.
_NEIGHBOURS = 6
_SHARE = 0.8


def share_near(times_s: Array, among_s: Array, reach_s: float = SAME_EVENT_S) -> float:
    """Return the share of the known times that have one of `among_s` within reach."""
    times_s, among_s = times_s[np.isfinite(times_s)], np.sort(among_s[np.isfinite(among_s)])
    if not (len(times_s) and len(among_s)):
        return 0.0
    return float(np.mean(nearest(times_s, among_s)[1] <= reach_s))


def twin_lags_s(matched_s: Array, events_s: Array) -> list[float]:
    """Return each lag at which nearly all of `matched_s` are accompanied by another event."""
    others_s = np.unique(events_s[np.isfinite(events_s)])
    others_s = others_s[nearest(others_s, np.sort(matched_s))[1] > SAME_EVENT_S]
    if not len(others_s):
        return []
    near = np.searchsorted(others_s, matched_s)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
    inside = (near >= 0) & (near < len(others_s))
    lags_s = np.sort((others_s[near.clip(0, len(others_s) - 1)] - matched_s[:, None])[inside])
    counts = np.searchsorted(lags_s, lags_s + 2 * _JITTER_S) - np.arange(len(lags_s))
    found: list[float] = []
    for first in np.flatnonzero(counts >= _SHARE * len(matched_s)):
        lag_s = float(np.median(lags_s[first : first + counts[first]]))
        is_new = not found or lag_s - found[-1] > SAME_EVENT_S
        if is_new and share_near(matched_s + lag_s, others_s, _JITTER_S) >= _SHARE:
            found.append(lag_s)
    return sorted(found, key=abs)
