"""How fast a simulated participant responds to a flash, given the alpha phase that it met."""

import math

import numpy as np

from phasekit.simulation.studies.difficult import Habits

MODULATION_S = 0.012
MEAN_RT_S = 0.206
_LAPSE_SHARE = 0.03


def reaction_time_s(
    phase_deg: float,
    effect: float,
    rng: np.random.Generator,
    *,
    slowest_deg: float = 0.0,
    mean_s: float = MEAN_RT_S,
) -> float:
    """Draw the RT to a flash at this true phase.

    It is ex-Gaussian with an SD of 28 ms, plus `effect` × 12 ms × cos(phase - `slowest_deg`).
    A few trials are lapses, which may outlast the response time-out.
    """
    rt_s = mean_s + rng.normal(-0.02, 0.02) + rng.exponential(0.02)
    rt_s += effect * MODULATION_S * np.cos(np.radians(phase_deg - slowest_deg))
    if rng.random() < _LAPSE_SHARE:
        rt_s += rng.exponential(0.5)
    return max(float(rt_s), 0.001)


def with_habits(rt_s: float, habits: Habits) -> float:
    """Return the RT, changed if the participant anticipates or dozes in this trial."""
    if habits.does("anticipates"):
        return float(habits.rng.uniform(0.001, 0.04))
    return math.inf if habits.does("dozes") else rt_s
