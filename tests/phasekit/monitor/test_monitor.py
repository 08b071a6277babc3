import contextlib
import json
import os
import subprocess
import sys
import threading
import uuid

import numpy as np
import pytest

from phasekit.hardware.streams import lsl
from phasekit.simulation.signals import pink_noise

LABELS = ["Fp1", "C3", "Cz", "O1", "O2", "VEOG", "TRIG"]
# Opens the window with no screen, beside two runs, and prints what it shows of ours.
WATCH = """
import json, sys, time
import pyqtgraph
from phasekit.hardware.streams.status import *
from phasekit.monitor import Listener, open_rig
from phasekit.monitor.window import MonitorWindow

app = pyqtgraph.mkQApp()
listener = Listener(open_rig(sys.argv[1], {}))
window = MonitorWindow(listener)
window.show()

def wait_for(done, outlets=()):
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.02)
        for outlet in outlets:
            outlet.repeat()

wait_for(lambda: listener.states)
ours, theirs = StatusOutlet(eeg_key(listener.eeg.inlet)), StatusOutlet("another booth")
theirs.publish(RunStatus(title="theirs"))
point = dict(rt_s=0.3, correct=True, staircase="s", level=2, phase_error_deg=90, dropped_frames=1)
ours.publish(RunStatus(
    title="<b>ours", share_done=0.25, minutes_left=12, paused="C goes on.", n_trials=9,
    trials=[TrialPoint(trial=n, **point) for n in range(9)],
    alerts=[AlertNote(trial=8, text="At <chance>.", remedy="Explain.")],
))
wait_for(lambda: listener.run, [ours, theirs])
app.processEvents()
print(json.dumps({
    "heading": window.heading.text(), "details": window.details.text(),
    "alerts": window.alerts.toPlainText(), "progress": window.progress.value(),
    "plots": [plot.isVisible() for plot in window.run_plots],
}))
"""


@contextlib.contextmanager
def amplifier(name):
    """Streams 250 Hz EEG with an offset, in which C3 is flat and O2 is noisy."""
    pylsl, rng, done = lsl.library(), np.random.default_rng(0), threading.Event()
    info = pylsl.StreamInfo(name, "EEG", len(LABELS), 250, "float32", name)
    info.set_channel_labels(LABELS)
    info.set_channel_units("microvolts")
    data = pink_noise(len(LABELS), 2500, 250, rng, sd_uv=15)
    data[[1, 6]] = 0
    data[4] += rng.normal(0, 100, 2500)
    outlet, start_lsl = pylsl.StreamOutlet(info), lsl.now()

    def stream():
        sent = 0
        while not done.wait(0.02):
            if (due := int((lsl.now() - start_lsl) * 250)) > sent:
                chunk = data[:, np.arange(sent, due) % 2500].T + 5000
                outlet.push_chunk(chunk.copy(), start_lsl + (due - 1) / 250)
                sent = due

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.fixture
def rig(tmp_path):
    name = uuid.uuid4().hex
    (tmp_path / "rig.toml").write_text(f"[eeg]\nname = '{name}'\nreference = 'average'\n")
    with amplifier(name):
        yield tmp_path / "rig.toml"


@pytest.mark.live
def test_json_names_the_faulty_electrodes_of_the_eeg_channels(cli, rig):
    states = json.loads(cli("monitor", "--rig", rig, "--json").stdout)["channels"]
    assert states == {"Fp1": "ok", "C3": "flat", "Cz": "ok", "O1": "ok", "O2": "noisy"}


@pytest.mark.live
def test_the_window_follows_the_run_on_its_own_amplifier(rig):
    env = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(
        [sys.executable, "-c", WATCH, rig], env=env, capture_output=True, text=True
    )
    assert "The details are in" not in done.stderr, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    shown = json.loads(done.stdout)
    assert (shown["heading"], shown["progress"], shown["plots"]) == ("<b>ours", 25, [True] * 4)
    assert "12 min left" in shown["details"]
    for words in ("paused", "Flat: C3", "Noisy: O2", "Frames were", "At <chance>. Explain."):
        assert words in shown["alerts"]


def test_json_with_no_amplifier_says_so(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(f"[eeg]\nname = '{uuid.uuid4()}'\ntimeout_s = 0.3\n")
    assert "No LSL stream matches" in cli("monitor", "--json", status=2, cwd=tmp_path).stderr
