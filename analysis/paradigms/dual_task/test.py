"""The main test: the paper's test of a rhythm in accuracy, and controls for other shapes."""

from collections.abc import Sequence

import numpy as np

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.dual_task.behaviour import Behaviour
from phasekit.analysis.paradigms.dual_task.measure import Measures
from phasekit.analysis.paradigms.dual_task.options import Options
from phasekit.analysis.stats.controls import Control, weakest_p
from phasekit.analysis.stats.rhythm import brief_s, rhythm_beyond_shapes, transient_s
from phasekit.analysis.stats.vectors import hotelling_test, mean_length
from phasekit.core.errors import NotEnoughData

BEYOND = (
    "Three or more dips and peaks that fall in step with the frequency cannot be told from a "
    "rhythm. The controls apply to the main test alone: the other frequencies and the EEG are "
    "tested as in the paper."
)


def controls(people: Sequence[Behaviour], options: Options) -> list[Control]:
    """Return Hotelling's T² and its controls, or raise `NotEnoughData`."""
    paper_p = float(hotelling_test([participant.primary_slope for participant in people])[1])
    if np.isnan(paper_p):
        raise NotEnoughData("the slopes do not vary between participants.")
    trials = [participant.used for participant in people if np.isfinite(participant.primary_slope)]
    lags_s, correct = ([own[name].to_numpy() for own in trials] for name in ("lag_s", "correct"))
    p = rhythm_beyond_shapes(lags_s, correct, options.primary_hz)
    stretch_ms = 1000 * transient_s(options.primary_hz)
    brief_ms = 1000 * brief_s(options.primary_hz)
    rivals = {
        "trend": ("a slow trend", "The rhythm beyond a parabola"),
        "steps": ("a step or a plateau", "The rhythm beyond a parabola and any two steps"),
        "transient": (
            "a single dip or peak, such as suppression by the movement",
            f"The rhythm outside any one stretch of {stretch_ms:.0f} ms",
        ),
        "two_transients": (
            "two brief changes, such as a dip and a later rebound",
            f"The rhythm outside any two stretches of {brief_ms:.0f} ms",
        ),
    }
    return [
        Control("paper", "chance", "The paper's test: Hotelling's T² on the slopes", paper_p),
        *(
            Control(name, *words, float(p[name]), options.controls)
            for name, words in rivals.items()
        ),
    ]


def primary(measures: list[Measures], job: Job[Options]) -> Primary:
    """Test the sine and cosine slopes and their controls. The estimate is the slopes' length."""
    test = "beyond trends, steps and transients" if job.options.controls else "Hotelling's T²"
    name = f"Predictive value of a {job.options.primary_hz:g} Hz rhythm ({test})"
    try:
        p = weakest_p(controls([m.behaviour for m in measures], job.options))
    except NotEnoughData as reason:
        return Primary(name, None, None, str(reason))
    return Primary(name, float(mean_length([m.behaviour.primary_slope for m in measures])[0]), p)
