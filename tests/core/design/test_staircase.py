import numpy as np
import pytest
from scipy import stats

from phasekit.core.design.staircase import Staircase


def staircase(target=0.75):
    return Staircase(1.0, target, step_db=8, min_step_db=1, lowest=0.001, highest=2)


def test_steps_are_kaernbachs():
    stairs = staircase()
    stairs.update(True)
    assert 20 * np.log10(stairs.level) == pytest.approx(-2)
    stairs.update(False)  # Up and down steps are as p to 1 - p.
    assert 20 * np.log10(stairs.level) == pytest.approx(-2 + 6)
    stairs.update(True)  # The second reversal halves the step.
    assert 20 * np.log10(stairs.level) == pytest.approx(-2 + 6 - 1)


def test_it_steps_from_the_level_really_shown():
    stairs = staircase()
    stairs.update(True, shown=0.1)
    assert stairs.history == [(0.1, True)]
    assert stairs.level == pytest.approx(0.1 * 10 ** (-2 / 20))


@pytest.mark.parametrize("target", [0.6, 0.75, 0.9])
def test_it_finds_an_observers_threshold(target):
    rng, stairs = np.random.default_rng(0), staircase(target)
    observer = stats.norm(np.log10(0.05), 0.2)
    for noise in observer.rvs(2000, random_state=rng):
        stairs.update(np.log10(stairs.level) > noise)
    assert np.log10(stairs.threshold()) == pytest.approx(observer.ppf(target), abs=0.04)
    assert np.mean([correct for _, correct in stairs.history]) == pytest.approx(target, abs=0.02)


def test_a_guesser_ends_at_the_ceiling_and_a_perfect_observer_at_the_floor():
    guesser, perfect = staircase(), staircase()
    for correct in np.random.default_rng(0).random(500) < 0.5:
        guesser.update(bool(correct))
        perfect.update(True)
    assert 1.7 < guesser.threshold() <= 2
    assert perfect.threshold() == pytest.approx(0.001)
