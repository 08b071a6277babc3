"""Join a participant's runs into one data set on one clock."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg.recording import GAP_SAMPLES, Recording, join
from phasekit.analysis.readers.recordings.usable import without_lost, without_marked
from phasekit.analysis.readers.runs.conduct import fixating, run_warnings
from phasekit.analysis.readers.runs.run import Run, assumed_light_lag_s, load_run
from phasekit.core.arrays import Array

# The prefix of another program's own columns, so that no analysis mistakes them for ours.
EXTRA = "extra:"

# The gap that is put between two parts whose clocks do not follow on. It is long because recordings
# run longer than their logs.
_PAUSE_S = 3600.0
_LEAD_S = 10.0
_NOT_THE_TASK = "rest|prac|train|warm|famil|titrat|example|review"
_LOG_ORDER_S = 1.0  # Events are logged this much out of order at most.


@dataclass(frozen=True)
class RunPart:
    """The part of a run between two restarts.

    `shift_s` moves its times onto the participant's common clock. On that clock, its log begins
    at `first_s` and ends at `last_s`.
    """

    run: Run
    part: int
    shift_s: float
    first_s: float
    last_s: float


@dataclass
class Participant:
    """All that one participant did in one paradigm. `find_participants` returns these.

    Sessions, runs and resumed parts are joined in order on one rising clock. Every column whose
    name ends in `_lsl` is shifted together with the recordings.

    Parameters
    ----------
    id : str
        The participant's ID.
    trials : pandas.DataFrame
        The rows of `trials.csv`, with `session` and `run` added. For a table that phasekit did not
        write, the columns are named after their roles.
    events : pandas.DataFrame
        The rows of `events.csv`, with `session` and `run` added.
    info : dict
        The `run.json` of the last run. It is empty for a table that phasekit did not write.
    folders : list of Path
        Where the data came from.
    warnings : list of str
        Warnings about the data, for the top of the report. An analysis may add its own.
    parts : list of RunPart
        The parts of the runs between restarts, each with its shift onto the common clock.
    """

    id: str
    trials: pd.DataFrame
    events: pd.DataFrame
    info: dict[str, Any] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    parts: list[RunPart] = field(default_factory=list, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the last run, by name."""
        return self.info.get("settings", {})

    @property
    def notes(self) -> dict[str, Any]:
        """What the last run noted, such as the participant's `peak_hz`."""
        return self.info.get("notes", {})

    @property
    def simulated(self) -> bool:
        """Whether the data are simulated."""
        marks = self.trials.get("simulated", pd.Series())
        return bool(self.info.get("simulated") or marks.eq(True).any())

    @property
    def runs(self) -> list[Run]:
        return list({id(part.run): part.run for part in self.parts}.values())

    def task_trials(self) -> pd.DataFrame:
        """Select the trials of the task itself.

        Returns
        -------
        pandas.DataFrame
            The trials of the stage `main`, or, if there is none, all but rests and practice. Trials
            in which the live check saw the eyes leave the cross are left out.
        """
        if "stage" not in self.trials:
            return self.trials
        stages = self.trials["stage"].fillna("").astype(str).str.lower()
        is_main = stages == "main"
        is_task = is_main if is_main.any() else ~stages.str.contains(_NOT_THE_TASK)
        return fixating(self.trials[is_task])

    def with_trials(self, chosen: pd.Series) -> "Participant":
        """Return this participant with only the chosen trials, and the runs that hold them."""
        trials = self.trials[chosen].reset_index(drop=True)
        keys = set(trials.reindex(columns=["session", "run"]).itertuples(index=False, name=None))
        parts = [s for s in self.parts if (s.run.info["session"], s.run.info["run"]) in keys]
        return replace(self, trials=trials, parts=parts, warnings=[])

    def onsets(self, trials: pd.DataFrame) -> Array:
        """Get the times at which the stimuli really appeared, as well as they are known.

        That is the light that the photodiode measured. Where it missed a flash, it is the flip plus
        the median lag. With no photodiode, it is the flip plus the rig's `monitor.light_lag_ms`, if
        that is known.

        Parameters
        ----------
        trials : pandas.DataFrame
            Rows of this participant's `trials`.

        Returns
        -------
        ndarray, shape (n_trials,)
            The onsets, in seconds on the clock of `recording`. NaN for a trial with no stimulus.
        """
        flips = trials["onset_lsl"].astype(float)
        if "light_lsl" not in trials:  # Not a screen stimulus.
            return flips.to_numpy()
        if self.trials["light_lsl"].isna().all():
            return flips.to_numpy() + assumed_light_lag_s(self.trials, self.info)
        lags = self.trials["light_lsl"].astype(float) - self.trials["onset_lsl"].astype(float)
        return trials["light_lsl"].astype(float).fillna(flips + lags.median()).to_numpy()

    def recording(self, stream_type: str = "EEG", *, keep_marked: bool = False) -> Recording | None:
        """Read a recorded stream. Each call reads the files again, so keep the result.

        Parameters
        ----------
        stream_type : {"EEG", "DAQ", "Force", "Gaze"}
            The stream to read. `"EEG"` gives the brain recording, also if that is MEG.
        keep_marked : bool
            Keep the channels and the spans that the file marks as bad.

        Returns
        -------
        Recording or None
            All runs joined, on the clock of `trials`. None if there is no such stream.
        """
        warnings: list[str] = []
        parts = _without_overlap(self._stretches(stream_type, warnings))
        joined = join(parts, warnings, consume=True) if parts else None
        if joined is not None:
            joined = without_lost(joined, warnings)
            joined = joined if keep_marked else without_marked(joined, warnings)
            if not len(joined.times):
                self.warnings.append(f"All of the {stream_type} recording is marked as bad.")
                return None
            onsets_s = self.trials["onset_lsl"].dropna()
            if n_outside := int(np.isnan(joined.position(onsets_s)).sum()):
                warning = (
                    f"{n_outside} of {len(onsets_s)} trials lie outside the {stream_type} "
                    "recording or in its gaps."
                )
                if n_outside == len(onsets_s):
                    warning += " The two may be on different clocks."
                warnings.append(warning)
        self.warnings += [text for text in dict.fromkeys(warnings) if text not in self.warnings]
        return joined

    _own_reader = recording

    @property
    def reads_afresh(self) -> bool:
        """Whether `recording` still reads the files. A script may put a stored one in its place."""
        return self.recording == self._own_reader

    def _stretches(self, stream_type: str, warnings: list[str]) -> list[tuple[RunPart, Recording]]:
        found = []
        for run in self.runs:
            parts = {s.part: s for s in self.parts if s.run is run}
            for part, recording in run.recordings(stream_type, warnings):
                shifted = replace(recording, times=recording.times + parts[part].shift_s)
                found.append((parts[part], shifted))
        return found


def load_participant(folders: Iterable[Path]) -> Participant:
    """Join the runs of one participant, given in the order in which they were made."""
    return join_runs([load_run(Path(folder)) for folder in folders])


def join_runs(runs: Sequence[Run]) -> Participant:
    """Join runs that have been read. One with no trials counts only if there is no other."""
    used = [run for run in runs if len(run.trials)] or [runs[-1]]
    warnings = []
    for run in runs:
        where = f"{str(run)[0].upper()}{str(run)[1:]}: " if len(runs) > 1 else ""
        warnings += [where + warning for warning in run.warnings + run_warnings(run.info)]
        if not any(run is other for other in used):
            warnings.append(f"{where}It has no finished trial, and is left out.")
        elif not run.info.get("finished"):
            warnings.append(f"{where}The run was not finished; its {len(run.trials)} trials count.")
    if names := differing([run.info["settings"] for run in used]):
        warnings.append(
            f"{len(used)} runs are joined although their settings differ ({', '.join(names)}). "
            "The report gives the last one's."
        )
    parts = _place_parts(used)
    trials, events = (
        pd.concat([_shifted(getattr(run, log), run, parts) for run in used], ignore_index=True)
        for log in ("trials", "events")
    )
    info, folders = used[-1].info, [run.folder for run in used]
    return Participant(
        info["participant"], trials.infer_objects(), events, info, folders, warnings, parts
    )


def differing(tables: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the names that do not have one value in all these tables of settings."""
    names = dict.fromkeys(name for table in tables for name in table)
    return [name for name in names if any(t.get(name) != tables[0].get(name) for t in tables)]


def _place_parts(runs: Sequence[Run]) -> list[RunPart]:
    """Shift each part only if it would otherwise begin before the one before it ends."""
    parts: list[RunPart] = []
    shift_s, end_s = 0.0, -np.inf
    for run in runs:
        for index, part in enumerate(run.parts):
            logs = [_times_s(log[log["part"] == part]) for log in (run.events, run.trials)]
            times_s = np.concatenate(logs)
            if not len(times_s):
                times_s = np.zeros(1)
            # If the recorder alone was restarted, a trial can begin in the part before its own.
            restarted = index > 0 and len(logs[0]) > 0
            first_s = logs[0].min() if restarted else times_s.min()
            slack_s = _LOG_ORDER_S if restarted else 0.0
            if first_s + shift_s < end_s - slack_s:
                shift_s = float(np.ceil(end_s + _PAUSE_S - first_s))
            end_s = times_s.max() + shift_s
            parts.append(RunPart(run, part, shift_s, first_s + shift_s, end_s))
    return parts


def _clock_columns(log: pd.DataFrame) -> list[str]:
    return [column for column in log.columns if column.endswith("_lsl")]


def _times_s(log: pd.DataFrame) -> Array:
    times_s = log[_clock_columns(log)].to_numpy(float).ravel()
    return times_s[np.isfinite(times_s)]


def _shifted(log: pd.DataFrame, run: Run, parts: list[RunPart]) -> pd.DataFrame:
    shifts = {p.part: p.shift_s for p in parts if p.run is run}
    log = log.assign(session=run.info["session"], run=run.info["run"])
    if any(shifts.values()):
        for column in _clock_columns(log):
            log[column] += log["part"].map(shifts)
    return log


def _without_overlap(found: list[tuple[RunPart, Recording]]) -> list[Recording]:
    """Trim recordings that overlap, leaving each part the time that its log covers."""
    kept: list[Recording] = []
    before = None
    for part, recording in found:
        if kept and before and recording.times[0] <= kept[-1].times[-1]:
            cut_s = kept[-1].times[-1]
            if part is not before:
                cut_s = min(cut_s, max(before.last_s, part.first_s - _LEAD_S))
                kept[-1] = kept[-1].crop(-np.inf, cut_s)
            recording = recording.crop(cut_s + GAP_SAMPLES / recording.sfreq, np.inf)
        kept = [one for one in (*kept, recording) if len(one.times)]
        before = part
    return kept
