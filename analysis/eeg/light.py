"""Find stimulus onsets in a photodiode channel that only the amplifier recorded."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from phasekit.analysis.eeg.recording import Recording
from phasekit.core.arrays import Array, nearest
from phasekit.core.signals.channels import is_photodiode
from phasekit.core.signals.photodiode import find_flashes

if TYPE_CHECKING:
    from phasekit.analysis.readers.runs.participant import Participant

# A pulse or flash further than this from the flip belongs to another event.
_REACH_S = 0.095


def with_recorded_light(person: "Participant", recording: Recording | None = None) -> "Participant":
    """Fill `light_lsl` from the amplifier's photodiode channel, if the run itself saw no light.

    The channel must show over half of the stimuli. Without `recording`, the participant's is read,
    but only if it is needed.
    """
    times = person.trials.reindex(columns=["onset_lsl", "light_lsl"]).astype(float)
    if times["light_lsl"].notna().any() or not (recording := recording or person.recording()):
        return person
    for label, trace in zip(recording.labels, recording.data, strict=True):
        if is_photodiode(label):
            flashes_s = find_flashes(trace, recording.sfreq, times_s=recording.times).onsets_s
            light_lsl = nearest_to_flips(flashes_s, times["onset_lsl"].to_numpy())
            if np.isfinite(light_lsl).sum() > times["onset_lsl"].count() / 2:
                return replace(person, trials=person.trials.assign(light_lsl=light_lsl))
    return person


def nearest_to_flips(events_s: Array, flips_s: Array) -> Array:
    """Return the time of the event nearest each flip; NaN where none is within reach."""
    index, off_s = nearest(flips_s, events_s := np.sort(events_s))
    return np.where(off_s <= _REACH_S, np.r_[events_s, np.nan][index], np.nan)
