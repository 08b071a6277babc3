"""Read text and TOML files, whatever editor and encoding they were saved with."""

import codecs
import locale
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from phasekit.core.errors import InputError
from phasekit.core.files.retyped import as_typed
from phasekit.core.files.writer import read_file

MAX_TEXT_MB = 200
MAX_TOML_MB = 1

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it begins with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPESET = str.maketrans({"“": '"', "”": '"', "„": '"', "\xa0": " ", "−": "-", "\ufeff": ""})
_DECIMAL_COMMA = re.compile(r"(=\s*[+-]?(?:0(?=,)|\d+(?!,\d{3}\b))),(\d+\s*(?:#.*)?)$")
_BOOLEAN = re.compile(r"=\s*(true|false)(?=\s*(#.*)?$)", re.IGNORECASE)


def check_size(path: Path, limit_mb: float) -> None:
    """Refuse, without reading it, a file that is missing or larger than phasekit reads."""
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    if (size_mb := path.stat().st_size / 1e6) > limit_mb:
        raise InputError(
            f"{path} is {size_mb:,.0f} MB, and the limit for such a file is {limit_mb:,g} MB. "
            "Check that it is the right file, or split it."
        )


def read_text(path: Path, limit_mb: float = MAX_TEXT_MB, warnings: list[str] | None = None) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page.

    A file does not say which code page it uses. On Windows the computer's own is assumed, and
    elsewhere Western European (1252). Text that is clearly in another code page is refused, or
    noted in `warnings` if that is given.
    """
    try:
        check_size(path, limit_mb)
        raw = read_file(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    encoding = _encoding(raw)
    if encoding == "cp1252" and (foreign := re.search(rb"[\xa1-\xff]{4}|([\x81-\x90].){3}", raw)):
        line = raw.count(b"\n", 0, foreign.start()) + 1
        fault = f"{path}, line {line}: the text is in an unknown code page. Save it as UTF-8."
        if warnings is None:
            raise InputError(fault)
        warnings.append(fault)
    # A power cut can leave zeros where the end of the file should be.
    errors = "phasekit_western" if encoding == "utf-8" else "replace"
    text = raw.decode(encoding, errors).rstrip("\0\x1a").lstrip("\ufeff")
    if text.startswith("```") and text.rstrip().endswith("\n```"):  # Copied from a web page.
        return re.sub(r"\A[^\r\n]*", "", text.rstrip().removesuffix("```"))
    return text


def _western(error: UnicodeError) -> tuple[str, int]:
    """Decode a stray cp1252 byte in a UTF-8 file. A cut-off character becomes U+FFFD."""
    assert isinstance(error, UnicodeDecodeError)
    if error.reason == "unexpected end of data":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("phasekit_western", _western)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:200:2], raw[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    # UTF-8 with a stray byte, or cut off within a letter, is mostly valid. A code page is not.
    valid = raw.decode("utf-8", errors="ignore")
    n_invalid = len(raw) - len(valid.encode())
    if n_invalid <= (len(valid) - len(valid.encode("ascii", errors="ignore"))) / 2:
        return "utf-8"
    return locale.getencoding() if sys.platform == "win32" else "cp1252"


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file, with keys in lower case.

    `True`, `0,5` and curly quotes are read as they were meant, on lines that are not valid TOML.
    """
    lines = re.split(r"\r*\n|\r", as_typed(read_text(path, MAX_TOML_MB)))
    for _ in range(1000):
        try:
            return _lower_keys(tomllib.loads("\n".join(lines)), path)
        except RecursionError:
            break
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"at line (\d+)", str(error))
            number = int(found[1]) - 1 if found else len(lines) - 1
            line = lines[number]
            mended = _DECIMAL_COMMA.sub(r"\1.\2", line.translate(_TYPESET))
            lines[number] = _BOOLEAN.sub(lambda word: word[0].lower(), mended)
            if lines[number] == line:
                raise InputError(f"{path} is not valid TOML: {error}. {_hint(line)}") from error
    raise InputError(f"{path} is not valid TOML.")


def _hint(line: str) -> str:
    shown = f"The line reads: {line.strip()[:100]}" if line.strip() else ""
    if "\\" in line:
        return f"Put a Windows path in single quotes, or write it with /. {shown}"
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return f"Write numbers with a decimal point and no thousands mark. {shown}"
    if re.search(r"=\s*[^\W\d]", line):
        return f"Put text in quotes. {shown}"
    return shown


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if key.lower() in table:
            raise InputError(f"{path} sets '{key.lower()}' twice, in different letter case.")
        table[key.lower()] = _lower_keys(item, path)
    return table
