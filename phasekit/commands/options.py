"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from phasekit.core.errors import InputError, missing_extra
from phasekit.core.terminal import set_verbosity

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
_VERBOSITY = {
    "verbose": Annotated[bool, typer.Option("--verbose", "-v", help="Tell of each step.")],
    "quiet": Annotated[
        bool, typer.Option("--quiet", "-q", help="Show only results, warnings and errors.")
    ],
}


def with_verbosity(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options --verbose and --quiet."""

    @functools.wraps(command)
    def wrapped(*, verbose: bool, quiet: bool, **arguments: Any) -> None:
        if verbose and quiet:
            raise InputError("Give --verbose or --quiet, not both.")
        if verbose or quiet:
            set_verbosity("verbose" if verbose else "quiet")
        command(**arguments)

    own = inspect.signature(command)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=option)
        for name, option in _VERBOSITY.items()
    ]
    # Typer reads a command's options from these two.
    vars(wrapped)["__signature__"] = own.replace(parameters=[*own.parameters.values(), *added])
    wrapped.__annotations__ = command.__annotations__ | _VERBOSITY
    return wrapped


@contextmanager
def needs_extras() -> Iterator[None]:
    """Turn a missing optional package into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if remedy := missing_extra(error):
            raise remedy from error
        raise
