"""`phasekit analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from phasekit.commands.options import Seed, Set, needs_extras
from phasekit.core.errors import InputError

Stream = Annotated[
    str | None, typer.Option(metavar="NAME", help="Name or number of the EEG stream in an XDF.")
]
Pilots = Annotated[bool, typer.Option("--pilots", help="Take in the pilot runs too.")]


def analyze(
    paths: Annotated[
        list[Path], typer.Argument(help="Run or study folders, recordings, tables or BIDS folders.")
    ],
    out: Annotated[Path | None, typer.Option(help="Folder for the report.")] = None,
    paradigm: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Which runs, or which task: pvt, posner, or phase for any."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER[:VALUE]",
            help="A table's column for a role, and the value that means yes. May be repeated.",
        ),
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Local cores to use.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Address of a Dask scheduler.")
    ] = None,
    stream: Stream = None,
    seed: Seed = 0,
    set_: Set = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Compare the conditions, sessions or groups in it."),
    ] = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME", help="A recording's events for a role, such as target or response."
        ),
    ] = None,
    task: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which task of a BIDS data set.")
    ] = None,
    pilots: Pilots = False,
) -> None:
    """Analyse runs or your own data into report.html, CSV tables and results.json."""
    from phasekit.core.design.settings import merge, parse_overrides

    options = parse_overrides(set_ or [])
    if isinstance(options.get("analysis"), dict):
        options = merge(options.pop("analysis"), options)
    columns = dict(
        _with_role(text, "--column", "HEADER", "rt=key_resp.rt") for text in column or []
    )
    events: dict[str, list[str]] = {}
    for role, name in (_with_role(text, "--event", "NAME", "target=S2") for text in event or []):
        events.setdefault(role, []).append(name)
    with needs_extras():
        from phasekit.analysis import pipeline

        report = pipeline.analyze(
            paths,
            out or _default_out(paths[0]),
            paradigm=paradigm,
            columns=columns,
            stream=stream,
            options=options,
            seed=seed or 0,
            jobs=jobs,
            scheduler=scheduler,
            by=by,
            events=events,
            task=task,
            pilots=pilots,
        )
    print_outcome(report)


def print_outcome(report: Path) -> None:
    """Print a report's warnings and its answer, and where it is."""
    from phasekit.analysis.reporting.summary import report_summary

    print(report_summary(report))


def _with_role(assignment: str, flag: str, what: str, example: str) -> tuple[str, str]:
    role, _, name = assignment.partition("=")
    if not (role.strip() and name.strip()):
        raise InputError(f"{flag} needs ROLE={what}, such as {example}, and got '{assignment}'.")
    return role.strip().lower(), name.strip()


def _default_out(path: Path) -> Path:
    if (path / "dataset_description.json").is_file():
        return path / "derivatives" / "phasekit"  # BIDS allows results nowhere else.
    if path.is_dir() and path.suffix != ".ds":
        return path / "report"
    return path.parent / (
        "report" if (path.parent / "run.json").exists() else f"{path.stem}_report"
    )
