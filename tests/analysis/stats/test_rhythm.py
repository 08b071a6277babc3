import numpy as np
import pytest
from scipy import special

from phasekit.analysis.stats import rhythm
from phasekit.analysis.stats.controls import Control, weakest_p, without_each
from phasekit.simulation.studies.nulls import Rival


def study(seed, gain_db, n_people=17):
    """Return lags and answers as in the dual task, with sensitivity raised by `gain_db(lags)`."""
    rng = np.random.default_rng(seed)
    lags_s = rng.uniform(-0.35, 0.25, (n_people, 250)) + rng.normal(0.03, 0.2, (n_people, 250))
    correct = rng.random(lags_s.shape) < 0.5 + 0.49 * special.ndtr(gain_db(lags_s) / 20 / 0.15)
    near = np.abs(lags_s) <= 0.6
    return [[row[own] for row, own in zip(x, near, strict=True)] for x in (lags_s, 1.0 * correct)]


def significant(gains_db):
    results = [rhythm.rhythm_beyond_shapes(*study(k, g), 4) for k, g in enumerate(gains_db)]
    return np.mean([max(p.values()) < 0.05 for p in results]), results


def test_a_swing_of_one_decibel_is_found():
    assert significant([lambda t: np.cos(8 * np.pi * t + 1)] * 30)[0] >= 0.8


def test_one_dip_passes_for_a_rhythm_only_until_it_is_allowed_for():
    rate, results = significant([lambda t: -3 * np.exp(-0.5 * ((t - 0.05) / 0.04) ** 2)] * 40)
    assert np.mean([p["trend"] < 0.05 for p in results]) > 0.5
    assert rate <= 0.1


def test_a_dip_with_a_late_rebound_passes_for_a_rhythm_only_until_both_are_allowed_for():
    def gain_db(t):
        dip, rebound = (np.exp(-0.5 * ((t - at_s) / 0.04) ** 2) for at_s in (-0.15, 0.225))
        return 3 * (rebound - dip)

    rate, results = significant([gain_db] * 30)
    assert np.mean([max(p["steps"], p["transient"]) < 0.05 for p in results]) > 0.3
    assert rate <= 0.1


@pytest.mark.parametrize("name", ["", "transient", "step", "plateau", "trend"])
def test_no_shape_passes_even_at_twice_the_size(name):
    gains = [lambda t, k=k: 6 * Rival(name, k).course(t, -0.3, 0.3) for k in range(30)]
    assert significant(gains)[0] <= 0.1


def test_the_p_is_that_of_turning_each_remainder_at_random():
    rng = np.random.default_rng(0)
    remainders = rng.normal(size=60) + 1j * rng.normal(size=60) + 0.15
    turned = np.exp(2j * np.pi * rng.random((40_000, 60))) @ remainders
    for explained in (0, 8, 100j):
        total = explained + remainders.sum()
        expected = (np.abs(explained + turned) >= abs(total)).mean()
        assert rhythm._p_of_remainder(total, remainders[:, None]) == pytest.approx(
            expected, abs=0.01
        )


def test_trials_that_span_no_more_than_one_transient_show_no_rhythm():
    lags_s = np.linspace(0, 0.14, 200)
    correct = 1.0 * (np.cos(8 * np.pi * lags_s) > 0)
    assert rhythm.rhythm_beyond_shapes([lags_s] * 9, [correct] * 9, 4)["transient"] == 1


def test_the_weakest_required_control_decides():
    ps = ((0.01, True), (0.2, True), (None, True), (0.9, False))
    assert weakest_p([Control("", "", "", *rest) for rest in ps]) == 0.2
    assert without_each([1, 2, 7], lambda rest: 1 / sum(rest)) == 1 / 3
    assert without_each([1, 2], sum) is None
