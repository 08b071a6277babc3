"""`phasekit monitor`."""

from pathlib import Path
from typing import Annotated

import typer

from phasekit.commands.options import Set


def monitor(
    rig: Annotated[str | None, typer.Option(help="A rig file, or virtual.")] = None,
    json_: Annotated[
        bool, typer.Option("--json", help="Print each electrode's state, with no window.")
    ] = False,
    screen: Annotated[
        int | None, typer.Option(min=1, help="The screen for the window, from 1.")
    ] = None,
    set_: Set = None,
) -> None:
    """Show the experimenter the EEG, the electrodes, and how the run is going."""
    import json

    from phasekit.core.design.settings import parse_overrides
    from phasekit.hardware.rig import find_rig
    from phasekit.monitor import electrode_report, open_rig, show_window

    opened = open_rig(rig or find_rig(Path.cwd()), parse_overrides(set_ or []))
    if json_:
        print(json.dumps({"channels": electrode_report(opened)}))
    else:
        show_window(opened, screen)
