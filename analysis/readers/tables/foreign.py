"""Read trial tables from other programs, such as PsychoPy, E-Prime and jsPsych."""

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from phasekit.analysis.readers.bids.names import entities
from phasekit.analysis.readers.runs.participant import EXTRA, Participant
from phasekit.analysis.readers.tables import rows, values
from phasekit.analysis.readers.tables.headers import (
    ID_HEADERS,
    Column,
    Roles,
    find_columns,
    flag,
    unused_ids,
)
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import EVENT_COLUMNS
from phasekit.core.files.tables import load_table

_OUTCOMES = ("rt", "hit", "choice")


def read_table_participants(
    path: Path, required: Roles, optional: Roles, chosen: Mapping[str, str]
) -> list[Participant]:
    """Read a table into a `Participant` for each participant, with one column for each role.

    The file's own columns are kept too, each with `EXTRA` before its header.

    Parameters
    ----------
    required, optional
        Each role, and the headers that usually hold it. The role `rt` is given in seconds.
    chosen
        The user's `HEADER` or `HEADER:VALUE` for a role. That of `rt` may end in `:s` or `:ms`.
    """
    ids = [chosen["participant"]] if "participant" in chosen else ID_HEADERS
    table, warnings = read_frame(path, ids)
    trials = read_trials(path, table, required, optional, chosen, warnings)
    named = entities(path)
    if "ses" in named:
        trials["session"] = named["ses"]
    if "participant" not in trials and (n_restarts := rows.restarts(table.loc[trials.index])):
        warnings.append(
            f"In {path.name} the trial numbers begin again {n_restarts} time(s), and all is taken "
            "as one participant. If a column tells several apart, add --column participant=HEADER."
        )
    elif "participant" not in trials and (unused := unused_ids(table.loc[trials.index])):
        warnings.append(
            f"All of {path.name} is taken as one participant. If '{unused[0]}' tells several "
            f"apart, add {flag('participant', unused[0])}."
        )
    who = trials.pop("participant") if "participant" in trials else None
    name = named.get("sub", path.stem)
    is_unnamed = who is None or "sub" in named
    names = pd.Series(name, trials.index) if who is None or is_unnamed else who.fillna(name)
    spelling = names.map(lambda name: unicodedata.normalize("NFKC", str(name)).casefold())
    names = names.groupby(spelling).transform("first")
    groups = list(trials.groupby(names, sort=False)) or [(name, trials)]
    events = pd.DataFrame(columns=list(EVENT_COLUMNS))
    return [
        Participant(str(name), own.reset_index(drop=True), events, warnings=list(warnings))
        for name, own in groups
    ]


def read_frame(path: Path, as_text: Sequence[str] = ()) -> tuple[pd.DataFrame, list[str]]:
    """Return a table's cells as they are, and what was odd about the file."""
    loaded = load_table(path, is_log=True, as_text=as_text)
    if not loaded.header:
        raise InputError(f"{path} is empty.")
    table = pd.DataFrame(loaded.rows, columns=loaded.header, dtype=object)
    return values.without_nulls(table), loaded.warnings


def read_trials(
    path: Path,
    table: pd.DataFrame,
    required: Roles,
    optional: Roles,
    chosen: Mapping[str, str],
    warnings: list[str],
    *,
    all_rows: bool = False,
) -> pd.DataFrame:
    """Return the rows that are trials, under the table's index, with a column for each role."""
    columns = find_columns(path, table, required, optional, chosen)
    cells = {
        role: table[column.header].ffill().bfill()
        if role in ("participant", "session")
        else values.plain_cells(table[column.header], warnings)
        for role, column in columns.items()
        if role != "trial"
    }
    trials = pd.DataFrame(cells, index=table.index)
    if not all_rows or "trial" in columns:
        needed = list(required) or [role for role in _OUTCOMES if role in trials]
        has_value = trials[needed].notna().any(axis=1)
        trials = trials[rows.trial_rows(path, table, columns, has_value, warnings)]
    table = table.loc[trials.index]
    if ids := columns.get("participant"):
        _warn_of_missing_ids(table[ids.header], warnings)
    if rt := columns.get("rt"):
        none = values.unanswered(table, trials["rt"], rt.header)
        codes, trials["rt"] = trials["rt"][none], trials["rt"].mask(none)
        if not all_rows and "trial" not in columns:
            described = trials[[role for role in required if role != "rt"]].notna().all(axis=1)
            rows.refuse_mixed_rows(path, table[described], trials["rt"][described].notna())
        if none.any():
            warnings.append(f"In '{rt.header}', {values.listed(codes, 3)} is read as no response.")
        trials["rt"] = values.seconds(path, trials["rt"], rt, warnings)
        trials = _without_early_presses(trials, "false_starts" in optional, warnings)
    trials = _with_flags(path, trials, columns)
    return trials.join(table.add_prefix(EXTRA)).infer_objects()


def _warn_of_missing_ids(ids: pd.Series, warnings: list[str]) -> None:
    if ids.nunique() < 2:
        return
    if n_empty := int(ids.isna().sum()):
        warnings.append(f"{n_empty} trials have no '{ids.name}', and take that of the row above.")
    if len(words := ids[values.says_nothing(ids)]):
        warnings.append(f"In '{ids.name}', {values.listed(words)} is taken as a participant's ID.")


def _with_flags(path: Path, trials: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    for role, column in columns.items():
        if role in values.FLAG_WORDS or (role == "choice" and column.value):
            cells = trials[role]
            if role in ("correct", "hit") and "rt" in trials:
                # Some programs give an unanswered trial a third code.
                unknown = (
                    ~values.holds(cells, "0,1") & pd.to_numeric(cells, errors="coerce").notna()
                )
                if not (unknown & trials["rt"].notna()).any():
                    cells = cells.mask(unknown, 0)
            trials[role] = values.yes_or_no(path, cells, role, column)
    return trials


def _without_early_presses(trials: pd.DataFrame, count: bool, warnings: list[str]) -> pd.DataFrame:
    """Remove rows with a negative RT, which PEBL writes for a press before the target."""
    if not (early := trials["rt"] < 0).any():
        return trials
    kind = "false starts" if count else "presses before the target, and left out"
    warnings.append(f"{early.sum()} rows with a negative reaction time are taken as {kind}.")
    if count:
        who = trials.get("participant", pd.Series("", trials.index))
        target = trials.index.to_series().mask(early).groupby(who).bfill().groupby(who).ffill()
        extra = target[early].value_counts().reindex(trials.index, fill_value=0)
        before = pd.to_numeric(trials.reindex(columns=["false_starts"])["false_starts"], "coerce")
        trials["false_starts"] = before.fillna(0) + extra
    return trials[~early]
