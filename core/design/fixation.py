"""Whether the eyes stayed on the cross during one trial."""

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.files.tables import Row

BASELINE_S = 0.2
# Longer than the spurious gaze shift at the edge of a blink, and shorter than a real fixation.
_LEAST_LOOK_S = 0.08
_LEAST_SEEN = 0.5


def judge_fixation(
    times_s: Array, gaze_deg: Array, start_s: float, end_s: float, limit_deg: float, centred: bool
) -> Row:
    """Return the columns `fixation_broken` and `gaze_seen` for the time from `start_s` to `end_s`.

    `gaze_deg` is x and y × samples, with NaN in blinks. Distance is taken from where the eyes were
    just before the start, since trackers drift; but from the screen's centre if the gaze is
    `centred` and they were beyond the limit even then. `gaze_seen` is the share of the time with a
    gaze. Under a half, and with no look away in it, `fixation_broken` is None.
    """
    known = np.isfinite(gaze_deg).all(axis=0)
    during = known & (times_s >= start_s) & (times_s <= end_s)
    before = known & (times_s >= start_s - BASELINE_S) & (times_s < start_s)
    if during.sum() < 2:
        return {"fixation_broken": None, "gaze_seen": 0.0}
    sample_s = float(np.median(np.diff(times_s)))
    origin = np.median(gaze_deg[:, before] if before.any() else gaze_deg[:, during][:, :3], axis=1)
    if centred and (np.hypot(*origin) > limit_deg or not before.any()):
        origin = np.zeros(2)
    away = np.hypot(*(gaze_deg[:, during] - origin[:, None])) > limit_deg
    broken = bool(away.sum() * sample_s >= _LEAST_LOOK_S)
    seen = min(int(during.sum()) * sample_s / (end_s - start_s), 1.0)
    return {
        "fixation_broken": broken if broken or seen >= _LEAST_SEEN else None,
        "gaze_seen": round(seen, 2),
    }


def gaze_flags(row: Row) -> Row:
    """Turn the columns of a `FixationCheck` into arguments for `Performance`.

    Parameters
    ----------
    row : dict
        A trial's row, which may have `fixation_broken` and `gaze_seen`.

    Returns
    -------
    dict
        `looked_away` and `no_gaze`. Both are None if there is no eye tracker.
    """
    broken, tracked = row.get("fixation_broken"), row.get("gaze_seen") is not None
    return {"looked_away": broken, "no_gaze": broken is None if tracked else None}
