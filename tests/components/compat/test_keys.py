"""A Builder script on Linux, started by a user who may not run in real time."""

import os
import shutil

import pandas as pd
import pytest

from phasekit.core.files.run_folder import read_info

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
    "PhasekitButtonComponent": {"buttons": "right", "timeout_s": "20"},
    "CodeComponent": {"Code Type": "Py", "Each Frame": TYPING},
}


def no_rights():
    drop = ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
    return ["prlimit", "--rtprio=0", *(drop if os.geteuid() == 0 else [])]


def test_the_virtual_lab_takes_keys_and_escape_from_the_window(pilot):
    done, run = pilot(PARTS, 20, no_rights())
    assert done.returncode == 0, done.stderr
    trials = pd.read_csv(run / "trials.csv")
    assert trials["button"].tolist() == ["right", "right"]
    assert trials["rt_s"].between(0, 20).all()
    assert not read_info(run)["finished"]
    assert "Keys are timed by frame" in read_info(run)["notes"]["start_warnings"][0]


def test_a_real_rig_stops_with_the_remedy(pilot, tmp_path):
    (tmp_path / "rig.toml").write_text("[recorder]\nenabled = false\n")
    done, run = pilot(PARTS, 20, no_rights())
    assert done.returncode == 2
    assert "rtprio 50" in done.stderr
    assert "The details are in" not in done.stderr, done.stderr
    assert "Traceback" not in done.stderr
    assert not run.exists()
