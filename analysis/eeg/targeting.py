"""How well a Phase Trigger's stimuli met their target phase, on the signal that it followed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report
from phasekit.core.arrays import Array
from phasekit.core.phase.accuracy import accuracy
from phasekit.core.signals import circular
from phasekit.core.signals.channels import find_channel

# Half a frame at 120 Hz: a flip that kept its frame strays far less than this from its plan.
LATE_S = 0.004
_LEAST_FOR_FIFTHS = 50


def followed(person: Participant, recording: Recording, channel: str) -> Recording:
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


def show_doubts(trials: pd.DataFrame, report: Report) -> None:
    """Say what may bias the `error_deg` of these trials, and how it compares with the expected."""
    found = accuracy(trials["error_deg"], trials["target_phase_deg"], _stimulated(trials))
    if found.caveat:
        report.text(found.caveat, "note")
    if found.pull_deg is not None:
        report.answer += (
            " The response to the stimulus seems to bias the measured phase, by up to "
            f"{found.pull_deg:.0f}°."
        )
    report.results["response_pull_deg"] = found.pull_deg
    known = trials.reindex(columns=["error_deg", "expected_error_deg", "fallback"])
    known = known.dropna(subset=["error_deg", "expected_error_deg"]).reset_index(drop=True)
    if n_fallback := int(known["fallback"].eq(True).sum()):
        report.text(
            f"{n_fallback} of {len(known)} trials did not reach the precision that was asked for, "
            "and fired on the participant's best moments. The column fallback marks them."
        )
    if len(known) >= _LEAST_FOR_FIFTHS and known["expected_error_deg"].nunique() > 1:
        expected_deg = known["expected_error_deg"].astype(float)
        fifths = [
            {
                "n": len(fifth),
                "expected_sd_deg": expected_deg[fifth.index].mean(),
                "sd_deg": float(circular.sd_deg(fifth["error_deg"])),
            }
            for _, fifth in known.groupby(
                pd.qcut(expected_deg.rank(method="first"), 5, labels=False)
            )
        ]
        caption = "The error that the trigger expected and the one found, in fifths of the trials."
        report.table("accuracy_by_expected_error", pd.DataFrame(fifths), caption)


def _stimulated(trials: pd.DataFrame) -> Array:
    """Return whether each trial had a stimulus, which it did unless a column says otherwise."""
    return ~trials.reindex(columns=["stimulated", "light"]).isin([False]).any(axis=1).to_numpy()


def show_errors(errors_deg: pd.Series, report: Report) -> dict[str, Any]:
    """Draw the phase errors, of which there must be some, and return their summary."""
    mean, sd = float(circular.mean_deg(errors_deg)), float(circular.sd_deg(errors_deg))
    n = len(errors_deg)
    caption = f"Measured minus target phase: mean {mean:+.0f}°, SD {sd:.0f}°, n = {n}."
    with report.figure(caption, width_in=3.2) as figure:
        plots.rose(figure.add_subplot(projection="polar"), errors_deg.to_numpy())
    return {"n": n, "mean_error_deg": mean, "sd_error_deg": sd}


def late_onsets(trials: pd.DataFrame) -> list[str]:
    """Return a warning if some stimuli came after the moment that was planned for them."""
    times = trials.reindex(columns=["onset_lsl", "planned_lsl"]).astype(float).dropna()
    if not (n_late := int((times["onset_lsl"] - times["planned_lsl"] > LATE_S).sum())):
        return []
    return [
        f"{n_late} of {len(times)} phase-locked stimuli missed their frame, and so their phase. "
        "Compare onset_lsl with planned_lsl, and see 'dropped_frames' in docs/troubleshooting.md."
    ]
