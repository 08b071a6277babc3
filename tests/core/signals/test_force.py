import numpy as np
import pytest

from phasekit.core.errors import InputError
from phasekit.core.signals.force import PushDetector
from phasekit.simulation.force import MIN_PUSH_V, awkward_pushes, draw_push, push, resting_hand

ROBUST, PAPER = PushDetector("robust", MIN_PUSH_V), PushDetector("paper")
TIMES = np.arange(3000) / 1000


def minimum_jerk(since_s, peak, rise_s):
    u = np.clip(since_s / rise_s, 0, 1)
    return peak * (10 * u**3 - 15 * u**4 + 6 * u**5)


def ramp(since_s, peak, rise_s):
    return peak * np.clip(since_s / rise_s, 0, 1)


@pytest.mark.parametrize("shape", [push, minimum_jerk, ramp])
@pytest.mark.parametrize("sfreq", [125, 1000, 2048])
def test_noisy_onsets_are_found_within_5_ms(shape, sfreq):
    rng = np.random.default_rng(0)
    times = 1e5 + np.arange(3 * sfreq) / sfreq
    errors = []
    for onset in 1e5 + rng.uniform(0.8, 2.2, 15):
        trace = resting_hand(len(times), sfreq, rng) + shape(times - onset, *draw_push(rng))
        errors.append(ROBUST.find(times, trace).onset_s - onset)
    assert np.median(np.abs(errors)) < 0.005


@pytest.mark.parametrize("sfreq", [60, 1000])
@pytest.mark.parametrize(
    "hand", [{}, {"tremor_v": 0.15}, {"noise_v": 0.1}, {"drift_v": 0.15}, {"noise_v": 0}]
)
def test_a_resting_hand_gives_no_onset(hand, sfreq):
    rng = np.random.default_rng(0)
    times = np.arange(6 * sfreq) / sfreq
    assert not any(
        ROBUST.pushed(times, resting_hand(len(times), sfreq, rng, **hand)) for _ in range(20)
    )


def test_the_papers_rule_needs_exactly_15_rising_samples():
    def rise(n):
        return np.clip(np.arange(3000.0) - 1000, 0, n)

    assert PAPER.find(TIMES, rise(14)) is None
    assert PAPER.find(TIMES, rise(15)).onset_s == pytest.approx(1.0)


def test_the_methods_agree_on_a_clean_push_and_only_the_papers_fires_on_tremor():
    clean = 5 + push(TIMES - 1.5, 2, 0.15)
    assert ROBUST.find(TIMES, clean).onset_s == pytest.approx(
        PAPER.find(TIMES, clean).onset_s, abs=0.002
    )
    assert ROBUST.find(TIMES, clean).peak == pytest.approx(2, abs=0.01)
    tremor = 0.02 * np.sin(2 * np.pi * 10 * TIMES)
    assert PAPER.pushed(TIMES, tremor)
    assert not ROBUST.pushed(TIMES, tremor)


def test_a_pull_a_spike_and_a_steady_lean_are_not_pushes():
    spike = np.where((TIMES > 1) & (TIMES < 1.004), 5.0, 0)
    for trace in (-push(TIMES - 1, 2, 0.15), spike, 0.3 * TIMES):
        assert ROBUST.find(TIMES, trace) is None


def test_the_first_of_two_pushes_counts():
    trace = push(TIMES - 1, 1, 0.15) + push(TIMES - 2, 3, 0.15)
    assert ROBUST.find(TIMES, trace).onset_s == pytest.approx(1, abs=0.003)


def test_uneven_stamps_and_missing_samples():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 3, 1500))
    trace = push(times - 1.5, 2, 0.15) + rng.normal(0, 0.004, 1500)
    trace[::50] = np.nan
    assert ROBUST.find(times, trace).onset_s == pytest.approx(1.5, abs=0.005)


@pytest.mark.parametrize("n_samples", [0, 1, 400])
def test_a_trace_shorter_than_the_baseline_has_no_push(n_samples):
    assert ROBUST.find(TIMES[:n_samples], TIMES[:n_samples] * 100) is None


def test_a_trace_that_ends_on_the_flank_still_gives_an_onset():
    trace = push(TIMES - 2.94, 2, 0.15)
    assert ROBUST.find(TIMES, trace).onset_s == pytest.approx(2.94, abs=0.005)


def test_a_misspelt_method_is_named():
    with pytest.raises(InputError, match="Did you mean 'robust'"):
        PushDetector("robst")


@pytest.mark.parametrize("sfreq", [250, 1000])
def test_pushes_of_other_shapes_are_timed_from_where_the_force_starts_to_rise(sfreq):
    rng, times, errors = np.random.default_rng(0), np.arange(4 * sfreq) / sfreq, {}
    for onset in rng.uniform(1.2, 2.2, 20):
        hand = resting_hand(len(times), sfreq, rng)
        for name, trace in awkward_pushes(times - onset, rng).items():
            errors.setdefault(name, []).append(ROBUST.find(times, hand + trace).onset_s - onset)
    assert np.median(np.abs(errors.pop("slow and weak"))) < 0.02
    for name, errors_s in errors.items():
        assert np.quantile(np.abs(errors_s), 0.8) < 0.015, name
