import numpy as np
import pytest

from phasekit.core.design.fixation import judge_fixation

TIMES = np.arange(-0.2, 2, 1 / 120)


def during(start_s, end_s, value):
    return np.where((start_s <= TIMES) & (end_s > TIMES), value, 0.0)


@pytest.mark.parametrize(
    ("x_deg", "centred", "broken"),
    [
        (during(1, 1.2, 3), True, True),
        (during(1.7, 2, 3), True, False),  # After the time that is judged.
        (during(1, 1.2, np.nan) + during(0.98, 1.22, 8), True, False),  # A blink's edges.
        (1.8 + during(1, 1.2, 0.5), True, False),  # A tracker that has drifted.
        (4 + 0 * TIMES, True, True),  # Staring at the stimulus from the start.
        (4 + 0 * TIMES, False, False),
        (4 + during(1, 1.2, 3), False, True),
        (during(0.2, 2, np.nan), True, None),
        (np.nan * TIMES, True, None),
    ],
)
def test_verdicts(x_deg, centred, broken):
    gaze = np.array([x_deg, 0 * TIMES]) + np.random.default_rng(0).normal(0, 0.1, (2, len(TIMES)))
    assert judge_fixation(TIMES, gaze, 0, 1.6, 2, centred)["fixation_broken"] is broken


def test_a_tracker_that_has_stopped_gives_no_verdict():
    assert judge_fixation(np.empty(0), np.empty((2, 0)), 0, 1, 2, True)["fixation_broken"] is None
