import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phasekit.core.signals.alignment import AlignmentError, align


def session(rng, n=200):
    return 1000 + np.cumsum(rng.uniform(1, 4, n))


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.floats(-1e9, 1e9), st.floats(-1e-3, 1e-3), st.floats(0, 0.3))
def test_recovers_the_map_with_missing_and_extra_events(seed, offset_s, drift, lost):
    rng = np.random.default_rng(seed)
    logged = session(rng)
    truth = offset_s + (1 + drift) * logged
    kept = np.flatnonzero(rng.random(len(logged)) >= lost)
    extra = rng.uniform(truth[0] - 100, truth[-1] + 100, 40)
    fit = align(logged, np.r_[truth[kept] + rng.normal(0, 0.001, len(kept)), extra])
    assert np.abs(fit.to_recorded(logged) - truth).max() < 0.001
    assert np.abs(fit.to_logged(truth) - logged).max() < 0.001
    assert set(kept) <= set(fit.logged)
    assert 0.0007 < fit.residual_s < 0.003


def test_indices_refer_to_the_lists_as_given():
    fit = align([7.0, np.nan, 1.0, 2.5, 11.2], [111.2, 101.0, 50.0, 107.0, 102.5])
    assert (fit.logged.tolist(), fit.recorded.tolist()) == ([2, 3, 0, 4], [1, 4, 3, 0])


@pytest.mark.parametrize("n", [5, 12, 300])
def test_another_session_is_refused(n):
    rng = np.random.default_rng(n)
    for _ in range(4):
        with pytest.raises(AlignmentError, match="do not fit"):
            align(session(rng, n), session(rng, n), min_fraction=0)


def test_a_flickering_sensor_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(AlignmentError):
        align(session(rng, 30), np.cumsum(rng.uniform(0.004, 0.008, 20000)))


def test_even_spacing_needs_every_event_or_codes_or_breaks():
    logged = np.arange(100.0)
    assert align(logged, logged + 5).offset_s == pytest.approx(5)
    with pytest.raises(AlignmentError, match="two ways"):
        align(logged, logged[1:] + 5)
    codes = np.random.default_rng(0).integers(1, 4, 100)
    assert align(logged, logged[1:] + 5, codes=(codes, codes[1:])).offset_s == pytest.approx(5)
    logged += np.repeat([0, 13.3, 31.7, 40.2, 77.9], 20)
    assert align(logged, logged[1:] + 5).offset_s == pytest.approx(5)


def test_a_sequence_recorded_twice_is_ambiguous():
    logged = session(np.random.default_rng(0), 50)
    with pytest.raises(AlignmentError, match="two ways"):
        align(logged, np.r_[logged, logged + 500])


def test_too_few_events():
    with pytest.raises(AlignmentError, match="at least 3"):
        align([1, 2, 3], [])
