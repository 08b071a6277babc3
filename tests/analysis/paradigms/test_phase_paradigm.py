from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import phase
from phasekit.analysis.paradigms.phase.test import phase_map
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.stats.phase_regression import PhaseRegression

SFREQ, N_TRIALS = 100, 150
JOB = Job(phase.Options(n_permutations=100, n_freqs=8, low_hz=4, high_hz=20, earliest_s=0.1))


@dataclass
class Made(Participant):
    eeg: Recording | None = None

    def recording(self, stream_type="EEG"):
        return self.eeg


def person(seed, effect=0.0, rival=None):
    """Returns a participant, whose Oz has a rhythm near 10 Hz, and its phase at each onset."""
    rng = np.random.default_rng(seed)
    at = 200 + np.cumsum(rng.integers(200, 300, N_TRIALS))
    data = rng.normal(0, 3, (2, at[-1] + 200))
    sos = signal.butter(2, [9.5, 10.5], "bandpass", fs=SFREQ, output="sos")
    alpha = signal.hilbert(signal.sosfiltfilt(sos, rng.normal(0, 50, data.shape[1])))
    data[1] += alpha.real
    angle, slowness = np.angle(alpha[at]), rng.normal(0, 1, N_TRIALS)
    slowness += effect * np.cos(angle - np.pi / 2)
    before = at[:, None] + np.arange(-50, 0)
    if rival == "power":
        slowness += 2 * np.abs(alpha[at]) / np.abs(alpha).std()
    elif rival == "evoked":  # A cue's response, whose size tells how slow the trial will be.
        data[0, before] += np.outer(3 + slowness, np.sin(np.arange(50) * 0.5))
    elif rival == "ramp":
        data[0, before] += np.outer(slowness, np.linspace(0, 40, 50))
    elif rival == "drift":  # A rhythm whose phase at the onsets drifts as reaction time does.
        turn = np.linspace(0, 4 * np.pi, N_TRIALS)
        slowness += 2 * np.cos(turn)
        data[0, before] += 5 * np.cos(np.arange(50) * 0.5 + turn[:, None])
    trials = pd.DataFrame({"onset_lsl": at / SFREQ, "rt": 0.4 + 0.03 * slowness})
    trials = trials.assign(hit=slowness < 0, choice=np.where(slowness < 0, "left", "right"))
    eeg = Recording(data, np.arange(data.shape[1]) / SFREQ, SFREQ, ["Fz", "Oz"], ["eeg"] * 2)
    return Made(str(seed), trials, pd.DataFrame({"time_lsl": []}), eeg=eeg), angle


def p_of(*people):
    return phase.primary([phase.measure(one, JOB) for one, _ in people], JOB).p


def test_the_statistic_is_the_partial_r_squared_of_a_regression():
    rng = np.random.default_rng(0)
    angle, values = rng.uniform(0, 2 * np.pi, 80), rng.normal(0, 1, 80)
    nuisance = np.c_[np.ones(80), rng.normal(0, 1, (80, 3))]
    shares, locked = PhaseRegression(values, nuisance, 10, rng).explained(angle[None])
    full = sm.OLS(values, np.c_[nuisance, np.cos(angle), np.sin(angle)]).fit()
    assert not locked[0]
    assert shares[0, 0] == pytest.approx(1 - full.ssr / sm.OLS(values, nuisance).fit().ssr)


@pytest.mark.parametrize("outcome", ["rt", "hit", "choice"])
def test_a_planted_effect_is_found_where_it_is(outcome):
    made, angle = person(0, effect=1.5)
    job = replace(JOB, options=JOB.options.model_copy(update={"outcome": outcome}))
    found = phase_map([measures := phase.measure(made, job)])
    channel = found.peak[0]
    assert (found.channels[channel], found.p[found.peak] < 0.01) == ("Oz", True)
    assert found.rhythm_hz[found.peak] == pytest.approx(10, abs=0.5)
    error = np.exp(1j * (np.radians(measures.phase_deg[1, 4, -1]) - angle)).mean()
    assert abs(np.angle(error, deg=True)) < 10  # 0° is the positive peak.


def test_no_sample_from_the_event_onward_is_read():
    made, _ = person(0)
    first = phase.measure(made, JOB)
    for at in np.round(made.trials["onset_lsl"] * SFREQ).astype(int):
        made.eeg.data[:, at : at + 80] = 1e5 * at
    assert np.array_equal(phase.measure(made, JOB).z, first.z)


@pytest.mark.parametrize("rival", [None, "power", "evoked", "ramp", "drift"])
def test_rivals_are_not_taken_for_phase(rival):
    # At a true rate of 5%, more than 6 of 40 has a chance of 0.003.
    assert sum(p_of(person(seed, rival=rival)) < 0.05 for seed in range(40)) <= 6


def test_a_group_adds_up_but_one_person_cannot_carry_it():
    assert p_of(*(person(seed, effect=0.4) for seed in range(8))) < 0.05
    extreme = person(99, effect=5)
    assert sum(p_of(extreme, person(k), person(k + 50)) < 0.05 for k in range(20)) <= 4
