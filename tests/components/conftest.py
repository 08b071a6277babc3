import os
import subprocess
import sys

import pytest
from psychopy import experiment, plugins
from psychopy.experiment.loops import TrialHandler

from phasekit.simulation.lab.display import has_display, start_virtual_display


@pytest.fixture
def pilot(tmp_path, monkeypatch):
    """Put components into a blank experiment's one looped routine, and press Pilot."""

    def run(parts, n_trials, launcher=()):
        plugins.activatePlugins()
        built = experiment.Experiment()
        built.settings.params["Show info dlg"].val = False
        built.flow.addRoutine(routine := built.addRoutine("trial"), 0)
        for kind, fields in parts.items():
            routine.addComponent(part := experiment.getAllComponents()[kind](built, "trial"))
            for name, value in fields.items():
                part.params[name].val = value
        built.flow.addLoop(TrialHandler(built, name="trials", nReps=n_trials), 0, 1)
        built.saveToXML(str(tmp_path / "mine.psyexp"))
        script = tmp_path / "mine_lastrun.py"
        script.write_text(built.writeScript(str(script)), "utf-8")
        if not has_display():
            monkeypatch.setenv("DISPLAY", "")
            start_virtual_display(800, 600)
        no_rig = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path), "PHASEKIT_RIG": ""}
        command = [*launcher, sys.executable, script, "--pilot"]
        how = {"cwd": tmp_path, "env": os.environ | no_rig, "timeout": 300}
        done = subprocess.run(command, capture_output=True, text=True, **how)
        return done, tmp_path / "data/sub-pilot/ses-001/mine/run-1"

    return run
