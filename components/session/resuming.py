"""Check that a resumed run has the experiment, settings and EEG that it began with."""

import contextlib
from pathlib import Path
from typing import Any

from phasekit.core.design.experiment import Experiment
from phasekit.core.design.settings import Model
from phasekit.core.design.snapshot import FILES_COPY, PSYEXP_COPY, edited_files, psyexp_edits
from phasekit.core.errors import InputError, PhasekitError
from phasekit.core.files.run_folder import recording_path
from phasekit.core.files.xdf import XdfIndex
from phasekit.core.signals.description import EEGDescription, stored_description
from phasekit.hardware.rig_tables import EEG
from phasekit.hardware.streams.describe import describe


def psyexp_to_resume(experiment: Experiment, run: Path, warnings: list[str]) -> Path:
    """Return the `.psyexp` to resume with, or refuse an experiment that was edited.

    If one of phasekit's own paradigms has changed in an upgrade, the run's own copy is used.
    """
    edits = psyexp_edits(experiment, run)
    if experiment.is_installed:
        return run / PSYEXP_COPY if edits else experiment.psyexp
    files = edited_files(experiment, run)
    if "settings.toml" in files:
        files.remove("settings.toml")
        warnings.append("settings.toml has been edited. A resumed run keeps its own settings.")
    if not (edits or files):
        return experiment.psyexp
    copies = [run / FILES_COPY / name for name in files]
    if edits:
        files.insert(0, f"{experiment.psyexp.name} ({'; '.join(edits[:3])})")
        copies.insert(0, run / PSYEXP_COPY)
    raise InputError(
        f"The experiment has been edited since this run began: {', '.join(files)}. To resume, "
        f"undo that, or put back the run's own {' and '.join(map(str, copies))}. To keep the "
        "edit, start a new run, without resume."
    )


def settings_to_resume(experiment: Experiment, stored: dict[str, Any]) -> Model:
    """Return a run's stored settings. A setting that was added since gets its default.

    That default is how the paradigm behaved before it had the setting.
    """
    today = experiment.settings()[0]
    required = {name for name, field in type(today).model_fields.items() if field.is_required()}
    return experiment.check_settings(today.model_dump(mode="json", include=required) | stored)


def first_eeg(run: Path, info: dict[str, Any]) -> EEGDescription | None:
    """Return the EEG that a run began with. In format 1 it is read from the XDF header."""
    eeg, name = info.get("rig", {}).get("eeg"), info["notes"].get("eeg_stream", {}).get("name")
    if (stored := stored_description(info, 1)) or not eeg:
        return stored
    path = recording_path(run, 1)
    with contextlib.suppress(OSError, PhasekitError), path.open("rb") as file:
        for stream in XdfIndex(file, path).streams:
            if stream.header and stream.name == name:
                return describe(stream.header, EEG(**eeg))
    return stored_description(info, min(map(int, info.get("eeg") or [1])))
