"""Runs that are made from a recording and its trials, with no run folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.recordings.usable import cut_at
from phasekit.analysis.readers.runs.participant import Participant, join_runs
from phasekit.analysis.readers.runs.run import Run
from phasekit.core.files.run_folder import EVENT_COLUMNS


@dataclass
class FileRun(Run):
    """Trials that belong to the recording at `path`, or to none."""

    path: Path | None = None
    breaks_s: list[float] = field(default_factory=list)

    def __str__(self) -> str:
        return f"file {self.folder.name}"

    def recordings(self, stream_type: str, warnings: list[str]) -> list[tuple[int, Recording]]:
        if stream_type != "EEG" or self.path is None:
            return []
        source = open_source(self.path, self.stream)
        return [(1, cut_at(source.read_all(), self.breaks_s))] if source.labels else []


def file_run(
    origin: Path, participant: str, session: object, trials: pd.DataFrame, **more: Any
) -> FileRun:
    """Make a run of another program's trials. `more` sets further fields of `FileRun`."""
    info = {"participant": participant, "session": session, "settings": {}, "finished": True}
    events = more.pop("events", pd.DataFrame()).reindex(columns=list(EVENT_COLUMNS))
    trials = trials.reindex(columns=list(dict.fromkeys([*trials, "onset_lsl"])))
    return FileRun(origin, info, trials.assign(part=1), events.assign(part=1), **more)


def join_file_runs(runs: Sequence[FileRun]) -> Participant:
    """Join one participant's runs. An empty `info` tells the analyses that they are not ours."""
    for number, run in enumerate(runs, start=1):
        run.info["run"] = number
    return replace(join_runs(runs), info={})
