import numpy as np
import pytest
from scipy import signal

from phasekit.core.signals import delay

SFREQ, DELAY_S = 500, -0.0173
TRUE_S = np.arange(15_000) / SFREQ
TIMES_S = TRUE_S + DELAY_S


def pulses(seed, n=100):
    return 1 + np.cumsum(np.random.default_rng(seed).uniform(0.07, 0.17, n))


def in_samples(sent_s):
    rows = np.searchsorted(TRUE_S, sent_s)
    return delay.Bounds(TIMES_S[rows - 1], TIMES_S[rows])


def chunks(size):
    """When each chunk arrives, and the time of its last sample."""
    return TRUE_S[size - 1 :: size] + 0.003, TIMES_S[size - 1 :: size]


@pytest.mark.parametrize("seed", range(5))
def test_pulses_give_the_delay_to_a_fraction_of_a_sample_even_if_most_are_lost(seed):
    sent_s = pulses(seed)
    for came in (slice(None), slice(None, None, 7)):
        found = delay.estimate_delay(in_samples(sent_s[came]), sent_s)
        assert found.steady
        assert found.delay_s == pytest.approx(DELAY_S, abs=0.0005)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("late_share", [0, 0.15])
def test_markers_that_only_tell_their_chunk_give_it_too(seed, late_share):
    sent_s, (pulls_lsl, newest_s) = pulses(seed), chunks(10)
    chunk = np.searchsorted(TRUE_S[9::10], sent_s)
    # Read as a sample's stamp, the chunk's last would be 9 ms off, and must not be believed.
    by_stamp = delay.bounds_by_stamp(newest_s[chunk], TIMES_S, TIMES_S)
    assert not delay.estimate_delay(by_stamp, sent_s).steady
    chunk += np.random.default_rng(seed).random(len(chunk)) < late_share
    bounds = delay.bounds_by_arrival(pulls_lsl[chunk] + 0.0002, pulls_lsl, newest_s)
    found = delay.estimate_delay(bounds, sent_s)
    assert found.steady
    assert found.delay_s == pytest.approx(DELAY_S, abs=0.001)


@pytest.mark.parametrize("size", [4, 10, 50])
def test_a_program_that_only_echoes_the_codes_is_no_route(size):
    echoed_lsl = pulses(0) + 0.0003
    assert delay.bounds_by_stamp(echoed_lsl, TIMES_S, TIMES_S) is None
    assert delay.bounds_by_arrival(echoed_lsl, *chunks(size)) is None


def test_unrelated_events_give_no_steady_delay():
    assert not delay.estimate_delay(in_samples(pulses(1)), pulses(2)).steady
    assert delay.estimate_delay(in_samples(pulses(1, 30)), pulses(2)) is None


def square(edges_s):
    return 5000.0 * (np.searchsorted(edges_s, TRUE_S, side="right") % 2)


def test_the_sync_line_is_found_among_strong_rhythms_whatever_its_sign():
    edges_s = 1 + np.arange(7) / 2.2
    rhythms = 9000 * np.sin(2 * np.pi * np.array([[8.8], [11.0], [50]]) * TRUE_S)
    data = np.vstack([rhythms, -square(edges_s), np.zeros(len(TRUE_S))])
    row, polarity, rough_s = delay.find_steps(data, TIMES_S, edges_s)
    assert (row, polarity, rough_s) == (3, -1, pytest.approx(DELAY_S, abs=0.002))
    assert delay.find_steps(data[[0, 1, 2, 4]], TIMES_S, edges_s) is None


def test_the_delay_of_a_wave_is_the_filters_phase_delay():
    edges_s = 1 + np.arange(60) / 2 / 10.13
    sos = signal.butter(4, (1, 30), "bandpass", fs=SFREQ, output="sos")
    lag_s = -np.angle(signal.sosfreqz(sos, [10.13], fs=SFREQ)[1][0]) / (2 * np.pi * 10.13)
    found_s = delay.phase_delay_s(signal.sosfilt(sos, square(edges_s)), TIMES_S, edges_s, 0.0)
    assert lag_s > 0.005
    assert found_s == pytest.approx(DELAY_S + lag_s, abs=0.0003)
