"""How long after the flip, and after the target's TTL pulse, the light came."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg.light import nearest_to_flips
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.recordings.triggers import find_triggers
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array


def lags(person: Participant, recording: Recording | None) -> pd.DataFrame:
    """Return `flip_to_light_ms`, `ttl_to_light_ms` and `dropped_frames` for each trial.

    The pulse is timed in the recording's trigger channel, or else by when it was sent.
    `ttl_recorded` says which.
    """
    times = person.trials.reindex(columns=["onset_lsl", "light_lsl", "dropped_frames"])
    times = times.astype(float)
    flips_s = times["onset_lsl"].to_numpy()
    ttl_s = nearest_to_flips(_pulse_starts_s(recording), flips_s)
    recorded = bool(np.isfinite(ttl_s).any())
    if not recorded and len(person.events):
        sent = person.events.loc[person.events["name"] == "target", "ttl_lsl"]
        ttl_s = nearest_to_flips(sent.dropna().to_numpy(float), flips_s)
    return pd.DataFrame(
        {
            "flip_to_light_ms": 1000 * (times["light_lsl"] - flips_s),
            "ttl_to_light_ms": 1000 * (times["light_lsl"] - ttl_s),
            "ttl_recorded": recorded,
            "dropped_frames": times["dropped_frames"],
        }
    )


def summary(trials: pd.DataFrame) -> dict[str, Any]:
    """Summarise rows of `lags`."""
    statistics = {"n": "count", "mean": "mean", "sd": "std", "min": "min", "max": "max"}
    return {
        **{
            lag: {name: trials[lag].agg(how) for name, how in statistics.items()}
            for lag in ("flip_to_light_ms", "ttl_to_light_ms")
        },
        "targets_without_light": int(trials["flip_to_light_ms"].isna().sum()),
        "trials_with_dropped_frames": int((trials["dropped_frames"] > 0).sum()),
    }


def _pulse_starts_s(recording: Recording | None) -> Array:
    if recording is None:
        return np.empty(0)
    r = recording
    source = Source(Path(), r.labels, r.kinds, r.sfreq, len(r.times), read=r.pick)
    return np.concatenate([np.empty(0), *(found.times_s for found in find_triggers(source))])
