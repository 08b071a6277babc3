"""Convert the value of one table cell to text and back."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_NUMBER = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAX_DIGITS = 300
_TYPESET_DIGITS = str.maketrans("０１２３４５６７８９．－−", "0123456789.--")
_SPACES = " \xa0\u202f'’"  # Thousands marks that cannot be decimal marks.
_LOCAL_NUMBER = re.compile(rf"[+-]?[0-9]*[.,{_SPACES}][0-9.,{_SPACES}]*[0-9]([eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(0|[1-9][0-9]*|[1-9][0-9]{{0,2}}([{other}{_SPACES}][0-9]{{3}})+|(?=[{mark}]))"
        rf"([{mark}][0-9]+)?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_WORDS: dict[str, Any] = {
    **dict.fromkeys(["", "None", "nan", "NaN", "NA", "N/A", "n/a", "#N/A"]),
    # Excel writes truth values in capitals, in its own language.
    **dict.fromkeys(["True", "true", "TRUE", "WAHR", "VRAI", "VERDADERO", "VERO", "WAAR"], True),
    **dict.fromkeys(["False", "false", "FALSE", "FALSCH", "FAUX", "FALSO", "ONWAAR"], False),
    "inf": math.inf,
    "-inf": -math.inf,
}


def to_cell(value: Any) -> str:
    """Format one value. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, str) and _needs_apostrophe(value):
        return "'" + value
    return str(value)


def to_csv_cell(value: Any) -> str:
    """Format one value for a CSV line. Text that could pass for a number or a blank is quoted."""
    if type(value) is float:  # Most cells of a large table, and none needs quotes.
        return "" if math.isnan(value) else str(value)
    text = to_cell(value).replace("\0", "\ufffd")
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    unmarked = isinstance(value, str) and not text.startswith("'")
    if unmarked and (from_cell(text) != value or _LOCAL_NUMBER.fullmatch(text)):
        return f'"{text}"'
    return text


def from_cell(text: str) -> Any:
    """Undo `to_cell`: give None, a bool, a number or text. `007` stays text."""
    word = text.strip()
    if word in _WORDS:
        return _WORDS[word]
    digits = word if word.isascii() else word.translate(_TYPESET_DIGITS)
    if len(digits) < _MAX_DIGITS and _NUMBER.fullmatch(digits):
        return int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    if text.startswith("'") and _needs_apostrophe(text[1:]):
        return text[1:]
    return word


def _needs_apostrophe(text: str) -> bool:
    # Quotes normally mark a cell as text. Where CSV needs them anyway, an apostrophe must do that.
    return text.startswith(_FORMULA_START) or bool(
        _NEEDS_QUOTES.search(text) and (text != text.strip() or _LOCAL_NUMBER.fullmatch(text))
    )


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that the cells clearly use. For example, `0,25` shows a comma."""
    marks = set()
    for word in map(str.strip, cells):
        if _LOCAL_NUMBER.fullmatch(word) and not _EITHER_WAY.fullmatch(word):
            marks |= {mark for mark in ".," if mark in word and _WRITTEN_WITH[mark].fullmatch(word)}
    return marks


def from_local_cell(text: str, marks: set[str]) -> Any:
    """Read a cell of a file whose decimal marks are `marks`, with any thousands marks.

    Raises
    ------
    ValueError
        For a number such as `1,250` that the rest of the file does not settle.
    """
    word = text.strip()
    if len(word) >= _MAX_DIGITS or word.startswith("'") or not _LOCAL_NUMBER.fullmatch(word):
        return from_cell(text)
    if _EITHER_WAY.fullmatch(word) and word[-4] not in marks:
        if word[-4] == "." and not marks:
            return float(word)
        if word[-4] == "." or not marks:
            raise ValueError(f"'{word}' could be a decimal or a number of thousands")
    for mark in sorted(marks or {"."}, key=lambda mark: mark not in word):
        if _WRITTEN_WITH[mark].fullmatch(word):
            return from_cell(re.sub(rf"[^0-9eE+\-{mark}]", "", word).replace(",", "."))
    return from_cell(text)
