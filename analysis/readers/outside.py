"""Read participants from tables, recordings and BIDS data sets that phasekit did not write."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from phasekit.analysis.readers import events as recorded
from phasekit.analysis.readers.bids import dataset as bids
from phasekit.analysis.readers.bids.names import entities
from phasekit.analysis.readers.events import NAME, TIME
from phasekit.analysis.readers.logs import Match, match_log
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.recordings.triggers import find_triggers
from phasekit.analysis.readers.recordings.xdf import StreamChoiceError
from phasekit.analysis.readers.runs.file_run import FileRun, file_run, join_file_runs
from phasekit.analysis.readers.runs.participant import EXTRA, Participant
from phasekit.analysis.readers.study import Study
from phasekit.analysis.readers.tables import foreign
from phasekit.analysis.readers.tables.headers import Roles
from phasekit.core.errors import InputError
from phasekit.core.progress import progress
from phasekit.core.signals.alignment import AlignmentError


@dataclass(frozen=True)
class Wanted:
    """The roles that a paradigm needs, and the columns and events that the user gave for them."""

    required: Roles
    optional: Roles
    columns: Mapping[str, str]
    events: recorded.Named
    stream: str | None = None
    task: str | None = None

    @property
    def in_order(self) -> bool:
        return self.columns.get("onset") == "order"

    @property
    def headers(self) -> dict[str, str]:
        return {k: v for k, v in self.columns.items() if not (k == "onset" and self.in_order)}


@dataclass
class _Log:
    """One participant's trials in one table, and the recordings in which they were found."""

    path: Path
    person: Participant
    found: list[tuple[FileRun, Match]] = field(default_factory=list)


def read_outside(study: Study, wanted: Wanted, paradigm: str) -> list[Participant]:
    """Return each participant. A file that cannot be used is put into `study.skipped`."""
    sets = [bids.Files(recording=path) for path in study.recordings if not study.tables]
    sets += bids.of_one_task(study.bids, wanted.task, paradigm, wanted.events)
    runs = _from_logs(study, study.tables, study.recordings if study.tables else [], wanted)
    names = _ids([files.main for files in sets])
    for files in progress(sets, "Reading") if len(sets) > 1 else sets:
        try:
            runs += _from_files(files, names[files.main], study, wanted)
        except InputError as error:
            study.skipped[files.main] = str(error)
    by_participant: dict[str, list[FileRun]] = {}
    for run in runs:
        by_participant.setdefault(run.info["participant"], []).append(run)
    participants = [join_file_runs(own) for own in by_participant.values()]
    plain = Counter(participant.id.strip(" .,;").casefold() for participant in participants)
    for participant in participants:
        if plain[participant.id.strip(" .,;").casefold()] > 1:
            participant.warnings.append(
                "These IDs are nearly the same, and count as different people."
            )
        if len(set(participant.folders)) > 1 and not entities(participant.folders[0]):
            joined = ", ".join(dict.fromkeys(path.name for path in participant.folders[1:]))
            participant.warnings.append(f"The trials of {joined} are joined on.")
    return participants


def _ids(paths: Sequence[Path]) -> dict[Path, str]:
    """Return each recording's participant ID, from its file's name or else its folder's."""
    stems = {path: re.sub(r"(\.\w+)(\.gz)?$", "", path.name) for path in paths}
    counts = Counter(stems.values())
    return {
        path: entities(path).get("sub")
        or (stem if counts[stem] == 1 else f"{path.absolute().parent.name}/{stem}")
        for path, stem in stems.items()
    }


def _from_files(files: bids.Files, name: str, study: Study, wanted: Wanted) -> list[FileRun]:
    """Read one recording, or the files of one run of a BIDS data set."""
    source = open_source(files.recording, wanted.stream) if files.recording else None
    events = _events(files.main, source)
    named = wanted.events or bids.answered_events(events)
    fault = InputError(
        f"{files.main} is a recording, and its trials are needed too. Make them from its events "
        "with --event target=NAME --event response=NAME, or give its log or run folder as well. "
        f"{recorded.listing(events)}"
    )
    if recorded.target_names(named):
        try:
            trials, warnings = _from_events(files.main, events, named, source, wanted)
        except InputError as error:
            fault = error
        else:
            run = _run(files.main, source, events, wanted)
            run.info["participant"] = name
            run.trials = trials.assign(part=1)
            run.warnings += warnings
            return [run]
    if files.beh is None:
        raise fault
    return _from_logs(study, [files.beh], [files.recording] if files.recording else [], wanted)


def _events(path: Path, source: Source | None) -> pd.DataFrame:
    events = bids.event_table(path)
    if events is None or events.empty:
        if source is None:
            return pd.DataFrame(columns=[TIME, NAME])
        return recorded.name_events(source, find_triggers(source))
    return events


def _run(path: Path, source: Source | None, events: pd.DataFrame, wanted: Wanted) -> FileRun:
    """Return a recording's run, as yet with no participant and no trials."""
    return file_run(
        path,
        "",
        entities(path).get("ses", "1"),
        pd.DataFrame(),
        events=pd.DataFrame({"time_lsl": events[TIME].astype(float), "name": events[NAME]}),
        path=source.path if source else None,
        breaks_s=source.breaks_s if source else [],
        stream=wanted.stream,
        warnings=list(source.warnings) if source else [],
    )


def _from_events(
    path: Path, events: pd.DataFrame, named: recorded.Named, source: Source | None, wanted: Wanted
) -> tuple[pd.DataFrame, list[str]]:
    """Make trials from events. A BIDS table's columns give the roles that no event does."""
    trials = recorded.trials_from(path, events, named, source.breaks_s if source else [])
    warnings: list[str] = []
    table = events.loc[trials.index].drop(columns=[TIME, NAME])
    if lacking := [role for role in wanted.required if role not in trials and table.empty]:
        role = "response" if lacking[0] == "rt" else lacking[0]
        raise InputError(f"{path}: add --event {role}=NAME. {recorded.listing(events)}")
    if not table.empty:
        roles = {**wanted.required, **wanted.optional}
        roles = {k: v for k, v in roles.items() if k not in trials or k in wanted.columns}
        required = {role: usual for role, usual in roles.items() if role in wanted.required}
        cells = foreign.read_trials(
            path, table, required, roles, wanted.headers, warnings, all_rows=True
        )
        cells = cells.drop(columns=["participant", "session", "onset"], errors="ignore")
        trials = cells.join(trials.drop(columns=cells.columns, errors="ignore"))
    elif wanted.columns:
        raise InputError(f"--column is for tables, and {path} has none. Give its log as well.")
    if "simulated" in events:
        trials["simulated"] = events["simulated"].eq(True).any()
    trials[f"{EXTRA}event"] = events[NAME]
    return trials.reset_index(drop=True), warnings


def _from_logs(
    study: Study, tables: Sequence[Path], recordings: Sequence[Path], wanted: Wanted
) -> list[FileRun]:
    """Read tables, and give each recording to the one participant whose trials it holds."""
    logs = []
    for path in tables:
        try:
            participants = foreign.read_table_participants(
                path, wanted.required, wanted.optional, wanted.headers
            )
            logs += [_Log(path, participant) for participant in participants]
        except InputError as error:
            study.skipped[path] = str(error)
    for path in recordings if logs else ():
        try:
            _assign(path, logs, wanted)
        except StreamChoiceError:
            raise
        except InputError as error:
            study.skipped[path] = str(error)
    if recordings and not any(log.found for log in logs):
        return []  # Going on without the EEG that was given would hide the fault.
    return [run for log in logs for run in _runs_of(log)]


def _assign(path: Path, logs: list[_Log], wanted: Wanted) -> None:
    source = open_source(path, wanted.stream)
    events = _events(path, source)
    words = {*re.split(r"[\W_]+", path.stem), path.stem, path.parent.name}
    named = [log for log in logs if log.path.stem == path.stem and log.path.parent == path.parent]
    named = named or [log for log in logs if log.person.id in words]
    fits, faults = [], []
    # If participants share one sequence of trials, every log fits, so try matching names first.
    for candidates in (named, [log for log in logs if not any(log is x for x in named)]):
        for log in (log for log in candidates if len(log.person.trials)):
            try:
                trials = log.person.trials
                fits.append(
                    (log, match_log(trials, source, events, wanted.events, wanted.in_order))
                )
            except AlignmentError as error:
                faults.append(error)
        if fits:
            break
    if len(fits) > 1:
        raise InputError(
            f"{path} fits the logs of {', '.join(log.person.id for log, _ in fits[:4])}. Give "
            "each recording the name of its log, or of its participant."
        )
    if not fits:
        raise faults[0] if faults else InputError(f"The logs hold no trials for {path}.")
    log, match = fits[0]
    for other, earlier in log.found:
        if np.isfinite(earlier.onsets_s + match.onsets_s).sum() > 2:
            raise InputError(f"{path} holds the same trials of {log.path} as {other.folder} does.")
    log.found.append((_run(path, source, events, wanted), match))


def _runs_of(log: _Log) -> list[FileRun]:
    """Split a log where its session or its recording changes. No trial is lost."""
    trials, who = log.person.trials, log.person.id
    found = pd.Series(np.nan, trials.index)
    for number, (_, match) in enumerate(log.found):
        found[np.isfinite(match.onsets_s)] = number
    sessions = trials.get("session", pd.Series("1", trials.index)).fillna("1").astype(str)
    found = found.groupby(sessions).ffill().groupby(sessions).bfill().fillna(-1).astype(int)
    runs = []
    for (session, number), rows in trials.groupby([sessions, found], sort=False):
        run = file_run(log.path, who, session, rows)
        if number >= 0:
            base, match = log.found[number]
            own = run.trials.assign(onset_lsl=match.onsets_s[rows.index])
            if "time_on_task_s" not in own:
                own["time_on_task_s"] = own["onset_lsl"] - own["onset_lsl"].min()
            run = replace(base, info=run.info, trials=own, pieces=match.pieces)
            run.warnings = base.warnings + match.warnings + [p.doubt for p in run.pieces if p.doubt]
            if n_outside := int(own["onset_lsl"].isna().sum()):
                run.warnings.append(f"{n_outside} trials of the log are not in {base.folder.name}.")
        runs.append(run)
    runs = runs or [file_run(log.path, who, "1", trials)]
    runs[0].warnings[:0] = log.person.warnings
    return runs
