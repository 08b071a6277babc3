"""From run folders to a report. `find_people`, `primary` and `analyze` are for scripts too.

`phasekit.analysis.<paradigm>` provides these, and a study's own `analysis.py` may replace any:

`TITLE`
    The report's title.
`Options`
    A settings model with a default for every field.
`measure(person, job)`
    One participant's measures, small enough to keep in memory. It may raise `Excluded`.
`primary(measures, job) -> Primary`
    The main test over the list of all participants' measures, which may be just one.
`write(measures, primary, job, report)`
    Fills in the `Report`. Neither this nor `primary` is called with an empty list.
`COLUMNS`, `OPTIONAL_COLUMNS` (optional)
    For tables that phasekit did not write: each role, and the headers that usually hold it.
`trial_scores(person, job)`, `effects(measures)` (optional)
    What `--by` compares: a table of scores under the index of `person.trials`, whose means are
    taken, and a dict of one participant's effects. The default is reaction time and accuracy.
`OWN_PARALLELISM` (optional)
    True if `measure` uses `job.jobs` itself. Otherwise participants are spread over the cores.
"""

import importlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import joblib
import pandas as pd

from phasekit.analysis.cohort_notes import Outcome, close_report, open_report
from phasekit.analysis.job import Excluded, Job, Primary
from phasekit.analysis.levels import measure_levels
from phasekit.analysis.own import Analysis, find_own_analysis
from phasekit.analysis.readers import foreign
from phasekit.analysis.readers.runs import Person, differing
from phasekit.analysis.readers.study import Found, Study, find_study, load_found
from phasekit.analysis.report import Report
from phasekit.analysis.reporting.additions import Additions, write_answers, write_departures
from phasekit.analysis.reporting.comparison import compare
from phasekit.core.design.science import own_file
from phasekit.core.errors import InputError, NotEnoughData
from phasekit.core.experiment import PARADIGMS, Experiment, check_paradigm
from phasekit.core.progress import progress
from phasekit.core.settings import merge, validate

Paths = str | Path | Iterable[str | Path]
_Entry = Person | list[Found]  # A table is read at once; runs are read where they are measured.
_NOBODY = Primary("none", None, None, "No participant is left to analyse.")


@dataclass
class _Cohort:
    """The participants of one paradigm, not yet measured."""

    analysis: Analysis
    entries: list[_Entry]
    study: Study
    warnings: list[str]

    @cached_property
    def module(self) -> ModuleType:
        return self.analysis.load()

    def job(self, options: Mapping[str, Any] | None, **how: Any) -> Job[Any]:
        """Lay `options` over the `[analysis]` table that the last run was made with."""
        tables = [run.info["analysis"] for run in self.study.runs] or [{}]
        if names := differing(tables):
            self.warnings.append(
                f"The runs ask for different analysis settings ({', '.join(names)}). "
                "The last run's are used for all."
            )
        saved = tables[-1] if self.module.Options.model_fields else {}
        chosen = validate(self.module.Options, merge(saved, options or {}), "Analysis settings")
        return Job(chosen, n_participants=len(self.entries), **how)


def find_people(
    paths: Paths,
    *,
    paradigm: str | None = None,
    columns: Mapping[str, str] | None = None,
    stream: str | None = None,
) -> list[Person]:
    """Return each participant under `paths`, with their runs joined.

    Recordings are read only by `Person.recording`. Unlike `analyze`, this raises `InputError` for
    a run that cannot be read, so that a script never loses one unnoticed.
    """
    cohort = _gather(paths, paradigm, columns, stream)
    skipped = cohort.study.skipped
    people = [
        entry if isinstance(entry, Person) else load_found(entry, skipped, stream)
        for entry in cohort.entries
    ]
    if skipped:
        raise _refusal(skipped)
    return [person for person in people if person is not None]


def primary(
    paths: Paths,
    *,
    paradigm: str | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Primary:
    """Run only the paradigm's main test, and write nothing. A run that cannot be read raises."""
    return _primaries(_gather(paths, paradigm, None, None), [None], options, seed)[0]


def primary_by_size(paths: Paths, sizes: Sequence[int], *, seed: int = 0) -> list[Primary]:
    """Run `primary` on the first so many participants for each size, measuring each person once.

    The rules for excluding people are those of the whole group, even for a size of 1.
    """
    return _primaries(_gather(paths, None, None, None), sizes, None, seed)


def analyze(
    paths: Paths,
    out: str | Path,
    *,
    paradigm: str | None = None,
    columns: Mapping[str, str] | None = None,
    stream: str | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    by: str | Sequence[str] | None = None,
) -> Path:
    """Analyse all that lies under `paths` into the folder `out`, and return the report's path.

    The arguments are those of `phasekit analyze`; `options` holds what `--set` gives.
    """
    cohort = _gather(paths, paradigm, columns, stream)
    added = Additions.read(cohort.study.runs)
    cohort.analysis = replace(cohort.analysis, ratings=added.ratings)
    out = Path(out)
    job = cohort.job(options, out=out, seed=seed, jobs=jobs, scheduler=scheduler)
    _check_writable(out)
    by = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
    if not cohort.analysis.has_own_measure:
        by += [name for name in added.comparable if name.lower() not in map(str.lower, by)]
    measured = _measure_all(cohort, job, stream, by)
    outcomes = list(progress(measured, "Participants", job.n_participants))
    if all(outcome.failed for outcome in outcomes):
        raise _refusal(_faults(cohort.study, outcomes))
    skipped = cohort.study.skipped | {k: v for o in outcomes for k, v in o.skipped.items()}
    report = Report(cohort.module.TITLE, simulated=any(outcome.simulated for outcome in outcomes))
    report.warnings += cohort.warnings
    open_report(outcomes, skipped, report)
    if measures := [outcome.measures for outcome in outcomes if outcome.reason is None]:
        result = cohort.module.primary(measures, job)
        report.results["primary"] = asdict(result)
        cohort.module.write(measures, result, job, report)
        for column in by:
            people = {o.id: o.levels.get(column, {}) for o in outcomes if o.reason is None}
            compare(cohort.module, people, column, job, report)
    else:
        report.results |= {"primary": asdict(_NOBODY), "behaviour": {"n_trials": 0}}
        report.answer = f"There is no result. {_NOBODY.note}"
    included = [outcome.id for outcome in outcomes if outcome.reason is None]
    added.write(included, report)
    runs = [run for run in cohort.study.runs if run.info["participant"] in included]
    write_answers(runs, report)
    write_departures(runs, report)
    if cohort.analysis.path:
        report.results["own_analysis"] = cohort.analysis.path.name
    close_report(outcomes, skipped, report)
    try:
        return report.write(out)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or out}: {error.strerror}. Close any program that has "
            "it open, or choose another folder with --out."
        ) from error


def _gather(
    paths: Paths, paradigm: str | None, columns: Mapping[str, str] | None, stream: str | None
) -> _Cohort:
    given = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    study = find_study(given)
    if study.runs and study.tables:
        raise InputError(f"{study.tables[0]} is not from a phasekit run. Analyse it by itself.")
    if study.recordings and not study.runs and not study.skipped:
        raise InputError(
            f"{study.recordings[0]} is a recording, and its trials are needed too. Give its run "
            "folder as well, or see what it holds with `phasekit inspect`."
        )
    if study.tables:
        return _gather_tables(study, paradigm, columns or {})
    if not study.runs:
        nothing = InputError(f"There is no run folder or table in {', '.join(map(str, given))}.")
        raise _refusal(study.skipped) if study.skipped else nothing
    if columns:
        raise InputError("--column is for tables that phasekit did not write, not for its runs.")
    # A study's folder stands for its paradigm and its own analysis.
    own = None
    if paradigm and paradigm not in PARADIGMS and any(Path(paradigm).glob("*.psyexp")):
        own = Experiment.find(paradigm)
    name = _keep_one_paradigm(study, own.paradigm if own else paradigm)
    warnings = study.prefer_real_runs()
    study.assign_recordings(stream)
    path = own and own_file(own.folder, "analysis")
    if own is None and name == study.runs[-1].info["paradigm"]:
        path = find_own_analysis(study.runs, warnings)
    analysis = Analysis(f"phasekit.analysis.{name if name in PARADIGMS else 'overview'}", path)
    return _Cohort(analysis, list(study.by_participant().values()), study, warnings)


def _keep_one_paradigm(study: Study, wanted: str | None) -> str:
    names = sorted({run.info["paradigm"] for run in study.runs})
    if wanted is None and len(names) > 1:
        raise InputError(f"These runs are of {', '.join(names)}. Choose one with --paradigm.")
    name = names[0] if wanted is None else wanted if wanted in names else check_paradigm(wanted)
    if name in names:
        study.runs = [run for run in study.runs if run.info["paradigm"] == name]
    elif len(names) > 1 or names[0] in PARADIGMS:  # A renamed fork may borrow an analysis.
        raise InputError(f"There is no run of {name} here, only of {', '.join(names)}.")
    return name


def _gather_tables(study: Study, paradigm: str | None, columns: Mapping[str, str]) -> _Cohort:
    if paradigm is None:
        raise InputError(
            f"{study.tables[0]} is not from a phasekit run, so say which task it is: "
            "--paradigm pvt or --paradigm posner."
        )
    module = importlib.import_module(f"phasekit.analysis.{check_paradigm(paradigm)}")
    if not hasattr(module, "COLUMNS"):
        raise InputError(f"The {paradigm} analysis needs a run folder: a table is not enough.")
    people: dict[str, Person] = {}
    for path in study.tables:
        try:
            optional = getattr(module, "OPTIONAL_COLUMNS", {})
            found = foreign.read_people(path, module.COLUMNS, optional, columns)
        except InputError as error:
            study.skipped[path] = str(error)
            continue
        for person in found:
            if (first := people.setdefault(person.id, person)) is not person:
                first.trials = pd.concat([first.trials, person.trials], ignore_index=True)
                first.warnings += [f"The trials of {path.name} are joined on.", *person.warnings]
    if not people:
        raise _refusal(study.skipped)
    return _Cohort(Analysis(module.__name__), list(people.values()), study, [])


def _primaries(
    cohort: _Cohort, sizes: Sequence[int | None], options: Mapping[str, Any] | None, seed: int
) -> list[Primary]:
    job = cohort.job(options, seed=seed, primary_only=True)
    outcomes = [_measure(cohort.analysis, entry, job, None) for entry in cohort.entries]
    if faults := _faults(cohort.study, outcomes):
        raise _refusal(faults)
    samples = ([o.measures for o in outcomes[:size] if o.reason is None] for size in sizes)
    return [cohort.module.primary(sample, job) if sample else _NOBODY for sample in samples]


def _measure_all(
    cohort: _Cohort, job: Job[Any], stream: str | None, by: Sequence[str]
) -> Iterator[Outcome]:
    analysis, entries = cohort.analysis, cohort.entries
    if job.jobs == 1 or len(entries) == 1 or getattr(cohort.module, "OWN_PARALLELISM", False):
        return (_measure(analysis, entry, job, stream, by) for entry in entries)
    workers = joblib.Parallel(min(job.jobs, len(entries)), return_as="generator")
    alone = replace(job, jobs=1)
    return workers(
        joblib.delayed(_measure)(analysis, entry, alone, stream, by) for entry in entries
    )


def _measure(
    analysis: Analysis, entry: _Entry, job: Job[Any], stream: str | None, by: Sequence[str] = ()
) -> Outcome:
    outcome = Outcome(entry.id if isinstance(entry, Person) else entry[0].info["participant"])
    person = entry if isinstance(entry, Person) else load_found(entry, outcome.skipped, stream)
    if person is None:
        return replace(outcome, reason="None of their runs can be read.", failed=True)
    outcome.settings, outcome.warnings = person.settings, person.warnings
    outcome.simulated = person.simulated
    outcome.alignment = [
        {"session": run.info["session"], "run": run.info["run"], **piece.summary()}
        for run in person.runs
        for piece in run.pieces
    ]
    if person.trials.empty:
        return replace(outcome, reason="There are no trials in their data.")
    module = analysis.load()
    if "session" not in map(str.lower, by) and len(set(person.trials.get("session", ()))) > 1:
        person.warnings.append("Their sessions are pooled. --by session compares them.")
    try:
        outcome.levels = {column: measure_levels(module, person, column, job) for column in by}
        outcome.measures = module.measure(person, job)
    except (Excluded, NotEnoughData) as reason:
        outcome.reason = str(reason)
    except (InputError, LookupError, ValueError, TypeError) as error:
        # An edited table can break an analysis anywhere, and must not take the study with it.
        if isinstance(error, InputError):
            reason_text = str(error)
        elif isinstance(error, KeyError):
            reason_text = f"Their trials or settings lack {error}."
        elif job.n_participants == 1 or job.primary_only:
            raise
        else:
            reason_text = f"The analysis failed with {type(error).__name__}: {error}"
        outcome.reason, outcome.failed = reason_text, True
        outcome.skipped |= dict.fromkeys(person.folders, reason_text)
    return replace(outcome, warnings=person.warnings)


def _faults(study: Study, outcomes: Sequence[Outcome]) -> dict[Path, str]:
    faults = dict(study.skipped)
    for outcome in outcomes:
        faults |= outcome.skipped
        if outcome.failed and not outcome.skipped:
            faults[Path(outcome.id)] = str(outcome.reason)
    return faults


def _refusal(faults: Mapping[Path, str]) -> InputError:
    path, reason = next(iter(faults.items()))
    more = f" ({len(faults) - 1} more cannot be used either.)" * (len(faults) > 1)
    return InputError((reason if str(path) in reason else f"{path}: {reason}") + more)


def _check_writable(out: Path) -> None:
    """Fail before the work, not after it."""
    existing = next(folder for folder in (out, *out.resolve().parents) if folder.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"Cannot write to {out}. Choose another folder with --out.")
    if (out / "run.json").exists():
        raise InputError(
            f"{out} is a run folder, whose tables a report could replace. Use another."
        )
