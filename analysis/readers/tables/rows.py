"""Find which rows of another program's table are trials."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from phasekit.analysis.readers.tables.headers import Column, first_of, flag
from phasekit.analysis.readers.tables.values import NO_RESPONSE, as_text, holds, listed
from phasekit.core.errors import InputError
from phasekit.core.files.tables import header_key

COUNTERS = ("trial", "trialnum", "trial_number", "trial_nr", "trial_no")

_LOOP_COLUMN = re.compile(r"(?:(.*)\.)?this(?:N|TrialN|RepN)", re.IGNORECASE)
_PRACTICE = re.compile("prac|train|warm", re.IGNORECASE)
_KIND_HEADER = re.compile(r"task|type|part$|phase|screen|code|proc|running|block|stage|sender")
_NO_TRIAL = re.compile(
    r"instr|fixat|feedback|debrief|welcome|consent|survey|preload|fullscreen|goodbye"
    r"|^(fix|iti|isi|blank|break|pause|rest|end|intro)$",
    re.IGNORECASE,
)
_PAGE = re.compile(
    r"welcome to|thank(s| you) for|(key|space|bar|enter) to (begin|start|finish)", re.IGNORECASE
)
_MOST_KINDS = 50


def trial_rows(
    path: Path,
    table: pd.DataFrame,
    columns: Mapping[str, Column],
    has_value: pd.Series,
    warnings: list[str],
) -> pd.Series:
    """Tell trials, answered or not, from the rows of instructions, breaks and practice.

    `has_value` says which rows fill a column that the paradigm needs.
    """
    if chosen := columns.get("trial"):
        cells = table[chosen.header]
        is_trial = cells.notna() if chosen.value is None else holds(cells, chosen.value)
        if len(table) and not is_trial.any():
            raise InputError(
                f"{path}: no row has '{chosen.value}' in '{chosen.header}', which holds "
                f"{listed(cells)}."
            )
        return is_trial
    headers = {role: c.header for role, c in columns.items() if role not in ("session", "onset")}
    is_trial = _by_loops(table, has_value, headers, warnings)
    if is_trial is None:
        is_trial = _by_filled_cells(table, has_value, headers)
    if "rt" in headers and headers["rt"].endswith(".RT") and "ExperimentName" in table:
        is_trial &= table[headers["rt"]].notna()  # E-Prime leaves it out if the object never ran.
    practice = is_trial & _practice(table)
    if practice.any() and (is_trial & ~practice).any():
        warnings.append(f"{practice.sum()} rows of practice are left out.")
        is_trial &= ~practice
    if 0 < (pages := is_trial & _pages_of_text(table)).sum() < is_trial.sum() / 2:
        warnings.append(f"{pages.sum()} rows whose stimulus is a page of text are left out.")
        is_trial &= ~pages
    return is_trial


def refuse_mixed_rows(path: Path, rows: pd.DataFrame, answered: pd.Series) -> None:
    """Raise an error that asks which rows are trials, if there seems to be one for every screen."""
    # jsPsych, Inquisit and lab.js write a row for each screen.
    per_screen = bool(first_of(rows.columns, ["trial_index", "trialcode", "sender"]))
    doubts = []
    for header in rows.columns:
        kinds = rows[header][[isinstance(cell, str) for cell in rows[header]]]
        if not 0 < kinds.nunique() <= _MOST_KINDS:
            continue
        is_kind, is_plugin = bool(_KIND_HEADER.search(header_key(header))), header == "trial_type"
        sizes, n_answers = kinds.value_counts(), answered[kinds.index].groupby(kinds).sum()
        named = [kind for kind in sizes.index if is_kind and _NO_TRIAL.search(kind)]
        silent = [
            kind
            for kind, size in sizes.items()
            if size > 1 and not n_answers[kind] and not NO_RESPONSE.fullmatch(str(kind))
        ]
        untagged = is_kind and (~answered.drop(kinds.index)).sum() > 1
        other_screens = (silent and answered.any()) or untagged or (is_plugin and len(sizes) > 1)
        if (named and len(sizes) > 1) or (per_screen and other_screens):
            likely = n_answers.drop([*named, *silent])
            values = ",".join(likely.index[likely > likely.max() / 5]) or "VALUE"
            doubts.append((not named, is_plugin, not is_kind, header, values))
    if doubts:
        *_, header, values = min(doubts)
        raise InputError(
            f"{path}: not every row seems to be a trial. '{header}' holds {listed(rows[header])}. "
            f"Say which rows are trials, such as {flag('trial', header, values)}"
        )


def restarts(rows: pd.DataFrame) -> int:
    """Count how often the trial number begins again with no column of blocks to explain it."""
    counter = first_of(rows.columns, [*COUNTERS, "trial_index"])
    if not counter or any(re.search("block|ses|run|cycle", header_key(h)) for h in rows.columns):
        return 0
    numbers = pd.to_numeric(rows[counter], errors="coerce")
    return int(((numbers.diff() < 0) & (numbers == numbers.min())).sum())


def _by_loops(
    table: pd.DataFrame, has_value: pd.Series, headers: Mapping[str, str], warnings: list[str]
) -> pd.Series | None:
    """Find the trials in a Builder file: the rows of the same loops as those that hold a value."""
    filled = table.notna()
    loops = [header for header in table.columns if _LOOP_COLUMN.fullmatch(header)]
    in_loop = filled[loops].any(axis=1)
    if not loops or (has_value.any() and not (has_value & in_loop).any()):
        return None
    kinds = pd.Series(map(tuple, filled[loops].to_numpy()), table.index, dtype=object)
    is_trial = in_loop & (kinds.isin(set(kinds[has_value])) | (not has_value.any()))
    practice = filled[[header for header in loops if _PRACTICE.search(header)]].any(axis=1)
    if (is_trial & practice).any() and (is_trial & ~practice).any():
        warnings.append(f"{(is_trial & practice).sum()} rows of a practice loop are left out.")
        is_trial &= ~practice
    # A routine that was skipped on some passes of its loop has no start time there.
    started = headers.get("rt", "").rpartition(".")[0] + ".started"
    if started in table and filled[started][has_value & is_trial].all():
        is_trial &= filled[started]
    return is_trial


def _by_filled_cells(
    table: pd.DataFrame, has_value: pd.Series, headers: Mapping[str, str]
) -> pd.Series:
    """Find the trials as the rows that fill the same varying columns as the answered ones."""
    filled = table.notna()
    counter = first_of(table.columns, COUNTERS)
    if counter and has_value.any() and filled[counter][has_value].all():
        return filled[counter]
    response = headers.get("rt", "").rpartition(".")[0]
    telling = [
        header
        for header in table.columns
        if header not in headers.values()
        and header not in (f"{response}.keys", "keys", "key", "resp", "response", "thisRow.t")
        and filled[header][has_value].all()
        and table[header].nunique(dropna=False) > 1
    ]
    return has_value | filled[telling].any(axis=1) | (not telling)


def _pages_of_text(table: pd.DataFrame) -> pd.Series:
    """Find jsPsych's instructions and farewells, which may differ from trials in nothing else."""
    if not {"stimulus", "trial_index"} <= set(table.columns):
        return pd.Series(False, table.index)
    return table["stimulus"].map(lambda cell: bool(_PAGE.search(str(cell)))).astype(bool)


def _practice(table: pd.DataFrame) -> pd.Series:
    practice = pd.Series(False, table.index)
    for header in table.columns:
        if re.fullmatch("(is)?practi[cs]e", header_key(header)):
            practice |= holds(table[header], "1,true,yes,y,practice")
        elif _KIND_HEADER.search(header_key(header)):
            names = [x for x in table[header].unique() if _PRACTICE.match(as_text(x))]
            practice |= table[header].isin(names)
    return practice
