"""What retyping does to words, dates and file names, and how to notice it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from phasekit.core.errors import InputError

# French puts a no-break space before these signs and after «, on purpose.
_PASTED_SPACE = re.compile("(?<!«)\xa0(?![?!:;%»])")
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_SPREADSHEET_DATE = re.compile(
    r"\d\d?([/.-])\d\d?\1\d{4}|\d\d?/\d\d?/\d\d|\d{4}([/.])\d\d?\2\d\d?|\d{4}-\d\d-\d\d 00:00:00"
    rf"|\d\d?[-. ]+{_MONTH}([- ]\d{{2,4}})?|{_MONTH}[- ]\d\d?(, \d{{4}})?",
    re.IGNORECASE,
)
_DATE_HEADER = re.compile(r"(\b|_)(date|datum|day|when)|date$", re.IGNORECASE)
_DAY_NUMBERS = range(20_000, 60_000)  # A spreadsheet's numbers for the years 1954 to 2064.


def keyword(text: str) -> str:
    """Undo what retyping can do to a word: its case, full-width letters, a full stop."""
    return unicodedata.normalize("NFKC", text).lower().strip(" .")


def as_typed(text: str) -> str:
    """Undo what copying can do to a text: accents apart from their letters, no-break spaces."""
    return _PASTED_SPACE.sub(" ", unicodedata.normalize("NFC", text))


def doubts(path: Path, header: str, cells: Sequence[Any]) -> list[str]:
    """Return a warning for each way in which a column seems retyped. It may be meant as it is."""
    where, found = f"In {path.name}, the column '{header}'", []
    texts = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))
    if pair := _two_spellings(texts):
        found.append(
            f"{where} has both '{pair[0]}' and '{pair[1]}', which count as two values. If they "
            "are one, spell them alike."
        )
    dates: list[Any] = [text for text in texts if _SPREADSHEET_DATE.fullmatch(text)]
    if _DATE_HEADER.search(header):
        dates += [cell for cell in cells if type(cell) is int and cell in _DAY_NUMBERS]
    if dates:
        found.append(
            f"{where} has '{dates[0]}', which looks like a date that a spreadsheet rewrote. It is "
            "used as it stands. If you typed something else, format the column as text and type "
            "it again."
        )
    return found


def is_there(path: Path) -> bool:
    """Whether a file that is found by its name exists. One that is nearly so named is refused."""
    if path.is_file():
        return True
    name = path.name.lower()
    for other in path.parent.glob("*"):
        # Notepad adds .txt, and Windows hides the ending, so that participants type it twice.
        if other.name.lower() in (name, f"{name}.txt", name + path.suffix.lower()):
            raise InputError(f"{other} is not read under that name. Rename it to {path.name}.")
    return False


def _two_spellings(texts: Iterable[str]) -> tuple[str, str] | None:
    first: dict[str, str] = {}
    for text in texts:
        # A single letter in both cases is a usual pair of stimuli.
        if len(word := keyword(text)) > 1 and first.setdefault(word, text) != text:
            return first[word], text
    return None
