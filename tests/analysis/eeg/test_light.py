import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import dual_task, gratings
from phasekit.analysis.readers.runs.participant import Participant

FLIPS_S = np.arange(1.0, 21)
LAG_S = 0.02


def person_with_sensor(monkeypatch, lit_s=FLIPS_S + LAG_S, **columns):
    times = np.arange(0, 22, 0.001)
    since_s = times - lit_s[:, None]
    trace = (np.clip(since_s / 0.004, 0, 1) * (since_s < 0.05)).sum(axis=0)
    trace += np.random.default_rng(0).normal(0, 0.005, len(times))
    recording = Recording(trace[None], times, 1000, ["Photodiode"], ["misc"])
    monkeypatch.setattr(Participant, "recording", lambda self, stream_type="EEG": recording)
    rows = {"stage": "main", "session": "1", "onset_lsl": FLIPS_S, "light_lsl": None} | columns
    return Participant("p", pd.DataFrame(rows), pd.DataFrame(), {"run": 1})


def test_the_runs_own_light_is_kept(monkeypatch):
    person = person_with_sensor(monkeypatch, light_lsl=FLIPS_S + 0.03)
    assert with_recorded_light(person) is person


def test_a_sensor_must_see_most_of_the_stimuli_that_were_shown(monkeypatch):
    person = person_with_sensor(monkeypatch, FLIPS_S[:8] + LAG_S)
    assert with_recorded_light(person) is person
    person.trials.loc[8:, "onset_lsl"] = np.nan
    found_s = with_recorded_light(person).trials["light_lsl"].dropna()
    assert found_s.tolist() == pytest.approx(FLIPS_S[:8] + LAG_S, abs=0.001)


def test_the_dual_task_takes_its_lags_from_it(monkeypatch):
    person = person_with_sensor(monkeypatch, movement_lsl=FLIPS_S - 0.1, correct=1)
    measures = dual_task.measure(person, Job(dual_task.Options(), primary_only=True))
    assert measures.behaviour.main["lag_s"].to_numpy() == pytest.approx(0.1 + LAG_S, abs=0.001)


def test_the_grating_task_takes_its_reaction_times_from_it(monkeypatch):
    shown = {"cue_side": "left", "left_ori_deg": 45, "right_ori_deg": 45, "rotation_deg": 3}
    person = person_with_sensor(
        monkeypatch, valid=False, correct=True, duration_s=1.0, rt_s=0.5, **shown
    )
    measures = gratings.measure(person, Job(gratings.Options()))
    assert measures.behaviour["invalid_rt_ms"] == pytest.approx(500 - 1000 * LAG_S, abs=1)
