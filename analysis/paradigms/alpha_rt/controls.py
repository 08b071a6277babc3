"""Repeat Stage 2's test with other influences on reaction time regressed out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasekit.analysis.paradigms.alpha_rt.test import group_test, stage2_table
from phasekit.analysis.paradigms.alpha_rt.trials import Measures
from phasekit.analysis.readers.tables.values import numeric_column
from phasekit.analysis.stats.controls import Control
from phasekit.core.errors import NotEnoughData

BEYOND = (
    "The two phases are aimed at in random order and tested on new trials, so the main test needs "
    "no control, and these rows are checks. The response to the flash could still decide which "
    "trials are kept, above all with phase_check = 'zero_phase'."
)
_RIVALS = {
    "onset_lsl": ("drift", "slow drift", "the time on the task"),
    "wait_s": ("wait", "the length of the wait", "the wait for the trigger"),
    "forecast_amplitude_uv": ("amplitude", "the amplitude of alpha", "alpha's amplitude"),
}


def controls(measures: Sequence[Measures], paper_p: float) -> list[Control]:
    """Return the planned test, and the same after each rival has been regressed out."""
    tests = [Control("paper", "chance", "The paper's test: slow against fast in Stage 2", paper_p)]
    for column, (name, rival, what) in _RIVALS.items():
        try:
            table = stage2_table([_without(participant, column) for participant in measures])
            p = float(group_test(table).p if len(table) > 1 else table["p"].iloc[0])
        except NotEnoughData:
            p = None
        test = f"The same, less a parabola in {what}"
        tests.append(Control(name, rival, test, p, required=False))
    return tests


def _without(participant: Measures, column: str) -> Measures:
    """Keep the Stage 2 trials in which a column is known, and take its effect out of their RTs."""
    trials = participant.kept("stage2")
    values = numeric_column(trials, column).dropna()
    trials = trials.loc[values.index]
    basis = np.vander(values - values.mean(), 3)
    rt_ms = trials["rt_ms"] - basis @ np.linalg.lstsq(basis, trials["rt_ms"])[0]
    return replace(participant, trials=trials.assign(rt_ms=rt_ms))
