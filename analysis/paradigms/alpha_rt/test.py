"""The main test: reaction times at the slow phase against those at the fast phase, in Stage 2."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.trials import (
    Measures,
    by_participant,
    for_each,
)
from phasekit.analysis.stats.inference import TTest, t_test, t_test_independent
from phasekit.core.errors import NotEnoughData


def stage2_rts_ms(person: Measures, *, strict: bool = False) -> tuple[pd.Series, pd.Series]:
    """Return the RTs at the slow and at the fast phase. `strict` wants the target bin itself."""
    trials = person.kept("stage2")
    if strict:
        trials = trials[trials["verdict"] == "hit"]
    slow, fast = (trials.loc[trials["condition"] == c, "rt_ms"] for c in ("slow", "fast"))
    if min(len(slow), len(fast)) < 2:
        raise NotEnoughData(
            f"Stage 2 kept {len(slow)} slow-phase and {len(fast)} fast-phase trial(s), "
            "and the test needs 2 of each."
        )
    return slow, fast


def stage2_table(measures: Sequence[Measures], *, strict: bool = False) -> pd.DataFrame:
    """Return each participant's one-tailed test of slow against fast."""

    def test(participant: Measures) -> dict[str, Any]:
        slow, fast = stage2_rts_ms(participant, strict=strict)
        result = t_test_independent(slow, fast, "greater")
        return {
            "n_fast": len(fast),
            "n_slow": len(slow),
            "fast_ms": fast.mean(),
            "slow_ms": slow.mean(),
            "difference_ms": result.estimate,
            "t": result.t,
            "df": result.df,
            "p": result.p,
        }

    return by_participant(for_each(measures, test))


def group_test(table: pd.DataFrame) -> TTest:
    """Return the one-tailed paired test over the participants of a `stage2_table`."""
    if len(table) < 2:
        raise NotEnoughData("the group test needs 2 participants with Stage 2 data.")
    return t_test(table["difference_ms"], alternative="greater")


def primary(measures: Sequence[Measures], job: Job[Options]) -> Primary:
    """Test slow against fast in Stage 2: over participants, or over the trials of just one."""
    name = "Stage 2 RT at the slow phase minus the fast phase (ms), one-tailed"
    try:
        table = stage2_table(measures)
    except NotEnoughData as error:
        return Primary(name, None, None, str(error))
    estimate = float(table["difference_ms"].mean())
    if len(table) == 1:
        note = "One participant: the test is over trials, and holds for that person only."
        return Primary(name, estimate, float(table["p"].iloc[0]), note)
    try:
        return Primary(name, estimate, float(group_test(table).p))
    except NotEnoughData as error:
        return Primary(name, estimate, None, str(error))
