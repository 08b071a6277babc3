"""The report's sections, tables and figures."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.gratings import power, wording
from phasekit.analysis.paradigms.gratings.measure import Measures
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.orientation import SIDES
from phasekit.analysis.paradigms.gratings.test import (
    Modulation,
    above_zero_p,
    controls,
    evidence,
    modulation,
    why_none,
)
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.cleaning import write_cleaning
from phasekit.analysis.reporting.report import Report, format_p, format_t, grid_table
from phasekit.analysis.reporting.rivals import write_rivals
from phasekit.analysis.stats.inference import t_test
from phasekit.analysis.stats.modulation import cosine_fit
from phasekit.core.errors import NotEnoughData

_MODULATED = {
    "decoding": ("decoding", "percentage points"),
    "rt": ("reaction time", "ms"),
    "accuracy": ("response accuracy", "percentage points"),
}
_CONTRASTS = {
    "attended": "Attended grating",
    "unattended": "Unattended grating",
    "gaze": "From gaze alone",
    "gaze_control": "With gaze at chance",
}
_TIME_LABEL = "Time from the gratings (s)"
_CLUSTERS_SHOWN = 5


def write(measures: list[Measures], primary: Primary, job: Job[Options], report: Report) -> None:
    """Fill in the report."""
    report.answer = f"Whether decoding follows phase could not be tested: {primary.note}"
    report.methods = wording.methods(measures, job.options)
    report.results |= {"behaviour": {}, "modulation": {}}
    if job.options.folds == "time_points":
        report.warnings.append(wording.LEAK_WARNING)
    with report.part("Phasic modulation of decoding"):
        result = _modulation(measures, "decoding", job, report)
        report.answer = wording.answer(result, primary.p)
        _profile(result, report)
        write_rivals(report, controls(result, job), 0.05, beyond=wording.other_rivals(job.options))
    with report.part("Decoding of orientation"):
        _decoding(measures, job, report)
    with report.part("Behaviour"):
        _behaviour(measures, report)
    for name in ("rt", "accuracy"):
        with report.part(f"Phasic modulation of {_MODULATED[name][0]}"):
            _modulation(measures, name, job, report)
    with report.part("Attention and alpha power"):
        _attention(measures, job, report)
    with report.part("Induced gamma power"):
        _gamma(measures, report)
    with report.part("Trials and sources"):
        _bookkeeping(measures, report)


def _modulation(
    measures: list[Measures], name: str, job: Job[Options], report: Report
) -> Modulation:
    result = modulation(measures, name, job)
    title, unit = _MODULATED[name]
    side, source, f = result.peak()
    overall = evidence(result.excess.mean(axis=(1, 2, 3)))
    clusters = [result.describe(cluster) for cluster in result.clusters]
    report.results["modulation"][name] = {
        "p": result.p,
        "n_participants": len(result.members),
        "attended_side": SIDES[side],
        "source": result.sources[source],
        "peak_hz": result.freqs_hz[f],
        "bayes_factor": overall,
        "clusters": clusters,
    }
    if lost := {s.name for own in result.members for s in own.sources} - set(result.sources):
        report.warnings.append(f"Not tested, since some lack them: {', '.join(sorted(lost))}.")
    text = f"The largest cluster has {format_p(result.p)}, corrected for all the tests."
    report.text(text if clusters else "No frequency exceeds the threshold that forms clusters.")
    if clusters and name == "decoding":
        report.text(
            "Phase is taken from two cycles, which let a strong rhythm through at frequencies far "
            "from its own. Read a cluster by its peak: its width is not the rhythm's."
        )
    if overall is not None:
        report.text(
            f"Over all cues, sources and frequencies, the Bayes factor for a modulation is "
            f"{overall:.3g}. A cluster's own is inflated, since it was chosen for its size."
        )
    caption = (
        f"Cosine amplitude of {title} over phase, mean ± standard error. Shading marks clusters "
        "with p ≤ 0.05. For each cue, the source with the largest cluster."
    )
    with report.figure(caption) as figure:
        for s, axes in enumerate(figure.subplots(1, 2, sharey=True)):
            own = [cluster for cluster in result.clusters if cluster.place[0] == s]
            k = own[0].place[1] if own else source
            hz = np.array(result.freqs_hz)
            plots.mean_band(axes, hz, result.observed[:, s, k], label="Observed", marker=".")
            plots.mean_band(axes, hz, result.null[:, s, k], color="0.4", label="Null", ls="--")
            for cluster in own:
                if cluster.p <= 0.05 and cluster.place[1] == k:
                    low, high = hz[cluster.frequencies][[0, -1]]
                    axes.axvspan(low - 0.5, high + 0.5, color="C4", alpha=0.15, linewidth=0)
            axes.set_title(f"Attend {SIDES[s]}; phase of '{result.sources[k]}'")
            axes.set(xlabel="Frequency (Hz)", ylabel=f"Amplitude ({unit})")
        axes.legend()
    if name == "decoding":
        height_in = 1.3 + 0.2 * max(len(result.sources), 3)
        with report.figure("Observed less null amplitude.", height_in=height_in) as figure:
            excess = result.excess.mean(axis=0)
            rows = np.arange(len(result.sources))
            for s, axes in enumerate(figure.subplots(1, 2, sharey=True)):
                plots.heat_map(axes, result.freqs_hz, rows, excess[s], "Points", centre=0)
                axes.collections[0].set_clim(np.array([-1, 1]) * np.abs(excess).max())
                axes.set_yticks(rows, result.sources)
                axes.set(title=f"Attend {SIDES[s]}", xlabel="Frequency (Hz)", ylabel="Source")
    if clusters:
        report.table(f"clusters_{name}", pd.DataFrame(clusters))
        shown = pd.DataFrame(clusters[:_CLUSTERS_SHOWN])
        report.show_table(shown, f"The largest clusters; excess in {unit} (clusters_{name}.csv).")
    suffix = "ms" if unit == "ms" else "points"
    grid: dict[str, Any] = {
        "participant": [own.id for own in result.members],
        "attended_side": SIDES,
        "source": result.sources,
        "hz": result.freqs_hz,
    }
    columns = {f"amplitude_{suffix}": result.observed, f"null_{suffix}": result.null}
    report.table(f"modulation_{name}", grid_table(grid, **columns))
    return result


def _profile(result: Modulation, report: Report) -> None:
    side, source, f = result.peak()
    name = result.sources[source]
    accuracy = np.array(
        [own.profile[side, [s.name for s in own.sources].index(name), f] for own in result.members]
    )
    phases_deg = np.arange(accuracy.shape[1]) * 360 / accuracy.shape[1]
    caption = (
        f"Attend {SIDES[side]}, '{name}', {result.freqs_hz[f]:g} Hz: each participant's accuracy "
        "by phase, and their best phases. 0° is the peak; a beamformer's polarity is arbitrary."
    )
    with report.figure(caption) as figure:
        grid = figure.add_gridspec(1, 4)
        axes = figure.add_subplot(grid[:3])
        axes.plot(phases_deg, accuracy.T, color="C0", alpha=0.6, linewidth=1)
        axes.set(xlabel="Phase (°)", ylabel="Accuracy (%)", xticks=range(0, 361, 90))
        best_deg = np.angle(cosine_fit(accuracy), deg=True)
        plots.rose(figure.add_subplot(grid[3], projection="polar"), best_deg, n_bins=12)
    rows: dict[str, Any] = {
        "participant": [own.id for own in result.members],
        "phase_deg": phases_deg,
    }
    report.table("accuracy_by_phase", grid_table(rows, accuracy_percent=accuracy))


def _decoding(measures: list[Measures], job: Job[Options], report: Report) -> None:
    rows = [
        (own.id, contrast, side, *values)
        for own in measures
        for contrast, by_side in own.decoding.items()
        for side, values in zip(SIDES, by_side, strict=True)
    ]
    columns = ["participant", "contrast", "attended_side", "accuracy", "chance", "share_left_out"]
    table = pd.DataFrame(rows, columns=columns).dropna()
    if table.empty:
        raise NotEnoughData(why_none(measures, "decoding"))
    summary = []
    contrasts = table["contrast"].unique()
    caption = "Each line is one participant: shuffled labels, then the true ones, for each cue."
    with report.figure(caption) as figure:
        panels = figure.subplots(1, len(contrasts), sharey=True, squeeze=False)[0]
        for axes, contrast in zip(panels, contrasts, strict=True):
            own = table[table["contrast"] == contrast]
            for side, cue in own.groupby("attended_side"):
                gain = (cue["accuracy"] - cue["chance"]).to_numpy()
                p = above_zero_p(gain, job.rng(contrast, side))
                n_tests = 2 if contrast.startswith("gaze") else 4
                summary.append(
                    {"contrast": contrast, "attended_side": side, "n": len(cue)}
                    | cue[columns[3:]].mean().to_dict()
                    | {"p_corrected": None if p is None else min(p * n_tests, 1.0)}
                )
            wide = own.pivot(index="participant", columns="attended_side")
            order = [(column, side) for side in SIDES for column in ("chance", "accuracy")]
            points = np.insert(100 * wide.reindex(columns=order).to_numpy(float), 2, np.nan, axis=1)
            plots.paired_points(axes, points, [""] * 5)
            axes.set_xticks([0.5, 3.5], [f"Attend {side}" for side in SIDES])
            axes.set_title(_CONTRASTS[contrast])
        panels[0].set_ylabel("Accuracy (%)")
    report.results["decoding"] = summary
    report.table("decoding", table)
    report.table("decoding_group", pd.DataFrame(summary), "Accuracy against shuffled labels.")


def _behaviour(measures: list[Measures], report: Report) -> None:
    table = pd.DataFrame([{"participant": own.id, **own.behaviour} for own in measures])
    if table.empty or not table["n_trials"].any():
        raise NotEnoughData("there are no trials.")
    results = table.drop(columns="participant").mean().to_dict()
    results["n_trials"] = int(table["n_trials"].sum())
    report.results["behaviour"] = results
    measured = (("accuracy", "Accuracy (%)", 100), ("rt_ms", "Reaction time (ms)", 1))
    with report.figure("Each participant in grey, and the mean in blue.", width_in=6.5) as figure:
        for axes, (name, label, scale) in zip(figure.subplots(1, 2), measured, strict=True):
            pairs = table[[f"valid_{name}", f"invalid_{name}"]].to_numpy(float)
            plots.paired_points(axes, scale * pairs, ["Valid cue", "Invalid cue"])
            axes.set_ylabel(label)
            if name == "accuracy":
                axes.set_ylim(top=101)
            with suppress(NotEnoughData):
                test = t_test(pairs[:, 0] - pairs[:, 1])
                results[f"{name}_test"] = asdict(test)
                axes.set_title(format_t(test))
    report.table("behaviour", table, "Trials of the main duration; correct reaction times.")


def _attention(measures: list[Measures], job: Job[Options], report: Report) -> None:
    found = {own.id: own.attention for own in measures if own.attention}
    if not found:
        raise NotEnoughData(why_none(measures, "attention"))
    indices = np.array([own.lateralisation for own in found.values()])
    p = above_zero_p(indices, job.rng("lateralisation"))
    report.results["lateralisation"] = {"index": indices.mean(), "p": p}
    report.table("lateralisation", pd.DataFrame({"participant": list(found), "index": indices}))
    report.text(
        f"The lateralisation index (left less right channels, 8–13 Hz, −0.6 to −0.2 s) is "
        f"{indices.mean():.1f}{'' if p is None else f', {format_p(p)}'}. It is positive when alpha "
        "is stronger on the cued side."
    )
    first = next(iter(found.values()))
    maps = np.mean([own.maps for own in found.values()], axis=0)
    caption = "Attentional modulation index (AMI): attend left less attend right, over their sum."
    with report.figure(caption, height_in=2.8) as figure:
        *panels, scalp = figure.subplots(1, 3)
        for axes, side, values in zip(panels, SIDES, maps, strict=True):
            plots.heat_map(axes, first.times_s, power.LOW_HZ, values, "AMI (%)", centre=0)
            axes.set(title=f"Occipital, {side}", xlabel=_TIME_LABEL, ylabel="Frequency (Hz)")
        by_channel = pd.DataFrame(
            [dict(zip(own.info["ch_names"], own.alpha, strict=True)) for own in found.values()]
        )
        names = first.info["ch_names"]
        places: Any = names if "eeg" in first.info else first.info
        try:
            plots.topography(scalp, by_channel[names].mean(), places, "AMI (%)", centre=0)
            scalp.set_title("Alpha, before the gratings")
        except NotEnoughData:
            scalp.remove()


def _gamma(measures: list[Measures], report: Report) -> None:
    found = {own.id: own.gamma for own in measures if own.gamma}
    if not found:
        raise NotEnoughData(why_none(measures, "gamma"))
    report.results["gamma_peak_hz"] = {name: own.peak_hz for name, own in found.items()}
    label = "Power above baseline (%)"
    with report.figure("Occipital channels: the mean map, and each one's spectrum.") as figure:
        left, right = figure.subplots(1, 2)
        mean = np.mean([own.map for own in found.values()], axis=0)
        times_s = next(iter(found.values())).times_s
        plots.heat_map(left, times_s, power.HIGH_HZ, mean, label, centre=0)
        left.set(xlabel=_TIME_LABEL, ylabel="Frequency (Hz)")
        left.locator_params(axis="x", nbins=5)
        for own in found.values():
            right.plot(power.GAMMA_HZ, own.spectrum, color="C0", alpha=0.6, linewidth=1)
        right.set(xlabel="Frequency (Hz)", ylabel=label)
    rows = [(name, own.peak_hz, *(own.band_hz or (None, None))) for name, own in found.items()]
    table = pd.DataFrame(rows, columns=["participant", "peak_hz", "from_hz", "to_hz"])
    report.table("gamma", table, "Each gamma peak; empty where none is clear.")


def _bookkeeping(measures: list[Measures], report: Report) -> None:
    counts = [{"participant": own.id, **own.counts} for own in measures if own.counts]
    if not counts:
        raise NotEnoughData(why_none(measures))
    report.table("trial_counts", pd.DataFrame(counts), "Valid trials, and why some were left out.")
    write_cleaning({own.id: own.record for own in measures}, report)
    rows = [
        (own.id, source.name, *source.position_mm)
        for own in measures
        for source in own.sources
        if source.position_mm is not None
    ]
    if rows:
        table = pd.DataFrame(rows, columns=["participant", "source", "x_mm", "y_mm", "z_mm"])
        report.table("sources", table, "Where each phase was taken, in head coordinates.")
