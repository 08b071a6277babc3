"""Compile a `.psyexp` with PsychoPy, and run the script on an open session."""

import linecache
import os
import tempfile
import types
from pathlib import Path

from phasekit.components.flow import script
from phasekit.components.session.session import Session
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.psyexp import read_xml
from phasekit.core.errors import DeviceError, InputError
from phasekit.simulation.lab.display import has_display, start_virtual_display


def compile_experiment(experiment: Experiment, script_path: Path) -> str:
    """Return the script that Builder would write."""
    from psychopy import logging, plugins
    from psychopy.experiment import Experiment as Builder
    from psychopy.experiment import getAllElements

    logging.console.setLevel(logging.ERROR)
    plugins.activatePlugins()
    root = read_xml(experiment.psyexp)
    # PsychoPy would leave these out and write a script all the same.
    known = {"Routine", "RoutineSettingsComponent", *getAllElements(fetchIcons=False)}
    parts = [*root.iterfind("Routines/*"), *root.iterfind("Routines/Routine/*")]
    if unknown := [part.get("name", part.tag) for part in parts if part.tag not in known]:
        raise InputError(
            f"{experiment.psyexp.name} uses components that are not installed: "
            f"{', '.join(unknown)}. Install their plugin in this Python."
        )
    built = Builder()
    built.loadFromXML(str(experiment.psyexp))
    source = built.writeScript(str(script_path))
    try:
        compile(source, str(script_path), "exec")
    except SyntaxError as error:
        line = (error.text or "").strip()
        raise InputError(
            f"{experiment.psyexp.name} has a field that is not Python: {line}"
        ) from error
    return source


def run_experiment(session: Session) -> None:
    """Run an experiment as its script's main block would, but without the start dialog."""
    experiment, virtual = session.launch.experiment, session.rig.virtual
    if not has_display():
        if not virtual:
            raise DeviceError("There is no display. Run this from the desktop, or set DISPLAY.")
        start_virtual_display(*virtual.window_px)
        os.environ.setdefault("LP_NUM_THREADS", "0")  # Software drawing must leave a core free.
    path = experiment.folder / f"{experiment.psyexp.stem}_lastrun.py"
    source = compile_experiment(Experiment(session.launch.psyexp), path)
    if "start_script(" not in source:
        raise InputError(f"{experiment.psyexp.name} has no phasekit component. Add one in Builder.")
    linecache.cache[str(path)] = (len(source), None, source.splitlines(True), str(path))
    module = types.ModuleType("experiment_script")
    module.__file__ = str(path)
    exec(compile(source, str(path), "exec"), vars(module))
    if virtual:
        vars(module).update(_fullScr=False, _winSize=virtual.window_px)
    launch = session.launch
    info = module.expInfo | {"participant": launch.participant, "session": launch.session}
    script.opened.append(session)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # PsychoPy builds a path from these fields before the run folder exists.
        handler = module.setupData(info | {"participant": "p", "session": "s"}, dataDir=scratch)
        info = handler.extraInfo | {"participant": launch.participant, "session": launch.session}
        handler.extraInfo = info
        win = None
        try:
            win = module.setupWindow(expInfo=info)
            module.setupDevices(expInfo=info, thisExp=handler, win=win)
            module.run(expInfo=info, thisExp=handler, win=win, globalClock="float")
        finally:
            session.close()
            if session.began:
                handler.saveAsWideText(handler.dataFileName + ".csv", delim="comma")
            handler.abort()
            if win:
                win.close()
