import numpy as np
import pytest
from scipy import optimize, stats

from phasekit.core.design.psychometric import Psychometric, fit_psychometric
from phasekit.core.errors import NotEnoughData


def test_the_threshold_is_the_75_percent_point():
    assert Psychometric(0.03, 0.2).p_correct([1e-9, 0.03, 1e3]) == pytest.approx([0.5, 0.75, 0.99])


def test_many_trials_give_the_least_squares_fit_and_the_truth():
    rng = np.random.default_rng(0)
    levels = np.repeat(np.geomspace(0.01, 0.1, 8), 1000)
    correct = rng.random(len(levels)) < Psychometric(0.03, 0.25).p_correct(levels)

    def curve(x, mean, sd):
        return 0.5 + 0.49 * stats.norm.cdf(np.log10(x), mean, sd)

    reference = optimize.curve_fit(curve, levels, correct, (-1.5, 0.2))[0]
    fit = fit_psychometric(levels, correct)
    assert curve(fit.threshold, *reference) == pytest.approx(0.75, abs=0.01)
    assert fit.threshold == pytest.approx(0.03, rel=0.05)
    assert fit.sd_log10 == pytest.approx(0.25, rel=0.15)


@pytest.mark.parametrize("correct", [[1] * 40, [0, 1] * 20, [0] * 40, [0, 1, 1]])
def test_answers_that_hold_no_threshold_give_none(correct):
    with pytest.raises(NotEnoughData):
        fit_psychometric(np.geomspace(0.01, 0.1, len(correct)), correct)
