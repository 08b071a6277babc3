"""A Builder script on Linux, started by a user who may not run in real time."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from psychopy import experiment, plugins
from psychopy.experiment.loops import TrialHandler

from phasekit.core.run_folder import read_info
from phasekit.simulation.display import has_display, start_virtual_display

pytestmark = [
    pytest.mark.live,
    pytest.mark.skipif(not shutil.which("setpriv"), reason="Linux's setpriv is needed"),
]

# Two keys in one frame on two trials, then Escape, all through the window's own event handler.
TYPING = """
from pyglet.window import key
if frameN == 5:
    for symbol in (key.LEFT, key.RIGHT) if trials.thisN < 2 else (key.ESCAPE,):
        win.winHandle.dispatch_event("on_key_press", symbol, 0)
"""
PARTS = {
    "PhasekitButtonComponent": {"buttons": "right", "timeout_s": "2"},
    "CodeComponent": {"Code Type": "Py", "Each Frame": TYPING},
}


@pytest.fixture
def run_script(tmp_path, monkeypatch):
    plugins.activatePlugins()
    built = experiment.Experiment()
    built.settings.params["Show info dlg"].val = False
    built.flow.addRoutine(routine := built.addRoutine("trial"), 0)
    for kind, fields in PARTS.items():
        routine.addComponent(part := experiment.getAllComponents()[kind](built, "trial"))
        for name, value in fields.items():
            part.params[name].val = value
    built.flow.addLoop(TrialHandler(built, name="trials", nReps=5), 0, 1)
    built.saveToXML(str(tmp_path / "mine.psyexp"))
    (script := tmp_path / "mine_lastrun.py").write_text(built.writeScript(str(script)), "utf-8")
    if not has_display():
        monkeypatch.setenv("DISPLAY", "")
        start_virtual_display(800, 600)
    no_rights = ["prlimit", "--rtprio=0"]
    if os.geteuid() == 0:
        no_rights += ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
    environment = os.environ | {"HOME": str(tmp_path), "PHASEKIT_RIG": ""}
    command = [*no_rights, sys.executable, script, "--pilot"]
    return lambda: subprocess.run(command, env=environment, capture_output=True, text=True)


def test_the_virtual_lab_takes_keys_and_escape_from_the_window(run_script, tmp_path):
    done = run_script()
    assert done.returncode == 0, done.stderr
    run = tmp_path / "data/sub-pilot/ses-001/mine/run-1"
    trials = pd.read_csv(run / "trials.csv")
    assert trials["button"].tolist()[:2] == ["right", "right"]
    assert trials["rt_s"][:2].between(0, 2).all()
    assert not read_info(run)["finished"]
    assert "Keys are timed by frame" in read_info(run)["notes"]["start_warnings"][0]


def test_a_real_rig_stops_with_the_remedy(run_script, tmp_path):
    (tmp_path / "rig.toml").write_text("[recorder]\nenabled = false\n")
    done = run_script()
    assert done.returncode == 2
    assert "rtprio 50" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "data" / "sub-pilot").exists()
