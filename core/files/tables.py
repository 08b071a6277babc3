"""Read and write tables: condition files, trial logs and results."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from phasekit.core.errors import InputError
from phasekit.core.files import eprime
from phasekit.core.files.cells import (
    decimal_marks,
    from_cell,
    from_local_cell,
    to_cell,
    to_csv_cell,
)
from phasekit.core.files.text import MAX_TEXT_MB, check_size, read_text

Row = dict[str, Any]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".iqdat", ".xlsx", ".xlsm")
MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000

_TEXT = "\0"  # Marks a cell as text, whatever it looks like. No text file contains it.
_QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"')
_SUMMARY_ROW = re.compile(r"\s*(totals?|sum|mean|average|median):?\s*", re.IGNORECASE)
_NUMERAL = re.compile(r"[-+.,\d\seE]*\d")
_UNIT = re.compile(r"[(\[]?(-*|m?s|sec|hz|deg|°|%|[µum]?v|px|[cm]m|db|n|min)[)\]]?", re.IGNORECASE)
_ACCOUNTS_NEGATIVE = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")
_PADDING = re.compile(r"(?<=\w)\0{1,64}(?=[,;\t\"\r\n])")
# In a table of one column, a title line can be told from the header only by its spaces or its #.
_TITLE = re.compile(
    r'\A(?:(?:# [^\r\n]*|[^\r\n,;\t|]+ [^\r\n,;\t|]+\r?\n(?:"")?)\r?\n)+'
    r"(?=[^\W\d]\w*\r?\n[^,;\t|]+\Z)"
)
_HEAD_ROWS = 30
_Line = tuple[int, list[str]]  # A row's line number in the file, and its cells.


@dataclass
class Table:
    """A table's column names as spelt in the file, its rows of values, and any warnings."""

    header: list[str]
    rows: list[list[Any]]
    warnings: list[str] = field(default_factory=list)


def format_rows(rows: Iterable[Iterable[Any]]) -> str:
    """Return rows as CSV text, from which `read_table` gives back the same values."""
    return "".join(",".join(map(to_csv_cell, row)) + "\n" for row in rows)


def header_key(header: str) -> str:
    """Return a header's normal form, so that `Subject ID` and `subject_id` compare equal."""
    return re.sub(r"[\W_]+", "", header.casefold()) or header


def read_table(path: Path) -> list[Row]:
    """Return the rows of a table, keyed by its column names in lower case."""
    table = load_table(path)
    names = [name.lower() for name in table.header]
    return [dict(zip(names, row, strict=True)) for row in table.rows]


def load_table(path: Path, *, is_log: bool = False, as_text: Iterable[str] = ()) -> Table:
    """Read delimited text or an xlsx workbook, however a spreadsheet or an editor saved it.

    A last row that a crash cut off is dropped from a run's own logs, and from any file for which
    `is_log` is set. In other tables a short row ends in empty cells. The columns named in
    `as_text` are read as text, whatever they look like.
    """
    check_size(path, MAX_TEXT_MB)
    if path.suffix.lower() in (".psydat", ".pkl", ".pickle"):
        raise InputError(f"{path} is a pickle, which is unsafe to open. Use the .csv beside it.")
    warnings: list[str] = []
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        text, delimiter, lines = "\n", ",", _workbook_lines(path)
    else:
        text, delimiter = _text_and_delimiter(path, warnings if is_log else None)
        lines = _text_lines(path, text, delimiter, is_log=is_log)
    lines = lines[_header_row([cells for _, cells in lines[:_HEAD_ROWS]]) :]
    if not lines:
        return Table([], [])
    (_, names), *body = lines
    body = [line for line in body if line[1] != names]  # Files joined end to end repeat it.
    if (is_log or _is_run_log(names)) and _cut_off(names, body, text):
        warnings.append(f"The last row of {path.name} was cut off, and is left out.")
        body.pop()
    while is_log and body and _SUMMARY_ROW.fullmatch(next(filter(str.strip, body[-1][1]))):
        warnings.append(f"Line {body.pop()[0]} of {path.name} sums up the rest, and is left out.")
    if len(body) > 1 and _is_units_row(body[0][1], body[1][1]):
        warnings.append(f"Line {body.pop(0)[0]} of {path.name} gives units, and is left out.")
    columns = _columns(path, names, body)
    read = _cell_reader(text, delimiter, body)
    text_names = set(map(header_key, as_text))
    text_columns = [index for index, name in columns.items() if header_key(name) in text_names]
    rows = []
    for number, cells in body:
        cells += [""] * (len(names) - len(cells))
        for index in text_columns:
            word = cells[index].strip()  # It may be 12, or someone's initials, such as NA.
            if word and not isinstance(from_cell(word.replace(",", ".")), str):
                cells[index] = _TEXT + word
        try:
            rows.append([read(cells[index]) for index in columns])
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {error}. Save the file without thousands marks."
            ) from error
    if len(rows) > 2 and _is_total(rows[-1], rows[:-1]):
        rows.pop()
    if not (is_log or _is_run_log(names)):
        _refuse_odd_negatives(path, rows, [number for number, _ in body])
    return Table(list(columns.values()), rows, warnings)


def _line_ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")


def _is_units_row(cells: list[str], below: list[str]) -> bool:
    """Whether a row has only units, such as `ms` or `-`, and stands above numbers."""
    pairs = [(x.strip(), under) for x, under in zip(cells, below, strict=False) if x.strip()]
    n_numbers = sum(bool(_NUMERAL.fullmatch(under)) for _, under in pairs)
    is_units = all(_UNIT.fullmatch(cell) for cell, _ in pairs)
    return is_units and 2 * n_numbers > len(pairs) and (len(cells) > 1 or pairs[0][0] != "-")


def _is_total(last: list[Any], rows: list[list[Any]]) -> bool:
    """Whether the last row is a total. The sums are checked, as a condition may be named Total."""
    if not any(isinstance(cell, str) and _SUMMARY_ROW.fullmatch(cell) for cell in last):
        return False
    sums = [
        abs(sum(row[i] for row in rows if type(row[i]) in (int, float)) - cell) < 0.01
        for i, cell in enumerate(last)
        if type(cell) in (int, float)
    ]
    return bool(sums) and all(sums)


def _refuse_odd_negatives(path: Path, rows: list[list[Any]], numbers: list[int]) -> None:
    for column in zip(*rows, strict=True):
        texts = [(n, x) for n, x in zip(numbers, column, strict=False) if isinstance(x, str)]
        is_mixed = texts and any(type(cell) in (int, float) for cell in column)
        if is_mixed and all(_ACCOUNTS_NEGATIVE.fullmatch(cell) for _, cell in texts):
            raise InputError(
                f"{path}, line {texts[0][0]}: '{texts[0][1]}' stands among numbers. Write a "
                "negative number with a minus before it."
            )


def _text_and_delimiter(path: Path, warnings: list[str] | None) -> tuple[str, str]:
    text = eprime.as_table(read_text(path, warnings=warnings))
    text = _PADDING.sub("", text)
    if "\0" in text:
        raise InputError(f"{path} is not a text table. Save it as CSV or as xlsx.")
    _check_extent(path, text.count("\n"), max(map(text.count, ",;\t")))
    csv.field_size_limit(MAX_TEXT_MB * 10**6)  # PsychoPy puts whole mouse paths in one cell.
    if _is_run_log(text.partition("\n")[0].split(",")):
        return text, ","
    text = _TITLE.sub(_line_ends, unicodedata.normalize("NFC", text))
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        return text[declared.end() :], declared[1]

    def fit(delimiter: str) -> tuple[bool, int, int]:
        rows = list(islice(_filled(_split(text[:1_000_000], delimiter)), _HEAD_ROWS))
        widths = [len(cells) for _, cells in rows[_header_row([cells for _, cells in rows]) :]]
        return (widths[0] > 1, widths.count(widths[0]), widths[0]) if widths else (False, 0, 0)

    # In a table of one column, a comma can only be a decimal mark.
    fits = {delimiter: fit(delimiter) for delimiter in ",;\t|"}
    best = max(fits, key=lambda delimiter: fits[delimiter])
    return text, best if fits[best][0] else ";"


def _split(text: str, delimiter: str) -> Iterator[_Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, cells
        number = reader.line_num + 1


def _filled(lines: Iterable[_Line]) -> Iterator[_Line]:
    return (line for line in lines if any(map(str.strip, line[1])))


def _text_lines(path: Path, text: str, delimiter: str, *, is_log: bool) -> list[_Line]:
    header = text.partition("\n")[0].strip()
    is_run_log = _is_run_log(header.split(","))
    if is_run_log and '"' not in header and '"' in text:
        text = _QUOTED.sub(_keep_as_text, text)
    # An unclosed quote swallows the line added here, which reveals it.
    *lines, (number, cells) = _split(text + "\nend", delimiter)
    if cells != ["end"]:
        if not (is_log or is_run_log) or cells[-1].count("\n") > 5:
            raise InputError(f"{path}, line {number}: a quotation mark is never closed.")
        lines.append((number, cells[:-1] or ["cut off"]))
    return list(_filled(lines))


def _keep_as_text(quoted: re.Match[str]) -> str:
    """Mark a cell that `to_csv_cell` quoted only to say that it is text."""
    inside = quoted[0][1:-1]
    return quoted[0] if re.search(r'[,"\r\n]', inside) else f'"{_TEXT}{inside}"'


def _is_run_log(names: list[str]) -> bool:
    found = {name.strip().lower() for name in names}
    return {"trial", "onset_lsl"} <= found or {"time_lsl", "part"} <= found


def _workbook_lines(path: Path) -> list[_Line]:
    """Return the rows of the first sheet that has any."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_TEXT_MB * 1e6:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_TEXT_MB} MB.")
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs declare a wrong extent.
                lines, n_cells = [], 0
                for number, row in enumerate(sheet.iter_rows(), start=1):
                    _check_extent(path, number, n_cells := n_cells + len(row))
                    lines.append((number, [_workbook_cell(cell) for cell in row]))
                if lines := list(_filled(lines)):
                    width = max(len(cells) for _, cells in lines)
                    _check_extent(path, len(lines), width * len(lines))
                    return [(n, cells + [""] * (width - len(cells))) for n, cells in lines]
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"{path} is not a readable xlsx workbook: {error}.") from error
    return []


def _workbook_cell(cell: Any) -> str:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))  # Shown as 007.
    return cell.value if isinstance(cell.value, str) else to_cell(cell.value)


def _check_extent(path: Path, n_rows: int, n_cells: int) -> None:
    if n_rows > MAX_ROWS or n_cells > MAX_CELLS:
        raise InputError(
            f"{path} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it."
        )


def _header_row(rows: list[list[str]]) -> int:
    """Return the index of the header, below any titles and comments."""
    filled = [[cell.strip() for cell in cells if cell.strip()] for cells in rows]
    is_names = [not any(_NUMERAL.fullmatch(cell) for cell in row) for row in filled]
    for index, cells in enumerate(filled):
        below = [len(filled[i]) for i in range(index + 1, len(rows)) if is_names[i]]
        is_comment = cells[0].startswith("#") and cells[0] != "#" and len(cells) not in below[:1]
        is_title = 2 * len(cells) <= max(below[:6], default=0)
        if not (below and (is_comment or is_title)):
            return index
    return 0


def _cut_off(names: list[str], body: list[_Line], text: str) -> bool:
    if not body:
        return False
    *earlier, last = (cells for _, cells in body[-20:])
    ended = text.endswith(("\n", "\r"))
    if len(last) < min(map(len, earlier), default=len(names) - (ended and not names[-1])):
        return True
    if ended or not _is_run_log(names):
        return False
    # Notepad may also leave off the last newline, so a row counts as cut off only if its last cell
    # looks unfinished.
    if names[-1] == "simulated":
        return not isinstance(from_cell(last[-1]), bool)
    lengths = [len(cells[-1]) for cells in earlier if cells[-1]]
    return 0 < len(last[-1]) < min(lengths, default=12 if names[-1].endswith("_lsl") else 0)


def _columns(path: Path, names: list[str], body: list[_Line]) -> dict[int, str]:
    """Return the name of each named column, by index. A repeated name gets `.1`, `.2`..."""
    named = {index: name.lstrip(_TEXT).strip() for index, name in enumerate(names) if name.strip()}
    for number, cells in body:
        if any(map(str.strip, cells[len(names) :])):
            raise InputError(
                f"{path}, line {number}: there are {len(cells)} cells under a header of "
                f"{len(names)}. Look for a stray separator, or a decimal comma that needs quotes."
            )
    seen: Counter[str] = Counter()
    for index, name in named.items():
        named[index] += f".{seen[name.lower()]}" if seen[name.lower()] else ""
        seen[name.lower()] += 1
    return named


def _cell_reader(text: str, delimiter: str, body: list[_Line]) -> Callable[[str], Any]:
    """Return a function from a cell to its value, in the number style of this file."""
    is_plain = delimiter == "," and '"' not in text
    marks = set() if is_plain else decimal_marks({cell for _, cells in body for cell in cells})
    if delimiter == "," and "." in marks:
        marks = {"."}  # Beside 0.25, a quoted "1,2" is a list.
    elif delimiter == ";" and not marks and "," in text:
        marks = {","}

    @cache
    def read(cell: str) -> Any:
        if cell.startswith(_TEXT):
            return cell[1:]
        return from_cell(cell) if is_plain else from_local_cell(cell, marks)

    return read
