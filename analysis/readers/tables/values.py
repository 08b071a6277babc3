"""Interpret the cells of another program's table: reaction times, no response, yes and no."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.readers.tables.headers import Column, first_of, flag
from phasekit.core.errors import InputError
from phasekit.core.files.cells import from_cell

_NOTHING = re.compile(r"none|null|#null!|nan|na|n/a|undefined|[.?]|[-–—]+", re.IGNORECASE)
NO_RESPONSE = re.compile(
    r"time[ _-]?(d[ _-]?)?out|miss(ed|ing)?|nr|no[ _-]?(resp(onse)?|answer)|too[ _-]?slow|lapse",
    re.IGNORECASE,
)
_CODES_FOR_NONE = (0, -1, -9, -99, -999, -9999, 9999, 99999, 999999)
_PER_SECOND = {"s": 1, "ms": 1000}
# A median reaction time under the first can only be seconds, and one over the second only ms.
_SECONDS_BELOW, _MS_ABOVE = 10, 50

_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_RIGHT = (
    (*_YES, "correct", "hit", "seen"),
    (*_NO, "incorrect", "wrong", "error", "miss", "unseen"),
)
_OPPOSITE_HEADER = re.compile("^(is.?)?(invalid|uncued|incongruent)", re.IGNORECASE)
# For each role of yes or no: the words for yes, and those for no.
FLAG_WORDS = {
    "valid": (
        (*_YES, "valid", "v", "cued", "congruent"),
        (*_NO, "invalid", "i", "uncued", "incongruent"),
    ),
    "correct": _RIGHT,
    "hit": _RIGHT,
}


def as_text(cell: Any) -> str:
    """Return a cell as a user would type it."""
    return f"{cell:.12g}" if isinstance(cell, float) else str(cell).strip()


def numeric_column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a column as floats: NaN where a cell is no number, or if the column is missing."""
    return pd.to_numeric(table.reindex(columns=[name])[name], errors="coerce").astype(float)


def plain_cells(column: pd.Series, warnings: list[str]) -> pd.Series:
    """Read `null` and the like as missing, and `[0.35, 0.6]`, a list of all keys, as its first."""
    values, n_several = [], 0
    for cell in column:
        if isinstance(cell, str) and (listed := re.fullmatch(r"\[(.*)\]", cell, re.DOTALL)):
            inside = listed[1].strip()
            if re.fullmatch(r"\d+,\d+(?:[,;] \d+,\d+)*", inside):  # Python puts a space in a list.
                inside = re.sub(r",(?=\d)", ".", inside)
            items = re.split(r"[,;]\s*|\s+", inside)
            n_several += len(items) > 1
            cell = from_cell(re.sub(r"^[\w.]+\(|\)$|^u?['\"]|['\"]$", "", items[0]))
        values.append(None if isinstance(cell, str) and _NOTHING.fullmatch(cell) else cell)
    if n_several:
        warnings.append(
            f"{n_several} cells of '{column.name}' hold several values; the first is used."
        )
    return pd.Series(values, column.index, dtype=object)


def says_nothing(cells: pd.Series) -> pd.Series:
    """Return which cells hold a word for a missing value, such as `None` or `NA`."""
    return cells.map(lambda x: isinstance(x, str) and bool(_NOTHING.fullmatch(x))).astype(bool)


def without_nulls(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table in which E-Prime's and jsPsych's words for an empty cell are empty."""
    return table.mask(table.isin(["NULL", "null", "undefined"]), None)


def holds(cells: pd.Series, wanted: str) -> pd.Series:
    """Say which cells hold a value, or one of several with commas between, in any letter case."""
    texts = cells.map(lambda cell: as_text(cell).casefold(), na_action="ignore")
    names = [wanted] if (texts == wanted.casefold()).any() else wanted.split(",")
    spellings = [text for name in names for text in (name.strip(), as_text(from_cell(name)))]
    return texts.isin([text.casefold() for text in spellings]) & cells.notna()


def listed(cells: pd.Series, most: int = 12) -> str:
    """Return the values of a column with their counts, the commonest first."""
    counts = cells.dropna().map(as_text).value_counts()
    shown = ", ".join(f"{name[:60]} ({n})" for name, n in counts.head(most).items())
    return shown + (f" and {len(counts) - most} more" if len(counts) > most else "")


def unanswered(table: pd.DataFrame, cells: pd.Series, header: str) -> pd.Series:
    """Return which rows have a reaction time that is only a code for no response."""
    numbers = pd.to_numeric(cells, errors="coerce")
    none = cells.map(lambda x: isinstance(x, str) and bool(NO_RESPONSE.fullmatch(x))).astype(bool)
    none |= numbers.isin([*_CODES_FOR_NONE, np.inf])
    # Early presses differ in their times, so one repeated negative number is a code.
    if len(negative := numbers[(numbers < 0) & ~none]) > 1 and negative.nunique() == 1:
        none |= numbers < 0
    if numbers[numbers > 0].median() < _SECONDS_BELOW:
        none |= numbers.isin([99, 999])
    # Inquisit and OpenSesame give the whole time that was allowed, and no key.
    stem = header.rpartition(".")[0]
    keys = [f"{stem}.resp", f"{stem}.keys"] if stem else ["response", "key_press", "resp"]
    if name := first_of(table.columns, keys):
        pressed = plain_cells(table[name], []).map(as_text, na_action="ignore")
        codes = ["0"] if header.lower() == "latency" else ["-1"] if name == "key_press" else []
        no_key = pressed.isna() | pressed.isin(codes) | pressed.map(_says_no_response)
        # A time without a key is no response only if it is as long as any that had one.
        none |= no_key & (numbers >= numbers[~no_key & ~none].median())
    return none


def _says_no_response(text: Any) -> bool:
    # A "miss" is an answer in a detection task.
    return isinstance(text, str) and bool(NO_RESPONSE.fullmatch(text)) and text.lower() != "miss"


def seconds(path: Path, cells: pd.Series, column: Column, warnings: list[str]) -> pd.Series:
    """Return reaction times in seconds."""
    header, unit = column.header, column.value
    if unit not in (None, *_PER_SECOND):
        raise InputError(f"After rt={header}: put s or ms, not '{unit}'.")
    typed = cells.astype(str).str.extract(r"^([\d.]+) ?(m?s)$")  # Such as `350 ms`.
    if typed[1].nunique() == 1:
        cells, unit = cells.mask(typed[0].notna(), typed[0]), typed[1].dropna().iloc[0]
    times: Any = pd.to_numeric(cells, errors="coerce").astype(float)
    if len(wrong := cells[~np.isfinite(times) & cells.notna()]):
        raise InputError(f"{path}: '{wrong.iloc[0]}' in column '{header}' is not a reaction time.")
    if unit is None and (named := re.search(r"[\s_.(\[](m?s)(?:ec\w*)?[)\]]?$", header.lower())):
        unit = named[1]
    median = times[times > 0].median()
    by_builder = header.endswith((".rt", ".time"))  # Its components count in seconds.
    if unit is None and not by_builder and _SECONDS_BELOW <= median <= _MS_ABOVE:
        raise InputError(
            f"{path}: the median of '{header}' is {median:g}, which could be seconds or "
            f"milliseconds. Say which: {flag('rt', header, 's')} or {flag('rt', header, 'ms')}."
        )
    if (n_longest := int((times == times.max()).sum())) > 2 and times.max() > 2 * median:
        warnings.append(
            f"{n_longest} trials share the longest '{header}', {times.max():g}. They count as "
            "responses. If that is the time limit, empty those cells."
        )
    return times / _PER_SECOND[unit or ("ms" if median > _MS_ABOVE else "s")]


def yes_or_no(where: object, cells: pd.Series, role: str, column: Column) -> pd.Series:
    """Return 1 for yes, 0 for no and NaN for neither. Codes that could mean either are refused."""
    yes_words, no_words = FLAG_WORDS.get(role, ((), ()))
    texts = cells.map(lambda cell: as_text(cell).lower(), na_action="ignore")
    yes, no = texts.isin(yes_words), texts.isin(no_words)
    if column.value is not None:
        wanted, _, opposite = column.value.partition("/")
        if holds(cells, column.value).any():
            wanted, opposite = column.value, ""
        yes = holds(cells, wanted)
        rest = cells.notna() & ~yes
        if not yes.any() and texts.nunique() > 1:
            raise InputError(
                f"{where}: '{column.header}' never holds '{wanted}'. It holds {listed(cells)}."
            )
        if opposite:
            no = holds(cells, opposite)
        elif role != "valid" or texts[rest].nunique() < 2:
            no = rest
        elif not (no := rest & texts.isin(no_words[1:])).any():
            other = as_text(cells[rest].iloc[0])
            raise InputError(
                f"{where}: '{column.header}' holds {listed(cells)}. Put the value that means "
                "invalid after a slash, and trials of any other value are left out: "
                f"{flag(role, column.header, f'{wanted}/{other}')}"
            )
    elif role == "valid" and _OPPOSITE_HEADER.search(column.header) and texts.isin(_YES).any():
        raise InputError(
            f"{where}: '{column.header}' seems to mark the invalid trials. It holds "
            f"{listed(cells)}. Name the value that means valid, such as "
            f"{flag(role, column.header, next(iter(cells[no]), 0))}"
        )
    elif len(unknown := cells[cells.notna() & ~yes & ~no]):
        are_codes = pd.to_numeric(unknown, errors="coerce").notna().any()
        if role != "valid" and not column.chosen and not (yes | no).any():
            return pd.Series(np.nan, cells.index)  # Such as a column of the correct keys.
        if are_codes or not (yes.any() and no.any()):
            commonest = cells.dropna().map(as_text).value_counts().index[0]
            raise InputError(
                f"{where}: '{column.header}' holds {listed(cells)}, and the file does not say "
                f"which means {role}. Name that value, such as "
                f"{flag(role, column.header, commonest)}"
            )
    return yes.astype(float).where(yes | no)
