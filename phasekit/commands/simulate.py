"""`phasekit simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from phasekit.commands.options import Eeg, Null, Preset, Seed, Set, needs_extras


def simulate(
    paradigm: Annotated[str, typer.Argument(help="A paradigm's name, or a fork's folder.")],
    out: Annotated[Path, typer.Option(help="Folder for the runs.")],
    participants: Annotated[int, typer.Option(help="How many participants.")] = 8,
    effect: Annotated[
        float | None,
        typer.Option(
            help="1 plants a clear effect, and 0 none. The default is 1, or 0 with --null."
        ),
    ] = None,
    seed: Seed = 0,
    preset: Preset = None,
    set_: Set = None,
    null: Null = None,
    eeg: Eeg = None,
) -> None:
    """Write full-length simulated runs, faster than real time."""
    from phasekit.core.design.settings import parse_overrides
    from phasekit.core.files.run_folder import read_info
    from phasekit.simulation.studies import cohort

    if effect is None:
        effect = 1.0 if null is None else 0.0
    with needs_extras():
        background = None
        if eeg:
            from phasekit.real_eeg import read_background

            background = read_background(eeg)
        folders = cohort.simulate(
            paradigm,
            out,
            participants=participants,
            effect=effect,
            seed=seed or 0,
            preset=preset,
            overrides=parse_overrides(set_ or []),
            null=null,
            background=background,
        )
    print(read_info(folders[0])["simulation"]["planted"])
    print(f"{len(folders)} simulated runs are in {out}")
