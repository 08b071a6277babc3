"""The pre-registered analyses: trial accounting, RT by bin, Stage 2 and the stopping rule."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from phasekit.analysis.job import Primary
from phasekit.analysis.paradigms.alpha_rt.figures import PHASE_LABEL, panels
from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.test import group_test, stage2_table
from phasekit.analysis.paradigms.alpha_rt.trials import (
    VERDICTS,
    Measures,
    for_each,
    pooled_trials,
)
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report, format_p, format_t
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals import circular

STAGES = ("training", "stage1", "stage2")


def answer(measures: Sequence[Measures], primary: Primary, options: Options) -> str:
    """Return the result in words."""
    if primary.p is None or primary.estimate is None:
        return f"There is too little data to say whether RT depends on alpha phase: {primary.note}"
    table = stage2_table(measures)
    found = "depended" if primary.p < options.significance else "was not shown to depend"
    direction = "slower" if primary.estimate > 0 else "faster"
    who = (
        f"one participant, {table[['n_fast', 'n_slow']].to_numpy().sum()} trials"
        if len(table) == 1
        else f"{(table['p'] < options.significance).sum()} of {len(table)} participants "
        "significant on their own"
    )
    return (
        f"Reaction time {found} on alpha phase. In Stage 2, responses at the phase predicted to be "
        f"slow were {abs(primary.estimate):.1f} ms {direction} than at the phase predicted to be "
        f"fast (one-tailed {format_p(primary.p)}; {who})."
    )


def behaviour(measures: Sequence[Measures]) -> dict[str, Any]:
    """Return the counts and mean RT of Stages 1 and 2, for `results.json`."""
    tables = [m.trials[m.trials["stage"].isin(STAGES[1:])] for m in measures]
    means_ms = pd.Series([t.loc[t["valid"], "rt_ms"].mean() for t in tables], dtype=float)
    return {
        "n_participants": len(measures),
        "n_trials": sum(len(t) for t in tables),
        "n_valid": sum(int(t["valid"].sum()) for t in tables),
        "mean_rt_ms": means_ms.mean(),
    }


def stopping_rule(n_tested: int, n_significant: int, options: Options) -> tuple[str, str]:
    """Return "stop" or "continue", and why.

    `n_significant` counts among the first `min_participants` only: the rule looks once.
    """
    if n_tested < options.min_participants:
        return "continue", f"the rule applies from {options.min_participants} participants on"
    found = f"{n_significant} of the first {options.min_participants} show the effect"
    if n_significant < options.min_significant:
        return "stop", f"{found}, fewer than {options.min_significant}"
    if n_tested >= options.max_participants:
        return "stop", f"{found}, and the most planned, {options.max_participants}, have been run"
    return "continue", f"{found}, so the study goes on to {options.max_participants}"


def write(measures: Sequence[Measures], options: Options, report: Report) -> None:
    """Add the planned analyses to the report."""
    with report.part("Stage 2: slow phase against fast phase"):
        _stage2(measures, report)
    with report.part("Stopping rule"):
        _stopping_rule(measures, options, report)
    with report.part("Stage 1: RT by phase bin"):
        _rt_by_bin(measures, report)
    with report.part("Trial accounting"):
        _accounting(measures, report)


def _stage2(measures: Sequence[Measures], report: Report) -> None:
    table = stage2_table(measures)
    if untested := [m.id for m in measures if m.id not in set(table["participant"])]:
        report.warnings.append(f"Too few Stage 2 trials to test: {', '.join(untested)}.")
    report.table("stage2", table, "Each participant's one-tailed test of slow against fast.")
    if len(table) == 1:
        return
    caption = "Mean RT at the phases that Stage 1 predicted. Grey: participants. Blue: their mean."
    with report.figure(caption, width_in=4) as figure:
        axes = figure.add_subplot(ylabel="RT (ms)")
        plots.paired_points(axes, table[["fast_ms", "slow_ms"]], ["Fast phase", "Slow phase"])
    test = group_test(table)
    report.results["stage2"] = asdict(test)
    report.text(
        f"Group: slow minus fast is {test.estimate:.2f} ms "
        f"(SD {table['difference_ms'].std():.2f}), {format_t(test)}, dz = {test.d:.2f}."
    )


def _stopping_rule(measures: Sequence[Measures], options: Options, report: Report) -> None:
    in_order_run = sorted(measures, key=lambda participant: participant.started)
    p = stage2_table(in_order_run)["p"]
    n_significant = int((p[: options.min_participants] < options.significance).sum())
    decision, reason = stopping_rule(len(p), n_significant, options)
    report.results["stopping_rule"] = {
        "decision": decision,
        "n_tested": len(p),
        "n_significant": n_significant,
    }
    report.text(f"{decision.capitalize()}: {reason}. Tested so far: {len(p)}.")


def _bin_means(participant: Measures) -> pd.DataFrame:
    trials = participant.kept("stage1")
    if trials.empty:
        raise NotEnoughData("Stage 1 has no valid trials.")
    rts = trials.groupby(trials["hit_bin"].astype(int).rename("bin"))["rt_ms"]
    table = rts.agg(n="size", mean_rt_ms="mean", sem_ms="sem").reset_index()
    table.insert(0, "participant", participant.id)
    table.insert(2, "phase_deg", table["bin"] * 360 / participant.settings["n_bins"])
    # The phases that Stage 2 aimed at. A run that was cut short has none.
    aims = (
        participant.trials.dropna(subset="condition")
        .groupby("target_phase_deg")["condition"]
        .last()
    )
    return table.assign(
        chosen_as=table["phase_deg"].round(6).map(aims.rename(lambda d: round(d, 6)))
    )


def _rt_by_bin(measures: Sequence[Measures], report: Report) -> None:
    tables = for_each(measures, _bin_means)
    report.table("rt_by_bin", pd.concat(tables.values()))
    caption = "Mean RT ± SE in each bin. ▼ became Stage 2's fast phase, and ▲ its slow phase."
    with panels(report, tables, caption, PHASE_LABEL, "RT (ms)") as drawn:
        for axes, table in drawn:
            axes.errorbar(table["phase_deg"], table["mean_rt_ms"], table["sem_ms"], marker=".")
            for condition, style in (("fast", "C2v"), ("slow", "C1^")):
                chosen = table[table["chosen_as"] == condition]
                axes.plot(chosen["phase_deg"], chosen["mean_rt_ms"], style, markersize=9, zorder=3)
    ranked = [table.sort_values("mean_rt_ms").iloc[[0, -1]] for table in tables.values()]
    gaps = pd.DataFrame([pair[["mean_rt_ms", "phase_deg"]].diff().iloc[1] for pair in ranked])
    report.text(
        f"The slowest and fastest bins differ by {gaps['mean_rt_ms'].mean():.1f} ms on average, "
        f"and lie {abs(circular.wrap_deg(gaps['phase_deg'])).mean():.0f}° apart. The extremes of "
        "noisy means differ even where there is no effect, so only Stage 2 tests it."
    )


def _accounting(measures: Sequence[Measures], report: Report) -> None:
    trials = pooled_trials(measures)
    if trials.empty:
        raise NotEnoughData("there are no trials.")
    counts = trials.groupby(["participant", "stage", "verdict"]).size().rename("n").reset_index()
    report.table("trial_accounting", counts)
    totals = pd.crosstab(trials["verdict"], trials["stage"]).reindex(columns=STAGES, fill_value=0)
    totals = totals.loc[
        list(dict.fromkeys([*(v for v in VERDICTS if v in totals.index), *totals.index]))
    ]
    totals.loc["all"] = totals.sum()
    report.show_table(
        totals.rename(VERDICTS).reset_index(),
        "What became of each trial, summed over participants (each one's: trial_accounting.csv).",
    )
    blocks = trials.groupby(["participant", "session", "run", "stage", "block"], sort=False).agg(
        n_trials=("trial", "size"), n_valid=("valid", "sum"), time_s=("block_time_s", "max")
    )
    report.table("blocks", blocks.reset_index())
    for participant in measures:
        times_s = blocks.loc[blocks.index.get_level_values(0) == participant.id, "time_s"]
        if n_cut := (times_s >= participant.settings["block_limit_s"]).sum():
            report.warnings.append(f"{participant.id}: {n_cut} block(s) reached the time limit.")
