"""Firing on precision, following the person, and the measure of accuracy."""

import pickle

import numpy as np
import pytest
from scipy import signal

from phasekit.core.errors import InputError
from phasekit.core.phase import METHODS, TriggerRule, calibrate, refit
from phasekit.core.phase.accuracy import accuracy, summarise
from phasekit.core.phase.precision import error_deg
from phasekit.core.phase.reference import expected_accuracy, measure_onset
from phasekit.core.phase.refitting import Refitter, between_stimuli
from phasekit.core.phase.replay import replay
from phasekit.core.signals.circular import mean_deg, sd_deg
from phasekit.simulation.signals import pink_noise, rhythm

SFREQ = 250
LOOP = {"chunk_s": 0.02, "lead_s": 0.005}


def eeg(seconds, seed=0, sfreq=SFREQ, noise_uv=8.0, **alpha):
    rng, n = np.random.default_rng(seed), round(seconds * sfreq)
    return rhythm(n, sfreq, rng, **alpha).real + pink_noise(1, n, sfreq, rng, sd_uv=noise_uv)


def precise(predictor, most_deg=18):
    return TriggerRule(predictor, max_error_deg=most_deg)


@pytest.fixture(scope="module")
def weak():
    return calibrate(eeg(90, amplitude_uv=4), SFREQ)


@pytest.mark.parametrize("clarity", [0.7, 1.5, 3, 20])
def test_the_error_of_a_clarity_is_that_of_simulated_forecasts(clarity):
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (200_000, 2)) @ [1, 1j]
    expected_deg = sd_deg(np.angle(clarity + noise, deg=True))
    assert error_deg(clarity) == pytest.approx(expected_deg, rel=0.01)


@pytest.mark.parametrize("noise_uv", [8, 20])
def test_plans_know_their_error_even_in_noise_that_the_rest_lacked(noise_uv):
    predictor = calibrate(eeg(90, amplitude_uv=10), SFREQ)
    x = eeg(90, 1, noise_uv=noise_uv, amplitude_uv=10)
    firings = replay(precise(predictor, 40), x, ask_every_s=0.2, **LOOP)
    halves = np.array_split(np.argsort(firings.expected_error_deg), 2)
    low, high = (sd_deg(firings.error_deg[half]) for half in halves)
    expected = [firings.expected_error_deg[half].mean() for half in halves]
    assert low < high
    assert [low, high] == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_the_gate_give_an_expected_error(method):
    rule = TriggerRule(calibrate(eeg(20), SFREQ, method), gate=0)
    firings = replay(rule, eeg(20, 1), ask_every_s=0.1, **LOOP)
    assert not firings.fallback.any()
    expected_deg = np.sqrt(np.mean(firings.expected_error_deg**2))
    assert 0.5 < sd_deg(firings.error_deg) / expected_deg < 2


def test_a_stricter_limit_waits_longer_and_errs_less(weak):
    x = eeg(90, 1, amplitude_uv=6)
    loose, strict = (replay(precise(weak, most_deg), x, **LOOP) for most_deg in (40, 18))
    assert sd_deg(strict.error_deg) < 0.85 * sd_deg(loose.error_deg)
    assert strict.wait_s.mean() > 2 * loose.wait_s.mean()
    assert (strict.fallback == (strict.expected_error_deg > 18)).all()


def test_someone_with_no_rhythm_gets_trials_and_they_are_marked():
    predictor, x = calibrate(eeg(60, amplitude_uv=0), SFREQ), eeg(90, 1, amplitude_uv=0)
    firings = replay(precise(predictor), x, **LOOP)
    assert len(firings.wait_s) > 0.8 * firings.n_asked
    assert firings.fallback.mean() > 0.8
    anytime = replay(TriggerRule(predictor, gate=0), x, **LOOP)
    assert sd_deg(firings.error_deg) < 0.6 * sd_deg(anytime.error_deg)


def test_a_short_time_out_falls_back_more_readily(weak):
    rule, x, n_plans = precise(weak, 10), eeg(30, 1, amplitude_uv=2), np.zeros(2)
    for chunk in np.split(x, 300, axis=1):
        rule.push(chunk)
        n_plans += [rule.plan(0, 0, 0.12, timeout_s) is not None for timeout_s in (10, 0.5)]
    assert n_plans[1] > 1.5 * n_plans[0] > 0


def test_a_frames_miss_counts_towards_the_expected_error():
    sine = 20 * np.cos(2 * np.pi * 10 * np.arange(20 * SFREQ) / SFREQ)
    rule = precise(calibrate(sine, SFREQ))
    rule.push(sine[: 4 * SFREQ + 1])
    assert rule.plan_at(90, 0.025, 0.008).expected_error_deg < 2
    assert rule.plan_at(90, 0.03, 0.008).expected_error_deg == pytest.approx(18, abs=1)


@pytest.mark.parametrize("peak_hz", [9, 11])
def test_a_rhythm_that_has_changed_its_frequency_is_hit_without_bias(peak_hz):
    predictor, x = calibrate(eeg(60, amplitude_uv=8), SFREQ), eeg(60, 1, peak_hz=peak_hz)
    stale, following = (
        mean_deg(replay(rule, x, **LOOP).error_deg)
        for rule in (TriggerRule(predictor, gate=0.5), precise(predictor))
    )
    assert abs(stale) > 15
    assert abs(following) < 0.4 * abs(stale)


def test_the_response_to_a_stimulus_does_not_move_the_aim():
    def turn(noted):
        rule, x = precise(calibrate(eeg(30), SFREQ), 90), eeg(5, 1)
        rule.push(x[:, :1000])
        for _ in range(4):
            if noted:
                rule.note_stimulus()
            rule.push(eeg(0.7, 2, peak_hz=12, amplitude_uv=20))
        return rule._tracker.correction(0.01)

    assert abs(np.angle(turn(True), deg=True)) < 8 < abs(np.angle(turn(False), deg=True))


@pytest.mark.parametrize(("sfreq", "chunk_s"), [(250, 0.1), (2048, 0.1), (2048, 0.013)])
def test_long_chunks_and_large_offsets_fire_without_bias(sfreq, chunk_s):
    rest, x = (eeg(40, seed, sfreq) - 250_000 for seed in (0, 1))
    firings = replay(precise(calibrate(rest, sfreq)), x, chunk_s=chunk_s, ask_every_s=0.25)
    assert len(firings.wait_s) > 0.8 * firings.n_asked
    assert abs(mean_deg(firings.error_deg)) < 7
    assert sd_deg(firings.error_deg) < 22


def test_chunking_changes_no_plan(weak):
    x, plans = eeg(10, 1), []
    for n_chunks in (1, 357):
        rule = precise(pickle.loads(pickle.dumps(weak)), 90)
        for chunk in np.array_split(x, n_chunks, axis=1):
            rule.push(chunk)
        plan = rule.plan(0, 0, 0.2)
        plans.append((plan.lead_s, plan.expected_error_deg))
    assert plans[0] == pytest.approx(plans[1])


def test_a_short_rest_promises_no_more_than_the_run_gives():
    promised = [
        expected_accuracy(eeg(25, s, amplitude_uv=6), SFREQ, max_error_deg=18) for s in range(6)
    ]
    rule = precise(calibrate(eeg(25, amplitude_uv=6), SFREQ))
    real_deg = sd_deg(replay(rule, eeg(90, 9, amplitude_uv=6), **LOOP).error_deg)
    assert promised == pytest.approx([real_deg] * 6, rel=0.35)


def test_a_limit_and_a_gate_exclude_each_other(weak):
    with pytest.raises(InputError, match="not both"):
        TriggerRule(weak, gate=0.5, max_error_deg=18)
    with pytest.raises(InputError, match="max_error_deg"):
        precise(weak, 0)


# Refits


def test_a_refit_follows_the_peak_and_is_adopted_without_warming_up():
    predictor, later = calibrate(eeg(30), SFREQ), eeg(60, 1, peak_hz=11.5)
    rule = precise(predictor, 90)
    rule.push(later[:, :1000])
    rule.adopt(refit(predictor, later))
    assert rule.predictor.peak_hz == pytest.approx(11.5, abs=0.25)
    assert rule.plan(0, 0, 0.2) is not None
    assert refit(predictor, eeg(60, 1, peak_hz=10.25)).peak_hz == predictor.peak_hz
    assert refit(predictor, eeg(60, 1, peak_hz=6)).peak_hz == predictor.peak_hz


def test_a_refit_learns_the_error_but_not_a_fault():
    rest = eeg(20)
    refitter = Refitter(predictor := calibrate(rest, SFREQ), rest)
    refitter.add(eeg(60, 1, noise_uv=400))
    usual_uv = predictor.usual.error_uv[0]
    assert refitter.refit().usual.error_uv[0] == pytest.approx(usual_uv, rel=0.1)
    refitter.add(eeg(60, 1, noise_uv=20))
    assert refitter.refit().usual.error_uv[0] > 1.3 * usual_uv


def test_what_follows_a_stimulus_is_left_out():
    times_s = np.arange(1000) / 100
    assert between_stimuli(times_s, [-0.505, 2, 3.495, 20]) == [slice(30, 200), slice(430, 1000)]


# The measure of accuracy


def test_the_measure_does_not_share_the_forecasts_errors(weak):
    x = eeg(90, 1, amplitude_uv=4)
    firings = replay(TriggerRule(weak, gate=0.5), x, **LOOP)
    onsets = firings.onset_s * SFREQ
    taps = signal.firwin(SFREQ + 1, weak.peak_hz + np.array([-2, 2]), pass_zero=False, fs=SFREQ)
    turns = np.unwrap(np.angle(signal.hilbert(np.convolve(x[0], taps, "same"))))
    true_sd = sd_deg(
        np.degrees(np.interp(onsets, np.arange(len(turns)), turns)) - firings.target_deg
    )
    shown, forward = (
        sd_deg(
            [measure_onset(x, SFREQ, weak.peak_hz, at, how)[0] for at in onsets]
            - firings.target_deg
        )
        for how in ("zero_phase", "forward")
    )
    assert shown == pytest.approx(true_sd, abs=1)
    assert forward < true_sd - 3


def trials(seed, pull_deg=0.0, shift_deg=0.0):
    rng = np.random.default_rng(seed)
    targets_deg = 36.0 * rng.integers(10, size=100)
    pulled_deg = pull_deg * np.sin(np.radians(70 - targets_deg))
    return rng.normal(shift_deg, 15, 100) + pulled_deg, targets_deg


def test_a_response_that_pulls_the_phase_is_named_and_a_constant_error_is_not():
    found = [accuracy(*trials(seed, pull_deg=20)) for seed in range(30)]
    assert np.mean([f.pull_deg for f in found]) == pytest.approx(20, abs=1.5)
    assert "seems to bias" in found[0].caveat
    alarms = [accuracy(*trials(seed, shift_deg=30)).pull_deg is not None for seed in range(500)]
    assert sum(alarms) <= 3
    assert accuracy(trials(0)[0], 90).pull_deg is None


def test_the_caveat_follows_whether_there_was_a_stimulus():
    rows = [
        {"phase_error_deg": 10.0 * (n % 2), "target_phase_deg": 0, "stimulated": bool(n % 2)}
        for n in range(12)
    ]
    found = summarise([*rows, {"phase_error_deg": None}, {}])
    assert (found.n, found.text) == (12, "mean +5°, SD 5°")
    assert "may bias this. With no stimulus (6): mean +0°, SD 0°" in found.caveat
    assert "would tell" in summarise(rows[1::2]).caveat
    assert summarise(rows[::2]).caveat == summarise([]).caveat == ""
