"""The usual PVT scores (Basner and Dinges 2011). They need no EEG."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.pvt.options import Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.tables.values import numeric_column

COUNTS = ["n_trials", "n_valid", "lapses", "no_responses", "false_starts"]
# Signs of key mashing: many early presses, or RTs too short to be reactions.
MASHING_SHARE = 0.25
MASHING_LEAST = 5
MASHING_MEDIAN_MS = 150.0


def scored_trials(person: Participant, options: Options) -> pd.DataFrame:
    """Return a row for each target, with its true onset, its reaction time and its verdicts."""
    rows = person.trials
    if person.info:
        rows = rows[rows["stage"] == "main"]
    column = partial(numeric_column, rows)
    if "rt" in rows and not person.info:
        rt_s, onset_lsl = column("rt"), column("onset_lsl")
    else:
        onset_lsl = pd.Series(person.onsets(rows), rows.index)
        # Where the run itself saw no light, rt_s is still from the flip.
        lag_s = (onset_lsl - column("onset_lsl")).where(column("rt_light_s").isna()).fillna(0)
        rt_s = column("rt_s") - lag_s
    rt_ms = (1000 * rt_s).round(6)  # So that 0.355 s is not a hair below 355 ms.
    trials = pd.DataFrame(
        {
            "trial": np.arange(1, len(rows) + 1),
            "block": column("block").astype("Int64"),
            "time_on_task_s": column("time_on_task_s"),
            "onset_lsl": onset_lsl,
            "rt_ms": rt_ms,
            "valid": rt_ms >= options.min_rt_ms,
            "lapse": ~(rt_ms < options.lapse_ms),
            "false_starts": column("false_starts").fillna(0) + (rt_ms < options.min_rt_ms),
        },
        index=rows.index,
    )
    return trials.astype({"false_starts": int})


def trial_scores(person: Participant, job: Job[Options]) -> pd.DataFrame:
    """Return the scores whose means `--by` compares. Someone who mashed the key has none."""
    trials = scored_trials(person, job.options)
    rt_ms = trials["rt_ms"].where(trials["valid"])
    table = pd.DataFrame(
        {
            "mean_speed_per_s": 1000 / rt_ms,
            "mean_rt_ms": rt_ms,
            "lapses_percent": 100.0 * trials["lapse"],
            "false_starts_percent": 100.0 * trials["false_starts"],
        }
    )
    return table[:0] if scores(trials)["key_mashing"] else table


def scores(trials: pd.DataFrame) -> dict[str, Any]:
    """Summarise `scored_trials`. A score that cannot be computed is NaN."""
    valid = trials[trials["valid"]]
    rt_ms = valid["rt_ms"].sort_values()
    tenth = int(np.ceil(len(rt_ms) / 10))
    false_starts = int(trials["false_starts"].sum())
    return {
        "n_trials": len(trials),
        "n_valid": len(valid),
        "lapses": int(trials["lapse"].sum()),
        "no_responses": int(trials["rt_ms"].isna().sum()),
        "false_starts": false_starts,
        "mean_rt_ms": rt_ms.mean(),
        "median_rt_ms": rt_ms.median(),
        "mean_speed_per_s": (1000 / rt_ms).mean(),
        "fastest_tenth_rt_ms": rt_ms.head(tenth).mean(),
        "slowest_tenth_rt_ms": rt_ms.tail(tenth).mean(),
        "slowest_tenth_speed_per_s": (1000 / rt_ms.tail(tenth)).mean(),
        "time_on_task_ms_per_min": _slope(valid["time_on_task_s"] / 60, valid["rt_ms"]),
        "time_on_task_ms_per_trial": _slope(valid["trial"], valid["rt_ms"]),
        "key_mashing": bool(
            false_starts >= max(MASHING_LEAST, MASHING_SHARE * len(trials))
            or (len(rt_ms) >= MASHING_LEAST and rt_ms.median() < MASHING_MEDIAN_MS)
        ),
    }


def group_scores(people: pd.DataFrame) -> dict[str, Any]:
    """Add up the counts of a table of `scores`, and average the rest over participants.

    Those who mashed the key would have the best speed. They are left out, unless all did.
    """
    mashed = people["key_mashing"]
    kept = people if mashed.all() else people[~mashed]
    return {
        "n_participants": len(kept),
        **kept[COUNTS].sum().to_dict(),
        **kept.drop(columns=[*COUNTS, "key_mashing"]).mean().to_dict(),
        "key_mashing": bool(mashed.any()),
    }


def _slope(x: pd.Series, y: pd.Series) -> float:
    return x.cov(y) / x.var() if x.nunique() >= 3 else np.nan
