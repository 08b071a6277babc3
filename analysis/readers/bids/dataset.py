"""Find the runs of a BIDS data set and read their events. `mne_files` reads the recordings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from phasekit.analysis.readers import events as recorded
from phasekit.analysis.readers.bids.names import bids_root, entities
from phasekit.analysis.readers.events import NAME, TIME
from phasekit.analysis.readers.recordings.formats import format_of
from phasekit.analysis.readers.tables import values
from phasekit.analysis.readers.tables.foreign import read_frame
from phasekit.core.errors import InputError, suggest

_RECORDINGS = ("eeg", "meg", "ieeg")


@dataclass(frozen=True)
class Files:
    """The files of one run. `events` is set only where it has no recording."""

    recording: Path | None = None
    beh: Path | None = None
    events: Path | None = None

    @property
    def main(self) -> Path:
        path = self.recording or self.beh or self.events
        assert path is not None
        return path

    @property
    def task(self) -> str:
        return entities(self.main).get("task", "")


def find_files(folder: Path, root: Path) -> list[Files]:
    """Return the runs under a folder of the data set at `root`. Derivatives are not searched."""
    from mne_bids import find_matching_paths

    runs: dict[tuple[object, ...], Files] = {}
    suffixes, kinds = [*_RECORDINGS, "beh", "events"], [*_RECORDINGS, "beh"]
    found = find_matching_paths(root, suffixes=suffixes, datatypes=kinds, ignore_nosub=True)
    for where in sorted(found, key=lambda where: where.basename):
        path = Path(where.directory, where.basename)
        if not path.is_relative_to(folder.absolute()) or int(where.split or 1) > 1:
            continue
        key = (where.subject, where.session, where.task, where.acquisition, where.run)
        files = runs.get(key, Files())
        if where.suffix in _RECORDINGS and format_of(path):
            runs[key] = replace(files, recording=files.recording or path)
        elif path.suffix == ".tsv" and where.datatype == "beh":
            runs[key] = replace(files, **{where.suffix: path})
    return list(runs.values())


def of_one_task(
    runs: Sequence[Files], task: str | None, paradigm: str, named: recorded.Named
) -> list[Files]:
    """Keep the task that was asked for, that has the paradigm's name, or that has the events."""
    tasks = sorted({files.task for files in runs})
    chosen = [name for name in tasks if name.lower() == (task or paradigm).lower()]
    if task and not chosen:
        hint = suggest(task, tasks) if tasks else "It is for BIDS data sets."
        raise InputError(f"--task: there is no task '{task}'. {hint}")
    if not chosen and len(tasks) > 1 and (names := recorded.target_names(named)):
        chosen = sorted({files.task for files in runs if _has_events(files.main, names)})
    if len(chosen := chosen or tasks) > 1:
        raise InputError(
            f"This data set has the tasks {', '.join(chosen)}. Choose one, such as "
            f"--task {chosen[0]}"
        )
    return [files for files in runs if files.task in chosen]


def event_table(path: Path) -> pd.DataFrame | None:
    """Return the `events.tsv` that belongs to a file, with its columns; None if it has none."""
    if not entities(path) or not bids_root(path):
        return None
    from mne_bids import get_bids_path_from_fname

    where = get_bids_path_from_fname(path.absolute(), check=False, verbose="error")
    sidecar = where.find_matching_sidecar("events", ".tsv", on_error="ignore")
    # The nearest match may be another run's, or lie beside a recording of the same run.
    if sidecar is None or not entities(Path(sidecar)).items() <= entities(path).items():
        return None
    table, _ = read_frame(Path(sidecar))
    if "onset" not in table:
        raise InputError(f"{sidecar} has no column 'onset'.")
    times_s = pd.to_numeric(table["onset"], errors="coerce").astype(float)
    if len(wrong := table["onset"][times_s.isna() & table["onset"].notna()]):
        raise InputError(f"{sidecar}: '{wrong.iloc[0]}' in column 'onset' is not a time.")
    names = pd.Series(None, table.index, dtype=object)
    for header in ("trial_type", "value", "event_type", "stim_type"):
        names = names.where(names.notna(), table.get(header, names))
    table = table.assign(**{TIME: times_s, NAME: names.fillna("event").map(values.as_text)})
    return table.dropna(subset=TIME).sort_values(TIME, kind="stable").reset_index(drop=True)


def answered_events(events: pd.DataFrame) -> recorded.Named:
    """Return the target, if just one kind of event has a `response_time`."""
    if "response_time" not in events:
        return {}
    names = events[NAME][events["response_time"].notna()].unique().tolist()
    is_stimulus = len(names) == 1 and not re.search("resp|press|key|button", names[0].lower())
    return {"target": names} if is_stimulus else {}


def _has_events(path: Path, names: Sequence[str]) -> bool:
    events = event_table(path)
    return events is not None and bool(recorded.select(path, events, names, needed=False).any())
