"""`phasekit check`."""

from pathlib import Path
from typing import Annotated

import typer

from phasekit.commands.options import Set
from phasekit.core.errors import DeviceError, InputError


def check(
    rig: Annotated[str | None, typer.Option(help="A rig file, or virtual.")] = None,
    init: Annotated[
        bool, typer.Option("--init", help="Write a rig file from the devices found, and stop.")
    ] = False,
    out: Annotated[Path, typer.Option(help="The folder for the page.")] = Path("phasekit-check"),
    screen: Annotated[int, typer.Option(min=1, help="The participant's screen, from 1.")] = 1,
    unattended: Annotated[
        bool, typer.Option("--unattended", help="Leave out what needs a person's hand or eye.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 1 if a measurement fails.")
    ] = False,
    set_: Set = None,
    phase: Annotated[
        bool, typer.Option("--phase", help="Test the closed loop on a wave from the sync line.")
    ] = False,
    experiment: Annotated[
        str | None, typer.Option(help="The experiment whose EEG channel must be there.")
    ] = None,
) -> None:
    """Find the rig's devices and measure their timing. Later runs use the delays."""
    from phasekit.core.design.settings import parse_overrides
    from phasekit.hardware.rig import find_rig

    if init:
        from phasekit.check.first_rig import write_first_rig

        path = write_first_rig(rig)
        print(f"Rig file: {path.resolve()}\nFill in what it asks for, then run `phasekit check`.")
        return
    from phasekit.check import check_rig

    if (source := rig or find_rig(Path.cwd())) is None:
        raise InputError(
            "There is no rig.toml. Write one with `phasekit check --init`, or use `--rig virtual`."
        )
    changes = parse_overrides(set_ or [])
    findings = check_rig(
        source,
        out,
        changes=changes,
        screen=screen,
        unattended=unattended,
        phase=phase,
        experiment=experiment,
        on_finding=lambda finding: print(finding, flush=True),
    )
    print(f"Page: {(out / 'check.html').resolve()}")
    if missing := [finding for finding in findings if finding.verdict == "missing"]:
        raise DeviceError(" ".join(finding.text for finding in missing))
    if strict and any(finding.verdict == "fail" for finding in findings):
        raise typer.Exit(1)
