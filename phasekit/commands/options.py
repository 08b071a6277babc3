"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from phasekit.core.errors import missing_extra

Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a setting. May be repeated."),
]
Seed = Annotated[int | None, typer.Option(min=0, help="Seed of all random choices.")]
Preset = Annotated[str | None, typer.Option(help="A preset of settings.toml, such as demo.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Address of a Dask scheduler.")
]
Null = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Plant a hard null, such as transient, power or drift."),
]
Eeg = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Real EEG to lay the study over. May be repeated."),
]


@contextmanager
def needs_extras() -> Iterator[None]:
    """Turn a missing optional package into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if remedy := missing_extra(error):
            raise remedy from error
        raise
