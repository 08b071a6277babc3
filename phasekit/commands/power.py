"""`phasekit power`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from phasekit.commands.options import Eeg, Null, Scheduler, Seed, Set, needs_extras
from phasekit.core.errors import InputError


def power(
    paradigm: Annotated[str, typer.Argument(help="A paradigm's name, or a fork's folder.")],
    participants: Annotated[str, typer.Option(help="Sample sizes, with commas.")] = "4,8,12",
    effect: Annotated[
        str | None, typer.Option(help="Effect sizes, with commas. By default 0 and the paper's.")
    ] = None,
    trials: Annotated[
        str, typer.Option(help="Values of the setting that scales the trials, with commas.")
    ] = "",
    cohorts: Annotated[int, typer.Option(help="Simulated studies of each design.")] = 20,
    full: Annotated[bool, typer.Option("--full", help="Do not cut the design for speed.")] = False,
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("phasekit-power"),
    jobs: Annotated[int, typer.Option(min=1, help="Local cores to use.")] = 1,
    seed: Seed = 0,
    set_: Set = None,
    null: Null = None,
    eeg: Eeg = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate power against participants, trials and effect size."""
    import json

    from phasekit.core.design.settings import parse_overrides

    with needs_extras():
        from phasekit.power import estimate_power

        table = estimate_power(
            paradigm,
            out,
            participants=_numbers(participants, int, "--participants"),
            effects=None if effect is None else _numbers(effect, float, "--effect"),
            trials=_numbers(trials, int, "--trials"),
            cohorts=cohorts,
            full=full,
            overrides=parse_overrides(set_ or []),
            seed=seed or 0,
            jobs=jobs,
            scheduler=scheduler,
            null=null,
            eeg=eeg or (),
        )
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    if "published_effect" in results:
        print(f"--effect {results['published_effect']:g} matches the paper's effect.")
    for warning in results["warnings"]:
        print(warning)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    print(f"Report: {(out / 'report.html').resolve()}")


def _numbers(text: str, kind: type, option: str) -> list[Any]:
    try:
        return list(dict.fromkeys(kind(word) for word in text.split(",") if word.strip()))
    except ValueError as error:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(
            f"{option} takes {what} with commas between them, not '{text}'."
        ) from error
