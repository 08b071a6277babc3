import numpy as np
import pytest
from scipy.special import ndtr

from phasekit.core.design.answers import AnswerOdds, OwnFunction


def first_alert(p_correct, rng, levels=None, prior=0.1):
    odds = AnswerOdds(prior / len(p_correct))
    for trial, p in enumerate(p_correct):
        level = 1.0 if levels is None else levels[trial]
        if odds.add(rng.random() < p, 0.75, level, "") and (kind := odds.likelier()):
            return kind, trial
    return None, np.inf


def test_the_forecast_settles_on_the_persons_own_function():
    rng, function = np.random.default_rng(0), OwnFunction(1.0, 0.75)
    levels = rng.choice([1.0, 2.0, 4.0], 600)
    truth = ndtr((levels / 3) ** 2)
    right = rng.random(600) < truth
    forecasts = np.array([function.add(*trial) for trial in zip(levels, right, strict=True)])
    assert np.abs(np.where(right, forecasts, 1 - forecasts) - truth)[-100:].max() < 0.07


def test_a_steady_person_is_not_taken_for_a_guesser_for_being_worse_than_expected():
    rng = np.random.default_rng(1)
    assert sum(first_alert([0.64] * 300, rng)[0] is not None for _ in range(30)) <= 3


@pytest.mark.parametrize(("after", "kind"), [(0.5, "at_chance"), (0.08, "swapped_keys")])
def test_trouble_is_found_soon_in_someone_who_was_better_than_expected(after, kind):
    rng = np.random.default_rng(2)
    alerts = [first_alert([0.92] * 150 + [after] * 60, rng, prior=0.01) for _ in range(15)]
    assert sum(found == kind for found, _ in alerts) >= 14
    assert 150 < np.median([trial for _, trial in alerts]) < 180


def test_errors_count_for_more_when_the_stimulus_has_grown():
    def delay(level):
        rng, levels = np.random.default_rng(3), [1.0] * 100 + [level] * 150
        return np.median(
            [first_alert([0.75] * 100 + [0.5] * 150, rng, levels)[1] for _ in range(9)]
        )

    assert delay(3.0) - 100 < (delay(1.0) - 100) / 2
