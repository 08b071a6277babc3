"""How phasekit's log messages reach the terminal.

Library code never prints. Each module logs to `logging.getLogger(__name__)`, and importing
phasekit sends those messages to standard error. So they are seen in Builder, in Coder and from a
worker process alike, and standard output holds nothing but a command's results.
"""

import logging
import os
import sys
from typing import Literal

Verbosity = Literal["quiet", "normal", "verbose"]

# The processes that we start inherit the environment, and so say as much as we do.
VARIABLE = "PHASEKIT_VERBOSITY"
# Pass this as `extra` for a message that even --quiet must show, but without "Warning:" before it.
UNLABELLED = {"label": ""}
_LEVELS = {"quiet": logging.WARNING, "normal": logging.INFO, "verbose": logging.DEBUG}
_LABELS = {logging.WARNING: "Warning: ", logging.ERROR: "phasekit: "}

logger = logging.getLogger("phasekit")


class _Terminal(logging.Handler):
    """Writes to whatever `sys.stderr` is at the time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        if sys.stderr is None or _is_shown_by_the_program(record):
            return
        usual = f"[{record.name}] " if record.levelno < logging.INFO else ""
        label = getattr(record, "label", _LABELS.get(record.levelno, usual))
        try:
            sys.stderr.write(f"{label}{self.format(record)}\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass  # A closed terminal must not end a run.


def show_messages() -> None:
    """Send phasekit's messages to standard error, as many as `$PHASEKIT_VERBOSITY` asks for."""
    if not any(isinstance(handler, _Terminal) for handler in logger.handlers):
        logger.addHandler(_Terminal())
    if logger.level == logging.NOTSET:
        logger.setLevel(_LEVELS.get(os.environ.get(VARIABLE, "").lower(), logging.INFO))


def set_verbosity(verbosity: Verbosity) -> None:
    """Choose how much is said, in this process and in those that it starts from now on."""
    os.environ[VARIABLE] = verbosity
    logger.setLevel(_LEVELS[verbosity])


def _is_shown_by_the_program(record: logging.LogRecord) -> bool:
    """Whether a script's own handler, as from `logging.basicConfig`, puts it on the terminal."""
    return logger.propagate and any(
        isinstance(handler, logging.StreamHandler)
        and handler.stream in (sys.stdout, sys.stderr)
        and record.levelno >= handler.level
        for handler in logging.root.handlers
    )
