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
    """Return each participant under `paths`, with their runs joined.

    Recordings are read only by `Participant.recording`. Unlike `analyze`, this raises `InputError`
    for a run that cannot be read, so that a script never loses one unnoticed.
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
    """Run only the paradigm's main test, and write nothing. A run that cannot be read raises."""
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
    """Analyse all that lies under `paths` into the folder `out`, and return the report's path.

    The arguments are those of `phasekit analyze`; `options` holds what `--set` gives, and
    `events` a name or a list of names for each role of `--event`.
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
