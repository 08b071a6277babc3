"""Sessions on the virtual rig, with real LSL, the real recorder and the real timing process."""

import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import pyxdf

from phasekit.analysis.pipeline import find_participants
from phasekit.components import Button, EEGStream, Marker, PhaseTrigger, Session
from phasekit.components.eeg_stream.rest import Rest
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.files.tables import read_table
from phasekit.core.signals import circular
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.wires import Line

pytestmark = pytest.mark.live


@pytest.fixture
def open_session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **changes: Session(
        "try", participant="01", rig="virtual", seed=1, overrides=changes
    )


def child(marker):
    """The last match: on Windows, a venv's python.exe is a launcher that starts the real one."""
    return [p for p in psutil.Process().children(True) if marker in " ".join(p.cmdline())][-1]


def test_untrustworthy_stamps_are_measured_and_the_led_still_hits_the_phase(open_session):
    late = {"stamps": "arrival", "delay_ms": 40, "jitter_ms": 2, "alpha_uv": 60}
    with open_session(virtual=late, rig={"eeg": {"sync_channel": "sync"}}) as session:
        with pytest.raises(InputError, match=r"no channel 'O9'.* O1, "):
            PhaseTrigger(session, channel="O9")
        trigger, button = PhaseTrigger(session, gate=0, check="off"), Button(session)
        assert not session.began
        assert session.devices.measured_delay_s == pytest.approx(0.041, abs=0.008)
        source = session.lab._eeg
        trigger.calibrate(Rest(source.samples(np.arange(15_000)), source.sfreq, source.labels))
        errors_deg = []
        for target_deg in range(0, 360, 45):
            trigger.start(target_deg, timeout_s=30, code=5)
            button.start(time_from=trigger, timeout_s=2)
            session.wait(until=button.poll)
            errors_deg.append(session.lab.true_phase_deg(trigger.onset_lsl) - target_deg)
            session.wait(0.1, until=bool)
            session.save_trial()
    # Uncorrected, 41 ms would be 148°.
    assert abs(circular.mean_deg(errors_deg)) < 45
    (person,) = find_participants(session.folder.path)
    assert (person.trials["led_off_lsl"] < person.trials["onset_lsl"] + 0.95).sum() >= 5
    eeg = person.recording()
    edges = eeg.times[1:][np.diff(eeg.channel("TRIG")) == 5]
    sent = person.events.query("name == 'flash'")["ttl_lsl"].to_numpy()
    assert np.median(edges - sent) == pytest.approx(0, abs=0.008)


def test_faults_pause_the_run_and_it_goes_on_when_they_are_mended(open_session, monkeypatch):
    with open_session() as session:
        eeg, marker = EEGStream(session), Marker(session, column="onset_lsl")
        session.begin()

        def one_trial():
            marker.start("step", when="now")
            session.wait(0.7)
            session.save_trial()

        def mend_at_the_pause(mend):
            log = session.events.log
            monkeypatch.setattr(session.events, "log", lambda *event: (log(*event), mend()))

        one_trial()
        amplifier = child("simulation.lab.amplifier")
        amplifier.suspend()
        session.wait(until=lambda: eeg.stream.inlet.stalled)
        mend_at_the_pause(amplifier.resume)
        one_trial()

        child("LabRecorderCLI").kill()
        one_trial()

        usage = shutil.disk_usage
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
        mend_at_the_pause(lambda: setattr(shutil, "disk_usage", usage))
        one_trial()
        one_trial()
    events = read_table(session.folder.path / "events.csv")
    told = " ".join(event["value"] for event in events if event["name"] == "pause")
    for cause in ("eeg stream has stopped", "recorder had stopped", "is full"):
        assert cause in told
    assert [row["part"] for row in read_table(session.folder.path / "trials.csv")] == [
        1,
        1,
        1,
        2,
        3,
    ]
    streams = pyxdf.load_xdf(session.folder.recording)[0]
    markers = next(stream for stream in streams if stream["info"]["type"] == ["Markers"])
    assert markers["time_series"] == [["step"]]


def test_the_led_goes_off_when_the_timing_process_dies(open_session):
    session = open_session(rig={"recorder": {"enabled": False}})
    port = Line(session.lab.folder, "port")
    session.devices.controller.call("light_on", 60)
    assert port.at(lsl.now()) == 0x80
    child("hardware.timing").kill()
    with pytest.raises(DeviceError, match="timing process has ended"):
        session.wait(10)
    session.close()
    assert port.at(lsl.now()) == 0


KILLED = """
from phasekit.components import Session
session = Session("try", participant="01", rig="virtual")
session.begin()
session.save_trial(rt_s=0.3)
session.wait(2)
print(session.lab.folder, session.devices.controller.call("light_on", 60), flush=True)
session.wait()
"""


def test_the_led_goes_off_and_the_xdf_closes_when_the_drawing_process_is_killed(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", KILLED], cwd=tmp_path, stdout=-1, text=True
    ) as run:
        wiring, lit_lsl = run.stdout.readline().split()
        port, helpers = Line(tmp_path / wiring, "port"), psutil.Process(run.pid).children(True)
        assert port.at(lsl.now()) == 0x80
        run.kill()
    for _ in range(300):
        if not (alive := [p for p in helpers if p.is_running() and p.status() != "zombie"]):
            break
        time.sleep(0.1)
    assert len(helpers) >= 3
    assert not alive
    assert port.at(lsl.now()) == 0
    (person,) = find_participants(tmp_path / "data")
    assert person.trials["rt_s"].tolist() == [0.3]
    assert person.recording().times[-1] > float(lit_lsl) - 2


@pytest.mark.skipif(sys.platform == "win32", reason="the box is a pseudo-terminal")
def test_an_unplugged_trigger_box_pauses_until_it_is_back(open_session, tmp_path, monkeypatch):
    address, ends = tmp_path / "box", []

    def plug_in():
        ends[:] = os.openpty()
        address.unlink(missing_ok=True)
        address.symlink_to(os.ttyname(ends[1]))

    plug_in()
    box = {"driver": "serial", "address": str(address)}
    with open_session(rig={"trigger_box": box, "recorder": {"enabled": False}}) as session:
        marker, logged = Marker(session), []
        monkeypatch.setattr(
            session.events, "log", lambda *e: (logged.append(e), e[1:] and plug_in())
        )
        address.unlink()
        for end in ends:
            os.close(end)
        marker.start(code=7, when="now")
        session.save_trial()
        marker.start(code=200, when="now")
        session.wait(until=lambda: not session.events.pulses_waiting)
        assert 200 in os.read(ends[0], 100)
    assert [event[0] for event in logged] == ["pause", "resume"]
    assert "Plug it back in" in logged[0][1]
