"""Ends real runs at seeded random moments, and resumes them.

PHASEKIT_LONG=1 gives the long form: ten endings of each paradigm.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import psutil
import pytest

from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.core.files.run_folder import read_info, recording_path
from phasekit.core.files.tables import read_table
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.display import start_virtual_display

LONG = bool(os.environ.get("PHASEKIT_LONG"))
WINDOWS = sys.platform == "win32"
CTRL_C = "kill" if WINDOWS else "interrupt"  # There it would reach the tests too.
ENDINGS = ["kill", "escape", "kill", CTRL_C, *["kill"] * 6] if LONG else ["kill", "escape"]
SHORTER = {"alpha_rt": ["rest_s=20"], "pvt": [] if LONG else ["block_s=12", "n_blocks=1"]}
MAY_REPEAT_IN_A_TRIAL = {"prompt", "response", "false_start"}

pytestmark = [
    pytest.mark.live,
    pytest.mark.timeout(1500),
    pytest.mark.skipif(sys.platform == "darwin", reason="macOS lets no test press Escape"),
]


def wait_until(done, what):
    deadline = time.monotonic() + 600  # Under Wine, on a busy computer, a start takes minutes.
    while not done():
        assert time.monotonic() < deadline, what
        time.sleep(0.05)


def press_escape():
    if WINDOWS:
        for flags in (0, 2):  # Down, and up.
            ctypes.windll.user32.keybd_event(0x1B, 1, flags, 0)
            time.sleep(0.3)
        return
    from Xlib import XK, X, display
    from Xlib.ext import xtest

    screen = display.Display()
    for event in (X.KeyPress, X.KeyRelease):
        xtest.fake_input(screen, event, screen.keysym_to_keycode(XK.XK_Escape))
        screen.sync()
        time.sleep(0.3)
    screen.close()


def rows_of(folder):
    rows = read_table(folder / "trials.csv") if (folder / "trials.csv").exists() else []
    return [{name: value for name, value in row.items() if value is not None} for row in rows]


def end_midway(command, folder, how, rng):
    """Start or resume a run, and end it. Returns False if it finished by itself first."""
    before = rows_of(folder)
    part = read_info(folder)["parts"] + 1 if folder.exists() else 1
    resume = ["--resume"] * folder.exists()
    # A shell's background job, and so all that it starts, would ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*command, *resume], stderr=subprocess.PIPE, text=True) as run:
        try:
            wanted = len(before) + (rng.integers(0, 3) if LONG else 2)
            started = recording_path(folder, part).exists
            wait_until(
                lambda: run.poll() is not None or (started() and len(rows_of(folder)) >= wanted),
                "the run made no progress",
            )
            time.sleep(rng.uniform(0, 2))
            helpers = psutil.Process(run.pid).children(True) if run.poll() is None else []
            ended_lsl = lsl.now()
            if how == "escape":
                press_escape()
            elif how == "kill":
                run.kill()
            else:
                run.send_signal(signal.SIGINT)
            errors = run.communicate(timeout=120)[1]
        finally:
            run.kill()
    assert "The details are in" not in errors, errors
    assert "Traceback" not in errors, errors
    assert run.returncode in (0, 1 if WINDOWS else -signal.SIGKILL), errors
    wait_until(
        lambda: not any(p.is_running() and p.status() != "zombie" for p in helpers),
        "a helper process lives on",
    )
    assert rows_of(folder)[: len(before)] == before
    if read_info(folder)["finished"]:
        return False
    source = open_source(recording_path(folder, part))
    if source.n_samples:
        assert source.read([0]).times[-1] > ended_lsl - 3
    # The recorder is an independent witness: what it saw after the last save is at most one trial.
    events = [e["time_lsl"] for e in read_table(folder / "events.csv") if e["part"] == part]
    saved_lsl = max(events, default=0) + 0.002
    unsaved = Counter(
        m for t, m in zip(source.markers_s, source.markers, strict=True) if t > saved_lsl
    )
    assert all(n == 1 for name, n in unsaved.items() if name not in MAY_REPEAT_IN_A_TRIAL), unsaved
    return True


@pytest.mark.parametrize("paradigm", PARADIGMS if LONG else ["pvt"])
def test_no_finished_trial_is_lost_or_repeated(paradigm, cli, tmp_path, monkeypatch):
    if not WINDOWS:
        monkeypatch.setenv("DISPLAY", "")
        start_virtual_display(800, 600)
    rng, endings = np.random.default_rng(PARADIGMS.index(paradigm)), list(ENDINGS)
    for person in range(1, len(ENDINGS) + 1):
        folder = tmp_path / f"sub-{person}/ses-1/{paradigm}/run-1"
        arguments = ["run", paradigm, f"--participant={person}", "--rig=virtual", "--preset=demo"]
        arguments += [f"--out={tmp_path}", f"--seed={person}"]
        arguments += [f"--set={change}" for change in SHORTER.get(paradigm, [])]
        command = [sys.executable, "-m", "phasekit", *arguments]
        while endings and end_midway(command, folder, endings[0], rng):
            endings.pop(0)
        if not read_info(folder)["finished"]:
            cli(*arguments, "--resume")
        check_whole(folder, paradigm)
        if not endings:
            break
    assert not endings
    cli("analyze", folder, "--out", tmp_path / "report")
    results = json.loads((tmp_path / "report" / "results.json").read_text("utf-8"))
    assert results["behaviour"]


def check_whole(folder, paradigm):
    """The saved trials are the very ones that one unbroken protocol gives for these answers."""
    info, experiment = read_info(folder), Experiment.find(paradigm)
    settings = experiment.check_settings(info["settings"])
    protocol = experiment.protocol(settings, seed=info["seed"], participant=info["participant"])
    rows = read_table(folder / "trials.csv")
    for row in rows:
        planned = protocol.next_trial()
        assert {name: row[name] for name in planned} == planned
        protocol.record(row)
    assert protocol.next_trial() is None
    assert info["finished"]
    print(f"{paradigm}: {len(rows)} trials in {info['parts']} parts")
