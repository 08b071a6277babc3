"""The real experiments, with a participant or an experimenter who does something wrong."""

import json

import pandas as pd
import pytest

SLIPS = """
from phasekit.simulation.paradigms import dual_task
from phasekit.simulation.paradigms.dual_task import *


class Participant(dual_task.Participant):
    def on_marker(self, name, time_lsl, trial):
        if name != "question":
            return super().on_marker(name, time_lsl, trial)
        right, wrong = ("right", "left") if trial.tilt_deg > 0 else ("left", "right")
        presses = [(wrong, 0.2), ("backspace", 0.3), (right, 1.8)]
        for key, after_s in presses if trial.trial == 1 else [(wrong, 0.2)]:
            self.lab.press_key(key, time_lsl + after_s)
"""


def run(cli, what, out, changes):
    where = ["--participant=1", "--rig=virtual", "--preset=demo", f"--out={out}", "--seed=1"]
    done = cli("run", what, *where, *(f"--set={change}" for change in changes.split()))
    (folder,) = (path.parent for path in out.rglob("run.json"))
    return done, folder


@pytest.mark.live
def test_eyes_that_follow_the_cue_are_told_and_pause_the_run(cli, tmp_path):
    changes = "n_blocks=1 trials_per_block=6 fixation_s=0.2 cue_s=0.3 feedback_s=0.1 iti_s=0.1"
    done, folder = run(cli, "gratings", tmp_path, f"{changes} virtual.difficult=follows_cue")
    trials, events = pd.read_csv(folder / "trials.csv"), pd.read_csv(folder / "events.csv")
    broken = trials[trials.fixation_broken.eq(True)]
    assert len(trials) == 6 + (broken.times_repeated < 2).sum() > 6
    shown = pd.read_csv(folder / "stimuli.csv").query("text == 'Keep your eyes on the cross'")
    assert set(shown.trial) == set(broken.trial)
    alerts = json.loads((folder / "run.json").read_text("utf-8"))["alerts"]
    assert [alert["kind"] for alert in alerts] == ["looks_away"]
    assert "Alert: Their eyes left the cross" in done.stderr
    assert {"alert_pause", "resume"} <= set(events.name)


@pytest.mark.live
def test_the_undo_key_takes_a_typed_answer_back(cli, tmp_path):
    cli("new", tmp_path / "fork", "--from", "dual_task")
    (tmp_path / "fork" / "simulation.py").write_text(SLIPS)
    changes = "familiarisation_trials=2 example_trials=0 practice_trials=0 blocks=0 undo_s=1"
    _, folder = run(cli, tmp_path / "fork", tmp_path / "data", changes)
    trials = pd.read_csv(folder / "trials.csv")
    assert (trials.correct.tolist(), trials.undone.tolist()) == ([1, 0], [True, False])
