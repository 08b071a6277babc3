import pickle

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meegkit.phase import ECHT
from scipy import signal

from phasekit.core.errors import InputError
from phasekit.core.phase import MAX_LEAD_S, METHODS, TriggerRule, calibrate
from phasekit.core.phase.reference import expected_accuracy, measure_onset, reference_analytic
from phasekit.core.phase.replay import replay
from phasekit.core.signals.channels import find_channel
from phasekit.core.signals.circular import mean_deg, sd_deg, wrap_deg
from phasekit.simulation.signals import blinks, pink_noise, rhythm

SFREQ = 250


def eeg(seconds=40, sfreq=SFREQ, seed=0, **alpha):
    rng = np.random.default_rng(seed)
    n = round(seconds * sfreq)
    return rhythm(n, sfreq, rng, **alpha).real + pink_noise(1, n, sfreq, rng)[0]


def sine(seconds, peak_hz=10.0, sfreq=SFREQ):
    return 20 * np.cos(2 * np.pi * peak_hz * np.arange(round(seconds * sfreq)) / sfreq)


def dirt(n, sfreq, mains_hz=50.0):
    t = np.arange(n) / sfreq
    return 20_000 + 200 * np.sin(2 * np.pi * 0.1 * t) + 20 * np.sin(2 * np.pi * mains_hz * t)


def errors(predictor, x, lead_s=0.0, *, clean=None):
    """True minus forecast phase, about every 70 ms."""
    x, sfreq = np.atleast_2d(x), predictor.sfreq
    truth = reference_analytic(x[0] if clean is None else clean, sfreq, predictor.peak_hz)
    step, ahead, found = round(0.07 * sfreq), round(lead_s * sfreq), []
    predictor.reset()
    for end in range(step, x.shape[1] - round(sfreq), step):
        predictor.push(x[:, end - step : end])
        if end > sfreq:
            found.append(truth[end - 1 + ahead] * np.conj(predictor.forecast(ahead / sfreq)))
    return np.angle(found, deg=True)


@pytest.fixture(scope="module")
def predictors():
    return {method: calibrate(eeg(), SFREQ, method) for method in METHODS}


# Forecasts


@pytest.mark.parametrize("sfreq", [128, 160, 512, 5000])
@pytest.mark.parametrize(
    ("method", "most_deg"), [("paper", 40), ("echt", 25), ("ar", 35), ("wiener", 23)]
)
def test_every_method_follows_a_rhythm_at_any_rate(method, most_deg, sfreq):
    predictor = calibrate(eeg(20, sfreq), sfreq, method)
    error = errors(predictor, eeg(12, sfreq, seed=1), 0.02)
    assert sd_deg(error) < most_deg
    assert abs(mean_deg(error) - (20 if method == "paper" else 0)) < 10


def test_noise_cannot_be_forecast_far_ahead():
    noise = np.random.default_rng(0).normal(0, 10, (2, 60 * SFREQ))
    assert sd_deg(errors(calibrate(noise[0], SFREQ), noise[1], MAX_LEAD_S)) > 110


@pytest.mark.parametrize("method", ["wiener", "echt"])
@pytest.mark.parametrize("lead_s", [0, 0.0137, 0.05, 0.2049, MAX_LEAD_S])
def test_phase_and_amplitude_of_a_cosine_between_samples(method, lead_s):
    predictor = calibrate(sine(20, 9.5), SFREQ, method)
    predictor.push(sine(2, 9.5))
    expected = 20 * np.exp(2j * np.pi * 9.5 * (2 - 1 / SFREQ + lead_s))
    assert predictor.forecast(lead_s) == pytest.approx(expected, abs=1.5)


def test_echt_agrees_with_meegkit():
    # At 256 Hz the window is a power of two, so meegkit does not pad it.
    predictor, gaps = calibrate(eeg(10, 256), 256, "echt", peak_hz=10), []
    peer = ECHT(7.5, 12.5, 256, filt_order=1)
    for window in eeg(20, 256, seed=1).reshape(-1, 128):
        predictor.push(window)
        gaps.append(predictor.forecast(0) / peer.fit_transform(signal.detrend(window)).ravel()[-1])
    assert sd_deg(np.angle(gaps, deg=True)) < 0.1


@pytest.mark.parametrize("method", METHODS)
@given(cuts=st.lists(st.integers(0, 9000), max_size=30))
def test_chunking_changes_nothing(predictors, method, cuts):
    predictor, x = predictors[method], eeg(36, seed=1)
    x[8000] = np.nan
    predictor.reset()
    predictor.push(x)
    whole = predictor.forecast(0.03)
    predictor.reset()
    for chunk in np.split(x, sorted(cuts)):
        predictor.push(chunk)
    assert whole
    assert predictor.forecast(0.03) == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_pickled_predictor_goes_on_sample_by_sample(predictors, method):
    predictor, x = predictors[method], eeg(4, seed=1)
    predictor.reset()
    predictor.push(x[:300])
    copy = pickle.loads(pickle.dumps(predictor))
    predictor.push(x[300:])
    for sample in x[300:]:
        copy.push([sample])
    assert copy.forecast(0.01) == pytest.approx(predictor.forecast(0.01))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 3e38])
def test_there_is_no_forecast_until_half_a_second_after_a_bad_sample(predictors, method, bad):
    predictor, x = predictors[method], eeg(2, seed=1)
    predictor.reset()
    assert predictor.forecast(0) == 0
    predictor.push([*x, bad, *x[:124]])
    assert (predictor.forecast(0), predictor.state) == (0, "artefact")
    predictor.push(x[124:125])
    assert abs(predictor.forecast(0)) > 0


@pytest.mark.parametrize("mains_hz", [49.9, 60])
@pytest.mark.parametrize("in_rest", [True, False])
def test_offset_drift_and_hum_cost_under_a_degree(predictors, mains_hz, in_rest):
    x = eeg(seed=1)
    added = dirt(len(x), SFREQ, mains_hz)
    predictor = calibrate(eeg() - in_rest * added, SFREQ)
    clean_deg = sd_deg(errors(predictors["wiener"], x))
    assert sd_deg(errors(predictor, x + added, clean=x)) < clean_deg + 1


def test_a_spoilt_rest_calibrates_nearly_as_well(predictors):
    rest, x = eeg() + 5000, eeg(seed=1)
    rest += blinks(len(rest), SFREQ, np.random.default_rng(0), per_minute=15)
    rest[2000:2050] = np.nan
    rest[4000:] += 3000
    rest[-1500:] = 0
    clean_deg = sd_deg(errors(predictors["wiener"], x))
    assert sd_deg(errors(calibrate(rest, SFREQ), x)) < clean_deg + 1


def shared_noise(seed, n_channels=4):
    """A weak rhythm in the first channel, under noise that the last one also sees."""
    rng = np.random.default_rng(seed)
    x = pink_noise(n_channels, 40 * SFREQ, SFREQ, rng, sd_uv=2).astype(float)
    x[[0, -1]] += rng.normal(0, 20, x.shape[1])
    x[0] += rhythm(x.shape[1], SFREQ, rng, amplitude_uv=5).real
    return x


@pytest.mark.parametrize("n_channels", [4, 20])
def test_extra_channels_help(n_channels):
    rest, x = shared_noise(0, n_channels), shared_noise(1, n_channels)
    alone_deg = sd_deg(errors(calibrate(rest[0], SFREQ), x[0], 0.05))
    assert sd_deg(errors(calibrate(rest, SFREQ), x, 0.05)) < alone_deg - 2


@pytest.mark.parametrize("fault", ["flat", "duplicate", "noisy", "missing"])
@pytest.mark.parametrize("in_rest", [True, False])
def test_a_bad_extra_channel_does_no_harm(fault, in_rest):
    rest, x = shared_noise(0), shared_noise(1)
    alone_deg = sd_deg(errors(calibrate(rest[0], SFREQ), x[0]))
    for part in [rest, x] if in_rest else [x]:
        noise = np.random.default_rng(2).normal(0, 500, part.shape[1])
        part[-1] = {"flat": 7, "duplicate": part[0], "noisy": noise, "missing": np.nan}[fault]
    assert sd_deg(errors(calibrate(rest, SFREQ), x)) < alone_deg + 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: calibrate(eeg(), SFREQ, "weiner"), "Did you mean 'wiener'"),
        (lambda p: calibrate(eeg(2), SFREQ), "at least 5 s"),
        (lambda p: calibrate([], SFREQ), "at least 5 s"),
        (lambda p: calibrate(eeg(), np.nan), "sfreq"),
        (lambda p: calibrate(eeg(), SFREQ, peak_hz=200), "peak_hz"),
        (lambda p: calibrate(shared_noise(0).T, SFREQ), "transposing"),
        (lambda p: calibrate(np.full(9999, 3.3), SFREQ), "flat"),
        (lambda p: calibrate(np.full(9999, 3.3), SFREQ, peak_hz=10), "flat"),
        (lambda p: calibrate(np.full(9999, np.nan), SFREQ, peak_hz=10), "missing"),
        (lambda p: p.push(np.ones((2, 5))), "1 channel"),
        (lambda p: p.push(["a"]), "real numbers"),
        (lambda p: p.forecast(-0.01), "lead_s"),
        (lambda p: p.forecast(50), "0 to 0.5 s"),
        (lambda p: TriggerRule(p, gate=75), "gate"),
        (lambda p: TriggerRule(p).plan(np.nan, 0, 0.1), "target_deg"),
        (lambda p: measure_onset(eeg(), SFREQ, 10, 1e6), "position"),
        (lambda p: measure_onset(eeg(), SFREQ, 10, 500, "zerophase"), "zero_phase"),
    ],
)
def test_bad_input_names_its_cause(predictors, call, message):
    with pytest.raises(InputError, match=message):
        call(predictors["wiener"])


# The firing rule


def steady_rule(method="wiener", gate=0.0):
    """A rule whose newest sample is the peak of a 10 Hz cosine."""
    rule = TriggerRule(calibrate(sine(20), SFREQ, method), gate=gate)
    rule.push(sine(4 + 1 / SFREQ))
    return rule


@pytest.mark.parametrize("gate", [0, 0.75])
def test_a_plan_is_the_first_crossing_in_the_span(gate):
    rule = steady_rule(gate=gate)
    plan = rule.plan(90, 0.01, 0.2)
    assert (plan.lead_s, plan.amplitude_uv) == pytest.approx((0.025, 20), rel=0.02)
    assert plan.phase_deg == pytest.approx(90, abs=0.1)
    assert rule.plan(-270, 0.03, 0.2).lead_s == pytest.approx(0.125, abs=0.001)
    assert rule.plan(90, 0.01, 0.02) is None


def test_a_crossing_just_missed_fires_at_once():
    rule = steady_rule()
    assert rule.plan(90, 0.026, 0.04).lead_s == 0.026
    assert rule.plan(90, 0.028, 0.04) is None


def test_stale_data_gives_no_plan():
    assert steady_rule().plan(0, 0.3, 0.45) is None
    assert steady_rule().plan_at(0, 0.3, 0.05) is None


def test_a_screen_fires_only_if_the_phase_is_near_its_frame():
    rule = steady_rule()
    plan = rule.plan_at(90, 0.028, 0.004)
    assert (plan.lead_s, plan.phase_deg) == pytest.approx((0.028, 101), rel=0.02)
    assert rule.plan_at(90, 0.028, 0.002) is None


def test_the_paper_rule_keeps_its_guard_and_then_its_word():
    rule = steady_rule("paper")
    plan = rule.plan(20, 0.001, 0.01)
    assert 0.02 <= plan.lead_s < 0.12
    rule.push(sine(1)[1:21])
    assert rule.plan(20, 0.001, 0.01).lead_s == pytest.approx(plan.lead_s - 0.08)


def test_the_paper_rule_waits_while_the_rhythm_is_weak():
    rule = steady_rule("paper")
    rule.push(0.2 * sine(1.5)[1:])
    assert rule.state == "ok"
    assert rule.plan(0, 0.001, 0.01) is None


def test_the_gate_trades_waiting_for_accuracy(predictors):
    x = eeg(60, seed=1)[None]
    free, gated = (replay(TriggerRule(predictors["wiener"], gate=g), x) for g in (0, 0.75))
    assert sd_deg(gated.error_deg) < 0.75 * sd_deg(free.error_deg)
    assert np.median(free.wait_s) < 0.1 < np.median(gated.wait_s) < 2.5
    assert abs(mean_deg(gated.error_deg)) < 5


def test_the_gate_opens_again_after_the_rhythm_shrinks():
    rule = steady_rule(gate=0.75)
    rule.reset()
    rule.push(sine(40))
    rule.push(0.5 * sine(12))
    assert rule.plan(0, 0, 0.12) is None
    rule.push(0.5 * sine(12))
    assert rule.plan(0, 0, 0.12) is not None


def test_a_rule_warms_up_after_a_reset(predictors):
    rule = TriggerRule(predictors["wiener"])
    for _ in range(2):
        rule.push(eeg(2, seed=1))
        assert (rule.state, rule.plan(0, 0, 0.2)) == ("warming up", None)
        rule.push(eeg(2, seed=2))
        assert rule.state == "ok"
        rule.reset()


FAULTS = {
    "blink": (lambda x: x + 150 * np.hanning(len(x)), "artefact", 0.12),
    "step": (lambda x: x + 300, "artefact", 0),
    "muscle": (lambda x: x + np.random.default_rng(0).normal(0, 100, len(x)), "artefact", 0.02),
    "missing": (lambda x: x * np.nan, "artefact", 0),
    "stuck": (lambda x: np.full(len(x), x[0]), "flat", 0.03),
    "clipped": (lambda x: np.minimum(x, np.median(x)), None, 0.1),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("method", ["wiener", "paper"])
def test_nothing_fires_on_a_fault_and_the_rule_recovers(predictors, method, fault):
    spoil, state, within_s = FAULTS[fault]
    rule, x = TriggerRule(predictors[method], gate=0), eeg(6, seed=1) + 9000
    x[1000:1075] = spoil(x[1000:1075])
    noticed = 1000 + round(within_s * SFREQ)
    rule.push(x[:noticed])
    for sample in x[noticed:1100]:
        rule.push([sample])
        assert rule.state == state if state else rule.state != "ok"
        assert rule.plan(0, 0, 0.2) is rule.plan_at(0, 0.01, 0.05) is None
    rule.push(x[1100:])
    assert rule.plan(0, 0, 0.2) is not None


def test_bursts_and_coarse_samples_are_no_fault():
    predictor = calibrate(eeg().round(), SFREQ)
    x, states = eeg(60, seed=1, amplitude_uv=20).round(), []
    predictor.push(x[:250])
    for chunk in x[250:].reshape(-1, 10):
        predictor.push(chunk)
        states.append(predictor.state)
    assert states.count("ok") > 0.98 * len(states)


# After the fact


@pytest.mark.parametrize("sfreq", [160, 500])
def test_the_reference_is_a_hamming_fir_and_a_hilbert_transform(sfreq):
    x = eeg(20, sfreq)
    taps = signal.firwin(sfreq + 1, [8, 12], pass_zero=False, fs=sfreq)
    expected = signal.hilbert(np.convolve(x, taps, "same"))
    found = reference_analytic(x + dirt(len(x), sfreq), sfreq, 10)
    np.testing.assert_allclose(
        found[2 * sfreq : -2 * sfreq], expected[2 * sfreq : -2 * sfreq], atol=0.5
    )


def test_the_reference_is_unknown_only_near_a_missing_sample():
    x = eeg(8)
    x[1000] = np.nan
    unknown = np.flatnonzero(np.isnan(reference_analytic(x, SFREQ, 10)))
    assert unknown.tolist() == list(range(875, 1126))


@pytest.mark.parametrize("method", ["forward", "zero_phase"])
@pytest.mark.parametrize("peak_hz", [5, 10, 14])
def test_an_onset_between_samples_gets_its_phase(method, peak_hz):
    x = sine(10.6, peak_hz) + 20_000
    x[100] = np.nan
    phase_deg, ratio = measure_onset(x, SFREQ, peak_hz, 2507.4, method)
    assert abs(wrap_deg(phase_deg - 360 * peak_hz * 2507.4 / SFREQ)) < 2
    assert ratio == pytest.approx(1, abs=0.05)


def test_an_onset_in_a_lull_or_a_gap():
    x = sine(11)
    x[2250:] *= 0.2
    assert measure_onset(x, SFREQ, 10, 2500)[1] == pytest.approx(0.2, abs=0.02)
    assert np.isnan(measure_onset(x, SFREQ, 10, 2700)).all()
    x[2510] = np.nan
    assert np.isnan(measure_onset(x, SFREQ, 10, 2500)).all()


def test_expected_accuracy_follows_the_rhythms_strength():
    strong, weak = (expected_accuracy(eeg(amplitude_uv=uv), SFREQ) for uv in (20, 2))
    assert strong < 12 < 20 < weak
    assert np.isnan(expected_accuracy(eeg(7), SFREQ))


# Real recordings


def read_o1(path, noise_uv):
    raw = mne.io.read_raw_edf(path, verbose="error")
    sfreq = raw.info["sfreq"]
    x = 1e6 * raw.get_data(find_channel(raw.ch_names, "O1"))[0, : -round(2 * sfreq)]
    x += np.random.default_rng(0).normal(0, noise_uv, len(x))
    return x[: len(x) // 2], x[len(x) // 2 :], sfreq


def test_accuracy_on_twelve_people(real_data):
    now, ahead, dirty, firings = [], [], [], []
    for path in sorted(real_data.glob("eeg/Subject*_1.edf")):
        rest, x, sfreq = read_o1(path, 1)
        predictor = calibrate(rest, sfreq)
        now.extend(errors(predictor, x))
        ahead.extend(errors(predictor, x, 0.05))
        dirty.extend(errors(predictor, x + dirt(len(x), sfreq), clean=x))
        firings.append(replay(TriggerRule(predictor), x[None]))
    assert len(firings) == 12
    assert sd_deg(now) <= 36.5
    assert sd_deg(ahead) <= 48.5
    assert sd_deg(dirty) <= sd_deg(now) + 2
    assert sd_deg(np.concatenate([f.error_deg for f in firings])) <= 19
    assert max(np.median(f.wait_s) for f in firings) <= 1


def test_accuracy_on_a_short_raw_recording_at_160_hz(real_data):
    rest, x, sfreq = read_o1(real_data / "eeg" / "S001R02.edf", 0)
    assert sd_deg(replay(TriggerRule(calibrate(rest, sfreq)), x[None]).error_deg) <= 15
