"""Find the participants under the user's paths, and choose the analysis for them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from phasekit.analysis.job import Job
from phasekit.analysis.own import Analysis, find_own_analysis
from phasekit.analysis.readers.bids.groups import add_facts, read_participants
from phasekit.analysis.readers.events import by_role
from phasekit.analysis.readers.outside import Wanted, read_outside
from phasekit.analysis.readers.runs.participant import Participant, differing
from phasekit.analysis.readers.study import Found, Study, find_study, load_found
from phasekit.core.design.experiment import PARADIGMS, Experiment, check_paradigm
from phasekit.core.design.science import own_file
from phasekit.core.design.settings import merge, validate
from phasekit.core.errors import InputError

Paths = str | Path | Iterable[str | Path]
Events = Mapping[str, str | Sequence[str]]

_PHASE = Analysis("phasekit.analysis.paradigms.phase")


@dataclass
class Entry:
    """One participant's data. Runs are read by `load`, and other programs' tables at once."""

    id: str
    data: Participant | list[Found]
    participants: pd.DataFrame
    stream: str | None = None

    def load(self, skipped: dict[Path, str]) -> Participant | None:
        """Return the participant. A run that cannot be read is put into `skipped`."""
        data = self.data
        participant = (
            data if isinstance(data, Participant) else load_found(data, skipped, self.stream)
        )
        if participant is not None:
            add_facts(participant, self.participants)
        return participant


@dataclass
class Cohort:
    """The participants of one paradigm, not yet measured.

    `options` are the analysis settings to start from: those that the last run was made with, or
    those that the user's flags imply.
    """

    analysis: Analysis
    entries: list[Entry]
    study: Study
    warnings: list[str] = field(default_factory=list)
    options: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def module(self) -> ModuleType:
        return self.analysis.load()

    def job(self, options: Mapping[str, Any] | None, **how: Any) -> Job[Any]:
        saved = self.options if self.module.Options.model_fields else {}
        chosen = validate(self.module.Options, merge(saved, options or {}), "Analysis settings")
        return Job(chosen, n_participants=len(self.entries), **how)


def gather(
    paths: Paths,
    paradigm: str | None = None,
    columns: Mapping[str, str] | None = None,
    stream: str | None = None,
    events: Events | None = None,
    task: str | None = None,
    pilots: bool = False,
) -> Cohort:
    """Find the data. The arguments are those of `phasekit analyze`."""
    given = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    study = find_study(given, restore=not events, pilots=pilots)
    others = [*study.tables, *(files.main for files in study.bids)]
    if study.runs and others:
        raise InputError(f"{others[0]} is not from a phasekit run. Analyse it by itself.")
    if not study.runs and (others or (study.recordings and not study.skipped)):
        return _from_outside(study, paradigm, columns or {}, stream, events or {}, task)
    if not study.runs:
        where = ", ".join(map(str, given))
        nothing = InputError(f"There is no run folder or table in {where}, and no recording.")
        raise refusal(study.skipped) if study.skipped else nothing
    if events:
        raise InputError("--event is for a recording by itself. A run folder has its own trials.")
    return _from_runs(study, paradigm, columns or {}, stream, task)


def refusal(faults: Mapping[Path, str]) -> InputError:
    """Return an error that gives the first of these faults, and counts the rest."""
    path, reason = next(iter(faults.items()))
    more = f"\n({len(faults) - 1} more cannot be used either.)" if len(faults) > 1 else ""
    return InputError((reason if str(path) in reason else f"{path}: {reason}") + more)


def _from_runs(
    study: Study,
    paradigm: str | None,
    columns: Mapping[str, str],
    stream: str | None,
    task: str | None,
) -> Cohort:
    is_phase = paradigm == "phase" and all(run.info["paradigm"] != "phase" for run in study.runs)
    if columns and not is_phase:
        raise InputError("--column is for tables that phasekit did not write, not for its runs.")
    # `--paradigm` may name a study's folder, which gives its paradigm and its own analysis.
    own = None
    if paradigm and not is_phase and paradigm not in PARADIGMS:
        own = Experiment.find(paradigm) if any(Path(paradigm).glob("*.psyexp")) else None
    if is_phase:
        name = _keep_one_paradigm(study, task, "--task")
    else:
        name = _keep_one_paradigm(study, own.paradigm if own else paradigm or task, "--paradigm")
    warnings = study.prefer_real_runs()
    study.assign_recordings(stream)
    facts = read_participants(study.participants)
    entries = [Entry(who, runs, facts, stream) for who, runs in study.by_participant().items()]
    if is_phase:
        implied = _PHASE.load().implied_options(columns, (), own_runs=True)
        return Cohort(_PHASE, entries, study, warnings, implied)
    path = own_file(own.folder, "analysis") if own else None
    if own is None and name == study.runs[-1].info["paradigm"]:
        path = find_own_analysis(study.runs, warnings)
    analysis = Analysis(
        f"phasekit.analysis.paradigms.{name if name in PARADIGMS else 'overview'}", path
    )
    tables = [run.info["analysis"] for run in study.runs]
    if names := differing(tables):
        warnings.append(
            f"The runs ask for different analysis settings ({', '.join(names)}). "
            "The last run's are used for all."
        )
    return Cohort(analysis, entries, study, warnings, tables[-1])


def _keep_one_paradigm(study: Study, wanted: str | None, flag: str) -> str:
    names = sorted({run.info["paradigm"] for run in study.runs})
    if wanted is None and len(names) > 1:
        raise InputError(f"These runs are of {', '.join(names)}. Choose one with {flag}.")
    name = names[0] if wanted is None else wanted if wanted in names else check_paradigm(wanted)
    if name in names:
        study.runs = [run for run in study.runs if run.info["paradigm"] == name]
    elif len(names) > 1 or names[0] in PARADIGMS:  # A renamed fork may borrow an analysis.
        raise InputError(f"There is no run of {name} here, only of {', '.join(names)}.")
    return name


def _from_outside(
    study: Study,
    paradigm: str | None,
    columns: Mapping[str, str],
    stream: str | None,
    events: Events,
    task: str | None,
) -> Cohort:
    if events and not (study.recordings or study.bids):
        raise InputError(
            "--event is for recordings. To choose the rows of a table, use "
            "--column trial=HEADER:VALUE."
        )
    if paradigm is None and len(tasks := {files.task for files in study.bids}) == 1:
        paradigm = next((name for name in PARADIGMS if name in tasks), None)
    # A lone recording is asked for its events first, because that error lists them.
    if paradigm is None and (events or study.tables or study.bids):
        first = [*study.tables, *study.recordings, *(files.main for files in study.bids)][0]
        raise InputError(
            f"{first} is not from a phasekit run, so say which task it is: --paradigm pvt, "
            "--paradigm posner, or --paradigm phase for any task with EEG."
        )
    name = "phase" if paradigm in (None, "phase") else check_paradigm(str(paradigm))
    analysis = _PHASE if name == "phase" else Analysis(f"phasekit.analysis.paradigms.{name}")
    if not hasattr(module := analysis.load(), "COLUMNS"):
        raise InputError(
            f"The {name} analysis needs a run folder: a table is not enough. --paradigm phase "
            "suits any task with EEG."
        )
    named, optional = by_role(events), getattr(module, "OPTIONAL_COLUMNS", {})
    participants = read_outside(
        study, Wanted(module.COLUMNS, optional, columns, named, stream, task), name
    )
    if not participants:
        raise refusal(study.skipped)
    facts = read_participants(study.participants)
    cohort = Cohort(analysis, [Entry(one.id, one, facts) for one in participants], study)
    if name == "phase":
        cohort.options = module.implied_options(columns, named, own_runs=False)
    elif name == "posner" and (study.recordings or any(files.recording for files in study.bids)):
        cohort.warnings.append(
            "Only behaviour is analysed: the coupling analysis needs the cues of phasekit's own "
            "task. --paradigm phase uses the EEG."
        )
    return cohort
