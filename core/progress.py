"""The progress bar of long computations."""

import logging
from collections.abc import Iterable
from typing import TypeVar

from rich.console import Console
from rich.progress import track

logger = logging.getLogger(__name__)

T = TypeVar("T")
_console = Console(stderr=True)


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Show a bar while `items` are used. Bars may nest, and none is drawn outside a terminal."""
    hidden = not (_console.is_terminal and logger.isEnabledFor(logging.INFO))
    return track(items, description, total=total, console=_console, transient=True, disable=hidden)
