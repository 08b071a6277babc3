"""The Phase Trigger's outputs and refits in the virtual lab, judged by the lab's own wires."""

import json
import subprocess
import sys

import numpy as np
import pytest

from phasekit.components import PhaseTrigger, Session
from phasekit.components.eeg_stream.rest import Rest
from phasekit.components.phase_trigger.outputs import pulses_so_far
from phasekit.core.errors import DeviceError
from phasekit.core.files.tables import read_table
from phasekit.core.signals import circular
from phasekit.hardware.ports.port import pin_mask
from phasekit.hardware.timing import refit_process
from phasekit.simulation.lab.display import has_display, start_virtual_display

pytestmark = pytest.mark.live


def open_session(virtual, **rig):
    changes = {"virtual": virtual, "rig": rig | {"recorder": {"enabled": False}}}
    return Session("try", participant="01", rig="virtual", seed=1, overrides=changes)


def calibrate(trigger):
    source = trigger.session.lab._eeg
    samples = source.samples(np.arange(round(20 * source.sfreq)))
    trigger.calibrate(Rest(samples, source.sfreq, source.labels))


def test_a_stimulator_keeps_its_limits_and_its_phase_on_long_chunks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(refit_process, "REFIT_EVERY_S", 1.0)
    limits = {"pin": 7, "min_interval_s": 1.2, "max_pulses": 4}
    with open_session({"alpha_uv": 60, "chunk_samples": 50}, stimulator=limits) as session:
        trigger = PhaseTrigger(session, output="stimulator", max_error_deg=25, cluster="O2, Pz")
        calibrate(trigger)
        for number in range(5):
            trigger.start(72 * number, timeout_s=30, code=31, sham=number == 2)
            session.wait(until=trigger.poll)
            session.save_trial()
        session.wait(2.5)
        for _ in range(2):  # The process may only now have started.
            session.wait(120, until=lambda: not trigger._refits._job or trigger._refits._job.done())
            trigger._adopt_refit()
        trigger.start(0)
        with pytest.raises(DeviceError, match="4 pulses"):
            session.wait(10)
        trigger.stop()
        times, bytes_ = session.lab.line("port").steps()
        high = (bytes_.astype(int) & pin_mask(7)) > 0
        pulses_lsl = times[1:][high[1:] & ~high[:-1]]
        true_deg = [session.lab.true_phase_deg(t) for t in pulses_lsl]
        assert not high[-1]
        session.folder.update(parts=2)
        assert pulses_so_far(session) == 5
    rows = read_table(session.folder.path / "trials.csv")
    real = [row for row in rows if row["stimulated"]]
    assert pulses_lsl == pytest.approx([row["onset_lsl"] for row in real], abs=0.05)
    assert np.diff([row["onset_lsl"] for row in rows]).min() >= 1.2
    errors_deg = circular.wrap_deg(np.subtract(true_deg, [0, 72, 216, 288]))
    assert np.median(np.abs(errors_deg)) < 45
    shown_deg = [row["phase_error_deg"] for row in real]
    assert np.median(np.abs(circular.wrap_deg(shown_deg - errors_deg))) < 20
    assert all(0 < row["expected_error_deg"] <= 25 or row["fallback"] for row in rows)
    assert "refit" in [event["name"] for event in read_table(session.folder.path / "events.csv")]


def play_tones():
    from psychopy import visual

    with open_session({"alpha_uv": 60, "sound_lag_ms": 50, "participant": False}) as session:
        session.attach(visual.Window((100, 100), checkTiming=False))
        with pytest.raises(DeviceError, match=r"\[stimulator\]"):
            PhaseTrigger(session, output="stimulator")
        trigger = PhaseTrigger(session, output="sound", gate=0)
        calibrate(trigger)
        for number in range(7):
            trigger.start(90, timeout_s=30, label="tone", sham=number == 3)
            session.wait(until=trigger.poll)
            session.save_trial()
        times, loudness = session.lab.line("sound").steps()
        heard_lsl = times[1:][(loudness[:-1] == 0) & (loudness[1:] > 0)]
        return [session.lab.true_phase_deg(t) - 90 for t in heard_lsl]


def test_a_sound_is_heard_at_the_phase_despite_its_latency(tmp_path):
    done = subprocess.run(
        [sys.executable, __file__], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    errors_deg = json.loads((tmp_path / "errors.json").read_text("utf-8"))
    assert len(errors_deg) == 6
    assert abs(circular.mean_deg(errors_deg)) < 60  # Uncorrected, 50 ms would be 180°.


if __name__ == "__main__":
    if not has_display():
        start_virtual_display(800, 600)
    with open("errors.json", "w", encoding="utf-8") as file:
        json.dump(play_tones(), file)
