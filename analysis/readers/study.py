"""Sort the paths that a user gives into runs, tables and recordings."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from phasekit.analysis.readers.bids.dataset import Files, find_files
from phasekit.analysis.readers.bids.exported import exported_info, load_exported
from phasekit.analysis.readers.bids.names import bids_root
from phasekit.analysis.readers.recordings.formats import (
    format_of,
    is_later_split,
    main_file,
    open_source,
)
from phasekit.analysis.readers.runs.participant import Participant, join_runs
from phasekit.analysis.readers.runs.placement import place
from phasekit.analysis.readers.runs.run import Run, load_run, read_logs, read_run_info
from phasekit.core.errors import InputError
from phasekit.core.files.paths import any_length, extended
from phasekit.core.files.run_folder import start_order
from phasekit.core.files.tables import TABLE_SUFFIXES

_RUN_FILES = ("run.json", "trials.csv", "events.csv", "stimuli.csv", "trials.xlsx")


@dataclass
class Found:
    """A run folder, its `run.json`, and the recordings outside it that were given for it.

    For a run in our own BIDS export, `folder` is its table of trials, and `files` has the rest.
    """

    folder: Path
    info: dict[str, Any]
    recordings: list[Path] = field(default_factory=list)
    files: Files | None = None

    def load(self, stream: str | None = None) -> Run:
        if self.files:
            return load_exported(self.files, self.info)
        return load_run(self.folder, self.recordings, stream)


@dataclass
class Study:
    """What lies under some paths.

    Attributes
    ----------
    runs
        In the order in which they were made.
    skipped
        Each folder or file that cannot be used, and why.
    bids
        The runs of BIDS data sets that phasekit did not write.
    participants
        Tables with a row for each participant.
    n_pilots
        How many pilot runs were found and left out.
    """

    runs: list[Found] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)
    recordings: list[Path] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    bids: list[Files] = field(default_factory=list)
    participants: list[Path] = field(default_factory=list)
    n_pilots: int = 0

    def by_participant(self) -> dict[str, list[Found]]:
        participants: dict[str, list[Found]] = {}
        for run in self.runs:
            participants.setdefault(run.info["participant"], []).append(run)
        return dict(sorted(participants.items()))

    def prefer_real_runs(self) -> list[str]:
        """Leave out simulated runs that lie among real ones. Returns warnings of all left out."""
        warnings = []
        if self.n_pilots:
            warnings.append(f"{self.n_pilots} pilot run(s) are left out. --pilots takes them in.")
        real = [run for run in self.runs if not run.info.get("simulated")]
        if len(real) not in (0, len(self.runs)):
            n_left, self.runs = len(self.runs) - len(real), real
            warnings.append(f"{n_left} simulated run(s) lie among the real ones, and are left out.")
        return warnings

    def assign_recordings(self, stream: str | None = None) -> None:
        """Give each recording that was named to the runs that it fits, or refuse it."""
        for path in self.recordings:
            fitting = self.runs if len(self.runs) == 1 else self._runs_that_fit(path, stream)
            if len({run.info["participant"] for run in fitting}) != 1:
                whose = "runs of several participants" if fitting else "none of the runs"
                raise InputError(f"{path} fits {whose}. Put it in the folder of its run.")
            for run in fitting:
                run.recordings.append(path)

    def _runs_that_fit(self, path: Path, stream: str | None) -> list[Found]:
        source, fitting = open_source(path, stream), []
        for found in self.runs:
            try:
                run = read_logs(found.folder)
                place(source, run.trials, run.events)
            except InputError:
                continue  # Another run's recording, or a damaged run, which is named later.
            fitting.append(found)
        return fitting


def find_study(paths: Iterable[Path], *, restore: bool = True, pilots: bool = False) -> Study:
    """Sort paths into runs, foreign tables and recordings. Folders are searched.

    With `restore`, the runs in our own BIDS export count as runs, and not as anyone's BIDS.
    A pilot run counts only with `pilots`, or if its own folder or one of its files is given.
    """
    study, folders, named = Study(), list[Path](), set[Path]()
    for given in map(Path, paths):
        path = main_file(any_length(given))
        if not path.exists():
            raise InputError(f"There is no file or folder {given}.")
        in_run = (path.parent / "run.json").exists()
        named.add((path.parent if in_run else path).resolve())
        if format_of(path) and not (path / "run.json").exists():
            if in_run:
                folders.append(path.parent)
            if not in_run or format_of(path) != "XDF":
                study.recordings.append(path)
        elif path.is_dir() and (root := bids_root(path)):
            _add_bids(study, path, root, restore)
        elif path.is_dir():
            inside = list(_run_folders(path))
            folders += inside
            study.participants += filter(_is_participants, sorted(path.iterdir()))
            if not inside:
                _add_loose_files(study, path)
        elif _is_participants(path):
            study.participants.append(path)
        elif in_run and path.name in _RUN_FILES:
            folders.append(path.parent)
        elif path.suffix.lower() in (*TABLE_SUFFIXES, ".psydat", ".xls"):
            study.tables.append(path)
        else:
            raise InputError(f"{path} is not a run folder, a table or a recording.")
    seen: dict[str, Path] = {}
    for folder in {folder.resolve(): folder for folder in folders}.values():
        try:
            info = read_run_info(folder)
        except InputError as error:
            study.skipped[folder] = str(error)
            continue
        names = [info[key] for key in ("participant", "session", "paradigm", "run")]
        identity = str([*names, start_order(info)])
        if info.get("pilot") and not (pilots or folder.resolve() in named):
            study.n_pilots += 1
        elif seen.setdefault(identity, folder) == folder:
            study.runs.append(Found(folder, info))
        else:
            study.skipped[folder] = f"It is a copy of {seen[identity]}."
    if study.n_pilots and not (study.runs or study.skipped):
        raise InputError(
            "There are only pilot runs here, which are left out. Add --pilots for them."
        )
    study.runs.sort(key=lambda run: start_order(run.info))
    study.tables = list({path.resolve(): path for path in study.tables}.values())
    study.recordings = list({path.resolve(): path for path in study.recordings}.values())
    study.bids = list(dict.fromkeys(study.bids))
    return study


def load_found(
    runs: Sequence[Found], skipped: dict[Path, str], stream: str | None = None
) -> Participant | None:
    """Join one participant's runs. One that cannot be read is put into `skipped`."""
    loaded = []
    for run in runs:
        try:
            loaded.append(run.load(stream))
        except InputError as error:
            skipped[run.folder] = str(error)
    return join_runs(loaded) if loaded else None


def _walk(root: Path) -> Iterator[tuple[Path, list[str]]]:
    visited = set()
    for folder, inner, names in os.walk(extended(root), followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            inner.clear()
            continue
        visited.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__MACOSX")))
        if _is_report(names):
            inner[:] = [name for name in inner if name != "figures"]
        else:
            yield any_length(root / Path(folder).relative_to(extended(root))), sorted(names)


def _run_folders(root: Path) -> Iterator[Path]:
    for folder, names in _walk(root):
        lost_its_info = folder.name.startswith("run-") and "trials.csv" in names
        if "run.json" in names or lost_its_info:
            yield folder


def _is_report(names: list[str]) -> bool:
    return "results.json" in names and "run.json" not in names


def _is_participants(path: Path) -> bool:
    return path.stem.lower() == "participants" and path.suffix.lower() in TABLE_SUFFIXES


def _add_bids(study: Study, folder: Path, root: Path, restore: bool) -> None:
    study.participants += [path for path in [root / "participants.tsv"] if path.is_file()]
    for files in find_files(folder, root):
        if restore and files.beh and (info := exported_info(files)):
            if all(files != run.files for run in study.runs):
                study.runs.append(Found(files.beh, info, files=files))
        else:
            study.bids.append(files)


def _add_loose_files(study: Study, root: Path) -> None:
    """Add a folder's recordings and tables. If it has CSV files, other tables are ignored."""
    paths = []
    for folder, names in _walk(root):
        if format_of(folder):  # A CTF data set.
            paths.append(folder)
        elif not any(map(format_of, folder.parents)):
            paths += [folder / name for name in names if name[0] not in ".~"]
    study.recordings += [path for path in paths if format_of(path) and not is_later_split(path)]
    tables = [p for p in paths if not _is_participants(p) and p.stem.lower() != "readme"]
    for suffixes in ((".csv",), (".tsv", ".iqdat"), (".txt",), TABLE_SUFFIXES):
        if found := [path for path in tables if path.suffix.lower() in suffixes]:
            study.tables += found
            break
