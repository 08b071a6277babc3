"""The outcome that phase is to predict, and the covariates that could also explain it."""

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import stats

from phasekit.analysis.paradigms.phase.options import Options
from phasekit.analysis.readers.rivals import SAME_EVENT_S
from phasekit.analysis.readers.runs.participant import EXTRA, Participant
from phasekit.analysis.readers.tables.values import as_text, holds, listed
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest

REACTION_TIME = "reaction time (ms)"
TRIALS_PER_TERM = 25  # Of the slow curve.
N_LAGS = 2

_LONGEST_WAIT_S = 30.0
_STEADY_S = 0.02
_MOST_CATEGORIES = 12


def outcome_of(trials: pd.DataFrame, options: Options) -> tuple[str, pd.Series]:
    """Return the outcome's name with its unit, and its value in each trial: NaN for none."""
    rt_s = _first_filled(trials, "rt_s", "rt")
    hit, choice = _first_filled(trials, "hit", "correct"), _first_filled(trials, "choice")
    name = options.outcome
    if name == "auto":
        known = [role for role, x in (("rt", rt_s), ("hit", hit), ("choice", choice)) if x.count()]
        name = known[0] if known else "rt"
    if name in ("rt", "rt_s") and rt_s.count():
        rt_ms = (1000 * rt_s.astype(float)).round(3)
        return REACTION_TIME, rt_ms.where(rt_ms >= options.min_rt_ms)
    if name == "hit" and hit.count():
        return "hits (%)", 100 * hit.astype(float)
    if name == "hit" and rt_s.count():
        return "responses (%)", 100.0 * rt_s.notna()
    if name in ("rt", "hit") or (name == "choice" and not choice.count()):
        role = "response" if name == "rt" else name
        raise InputError(
            f"No trial has a value for '{name}'. Name it with --event {role}=NAME or "
            f"--column {name}=HEADER."
        )
    header, _, value = name.partition(":")
    cells = choice if header == "choice" else column_of(trials, header)
    kinds = sorted(cells.dropna().map(as_text).unique())
    if value or len(kinds) <= 2:
        value = value or "".join(kinds[-1:])
        return f"{header} = {value} (%)", (100.0 * holds(cells, value)).where(cells.notna())
    if header == "choice" or not pd.api.types.is_numeric_dtype(cells.infer_objects()):
        raise InputError(
            f"'{header}' holds {listed(cells)}. Name one to test against the rest, such as "
            f'--set "outcome={header}:{kinds[0]}"'
        )
    return header, cells.astype(float)


def column_of(trials: pd.DataFrame, header: str) -> pd.Series:
    """Return a column by the name that the user knows."""
    names = sorted(trials.columns, key=lambda name: name.startswith(EXTRA))
    known = {name.removeprefix(EXTRA).casefold(): name for name in names}
    if header.casefold() not in known:
        raise InputError(f"The trials have no column '{header}'. {suggest(header, known)}")
    return trials[known[header.casefold()]]


def waits_s(person: Participant, trials: pd.DataFrame, onsets_s: Array) -> list[Array]:
    """Return the time to each onset from the trial before, and from the last event of any kind.

    What these evoke can set the phase, and a longer wait makes a faster response.
    """
    every = person.trials
    starts_s = every["onset_lsl"].to_numpy(float)
    ends_s = starts_s + _first_filled(every, "rt_s", "rt").astype(float).fillna(0).to_numpy()
    sent = person.events.dropna(subset="code") if person.info else person.events
    found: list[Array] = []
    for marks_s in (ends_s, np.r_[ends_s, sent["time_lsl"].to_numpy(float)]):
        marks_s = np.r_[-np.inf, np.sort(marks_s[np.isfinite(marks_s)])]
        before_s = np.fmin(onsets_s, trials["onset_lsl"].to_numpy(float)) - SAME_EVENT_S
        wait_s = onsets_s - marks_s[np.searchsorted(marks_s, before_s) - 1]
        wait_s = wait_s.clip(max=_LONGEST_WAIT_S).round(3)
        is_new = all(stats.iqr(wait_s - other) > _STEADY_S for other in found)
        if is_new and np.ptp(np.quantile(wait_s, [0.1, 0.9])) > _STEADY_S:
            found.append(wait_s)
    return found


def nuisance(trials: pd.DataFrame, values: Array, waits: list[Array], options: Options) -> Array:
    """Return trials × terms: each run's slow curve, the last outcomes, waits and covariates."""
    n = len(trials)
    terms = []
    runs = trials.reindex(columns=["session", "run"]).astype(str).fillna("")
    for rows in runs.groupby(["session", "run"]).indices.values():
        for k in range(2 + len(rows) // TRIALS_PER_TERM):
            terms.append(term := np.zeros(n))
            term[rows] = np.cos(np.pi * k * (np.arange(len(rows)) + 0.5) / len(rows))
    centred = values - values.mean()
    terms += [np.r_[np.zeros(lag), centred[:-lag]] for lag in range(1, N_LAGS + 1)]
    for wait_s in waits:
        terms += _curve(wait_s)
    for header in options.covariates:
        cells = column_of(trials, header).infer_objects()
        if cells.nunique() <= _MOST_CATEGORIES:
            terms += list(pd.get_dummies(cells.astype(str)).to_numpy(float).T)
        elif pd.api.types.is_numeric_dtype(cells):
            terms += _curve(cells.fillna(cells.median()).to_numpy(float))
        else:
            raise InputError(f"The covariate '{header}' has over {_MOST_CATEGORIES} categories.")
    return np.column_stack(terms)


def _curve(values: Array) -> list[Array]:
    """Return the terms of a quartic in the values' ranks."""
    return list(legendre.legvander(2 * stats.rankdata(values) / len(values) - 1, 4).T[1:])


def _first_filled(trials: pd.DataFrame, *names: str) -> pd.Series:
    filled = (trials[name] for name in names if name in trials and trials[name].count())
    return next(filled, pd.Series(np.nan, trials.index))
