"""From run folders to a report. `find_participants`, `primary` and `analyze` are for scripts too.

Each package in `phasekit.analysis.paradigms` provides these. A study's own `analysis.py` may
replace any of them:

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

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import joblib

from phasekit.analysis.gather import Cohort, Entry, Events, Paths, gather, refusal
from phasekit.analysis.job import Excluded, Job, Primary
from phasekit.analysis.levels import measure_levels
from phasekit.analysis.own import Analysis
from phasekit.analysis.readers.runs.conduct import fixation_counts
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.study import Study
from phasekit.analysis.reporting.additions import Additions, write_answers, write_departures
from phasekit.analysis.reporting.cohort_notes import Outcome, close_report, open_report
from phasekit.analysis.reporting.comparison import compare
from phasekit.analysis.reporting.report import Report
from phasekit.core.errors import InputError, NotEnoughData
from phasekit.core.files.outputs import Outputs
from phasekit.core.progress import progress

logger = logging.getLogger(__name__)

__all__ = ["Paths", "analyze", "find_participants", "primary", "primary_by_size"]

_NOBODY = Primary("none", None, None, "No participant is left to analyse.")


def find_participants(
    paths: Paths,
    *,
    paradigm: str | None = None,
    columns: Mapping[str, str] | None = None,
    stream: str | None = None,
    events: Events | None = None,
    task: str | None = None,
    pilots: bool = False,
) -> list[Participant]:
    """Read a study's participants, each with their runs joined, for an analysis of your own.

    Parameters
    ----------
    paths, paradigm, columns, stream, events, task, pilots
        As for `analyze`.

    Returns
    -------
    list of Participant
        Their tables are loaded. A recording is read only when you call `Participant.recording`.

    Raises
    ------
    InputError
        If a run cannot be read. `analyze` would skip it and say so, but a script might then lose it
        unnoticed.

    Examples
    --------
    >>> from pathlib import Path
    >>> from phasekit.analysis import find_participants
    >>> from phasekit.simulation import simulate
    >>> runs = simulate("pvt", Path("data"), participants=2, effect=1, preset="demo")
    >>> people = find_participants("data")
    >>> [person.id for person in people]
    ['sim01', 'sim02']
    >>> "rt_s" in people[0].task_trials()
    True
    """
    cohort = gather(paths, paradigm, columns, stream, events, task, pilots)
    skipped = cohort.study.skipped
    participants = [entry.load(skipped) for entry in cohort.entries]
    if skipped:
        raise refusal(skipped)
    return [participant for participant in participants if participant is not None]


def primary(
    paths: Paths,
    *,
    paradigm: str | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    events: Events | None = None,
    task: str | None = None,
) -> Primary:
    """Run only the paradigm's main test, and write no files.

    Parameters
    ----------
    paths, paradigm, options, seed, columns, events, task
        As for `analyze`.

    Returns
    -------
    Primary
        The estimate and its p value.

    Raises
    ------
    InputError
        If a run cannot be read.
    """
    cohort = gather(paths, paradigm, columns, None, events, task)
    return _primaries(cohort, [None], options, seed)[0]


def primary_by_size(paths: Paths, sizes: Sequence[int], *, seed: int = 0) -> list[Primary]:
    """Run `primary` on the first n participants for each n in `sizes`, measuring each only once.

    The rules for exclusion are those of the whole group, even for a size of 1.
    """
    return _primaries(gather(paths), sizes, None, seed)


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
    events: Events | None = None,
    task: str | None = None,
    pilots: bool = False,
) -> Path:
    """Analyse a study and write its report, as `phasekit analyze` does.

    Parameters
    ----------
    paths : str, Path, or a sequence of them
        Study folders, run folders, BIDS data sets, recordings or tables of trials.
    out : str or Path
        The folder for `report.html`, `results.json`, the tables and the figures.
    paradigm : str, optional
        The analysis to run. The default is the paradigm that the runs name.
    columns : mapping of str to str, optional
        For a table that phasekit did not write: the header that holds each role, as `--column`
        gives it.
    stream : str, optional
        The name or number of the EEG stream, if an XDF file has several.
    options : mapping, optional
        Analysis settings to change, as `--set` gives them.
    seed : int
        The seed of the permutation tests and all other random choices.
    jobs : int
        The number of processes to use.
    scheduler : str, optional
        The address of a Dask scheduler, for the decoding of the gratings paradigm.
    by : str or sequence of str, optional
        Columns whose levels are compared, such as `"session"`.
    events : mapping, optional
        For a recording that phasekit did not write: the name of the event, or a list of names, for
        each role, as `--event` gives it.
    task : str, optional
        The task to analyse, if a BIDS data set has several.
    pilots : bool
        Include the runs that are marked as pilots.

    Returns
    -------
    Path
        The path of `report.html`. It lists the runs that were skipped and the participants who were
        excluded.

    Raises
    ------
    InputError
        If an argument is wrong, nothing can be read, or `out` cannot be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> from phasekit.analysis import analyze
    >>> from phasekit.simulation import simulate
    >>> runs = simulate("pvt", Path("data"), participants=1, effect=1, preset="demo")
    >>> analyze("data", "report").name
    'report.html'
    """
    cohort = gather(paths, paradigm, columns, stream, events, task, pilots)
    added = Additions.read(cohort.study.runs)
    cohort.analysis = replace(cohort.analysis, ratings=added.ratings)
    out = Path(out)
    job = cohort.job(options, out=out, seed=seed, jobs=jobs, scheduler=scheduler)
    _check_writable(out)
    by = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
    if not cohort.analysis.has_own_measure:
        by += [name for name in added.comparable if name.lower() not in map(str.lower, by)]
    measured = _measure_all(cohort, job, by)
    outcomes = list(progress(measured, "Participants", job.n_participants))
    if all(outcome.failed for outcome in outcomes):
        raise refusal(_faults(cohort.study, outcomes))
    skipped = cohort.study.skipped | {k: v for o in outcomes for k, v in o.skipped.items()}
    report = Report(cohort.module.TITLE, simulated=any(outcome.simulated for outcome in outcomes))
    report.warnings += cohort.warnings
    open_report(outcomes, skipped, report)
    if measures := [outcome.measures for outcome in outcomes if outcome.reason is None]:
        logger.debug("Testing %d participant(s), and writing the report.", len(measures))
        result = cohort.module.primary(measures, job)
        report.results["primary"] = asdict(result)
        cohort.module.write(measures, result, job, report)
        for column in by:
            participants = {o.id: o.levels.get(column, {}) for o in outcomes if o.reason is None}
            compare(cohort.module, participants, column, job, report)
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


def _primaries(
    cohort: Cohort, sizes: Sequence[int | None], options: Mapping[str, Any] | None, seed: int
) -> list[Primary]:
    job = cohort.job(options, seed=seed, primary_only=True)
    outcomes = [_measure(cohort.analysis, entry, job) for entry in cohort.entries]
    if faults := _faults(cohort.study, outcomes):
        raise refusal(faults)
    samples = ([o.measures for o in outcomes[:size] if o.reason is None] for size in sizes)
    return [cohort.module.primary(sample, job) if sample else _NOBODY for sample in samples]


def _measure_all(cohort: Cohort, job: Job[Any], by: Sequence[str]) -> Iterator[Outcome]:
    analysis, entries = cohort.analysis, cohort.entries
    if job.jobs == 1 or len(entries) == 1 or getattr(cohort.module, "OWN_PARALLELISM", False):
        return (_measure(analysis, entry, job, by) for entry in entries)
    workers = joblib.Parallel(min(job.jobs, len(entries)), return_as="generator")
    alone = replace(job, jobs=1)
    return workers(joblib.delayed(_measure)(analysis, entry, alone, by) for entry in entries)


def _measure(analysis: Analysis, entry: Entry, job: Job[Any], by: Sequence[str] = ()) -> Outcome:
    logger.debug("Measuring participant %s.", entry.id)
    outcome = Outcome(entry.id)
    participant = entry.load(outcome.skipped)
    if participant is None:
        return replace(outcome, reason="None of their runs can be read.", failed=True)
    outcome.settings, outcome.warnings = participant.settings, participant.warnings
    outcome.simulated = participant.simulated
    outcome.fixation = fixation_counts(participant.trials)
    outcome.alignment = [
        {"session": run.info["session"], "run": run.info["run"], **piece.summary()}
        for run in participant.runs
        for piece in run.pieces
    ]
    if participant.trials.empty:
        return replace(outcome, reason="There are no trials in their data.")
    module = analysis.load()
    if "session" not in map(str.lower, by) and len(set(participant.trials.get("session", ()))) > 1:
        participant.warnings.append("Their sessions are pooled. --by session compares them.")
    try:
        outcome.levels = {column: measure_levels(module, participant, column, job) for column in by}
        outcome.measures = module.measure(participant, job)
    except (Excluded, NotEnoughData) as reason:
        outcome.reason = str(reason)
    except (InputError, LookupError, ValueError, TypeError) as error:
        # An edited table can break an analysis anywhere. That must not stop the other participants.
        logger.debug("Participant %s could not be measured:", entry.id, exc_info=True)
        if isinstance(error, InputError):
            reason_text = str(error)
        elif isinstance(error, KeyError):
            reason_text = f"Their trials or settings lack {error}."
        elif job.n_participants == 1 or job.primary_only:
            raise
        else:
            reason_text = f"The analysis failed with {type(error).__name__}: {error}"
        outcome.reason, outcome.failed = reason_text, True
        outcome.skipped |= dict.fromkeys(participant.folders, reason_text)
    return replace(outcome, warnings=participant.warnings)


def _faults(study: Study, outcomes: Sequence[Outcome]) -> dict[Path, str]:
    faults = dict(study.skipped)
    for outcome in outcomes:
        faults |= outcome.skipped
        if outcome.failed and not outcome.skipped:
            faults[Path(outcome.id)] = str(outcome.reason)
    return faults


def _check_writable(out: Path) -> None:
    """Check the output folder before the analysis starts, so that no work is lost."""
    existing = next(folder for folder in (out, *out.resolve().parents) if folder.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"Cannot write to {out}. Choose another folder with --out.")
    if (out / "run.json").exists():
        raise InputError(
            f"{out} is a run folder, whose tables a report could replace. Use another."
        )
    Outputs(out).check(["report.html", "results.json"])
