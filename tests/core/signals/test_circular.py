import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phasekit.core.signals import circular


@given(st.floats(-1e4, 1e4))
def test_wrapping_keeps_the_direction(angle):
    wrapped = circular.wrap_deg(angle)
    assert -180 <= wrapped <= 180
    assert circular.mean_vector([wrapped]) == pytest.approx(circular.mean_vector([angle]))


def test_mean_and_sd_match_scipy_across_the_seam():
    angles = np.random.default_rng(0).normal(175, 40, (3, 200))
    limits = {"low": -180, "high": 180, "axis": 1}
    assert circular.mean_deg(angles, 1) == pytest.approx(stats.circmean(angles, **limits))
    assert circular.sd_deg(angles, 1) == pytest.approx(stats.circstd(angles, **limits))


def test_mean_and_sd_recover_a_wrapped_normal():
    angles = circular.wrap_deg(np.random.default_rng(0).normal(-170, 50, 50_000))
    assert circular.mean_deg(angles) == pytest.approx(-170, abs=1)
    assert circular.sd_deg(angles) == pytest.approx(50, abs=1)


def test_sd_is_zero_for_equal_angles_and_huge_for_even_ones():
    assert circular.sd_deg([33.0] * 7) == pytest.approx(0, abs=1e-5)
    assert 360 < circular.sd_deg(np.arange(0, 360, 10)) < np.inf


def test_bins_are_centred_on_their_angle():
    angles = [0, 17.9, 18.1, -17.9, -18.1, 180, -180, 359, 756]
    assert circular.phase_bin(angles, 10).tolist() == [0, 0, 1, 0, 9, 5, 5, 0, 1]


def test_v_test_agrees_with_the_exact_null_by_simulation():
    rng = np.random.default_rng(0)
    angles = rng.normal(40, 100, 40)
    v, p = circular.v_test(angles, 30)
    null = np.cos(rng.uniform(0, 2 * np.pi, (40_000, 40))).sum(axis=1)
    assert v == pytest.approx(sum(np.cos(np.radians(angle - 30)) for angle in angles))
    assert p == pytest.approx((null >= v).mean(), abs=0.01)


def test_v_test_finds_only_the_direction_that_was_planted():
    angles = np.random.default_rng(0).normal(170, 40, 30)
    assert circular.v_test(angles, -175)[1] < 1e-6
    assert circular.v_test(angles, 0)[1] > 0.99


def test_v_test_holds_its_level_on_uniform_angles():
    samples = np.random.default_rng(0).uniform(0, 360, (3000, 20))
    assert 0.035 < np.mean([circular.v_test(row, 90)[1] < 0.05 for row in samples]) < 0.065
