"""The functions that a Builder script calls at its start and its end."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from phasekit.components.flow.passes import Passes
from phasekit.components.flow.responses import Responses
from phasekit.components.flow.running import RunningScript
from phasekit.components.flow.shown import Shown
from phasekit.components.session.repeated_ids import AtWindow
from phasekit.components.session.session import Session
from phasekit.components.session.stimuli import StimulusLog
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.mistakes import refuse, undefined_names
from phasekit.core.errors import InputError
from phasekit.core.failures import tell_errors_briefly
from phasekit.hardware.rig import find_rig

# `phasekit run` opens the session before the window, and leaves it here for the script.
opened: list[Session] = []


def start_script(
    psyexp: str,
    script_folder: str,
    exp_info: dict[str, Any],
    handler: Any,
    win: Any,
    run_at_exit: list[Callable[[], None]],
    *,
    piloting: bool = False,
) -> Session:
    """Open the session of a script that Builder wrote. Builder writes this call for you.

    Parameters
    ----------
    psyexp : str
        The path of the experiment's `.psyexp` file when the script was written.
    script_folder : str
        The script's folder, where the file is looked for first.
    exp_info : dict
        The fields of the start dialog. phasekit reads `participant`, `session`, `rig`, `preset` and
        `resume`.
    handler : psychopy.data.ExperimentHandler
        The script's `thisExp`. Its files are saved in the run folder.
    win : psychopy.visual.Window
        The script's window.
    run_at_exit : list of callable
        The functions that the script calls when it ends. Closing the session is added to them.
    piloting : bool
        Whether Builder is in pilot mode. The run is then marked as a pilot.

    Returns
    -------
    Session
        The open session. Its run begins at the window's next flip.
    """
    from psychopy import logging

    logging.flush()  # Otherwise PsychoPy's start-up notes come last, and hide ours.
    # A start that is refused has no run folder, and should leave no data file in the study's.
    saves = handler.saveWideText, handler.savePickle
    handler.saveWideText = handler.savePickle = False
    if opened:
        session = opened.pop()
    else:
        tell_errors_briefly()
        moved = Path(script_folder) / Path(psyexp).name
        use_moved = moved.is_file() or not Path(psyexp).is_file()
        session = _open(Experiment(moved if use_moved else Path(psyexp)), exp_info, piloting, win)
        if session.launch.experiment.earlier_psyexp:
            session.close()
            raise InputError(
                "This paradigm has changed since the run began. Go on with `phasekit run NAME "
                "--participant ID --resume`, which uses the copy in the run folder."
            )
    run_at_exit.append(session.close)
    exp_info["frameRate"] = session.attach(win).refresh_hz
    session.on_begin.append(lambda: _keep_psychopy_files(session, handler, *saves))
    experiment = session.launch.experiment
    script = RunningScript(sys._getframe(1), handler, experiment.fork)
    undefined = script.undefined() - {button.name for button in script.fork.stand_ins}
    refuse(experiment.psyexp, undefined_names(script.fork.design, experiment.folder, undefined))
    Passes(session, script)
    session.responses = responses = Responses(session, script)
    session.on_begin.append(lambda: Shown(session, script, StimulusLog(session)))

    # The script flips once after it has made all components, so all have checked their devices.
    plain_flip = win.flip

    def first_flip(*args: Any, **kwargs: Any) -> Any:
        win.flip = plain_flip
        responses.connect()
        session.begin()
        return plain_flip(*args, **kwargs)

    win.flip = first_flip
    return session


def finish_script(session: Session) -> None:
    """Save what is left and mark the run as finished. Builder writes this call for you.

    Parameters
    ----------
    session : Session
        The session that `start_script` returned.
    """
    if session.protocol is None and session.has_unsaved_data:
        session.save_trial()
    session.finish()


def _open(experiment: Experiment, exp_info: dict[str, Any], piloting: bool, win: Any) -> Session:
    fields = {name.strip().lower(): str(value).strip() for name, value in exp_info.items()}
    rig = fields.get("rig") or find_rig(experiment.folder) or ("virtual" if piloting else None)
    session = Session(
        experiment,
        participant=fields.get("participant", "unnamed"),
        session=fields.get("session") or "1",
        rig=rig,
        preset=fields.get("preset") or None,
        resume=fields.get("resume", "").lower() in ("true", "yes", "1"),
        pilot=piloting,
        experimenter=AtWindow(win),
    )
    for name in exp_info:  # The experimenter may have given other IDs.
        if (role := name.strip().lower()) in ("participant", "session"):
            exp_info[name] = getattr(session.launch, role)
    return session


def _keep_psychopy_files(session: Session, handler: Any, csv: bool, pickle: bool) -> None:
    from psychopy import logging

    part = session.folder.part
    stem = session.folder.path / ("psychopy" if part == 1 else f"psychopy_part-{part}")
    handler.dataFileName, handler.saveWideText, handler.savePickle = str(stem), csv, pickle
    logging.LogFile(f"{stem}.log", level=logging.DATA)
    session.cleanup.callback(logging.flush)
