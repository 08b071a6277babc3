"""Paths that work on Windows, where most programs stop at 260 characters."""

import os
import re
import sys
from pathlib import Path

# A folder may have 247 characters. This leaves room for the names that we put inside one.
_PLAIN_LENGTH = 170
_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³]) *(\..*)?", re.IGNORECASE)


def is_reserved(name: str) -> bool:
    """Whether Windows reserves this name for a device, as it does `CON`."""
    return bool(_DEVICE.fullmatch(name))


def plain(path: Path) -> Path:
    r"""Return a path without Windows' `\\?\` prefix, as people and other programs know it."""
    if sys.platform != "win32":
        return path
    return Path(str(path).replace("\\\\?\\UNC\\", "\\\\", 1).removeprefix("\\\\?\\"))


def extended(path: Path) -> Path:
    r"""On Windows, return a path with the prefix `\\?\`, which lifts the limit on its length."""
    if sys.platform != "win32":
        return path
    # The prefix also turns off the handling of `..` and of trailing dots, so do that first.
    text = os.path.abspath(plain(path))
    if text.startswith("\\\\.\\"):
        return path  # A device.
    return Path("\\\\?\\UNC" + text[1:] if text.startswith("\\\\") else "\\\\?\\" + text)


def any_length(path: Path) -> Path:
    """Return a path that can be opened however long it is. A short one stays plain."""
    return extended(path) if len(os.path.abspath(path)) > _PLAIN_LENGTH else plain(path)
