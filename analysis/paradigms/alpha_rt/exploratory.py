"""The paper's exploratory analyses. Their p-values are not corrected for their number."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.alpha_rt.eeg import CYCLES
from phasekit.analysis.paradigms.alpha_rt.figures import PHASE_LABEL, panels
from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.test import group_test, stage2_rts_ms, stage2_table
from phasekit.analysis.paradigms.alpha_rt.trials import Measures, by_participant, for_each
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report, format_p, format_t
from phasekit.analysis.stats import phase_effects
from phasekit.analysis.stats.correlation import correlation, fifths
from phasekit.analysis.stats.inference import equivalence_test, t_test, t_test_independent
from phasekit.analysis.stats.phase_effects import Randomised
from phasekit.core.errors import NotEnoughData


def write(measures: Sequence[Measures], job: Job[Options], report: Report) -> None:
    """Add the exploratory analyses to the report."""
    report.section(
        "Exploratory analyses", "None of the p-values below is corrected for the others."
    )
    with report.part("Stage 2 with the target bins only"):
        _strict_bins(measures, report)
    with report.part("Smoothed RT over the cycle"):
        _one_cycle(measures, job, report)
    with report.part("Phase opposition of fast and slow trials"):
        _phase_opposition(measures, job, report)
    with report.part("Alpha waves of fast and slow trials"):
        _waves(measures, report)
    with report.part("Alpha power against RT"):
        _power(measures, report)
    with report.part("Equivalence test"):
        _equivalence(measures, job.options, report)


def _strict_bins(measures: Sequence[Measures], report: Report) -> None:
    table = stage2_table(measures, strict=True)
    report.table("stage2_strict", table, "As Stage 2, without the trials in neighbouring bins.")
    test = group_test(table)
    report.results["stage2_strict"] = asdict(test)
    report.text(f"Group: slow minus fast is {test.estimate:.2f} ms, {format_t(test)}.")


def _one_cycle(measures: Sequence[Measures], job: Job[Options], report: Report) -> None:
    def analyse(participant: Measures) -> tuple[Randomised, pd.DataFrame]:
        trials, n_bins = participant.kept("stage1"), participant.settings["n_bins"]
        data = (trials["measured_phase_deg"], trials["rt_ms"], n_bins)
        rng = job.rng("one cycle", participant.id)
        curve = {
            "participant": participant.id,
            "phase_deg": np.arange(n_bins) * 360 / n_bins,
            "relative_rt": phase_effects.smooth_by_phase(*data),
        }
        test = phase_effects.one_cycle_test(*data, rng, job.options.n_permutations)
        return test, pd.DataFrame(curve)

    results = for_each(measures, analyse)
    report.table("smoothed_rt", pd.concat(curve for _, curve in results.values()))
    caption = (
        "Stage 1 RT within ± 90° of each bin. The one-cycle wave of shuffled trials stays inside "
        f"the grey band {1 - job.options.significance:.0%} of the time."
    )
    with panels(report, results, caption, PHASE_LABEL, "RT from the mean (%)") as drawn:
        for axes, (test, curve) in drawn:
            chance = 100 * np.quantile(test.null, 1 - job.options.significance)
            axes.axhspan(-chance, chance, color="0.9")
            axes.plot(curve["phase_deg"], 100 * (curve["relative_rt"] - 1), marker=".")
    tests = {name: test for name, (test, _) in results.items()}
    caption = "The one-cycle Fourier amplitude, as a share of the mean RT."
    _randomised(tests, "one_cycle", "amplitude", caption, job.options, report)


def _phase_opposition(measures: Sequence[Measures], job: Job[Options], report: Report) -> None:
    def test(participant: Measures) -> Randomised:
        trials = participant.median_split().dropna(subset="forward_phase_deg")
        rng = job.rng("phase opposition", participant.id)
        return phase_effects.phase_opposition_sum(
            trials["forward_phase_deg"], trials["fast"], rng, job.options.n_permutations
        )

    caption = "Phase opposition sum at the flash, for Stage 1 trials split at the median RT."
    _randomised(for_each(measures, test), "phase_opposition", "pos", caption, job.options, report)


def _randomised(
    tests: dict[str, Randomised],
    name: str,
    statistic: str,
    caption: str,
    options: Options,
    report: Report,
) -> None:
    table = by_participant({who: {statistic: t.value, "p": t.p} for who, t in tests.items()})
    report.table(name, table, caption)
    group = phase_effects.group_mean(list(tests.values()))
    n_significant = int((table["p"] < options.significance).sum())
    report.results[name] = {"estimate": group.value, "p": group.p, "n_significant": n_significant}
    if len(tests) > 1:
        report.text(
            f"Significant in {n_significant} of {len(tests)} participants. Their mean, "
            f"{group.value:.3g}, against the means of their shuffles: {format_p(group.p)}."
        )


def _waves(measures: Sequence[Measures], report: Report) -> None:
    participants = [m for m in measures if len(m.waves_uv) == 2]
    if not participants:
        raise NotEnoughData("it takes EEG from a fast and a slow trial of Stage 1.")
    waves_uv = {
        kind: np.array([m.waves_uv[kind] for m in participants]) for kind in ("fast", "slow")
    }
    for waves in waves_uv.values():  # A slow rhythm fits fewer cycles into the epoch.
        waves[:, np.isnan(waves).any(axis=0)] = np.nan
    tidy = [
        pd.DataFrame({"participant": m.id, "trials": kind, "cycles": CYCLES, "mean_uv": wave})
        for m in participants
        for kind, wave in m.waves_uv.items()
    ]
    report.table("narrow_band", pd.concat(tidy).dropna())
    caption = (
        "Mean narrow-band EEG of Stage 1 trials split at the median RT, with 95% intervals over "
        "participants. The two-pass filter spreads the response to the flash back in time, and "
        "people whose fast phases differ cancel out: the phase opposition sum is the test."
    )
    with report.figure(caption, width_in=7) as figure:
        axes = figure.add_subplot(xlabel="Time from the flash (alpha cycles)", ylabel="EEG (µV)")
        axes.axvline(0, color="0.8")
        for kind, color, style in (("fast", "C2", "-"), ("slow", "C1", "--")):
            line: dict[str, Any] = {"color": color, "linestyle": style, "label": kind.capitalize()}
            plots.mean_band(axes, CYCLES, waves_uv[kind], confidence=0.95, **line)
        both_uv = (waves_uv["fast"] + waves_uv["slow"]).mean(axis=0) / 2
        axes.plot(CYCLES, both_uv, "k:", label="Both")
        figure.legend(loc="outside right upper")
    onset = np.abs(CYCLES).argmin()
    at_onset = {f"{kind}_uv": waves[:, onset].mean() for kind, waves in waves_uv.items()}
    report.results["narrow_band"] = at_onset
    report.text(
        f"At the flash: {at_onset['fast_uv']:.2f} µV before fast responses, and "
        f"{at_onset['slow_uv']:.2f} µV before slow ones."
    )


def _power(measures: Sequence[Measures], report: Report) -> None:
    def analyse(participant: Measures) -> tuple[dict[str, Any], pd.Series]:
        trials = participant.trials
        trials = trials[
            trials["valid"] & (trials["stage"] != "training") & (trials["power_uv2"] > 0)
        ]
        power, rts_ms = trials["power_uv2"], trials["rt_ms"]
        result = correlation(power, rts_ms, ranks=True)
        spread = {"mean_power_uv2": power.mean(), "sd_power_uv2": power.std()}
        row = {"n": result.n, **spread, "rho": result.r, "p": result.p}
        return row, rts_ms.groupby(fifths(power)).mean()

    results = for_each(measures, analyse)
    caption = "RT by alpha power in the 0.5 s before the flash. Grey: participants. Blue: mean."
    with report.figure(caption, width_in=5.5) as figure:
        axes = figure.add_subplot(xlabel="Fifth of each person's power", ylabel="RT (ms)")
        labels = ["Lowest", "2", "3", "4", "Highest"]
        plots.paired_points(axes, [means for _, means in results.values()], labels)
    table = by_participant({name: row for name, (row, _) in results.items()})
    report.table(
        "power_rt", table, "Two-tailed Spearman test over the valid trials of both stages."
    )
    if len(table) > 1:
        test = t_test(np.arctanh(table["rho"].clip(-0.999, 0.999)))
        report.results["power_rt"] = {"mean_rho": table["rho"].mean(), "t": test.t, "p": test.p}
        report.text(f"Group: mean rho is {table['rho'].mean():.3f}, {format_t(test)}.")


def _equivalence(measures: Sequence[Measures], options: Options, report: Report) -> None:
    bound_ms = options.equivalence_bound_ms

    def against_bound(participant: Measures) -> dict[str, Any]:
        slow, fast = stage2_rts_ms(participant)
        below_upper = t_test_independent(slow - bound_ms, fast, "less")
        above_lower = t_test_independent(slow + bound_ms, fast, "greater")
        return {
            "difference_ms": slow.mean() - fast.mean(),
            "p_equivalent": max(below_upper.p, above_lower.p),
            "p_above_bound": 1 - below_upper.p,
        }

    table = by_participant(for_each(measures, against_bound))
    report.table("equivalence", table, f"Each Stage 2 difference against ± {bound_ms:g} ms.")
    if len(table) < 2:
        raise NotEnoughData("the group test needs 2 participants with Stage 2 data.")
    test = equivalence_test(table["difference_ms"], bound_ms)
    report.results["equivalence"] = {"bound_ms": bound_ms, "t": test.t, "df": test.df, "p": test.p}
    found = "lies" if test.p < options.significance else "was not shown to lie"
    report.text(f"The group's effect {found} within ± {bound_ms:g} ms: {format_t(test)}.")
