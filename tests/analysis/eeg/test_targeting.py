from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.eeg import targeting
from phasekit.analysis.eeg.recording import Recording
from phasekit.core.signals.circular import wrap_deg


def run(number, **weights):
    notes = {"trigger_weights": weights} if weights else {}
    return SimpleNamespace(info={"session": "1", "run": number, "notes": notes})


def test_the_report_follows_each_runs_own_spatial_filter():
    times = np.r_[0:10:0.01, 100:110:0.01, 200:210:0.01]
    data = np.array([[5.0], [2.0]]) * np.ones(len(times))
    recording = Recording(data, times, 100, ["EEG C3", "Cz"], ["eeg", "eeg"])
    runs = [run(1), run(2, C3=1, Cz=-1), run(3, C3=0.5, Cz=3)]
    trials = pd.DataFrame({"session": "1", "run": [1, 2, 3], "onset_lsl": [4.0, 104.0, 204.0]})
    person = SimpleNamespace(runs=runs, notes=runs[-1].info["notes"], trials=trials)
    target = targeting.followed(person, recording, "C3")
    assert target.data[0].tolist() == [5] * 1000 + [3] * 1000 + [8.5] * 1000


def test_the_truth_is_taken_at_each_trials_own_peak():
    times = np.arange(0, 10, 0.004)
    data = np.cos(2 * np.pi * 8 * times) + np.cos(2 * np.pi * 15 * times)
    target = Recording(data[None], times, 250, ["O1"], ["eeg"])
    trials = pd.DataFrame({"trigger_peak_hz": [None, 15.0]})
    found_deg = targeting.true_phase_deg(target, trials, np.array([5.01, 5.01]), 8.0)
    assert wrap_deg(found_deg - 3.6 * np.array([8, 15])) == pytest.approx(0, abs=1)
