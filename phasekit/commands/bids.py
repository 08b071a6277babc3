"""`phasekit bids`."""

from pathlib import Path
from typing import Annotated

import typer

from phasekit.commands.analyze import Pilots, Stream
from phasekit.commands.options import needs_extras


def bids(
    paths: Annotated[list[Path], typer.Argument(help="Run folders, study folders or recordings.")],
    out: Annotated[Path, typer.Option(help="A new folder for the data set.")],
    stream: Stream = None,
    pilots: Pilots = False,
) -> None:
    """Export runs as a BIDS data set."""
    with needs_extras():
        from phasekit.analysis.export.bids import export

        result = export(paths, out, stream=stream, pilots=pilots)
    for warning in result.warnings:
        print(f"Warning: {warning}")
    print(f"{result.n_runs} run(s) are in {out.resolve()}")
