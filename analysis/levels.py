"""`--by COLUMN`: split one participant's trials by a column's levels, and measure each level."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import pandas as pd

from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.readers.runs.participant import EXTRA, Participant
from phasekit.core.errors import InputError, NotEnoughData, suggest

MAX_LEVELS = 12


@dataclass
class Level:
    """One participant at one level.

    Attributes
    ----------
    trials
        The paradigm's `trial_scores`: a row for each trial, and a column for each measure.
    measures
        What the paradigm's `measure` gives for these trials alone, or None if they are too few.
    effects
        The paradigm's `effects` of those measures.
    """

    trials: pd.DataFrame
    measures: Any = None
    effects: dict[str, float] = field(default_factory=dict)


def levels_of(person: Participant, column: str) -> pd.Series:
    """Return each trial's level as text, from a column of the trials or a setting of the runs."""
    trials = person.trials
    # Another program's original columns are sorted last, so that they win over a role's 0 and 1.
    names = sorted(trials.columns, key=lambda name: name.startswith(EXTRA))
    headers = {name.removeprefix(EXTRA).casefold(): name for name in names}
    if header := headers.get(column.strip().casefold()):
        return trials[header].map(_text, na_action="ignore").astype(object)
    if column in person.settings and person.runs:
        values = {
            (run.info["session"], run.info["run"]): _text(run.info["settings"].get(column))
            for run in person.runs
        }
        keys = zip(trials["session"], trials["run"], strict=True)
        return pd.Series([values[key] for key in keys], trials.index, dtype=object)
    known = [name.removeprefix(EXTRA) for name in names if not name.endswith("_lsl")]
    raise InputError(f"--by: there is no column '{column}'. {suggest(column, known)}")


def measure_levels(
    module: ModuleType, person: Participant, column: str, job: Job[Any]
) -> dict[str, Level]:
    """Measure each level of `column`. Trials that have none are left out, with a warning."""
    scores = getattr(module, "trial_scores", trial_scores)(person, job)
    levels = levels_of(person, column)
    names = levels[scores.index].dropna().unique()
    check_count(column, len(names))
    if n_missing := int(levels[scores.index].isna().sum()):
        person.warnings.append(f"{n_missing} trials have no {column}, and are not compared by it.")
    # Rest and staircase trials are given to every level.
    shared = levels.isna() & ~person.trials.index.isin(person.task_trials().index)
    # Exclusion was already decided on all of the participant's trials.
    alone = replace(job, out=None, n_participants=1, primary_only=True)
    found = {}
    for name in names:
        found[name] = level = Level(scores[levels[scores.index] == name])
        try:
            level.measures = module.measure(person.with_trials((levels == name) | shared), alone)
        except (Excluded, NotEnoughData, InputError):
            continue
        if hasattr(module, "effects"):
            level.effects = module.effects(level.measures)
    return found


def trial_scores(person: Participant, job: Job[Any]) -> pd.DataFrame:
    """Return reaction time and accuracy, for a paradigm that has no scores of its own."""
    trials = person.task_trials()

    def first_of(*names: str) -> pd.Series:
        columns = trials.reindex(columns=names).apply(pd.to_numeric, errors="coerce")
        return columns.astype(float).bfill(axis=1).iloc[:, 0]

    return pd.DataFrame(
        {
            "mean_rt_ms": 1000 * first_of("rt_s", "rt"),
            "correct_percent": 100 * first_of("hit", "correct"),
        }
    )


def check_count(column: str, n_levels: int) -> None:
    if n_levels > MAX_LEVELS:
        raise InputError(
            f"--by {column} has {n_levels} levels, and the limit is {MAX_LEVELS}. Name a column "
            "of conditions, sessions or groups."
        )


def in_order(names: set[str]) -> list[str]:
    """Sort levels as a reader would: 2 before 10."""

    def key(name: str) -> tuple[Any, ...]:
        if re.fullmatch(r"-?\d+(\.\d+)?", name):
            return 0, float(name), name
        return 1, re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name

    return sorted(names, key=key)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else unicodedata.normalize("NFC", str(value))
