"""The EEG half of the dual task's report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.dual_task import options as fixed
from phasekit.analysis.paradigms.dual_task import slopes
from phasekit.analysis.paradigms.dual_task.eeg import Eeg
from phasekit.analysis.paradigms.dual_task.options import Options
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.cleaning import write_cleaning
from phasekit.analysis.reporting.report import Report, format_p, grid_table
from phasekit.analysis.stats.inference import fdr, t_test
from phasekit.analysis.stats.vectors import group_mean, length_difference_test, mean_length
from phasekit.core.arrays import Array, nearest_index
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.channels import channel_key

_FROM_MOVEMENT, _FROM_GABOR = "Time from movement onset (s)", "Time from the Gabor (s)"


@dataclass(frozen=True)
class _Group:
    """Everyone's maps on one list of channels, with NaN where a participant lacks one."""

    labels: list[str]
    maps: dict[str, Array]
    options: Options
    report: Report

    def test(self, name: str, values: Array, **axes: Any) -> pd.DataFrame:
        """Test participants × channels × `axes`, and save the table."""
        table = slopes.slope_table(values, {"channel": self.labels, **axes})
        self.report.table(f"eeg_{name}", table)
        return table

    def tell(self, name: str, table: pd.DataFrame, what: str) -> int:
        """Describe a table's result on the page and in `results.json`.

        Returns the significant count.
        """
        result = self.report.results["eeg"][name] = slopes.summary(table, self.options.significance)
        best = result["best"]
        self.report.text(
            f"{what}: {result['n_significant']} of {result['n_tests']} tests survive correction. "
            f"The strongest has {format_p(best['p'])} uncorrected, "
            f"{format_p(best['p_fdr'])} corrected."
        )
        return result["n_significant"]

    def significant_times(self, table: pd.DataFrame) -> Array:
        return table.loc[table["p_fdr"] < self.options.significance, "time_s"].to_numpy()


def write_eeg(people: Mapping[str, Eeg], job: Job[Options], report: Report) -> None:
    group = _gather(list(people.values()), job.options, report)
    report.results["eeg"] = {"n_participants": len(people), "n_channels": len(group.labels)}
    with report.part("EEG phase and seeing"):
        _prediction(group)
    with report.part("Early and late phase in one model"):
        _early_and_late(group)
    with report.part("Where on the scalp"):
        _topographies(group)
    with report.part("Controls"):
        _controls(group)
    with report.part("Short against long intervals"):
        _intervals(group, job.rng("intervals"))
    with report.part("Phase-locking to the movement"):
        _locking(group, np.array([eeg.locking for eeg in people.values()]))
    if job.options.sweep:
        with report.part("Other frequencies"):
            _sweep(group)
    report.section("EEG cleaning")
    write_cleaning({name: eeg.record for name, eeg in people.items()}, report)
    rows = [(name, e.n_trials, " ".join(e.repaired), e.n_components) for name, e in people.items()]
    columns = ["participant", "n_trials", "repaired_channels", "n_components_removed"]
    report.table("eeg_cleaning", pd.DataFrame(rows, columns=columns), "What was kept and mended")


def _gather(participants: list[Eeg], options: Options, report: Report) -> _Group:
    labels = {channel_key(label): label for eeg in participants for label in eeg.labels}
    maps = {}
    for name, example in participants[0].maps.items():
        maps[name] = np.full(
            (len(participants), len(labels), *example.shape[1:]), np.nan, dtype=complex
        )
        for row, eeg in zip(maps[name], participants, strict=True):
            row[[list(labels).index(channel_key(label)) for label in eeg.labels]] = eeg.maps[name]
    return _Group(list(labels.values()), maps, options, report)


def _prediction(group: _Group) -> None:
    fitted, report = group.maps["movement"], group.report
    table = group.test("movement_locked", fitted, time_s=fixed.TIMES_S)
    with report.figure(
        "How well the phase at each time, extrapolated to the Gabor, predicts a correct answer. "
        "Above: the mean over channels (± jackknife SE); squares mark times at which a channel "
        "survives correction. Below: every channel, with a line around what survives.",
        height_in=8,
    ) as figure:
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[1, 2.6])
        slopes.draw_length(top, fixed.TIMES_S, fitted)
        slopes.mark(top, group.significant_times(table))
        rows, shape = np.arange(len(group.labels)), fitted.shape[1:]
        found = (table["p_fdr"] < group.options.significance).to_numpy().reshape(shape)
        values = table["predictive_value"].to_numpy().reshape(shape)
        plots.heat_map(bottom, fixed.TIMES_S, rows, values, slopes.PREDICTIVE_VALUE, outline=found)
        bottom.set_yticks(rows, group.labels, fontsize=6)
        bottom.set_xlabel(_FROM_MOVEMENT)
        bottom.invert_yaxis()
    phase = f"{group.options.primary_hz:g} Hz EEG phase"
    if group.tell("movement_locked", table, "Channels × times"):
        best = report.results["eeg"]["movement_locked"]["best"]
        report.answer += (
            f" The {phase} before the push predicts seeing, most clearly at {best['channel']}, "
            f"{abs(best['time_s']):.2f} s before it (corrected {format_p(best['p_fdr'])})."
        )
    else:
        report.answer += f" The {phase} predicts seeing at no channel or time, after correction."


def _early_and_late(group: _Group) -> None:
    group.report.text("If both still predict when fitted together, they are separate processes.")
    times_s = {"early": group.options.early_s, "late": group.options.late_s}
    tables = {
        name: group.test(f"{name}_in_joint_model", group.maps["early_late"][..., i])
        for i, name in enumerate(times_s)
    }
    for name, table in tables.items():
        group.tell(f"{name}_in_joint_model", table, f"The phase at {times_s[name]:g} s, by channel")


def _topographies(group: _Group) -> None:
    with group.report.figure(
        "Predictive value of the early and the late phase, alone and in one model, and each "
        "channel's optimal phase: that at the Gabor with which seeing is best (0° is the peak).",
        height_in=5.4,
    ) as figure:
        for i, time_s in enumerate((group.options.early_s, group.options.late_s)):
            alone = group_mean(group.maps["movement"][..., nearest_index(fixed.TIMES_S, time_s)])
            joint = group_mean(group.maps["early_late"][..., i])
            for j, (mean, title) in enumerate(((alone, "alone"), (joint, "in one model"))):
                axes = figure.add_subplot(2, 3, 3 * i + j + 1, title=f"{time_s:g} s, {title}")
                plots.topography(axes, np.abs(mean), group.labels, "Log odds")
            axes = figure.add_subplot(2, 3, 3 * i + 3, title=f"{time_s:g} s, optimal phase")
            plots.topography(axes, np.angle(alone, deg=True), group.labels, "Degrees", angles=True)


def _controls(group: _Group) -> None:
    times_s, maps = fixed.CONTROL_TIMES_S, group.maps
    stimulus = group.test("stimulus_locked", maps["stimulus"], time_s=times_s)
    at_s = {"forward_only": group.options.late_s, "pre_movement": fixed.PRE_MOVEMENT_CONTROL_S}
    tables = {n: group.test(n, maps[n][..., nearest_index(times_s, at_s[n])]) for n in at_s}
    with group.report.figure(
        "Left: trials whose Gabor came after the phase was read. Right: phase locked to the Gabor, "
        "and trials whose Gabor came before the push. Means over channels (± jackknife SE)."
    ) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        slopes.draw_length(
            left, times_s, maps["movement"][..., -len(times_s) :], label="All trials"
        )
        slopes.draw_length(right, times_s, maps["stimulus"], label="All trials")
        slopes.mark(right, group.significant_times(stimulus), color="C0")
        for axes, name, xlabel in zip(
            (left, right), at_s, (_FROM_MOVEMENT, _FROM_GABOR), strict=True
        ):
            label = {"forward_only": "Forward only", "pre_movement": "Before the push"}[name]
            slopes.draw_length(axes, times_s, maps[name], color="C1", linestyle="--", label=label)
            axes.set_xlabel(xlabel)
            axes.legend()
    if group.options.zero_phase:
        group.report.text(
            "The two-pass filter spreads each sample some 0.4 s backwards, so the response to the "
            "Gabor can reach even these phases. The option zero_phase = false guards against that."
        )
    group.tell("stimulus_locked", stimulus, "Locked to the Gabor, channels × times")
    group.tell(
        "forward_only", tables["forward_only"], f"Forward only at {at_s['forward_only']:g} s"
    )
    group.tell(
        "pre_movement", tables["pre_movement"], f"Before the push at {at_s['pre_movement']:g} s"
    )


def _intervals(group: _Group, rng: np.random.Generator) -> None:
    short, long = group.maps["short"], group.maps["long"]
    difference, p = length_difference_test(
        long, short, rng, n_permutations=group.options.interval_permutations
    )
    axes: dict[str, Any] = {"channel": group.labels, "time_s": fixed.TIMES_S}
    table = grid_table(axes, long_minus_short=difference, p=p, p_fdr=fdr(p, "by"))
    group.report.table("eeg_intervals", table)
    with group.report.figure(
        "Predictive value after each interval, as the mean over channels (± jackknife SE). Squares "
        "mark times at which the two differ at some channel, after correction."
    ) as figure:
        plot = figure.subplots()
        slopes.draw_length(plot, fixed.TIMES_S, short, color="C1", linestyle="--", label="Short")
        slopes.draw_length(plot, fixed.TIMES_S, long, label="Long")
        slopes.mark(plot, group.significant_times(table))
        plot.set_xlabel(_FROM_MOVEMENT)
        plot.legend()
    group.tell("intervals", table, "Channels × times")


def _locking(group: _Group, correlations: Array) -> None:
    if len(group.labels) < 2:
        raise NotEnoughData("a spatial correlation needs 2 channels.")
    p = np.full(len(fixed.TIMES_S), np.nan)
    if len(correlations) > 1:
        p[:] = [t_test(values).p for values in correlations.T]
    table = grid_table(
        {"time_s": fixed.TIMES_S}, correlation=correlations.mean(axis=0), p=p, p_fdr=fdr(p, "by")
    )
    group.report.table("eeg_phase_locking", table)
    with group.report.figure(
        "The correlation over channels between the mean signals of two halves of the trials "
        "(± SE). It is zero with no locking. Squares mark times that survive correction."
    ) as figure:
        axes = figure.subplots()
        plots.mean_band(axes, fixed.TIMES_S, correlations)
        slopes.mark(axes, group.significant_times(table))
        axes.axhline(0, color="0.5", linewidth=0.8)
        axes.set(xlabel=_FROM_MOVEMENT, ylabel="Split-half correlation")
    with group.report.figure(
        "Inter-trial coherence, averaged as vectors over participants, and its mean phase.",
        height_in=2.2,
    ) as figure:
        pairs = figure.subplots(1, 4).reshape(2, 2)
        for (left, right), time_s in zip(
            pairs, (group.options.early_s, group.options.late_s), strict=True
        ):
            mean = group_mean(group.maps["coherence"][..., nearest_index(fixed.TIMES_S, time_s)])
            plots.topography(left, np.abs(mean), group.labels, "Coherence")
            plots.topography(right, np.angle(mean, deg=True), group.labels, "Degrees", angles=True)
            left.set_title(f"{time_s:g} s")
            right.set_title(f"{time_s:g} s, phase")
    if len(correlations) < 2:
        raise NotEnoughData("the t-test of phase-locking needs 2 participants.")
    group.tell("phase_locking", table, "Times")


def _sweep(group: _Group) -> None:
    grid = {"frequency_hz": fixed.SWEEP_HZ, "time_s": fixed.SWEEP_TIMES_S}
    tables = {}
    with group.report.figure(
        "Predictive value in bands 2 Hz wide, as the mean over channels.", height_in=3.6
    ) as figure:
        names = {"sweep_movement": _FROM_MOVEMENT, "sweep_stimulus": _FROM_GABOR}
        for axes, (name, xlabel) in zip(figure.subplots(1, 2), names.items(), strict=True):
            tables[name] = group.test(name, group.maps[name], **grid)
            length = mean_length(group.maps[name], pooled=True)[0]
            plots.heat_map(
                axes, fixed.SWEEP_TIMES_S, fixed.SWEEP_HZ, length, slopes.PREDICTIVE_VALUE
            )
            axes.set(xlabel=xlabel, ylabel="Frequency (Hz)")
    for name, event in zip(tables, ("movement", "Gabor"), strict=True):
        group.tell(name, tables[name], f"Locked to the {event}, channels × frequencies × times")
