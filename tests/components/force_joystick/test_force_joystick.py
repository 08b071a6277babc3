import json
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf

from phasekit.components import ForceJoystick
from phasekit.components.force_joystick import runtime
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.files.tables import read_table
from phasekit.hardware.rig import Rig, load_rig
from phasekit.hardware.rig_tables import DAQ, Joystick
from phasekit.hardware.streams.inlet import Chunk, History
from phasekit.simulation.force import push, resting_hand


class Bench:
    """A session with a made-up clock, whose DAQ sends volts as microvolts, as an inlet does."""

    def __init__(self, monkeypatch, pushes=(), **joystick):
        self.now, self.row, self.sent, self.screen = 101.0, {}, [], None
        self.times = 100 + np.arange(70_000) / 1000
        rng = np.random.default_rng(0)
        self.volts = np.array([resting_hand(len(self.times), 1000, rng) for _ in "xy"])
        for onset_lsl, x, y in pushes:
            self.volts += np.outer((x, y), push(self.times - onset_lsl, 1, 0.15))
        self.history = History(2, 1000, 20)
        inlet = SimpleNamespace(labels=["x", "y"], scale=np.full((2, 1), 1e6))
        daq = DAQ(channels={"x": "ai0", "y": "ai1"})
        rig = Rig(daq=daq, joystick=Joystick(source="daq", **joystick))
        stream = SimpleNamespace(inlet=inlet, history=self.history)
        self.devices = SimpleNamespace(rig=rig, open_daq=lambda: stream)
        self.events, self.cleanup, self.add = self, None, self.row.update
        monkeypatch.setattr(runtime.lsl, "now", lambda: self.now)
        self.wait(0)

    def send(self, name, time_lsl=None):
        self.sent.append((name, time_lsl))
        return self.now

    def wait(self, seconds):
        self.now += seconds
        new = (self.times > self.history.newest_lsl) & (self.times <= self.now)
        if new.any():
            self.history.add(Chunk(1e6 * self.volts[:, new], self.times[new]))

    def trial(self, *args, **kwargs):
        joystick = ForceJoystick(self)
        joystick.start(*args, **kwargs)
        while not joystick.poll():
            self.wait(1 / 60)
        return joystick


def test_a_push_is_timed_from_another_components_onset(monkeypatch):
    bench = Bench(monkeypatch, [(102.5, 0.3, 2)])
    joystick = bench.trial(time_from=SimpleNamespace(onset_lsl=101.5), timeout_s=4)
    assert bench.row == pytest.approx({"movement_lsl": 102.5, "rt_s": 1, "peak_force": 2}, abs=0.06)
    assert joystick.rt_s == pytest.approx(1, abs=0.005)
    assert bench.sent == [("movement", joystick.onset_lsl)]
    assert bench.now < 103
    assert np.abs(joystick.trace()[1][:, :500].mean(axis=1)).max() < 0.005


@pytest.mark.parametrize("pushes", [[], [(101.5, 2, 0)], [(103.05, -2, 0)]])
def test_rest_the_wrong_way_and_too_late_give_no_onset(pushes, monkeypatch):
    bench = Bench(monkeypatch, pushes)
    assert bench.trial("left", timeout_s=2).gave_up
    assert bench.row == {"movement_lsl": None, "rt_s": None, "peak_force": None}
    assert bench.sent == []


def test_a_push_just_inside_the_time_out_counts(monkeypatch):
    bench = Bench(monkeypatch, [(102.99, 0, -2)], invert_y=True)
    assert bench.trial(timeout_s=2).rt_s == pytest.approx(1.99, abs=0.005)


@pytest.mark.parametrize(
    ("pushes", "message"), [([], "No push was felt"), ([(102, 0, -2)], "felt as 'back'")]
)
def test_the_opening_check_names_what_is_wrong(pushes, message, monkeypatch):
    with pytest.raises(DeviceError, match=message):
        ForceJoystick(Bench(monkeypatch, pushes)).check("Push.")


def test_the_opening_check_waits_for_the_peak(monkeypatch):
    bench = Bench(monkeypatch, [(102.13, 0.5, 2)])
    assert ForceJoystick(bench).check("Push.") == pytest.approx(2, abs=0.1)


def test_mistakes_are_named(monkeypatch):
    bench = Bench(monkeypatch)
    with pytest.raises(InputError, match="Did you mean 'forward'"):
        bench.trial("forwards")
    bench.devices.rig = Rig()
    with pytest.raises(DeviceError, match=r"Add a \[joystick\] table"):
        ForceJoystick(bench)
    with pytest.raises(InputError, match=r"must be names in daq\.channels"):
        load_rig("virtual", {"joystick": {"x": "force"}})


@pytest.mark.live
def test_the_dual_task_demo_runs_every_stage_to_a_report(cli, tmp_path):
    counts = ("familiarisation_trials", "example_trials", "practice_trials", "block_trials")
    changes = [f"{name}=1" for name in counts] + ["short_interval_s=0.8", "long_interval_s=1"]
    changes.append("rig.joystick.source=lsl")  # The Coder example uses the DAQ.
    cli("demo", "dual_task", "--out", tmp_path, *(f"--set={change}" for change in changes))
    [trials] = tmp_path.rglob("sub-*/**/trials.csv")
    rows = read_table(trials)
    stages = ["familiarisation", "example", "practice", "review", "main"]
    assert [row["stage"] for row in rows] == stages
    main = rows[-1]
    assert main["cue_on_lsl"] < main["cue_off_lsl"] < min(main["onset_lsl"], main["movement_lsl"])
    assert main["key"] in ("left", "right")
    [trace] = pyxdf.load_xdf(trials.with_name("recording.xdf"), [{"type": "Force"}])[0]
    assert np.ptp(trace["time_series"][:, 1]) > main["peak_force"] - 0.1
    [results] = tmp_path.rglob("results.json")
    assert json.loads(results.read_text())["behaviour"]["n_trials"] == 1
