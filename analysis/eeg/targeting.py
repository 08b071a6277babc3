"""Measure how well a Phase Trigger's stimuli met their target phase, on the signal it followed."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.recording import Recording
from phasekit.core.arrays import Array
from phasekit.core.signals.channels import find_channel

if TYPE_CHECKING:
    from phasekit.analysis.readers.runs.participant import Participant

# Half a frame at 120 Hz. A flip that is later than planned by more has missed its frame.
LATE_S = 0.004


def followed(person: "Participant", recording: Recording, channel: str) -> Recording:
    """Return the one signal that the trigger followed: `channel`, or each run's spatial filter."""

    def mix(notes: dict[str, Any]) -> Array:
        weights = notes.get("trigger_weights") or {channel: 1.0}
        return np.sum([w * recording.channel(n).astype(float) for n, w in weights.items()], axis=0)

    wave_uv = mix(person.notes)
    starts_s = recording.times[[segment.start for segment in recording.segments]]
    for run in person.runs if len(person.runs) > 1 else ():
        rows = person.trials[["session", "run"]].eq([run.info["session"], run.info["run"]])
        first_s = person.trials.loc[rows.all(axis=1), "onset_lsl"].min()
        if pd.notna(first_s):
            since = recording.times >= starts_s[starts_s <= first_s].max(initial=first_s - 1e9)
            wave_uv[since] = mix(run.info["notes"])[since]
    site = recording.pick([find_channel(recording.labels, channel)])
    return replace(site, data=wave_uv[None])


def true_phase_deg(
    target: Recording, trials: pd.DataFrame, onsets_s: Array, peak_hz: float
) -> Array:
    """Return the true phase at each onset, at the trial's `trigger_peak_hz` or else `peak_hz`."""
    peaks_hz = trials.reindex(columns=["trigger_peak_hz"]).astype(float).fillna(peak_hz).to_numpy()
    phase_deg = np.full(len(trials), np.nan)
    for used_hz in np.unique(peaks_hz):
        rows = peaks_hz[:, 0] == used_hz
        phase_deg[rows] = filters.true_phase_deg(target, used_hz, onsets_s[rows])
    return phase_deg


def late_onsets(trials: pd.DataFrame) -> list[str]:
    """Check whether phase-locked stimuli missed the frame that was planned for them.

    Parameters
    ----------
    trials : pandas.DataFrame
        Trials with the columns `onset_lsl` and `planned_lsl`, in seconds.

    Returns
    -------
    list of str
        One warning if any stimulus came over 4 ms late, and otherwise nothing. Add it to the
        participant's `warnings`.
    """
    times = trials.reindex(columns=["onset_lsl", "planned_lsl"]).astype(float).dropna()
    if not (n_late := int((times["onset_lsl"] - times["planned_lsl"] > LATE_S).sum())):
        return []
    return [
        f"{n_late} of {len(times)} phase-locked stimuli missed their frame, and so their phase. "
        "Compare onset_lsl with planned_lsl, and see 'dropped_frames' in docs/troubleshooting.md."
    ]
