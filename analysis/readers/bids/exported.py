"""Read a run that `phasekit bids` exported back into a run."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.bids import dataset as bids
from phasekit.analysis.readers.bids.names import entities
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.runs.file_run import FileRun
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import EVENT_COLUMNS
from phasekit.core.files.tables import load_table
from phasekit.core.files.text import read_text

# Names that `analysis.export.bids` writes.
RUN_KEY, CLOCK_KEY = "PhasekitRun", "PhasekitClock"
RUN_TIME, FROM_ONSET, BAD_SPAN = "run_time_s", "_from_onset_s", "BAD_marked"
# BIDS gives these a meaning of its own, so a trial's column of such a name gets a prefix.
RESERVED = {"onset", "duration", "trial_type", "sample", "value", "stim_file", "channel", "hed"}
RESERVED |= {"response_time", RUN_TIME}


@dataclass
class ExportedRun(FileRun):
    """An exported run. `clock` holds (recording time, run time) pairs, if the two differ."""

    clock: Array = field(default_factory=lambda: np.empty((0, 2)))

    def __str__(self) -> str:
        return f"session {self.info['session']}, run {self.info['run']}"

    def to_run_time(self, times_s: Array) -> Array:
        return np.interp(times_s, *self.clock.T) if len(self.clock) else times_s

    def recordings(self, stream_type: str, warnings: list[str]) -> list[tuple[int, Recording]]:
        if stream_type == "EEG":
            found = [recording for _, recording in super().recordings(stream_type, warnings)]
        else:
            stem = self.folder.name.removesuffix("beh.tsv")
            name = f"*/{stem}recording-{stream_type.lower()}_physio.json"
            found = [_physio(path) for path in self.folder.parents[1].glob(name)]
        return [(1, replace(r, times=self.to_run_time(r.times))) for r in found]


def exported_info(files: bids.Files) -> dict[str, Any] | None:
    """Return what the run's `run.json` held, as far as it was exported; None if it is not ours."""
    about = _sidecar(files.beh) if files.beh else {}
    if not files.beh or "run with phasekit" not in str(about.get("TaskDescription")):
        return None
    named = entities(files.beh)
    info = {
        "participant": named["sub"],
        "session": named.get("ses", "1"),
        "run": int(named.get("run", 1)),
        "paradigm": about["TaskName"],
        "settings": about.get("Settings", {}),
        "simulated": about.get("Simulated", False),
        "finished": about.get("Finished", True),
        "analysis": {},
        "notes": {},
    } | about.get(RUN_KEY, {})
    return info | {"started": f"{info.get('order', 0):09d}"}  # The export has no dates.


def load_exported(files: bids.Files, info: dict[str, Any]) -> ExportedRun:
    """Read the trials and events of an exported run, on the run's own clock."""
    assert files.beh is not None
    table = load_table(files.beh, is_log=True)
    trials = pd.DataFrame(table.rows, columns=table.header)
    run = ExportedRun(files.beh, info, trials, pd.DataFrame(), warnings=table.warnings)
    log = bids.event_table(files.main)
    names = ["onset", "trial_type", "trial", "value", "event_value", "ttl_lag_ms"]
    log = (pd.DataFrame() if log is None else log).reindex(columns=names).infer_objects()
    if files.recording:
        run.path, clock = files.recording, _sidecar(files.recording).get(CLOCK_KEY, [])
        run.clock = np.array(clock, dtype=float).reshape(-1, 2)
        run.breaks_s = [] if clock else open_source(files.recording).breaks_s
    times_s = pd.Series(run.to_run_time(log["onset"].to_numpy(float)), log.index)
    events = log.rename(columns={"trial_type": "name", "value": "code", "event_value": "value"})
    events = events.assign(time_lsl=times_s, ttl_lsl=times_s + log["ttl_lag_ms"] / 1000, part=1)
    is_logged = ~log["trial_type"].isin(["trial", "boundary", BAD_SPAN])
    run.events = events[is_logged].reindex(columns=list(EVENT_COLUMNS)).reset_index(drop=True)

    lags_s = trials.reindex(columns=["light_lag_ms"])["light_lag_ms"].astype(float) / 1000
    if RUN_TIME in trials:
        flips_s = trials.pop(RUN_TIME).astype(float)
    else:  # The first release's export has each trial's time only among the events.
        is_trial = log["trial_type"] == "trial"
        flips_s = trials["trial"].map(
            dict(zip(log["trial"][is_trial], times_s[is_trial], strict=True))
        )
        flips_s = flips_s.astype(float) - lags_s.fillna(lags_s.median()).fillna(0)
    trials = trials.assign(onset_lsl=flips_s, part=1)
    if "light_lag_ms" in trials:
        trials = trials.drop(columns="light_lag_ms").assign(light_lsl=flips_s + lags_s)
    onsets_s = Participant("", trials, run.events, info).onsets(trials)
    for name in [name for name in trials if name.endswith(FROM_ONSET)]:
        trials[name.removesuffix(FROM_ONSET) + "_lsl"] = onsets_s + trials.pop(name).astype(float)
    trials["rt_s"] = trials.pop("response_time").astype(float)
    run.trials = trials.rename(columns={f"trial_{name}": name for name in RESERVED})
    return run


def _sidecar(path: Path) -> dict[str, Any]:
    name = path.name.partition(".")[0].replace("_split-01", "")
    if not (sidecar := path.with_name(f"{name}.json")).is_file():
        return {}
    try:
        content = json.loads(read_text(sidecar))
    except json.JSONDecodeError as error:
        raise InputError(f"{sidecar} is damaged: {error}.") from error
    return content if isinstance(content, dict) else {}


def _physio(path: Path) -> Recording:
    about = _sidecar(path)
    table = pd.read_csv(path.with_suffix(".tsv.gz"), sep="\t", header=None, dtype=np.float32)
    sfreq, labels = about["SamplingFrequency"], about["Columns"]
    times_s = np.arange(len(table)) / sfreq
    return Recording(table.to_numpy(copy=True).T, times_s, sfreq, labels, ["misc"] * len(labels))
