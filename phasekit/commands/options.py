"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from phasekit.core.errors import missing_extra

Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a setting. May be repeated."),
]
Seed = Annotated[int | None, typer.Option(min=0, help="Seed of all random choices.")]
Preset = Annotated[str | None, typer.Option(help="A preset of settings.toml, such as demo.")]


@contextmanager
def needs_extras() -> Iterator[None]:
    """Turn a missing optional package into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if remedy := missing_extra(error):
            raise remedy from error
        raise
