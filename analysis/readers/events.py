"""Make trials from the events of a recording, as `--event ROLE=NAME` asks."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.tables import values
from phasekit.analysis.readers.tables.headers import first_of
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest
from phasekit.core.signals.triggers import Triggers

Named = Mapping[str, Sequence[str]]

ROLES = ("target", "response", "end", "valid", "invalid", "correct", "incorrect", "choice")
# Columns that we add to an event table. The leading space keeps them apart from any real header.
TIME, NAME = " time_s", " name"

_SYNONYMS = dict.fromkeys(("event", "stimulus", "onset"), "target") | {
    "hit": "correct",
    "miss": "incorrect",
}
_LONGEST_RT_S = 30.0
_FALSE_START_S = 12.0  # An earlier press belongs to a break.
_BOUNCE_S = 0.1


def by_role(given: Mapping[str, str | Sequence[str]]) -> dict[str, list[str]]:
    """Check the user's roles, and return the names that were given for each."""
    named: dict[str, list[str]] = {}
    for word, names in given.items():
        if (role := _SYNONYMS.get(word, word)) not in ROLES:
            known = [*ROLES, "hit", "miss"]
            raise InputError(f"--event: there is no role '{word}'. {suggest(word, known)}")
        named.setdefault(role, []).extend([names] if isinstance(names, str) else names)
    return named


def name_events(source: Source, sets: Sequence[Triggers]) -> pd.DataFrame:
    """Return a recording's markers and trigger pulses in order. A pulse's name is its code."""
    several = sum(found.origin != "markers" for found in sets) > 1
    rows: list[tuple[float, str]] = []
    for found in sets:
        if found.origin == "markers" and found.indices is not None:
            names = [source.markers[index].strip() for index in found.indices]
        else:
            line = re.sub(r"^channel '|'$", "", found.origin) + "/" if several else ""
            names = [f"{line}{code}" for code in found.codes]
        rows += zip(found.times_s.tolist(), names, strict=True)
    table = pd.DataFrame(sorted(rows), columns=[TIME, NAME]).astype({TIME: float, NAME: object})
    # Some files hold each event twice: as a marker, and as a pulse.
    again = table.groupby(NAME)[TIME].diff() < 1.5 / (source.sfreq or np.inf)
    return table[~again].reset_index(drop=True)


def listing(events: pd.DataFrame) -> str:
    """Return a sentence that lists the events with their counts."""
    if events.empty:
        return "It has no events."
    text = f"Its events are: {values.listed(events[NAME], 40)}."
    if "value" in events and events["value"].nunique() > events[NAME].nunique():
        text += f" Their values are: {values.listed(events['value'], 40)}."
    return text


def select(path: Path, events: pd.DataFrame, names: Iterable[str], *, needed: bool) -> pd.Series:
    """Return which events have one of these names. If `needed`, there must be some."""
    chosen = pd.Series(False, events.index)
    for text in names:
        found = _matches(path, events, text)
        for name in text.split(",") if not found.any() else ():
            found |= _matches(path, events, name)
        chosen |= found
    if needed and not chosen.any():
        raise InputError(f"{path} has no event '{', '.join(names)}'. {listing(events)}")
    return chosen


def target_names(named: Named) -> list[str]:
    """Return the targets' event names: `target`, or else those that give the kind of trial."""
    for roles in (["target"], ["valid", "invalid"], ["correct", "incorrect"]):
        if all(role in named for role in roles):
            return [name for role in roles for name in named[role]]
    return []


def trials_from(
    path: Path, events: pd.DataFrame, named: Named, breaks_s: Sequence[float]
) -> pd.DataFrame:
    """Return a row for each target, under its index in `events`, with the roles that were named.

    A trial lasts until the next target, an `end` event or a pause in the recording.
    """
    is_target = select(path, events, target_names(named), needed=True)
    onsets_s = events[TIME][is_target].to_numpy()
    picked = {
        role: events[select(path, events, names, needed=role in ("response", "choice"))]
        for role, names in named.items()
    }
    for roles in (["valid", "invalid"], ["correct", "incorrect"], ["end"]):
        if given := [name for role in roles for name in named.get(role, [])]:
            select(path, events, given, needed=True)
    limits_s = np.sort(np.r_[onsets_s, breaks_s, picked.get("end", events[:0])[TIME], np.inf])
    ends_s = limits_s[np.searchsorted(limits_s, onsets_s, side="right")]
    ends_s = np.minimum(ends_s, onsets_s + _LONGEST_RT_S)
    trials = pd.DataFrame({"onset_lsl": onsets_s}, events.index[is_target])
    trials["time_on_task_s"] = onsets_s - onsets_s[0]

    if (presses := picked.get("response", picked.get("choice"))) is not None:
        if is_target[presses.index].any():
            raise InputError(f"{path}: some events are named as both target and response.")
        first = _first(presses, onsets_s, ends_s)
        trials["rt"] = first[TIME].to_numpy(float) - onsets_s
        trials["false_starts"] = _false_starts(presses[TIME].to_numpy(), onsets_s, trials["rt"])
        if "choice" in picked:
            first = _first(picked["choice"], onsets_s, ends_s)
        trials["choice"] = first[NAME].to_numpy()
    # A cue comes before its target, and what tells the outcome comes after it.
    since_s = np.r_[-np.inf, onsets_s[:-1]] + 1e-6
    for role, opposite, window_s in (
        ("valid", "invalid", (since_s, onsets_s + 1e-6)),
        ("correct", "incorrect", (onsets_s - 1e-6, ends_s - 1e-6)),
    ):
        seen = {
            name: _first(picked[name], *window_s)[TIME].notna().to_numpy()
            for name in (role, opposite)
            if name in picked
        }
        if seen:
            yes = seen[role] if role in seen else ~seen[opposite]
            trials[role] = np.where(yes != seen.get(opposite, ~yes), yes, np.nan)
    if "correct" in trials:
        trials["hit"] = trials["correct"]
    return trials


def _first(events: pd.DataFrame, starts_s: Array, stops_s: Array) -> pd.DataFrame:
    """Return the first event after each start and before its stop; a row of NaN for none."""
    index = np.searchsorted(events[TIME], starts_s, side="right")
    inside = np.r_[events[TIME], np.inf][index] < stops_s
    return events.reset_index(drop=True).reindex(np.where(inside, index, -1))


def _false_starts(presses_s: Array, onsets_s: Array, rt_s: pd.Series) -> Array:
    """Count, for each target, the presses shortly before it that answered no other."""
    fresh = np.diff(presses_s, prepend=-np.inf) > _BOUNCE_S
    answers = np.searchsorted(presses_s, onsets_s[rt_s.notna()], side="right")
    strays_s = presses_s[np.setdiff1d(np.flatnonzero(fresh), answers)]
    trial = np.searchsorted(onsets_s, strays_s)
    soon = np.r_[onsets_s, np.inf][trial] - strays_s < _FALSE_START_S
    return np.bincount(trial[soon & (trial > 0)], minlength=len(onsets_s))


def _key(name: object) -> str:
    return re.sub(r"\s+", "", values.as_text(name)).casefold()


def _matches(path: Path, events: pd.DataFrame, name: str) -> pd.Series:
    """Match a whole name; else the part after its slash, a BIDS value, or the number at its end."""
    wanted, keys = _key(name), events[NAME].map(_key).astype(object)
    if (keys == wanted).any():
        return keys == wanted
    if "*" in wanted:
        patterns = [prefix + wanted.replace("[", "[[]") for prefix in ("", "*/")]
        return keys.map(lambda key: any(fnmatchcase(key, x) for x in patterns)).astype(bool)
    header, colon, value = name.partition(":")
    if colon and (column := first_of(events.columns, [header])):
        return values.holds(events[column], value)
    if "value" in events:
        codes = events["value"].map(_key)
        if (found := (codes == wanted) | (keys + "/" + codes == wanted)).any():
            return found
    for pattern in (r"^.*/", r"^.*?\D0*(?=\d+$)"):
        found = keys.map(lambda key, x=pattern: re.sub(x, "", key) == wanted).astype(bool)
        if events[NAME][found].nunique() > 1:
            raise InputError(
                f"{path}: '{name}' could mean {values.listed(events[NAME][found])}. Give the "
                "whole name."
            )
        if found.any():
            break
    return found
