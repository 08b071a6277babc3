"""What a student does in Builder with no code, run as Builder's Pilot button runs it."""

import pandas as pd
import pytest

from phasekit.core.files.run_folder import read_info
from phasekit.core.signals import circular

PARTS = {
    "EEGStreamComponent": {},
    "PhaseTriggerComponent": {"target_deg": "90", "calibration_s": "8", "gate": "0"},
    "PolygonComponent": {"startType": "condition", "startVal": "trigger.fired", "stopVal": "0.1"}
    | {"size": "(0.3, 0.2)", "ori": "30"},
    "PhotodiodeComponent": {"stimulus": "polygon"},
}


@pytest.mark.live
def test_three_components_give_a_phase_locked_screen_stimulus(pilot):
    done, run = pilot(PARTS, 10)
    assert done.returncode == 0, done.stderr
    assert (read_info(run)["simulated"], read_info(run)["finished"]) == (True, True)
    trials = pd.read_csv(run / "trials.csv")
    assert len(trials) == 10
    shown = pd.read_csv(run / "stimuli.csv")
    assert shown["trial"].tolist() == trials["trial"].tolist()
    looks = shown[["name", "width", "height", "ori_deg"]].drop_duplicates()
    assert looks.to_numpy().tolist() == [["polygon", 0.3, 0.2, 30]]
    assert trials["light_lsl"].notna().sum() >= 8
    # A busy computer flips late. What is tested is the aim, so the 10 Hz wave is wound back.
    aimed_deg = trials["measured_phase_deg"] - 3600 * (trials["onset_lsl"] - trials["planned_lsl"])
    assert circular.mean_vector(aimed_deg.dropna() - 90).real > 0.3


@pytest.mark.live
def test_a_trigger_that_gives_up_does_not_hold_the_routine(pilot):
    button = {"PhasekitButtonComponent": {"time_from": "photodiode", "forceEndRoutine": False}}
    done, run = pilot(PARTS | {"PhaseTriggerComponent": {"active": "False"}} | button, 3)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(run / "trials.csv")["rt_s"].isna().tolist() == [True] * 3
    assert not (run / "stimuli.csv").exists()
