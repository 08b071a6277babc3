"""Keep local file paths and spreadsheet formulas out of a data set that will be shared."""

import re
from typing import Any

_ROOT = r"(?:file://)?(?:[A-Za-z]:[\\/]|\\\\|~[\\/]|/(?=[^/\s][^/]*/[^/\s]))"
_WHOLE_PATH = re.compile(rf"{_ROOT}(?:[^\n]*[\\/])?(?=[^\\/\n]*$)")
_PATH_IN_TEXT = re.compile(rf"(?<![\w.:/\\]){_ROOT}(?:[^\\/\n'\",;]*[\\/]+)*")


def without_paths(value: Any) -> Any:
    """Cut each absolute path down to its file's name, in text or anywhere in lists and tables."""
    if isinstance(value, dict):
        return {without_paths(key): without_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_paths(item) for item in value]
    if not isinstance(value, str):
        return value
    if whole := _WHOLE_PATH.match(value.rstrip("\\/")):
        return value[whole.end() :].rstrip("\\/")
    return _PATH_IN_TEXT.sub("", value)


def plain_label(text: str) -> str:
    """Return a channel's name or unit on one line, so that it cannot begin a formula."""
    text = " ".join(text.replace('"', "'").split())
    return f"_{text}" if text.startswith(("=", "+", "-", "@")) else text
