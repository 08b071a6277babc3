import numpy as np
import pytest

from phasekit.core.signals.dejitter import SampleClock


def smooth(true_s, stamps_s, nominal_hz, chunk=10):
    clock = SampleClock(nominal_hz)
    pieces = [clock.smooth(stamps_s[i : i + chunk]) for i in range(0, len(stamps_s), chunk)]
    gaps_s = [true_s[i * chunk] for i, (_, gap) in enumerate(pieces) if gap]
    return np.concatenate([times for times, _ in pieces]) - true_s, gaps_s


@pytest.mark.parametrize("real_hz", [500.0, 500.1, 465.0])
def test_jitter_goes_and_the_real_rate_is_found(real_hz):
    true_s = 5000 + np.arange(30_000) / real_hz
    jitter_s = np.repeat(np.random.default_rng(0).normal(0, 0.003, 3000), 10)
    error_s, gaps_s = smooth(true_s, true_s + jitter_s, 500)
    assert not gaps_s
    assert np.abs(error_s[10_000:]).max() < 0.0006


@pytest.mark.parametrize("lost_s", [0.02, 3.0, -100.0])
def test_lost_samples_and_clock_resets_are_gaps_and_stretch_nothing(lost_s):
    true_s = np.arange(10_000) / 500 + lost_s * (np.arange(10_000) >= 5000)
    error_s, gaps_s = smooth(true_s, true_s, 500)
    assert gaps_s == [pytest.approx(true_s[5000], abs=0.25)]
    assert np.abs(error_s[5150:]).max() < 1e-6


def test_one_late_chunk_is_no_gap_and_moves_nothing():
    true_s = np.arange(5000) / 500
    stamps_s = true_s.copy()
    stamps_s[3000:3010] += 0.08
    error_s, gaps_s = smooth(true_s, stamps_s, 500)
    assert not gaps_s
    assert np.abs(error_s).max() < 1e-6
