"""The figures of the PVT report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from phasekit.analysis.paradigms.pvt.measure import SIGNIFICANT_Z, significant
from phasekit.analysis.paradigms.pvt.options import Estimate, Options
from phasekit.analysis.paradigms.pvt.test import ALPHA, Profile
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report
from phasekit.analysis.stats.phase_kl import bin_centres_deg
from phasekit.core.files.figures import set_values

_STYLES = {
    "prestimulus": {"label": "Pre-stimulus EEG only", "color": "C0", "linestyle": "-"},
    "zero_phase": {"label": "Zero-phase filter (the paper's)", "color": "C1", "linestyle": "--"},
}
_MOST_CHANNEL_LABELS = 32


def reaction_times(report: Report, valid: pd.DataFrame, options: Options) -> None:
    timed = valid["time_on_task_s"].notna().all()
    x = valid["time_on_task_s"] / 60 if timed else valid["trial"]
    caption = "Valid reaction times, and their linear trend. The dashed line is the lapse limit."
    with report.figure(caption) as figure:
        left, right = figure.subplots(1, 2)
        left.hist(valid["rt_ms"], bins="sqrt")
        left.axvline(options.lapse_ms, color="black", linestyle="--")
        left.set(xlabel="Reaction time (ms)", ylabel="Trials")
        right.plot(x, valid["rt_ms"], ".", markersize=5 if len(x) < 500 else 2, alpha=0.6)
        if x.nunique() >= 3:
            ends = [x.min(), x.max()]
            right.plot(ends, np.polyval(np.polyfit(x, valid["rt_ms"], 1), ends), color="C1")
        right.axhline(options.lapse_ms, color="black", linestyle="--")
        right.set(
            xlabel="Time in the block (min)" if timed else "Trial", ylabel="Reaction time (ms)"
        )


def lags(report: Report, trials: pd.DataFrame) -> None:
    starts = {"flip_to_light_ms": "screen flip", "ttl_to_light_ms": "TTL pulse"}
    starts = {lag: start for lag, start in starts.items() if trials[lag].notna().any()}
    with report.figure("The lag of the light, for each target.", height_in=2.6) as figure:
        panels = figure.subplots(1, len(starts), squeeze=False)[0]
        for axes, (lag, start) in zip(panels, starts.items(), strict=True):
            axes.hist(trials[lag].dropna().round(3), bins="sqrt")
            axes.set(xlabel=f"From the {start} to the light (ms)", ylabel="Targets")


def maps(report: Report, cells: pd.DataFrame, options: Options) -> None:
    n_participants, channels = cells["participant"].nunique(), list(cells["channel"].unique())
    # The fullest montage gives the order, so that one participant's bad channel is not put last.
    fullest = cells.groupby("participant")["channel"].unique()
    channels = list(dict.fromkeys([*max(fullest, key=len), *channels]))
    shown = cells.assign(kl_z=significant(cells["kl_z"].to_numpy()))
    means = shown.pivot_table("kl_z", ["phase_estimate", "channel"], "low_hz")
    caption = (
        f"How far reaction time depends on phase. Cells with z ≤ {SIGNIFICANT_Z:g} count as 0"
        + (f", and {n_participants} participants are averaged" if n_participants > 1 else "")
        + ". kl_map.csv has every value."
    )
    with report.figure(caption, height_in=np.clip(1.8 + len(channels) / 10, 2.8, 5)) as figure:
        rows, step = np.arange(len(channels)), 1 + (len(channels) - 1) // _MOST_CHANNEL_LABELS
        for axes, (estimate, style) in zip(figure.subplots(1, 2), _STYLES.items(), strict=True):
            grid = means.loc[estimate].reindex(channels)
            plots.heat_map(axes, np.log2(options.centres_hz), rows, grid, "KL divergence (z)")
            axes.collections[0].set_clim(0, max(means.max(axis=None), SIGNIFICANT_Z))
            plots.label_rows(axes.yaxis, channels, every=step, fontsize=7)
            axes.invert_yaxis()
            axes.set(title=style["label"], ylabel="Electrode")
            _frequency_axis(axes, options)


def bands(report: Report, tests: Mapping[Estimate, pd.DataFrame], options: Options) -> None:
    caption = f"Each band against its surrogates. Dots mark p < {ALPHA} after FDR."
    with report.figure(caption) as figure:
        axes, x = figure.subplots(), np.log2(options.centres_hz)
        for estimate, test in tests.items():
            found = (test["p_fdr"] < ALPHA).to_numpy()
            axes.plot(x, test["z"], marker="o", markevery=list(found), **_STYLES[estimate])
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.set_ylabel("Mean over electrodes (z)")
        axes.legend()
        _frequency_axis(axes, options)


def sides(report: Report, table: pd.DataFrame) -> None:
    with report.figure("Each participant, and the mean.", width_in=4) as figure:
        axes = figure.subplots()
        plots.paired_points(axes, table[["left", "right"]], ["Left", "Right"])
        axes.set_ylabel("Mean significant z")


def profiles(
    report: Report, pooled: Mapping[tuple[int, Estimate], Profile], options: Options
) -> None:
    shown = list(dict.fromkeys(band for band, _ in pooled))
    caption = "Reaction time by phase at target onset, pooled. 0° is the positive peak."
    with report.figure(caption, width_in=min(3 + 3 * len(shown), 9)) as figure:
        panels = dict(zip(shown, figure.subplots(1, len(shown), squeeze=False)[0], strict=True))
        for (band, estimate), profile in pooled.items():
            panels[band].plot(bin_centres_deg(options.n_bins), profile.rt_ms, **_STYLES[estimate])
        for band, axes in panels.items():
            axes.set(title=options.band_name(band), xlabel="Phase (°)", ylabel="Reaction time (ms)")
            axes.set_xticks(range(-180, 181, 90))
        figure.legend(handles=axes.lines, loc="outside lower center", ncols=2)


def _frequency_axis(axes: Axes, options: Options) -> None:
    ticks_hz = np.geomspace(options.low_hz, options.high_hz, 5)
    axes.set_xticks(np.log2(ticks_hz), [f"{hz:.3g}" for hz in ticks_hz])
    set_values(axes.xaxis, np.log2(options.centres_hz), options.centres_hz)
    axes.set_xlabel("Frequency (Hz)")
