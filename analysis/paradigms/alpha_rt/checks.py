"""The paper's reality checks: phase accuracy, the choice of frequency and of electrode."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.trials import (
    Measures,
    by_participant,
    for_each,
    pooled_trials,
)
from phasekit.analysis.reporting import phase_errors, plots
from phasekit.analysis.reporting.report import Report
from phasekit.analysis.stats.correlation import correlation, fifths
from phasekit.core.errors import NotEnoughData
from phasekit.core.phase.screening import spectral_peak_hz
from phasekit.core.signals import circular

_ERROR_LABEL = "Phase error (°)"
_LEAST_FOR_FIFTHS = 15
_SPECTRA = {
    ("rest", "cluster"): "-",
    ("rest", "channel"): "--",
    ("task", "cluster"): "-.",
    ("task", "channel"): ":",
}


def accuracy(trials: pd.DataFrame) -> dict[str, Any]:
    """Summarise the phase errors of the trials that could be scored, and the waits of all."""
    fired = trials[trials["fired"]]
    errors_deg = fired["error_deg"].dropna()
    return {
        "n": len(errors_deg),
        "mean_deg": float(circular.mean_deg(errors_deg)) if len(errors_deg) else np.nan,
        "sd_deg": float(circular.sd_deg(errors_deg)) if len(errors_deg) > 1 else np.nan,
        "median_wait_s": fired["wait_s"].median() if len(fired) else np.nan,
        "n_triggered": len(fired),
        "n_timeouts": len(trials) - len(fired),
    }


def write(measures: Sequence[Measures], options: Options, report: Report) -> None:
    """Add the reality checks to the report."""
    trials = pooled_trials(measures)
    with report.part(
        "Phase accuracy",
        "The error is the true phase at the onset minus the target: positive is late. The true "
        "phase comes from a zero-phase filter, as on the experimenter's screen. It also sees the "
        "brain's response to a flash; no-light trials (the setting no_light_share) have none.",
    ):
        _accuracy(measures, trials, report)
    with report.part("Accuracy by latency and by target"):
        _accuracy_by_latency(trials, report)
    with report.part("Alpha frequency: rest and task, channel and cluster"):
        _frequencies(measures, report)
    with report.part(
        "Frequency error against phase error",
        "If alpha runs faster than the frequency found at rest, a forecast that relies on that "
        "frequency fires late. So the test is for a positive correlation.",
    ):
        _frequency_error(measures, trials, options, report)


def _accuracy(measures: Sequence[Measures], trials: pd.DataFrame, report: Report) -> None:
    sets = {
        "All": trials,
        "Stage 1": trials[trials["stage"] == "stage1"],
        "Stage 2": trials[trials["stage"] == "stage2"],
        "No light": trials[~trials["light"]],
    }
    summaries = {name: accuracy(chosen) for name, chosen in sets.items()}
    overall = summaries["All"]
    report.results["accuracy"] = overall | {
        "stage1": summaries["Stage 1"],
        "stage2": summaries["Stage 2"],
        "no_light": summaries["No light"],
        "replayed": any(m.replayed for m in measures),
        "looped": any(m.looped for m in measures),
    }
    scored = trials.dropna(subset="error_deg")
    columns = ["participant", "trial", "error_deg", "wait_s", "light", "stage", "target_phase_deg"]
    report.table("phase_accuracy", scored[[*columns, "lead_s", "session", "run"]])
    if overall["n"] < 2:
        raise NotEnoughData(f"{overall['n']} trial(s) have EEG that can be scored.")
    if any(m.trigger_was_modelled for m in measures):
        report.text("The simulator planted these errors: they do not test a predictor.", "note")
    else:
        report.answer += (
            f" The trigger's phase error was {overall['mean_deg']:+.1f}° on average, with an SD of "
            f"{overall['sd_deg']:.1f}° ({overall['n']} trials)."
        )
    shown = {name: chosen for name, chosen in sets.items() if summaries[name]["n"]}
    caption = "Phase errors. A wedge's area is its share of the trials; the line is the mean."
    with report.figure(caption, width_in=2.3 * len(shown), height_in=2.6) as figure:
        for number, (name, chosen) in enumerate(shown.items(), start=1):
            axes = figure.add_subplot(1, len(shown), number, projection="polar")
            axes.set_title(f"{name} (n = {summaries[name]['n']})")
            plots.rose(axes, chosen["error_deg"])
    table = pd.DataFrame([{"trials": name, **summary} for name, summary in summaries.items()])
    report.show_table(table, "Circular mean and SD of the error, pooled over participants.")
    phase_errors.show_doubts(scored, report)
    each = {
        m.id: accuracy(m.trials)
        | {"expected_sd_deg": m.rests["expected_sd_deg"].mean()}
        | _within_bins(m)
        for m in measures
    }
    report.table(
        "accuracy_by_participant",
        by_participant(each).drop(columns=["n_triggered", "n_timeouts"]),
        "Each participant: the SD expected from rest, and the share within 0, 1 and 2 bins.",
    )


def _within_bins(participant: Measures) -> dict[str, float]:
    bins_off = participant.trials["error_deg"].dropna().abs() * participant.settings["n_bins"] / 360
    return {f"within_{n}": (bins_off <= n + 0.5).mean() for n in range(3)}


def _accuracy_by_latency(trials: pd.DataFrame, report: Report) -> None:
    scored = trials.dropna(subset=["error_deg", "lead_s"])
    if len(scored) < _LEAST_FOR_FIFTHS:
        raise NotEnoughData(f"it takes {_LEAST_FOR_FIFTHS} scored trials, not {len(scored)}.")
    by_lead = [
        {"lead_ms": 1000 * group["lead_s"].mean(), **accuracy(group)}
        for _, group in scored.groupby(fifths(scored["lead_s"]))
    ]
    by_target = [
        {"target_phase_deg": target, **accuracy(group)}
        for target, group in scored.groupby("target_phase_deg")
    ]
    parts = (
        ("accuracy_by_latency", by_lead, "lead_ms", "From the newest sample to the onset (ms)"),
        ("accuracy_by_target", by_target, "target_phase_deg", "Target phase (°)"),
    )
    caption = "Phase error by how far ahead it was forecast (in fifths), and by the phase aimed at."
    with report.figure(caption, height_in=2.8) as figure:
        for axes, (name, rows, x, label) in zip(figure.subplots(1, 2), parts, strict=True):
            table = pd.DataFrame(rows)[[x, "n", "mean_deg", "sd_deg"]]
            report.table(name, table)
            axes.axhline(0, color="0.8")
            axes.plot(table[x], table["sd_deg"], "s-", label="SD")
            axes.plot(table[x], table["mean_deg"], "o--", label="Mean")
            axes.set(xlabel=label, ylabel=_ERROR_LABEL)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")


def _peaks_hz(participant: Measures) -> dict[str, float]:
    if not participant.spectra:
        raise NotEnoughData("there is no EEG to take a spectrum of.")
    peaks_hz = {
        key: spectral_peak_hz(*spectrum, participant.band_hz)
        for key, spectrum in participant.spectra.items()
    }
    named = {
        f"{period}_{site}_hz": peaks_hz.get((period, site), np.nan) for period, site in _SPECTRA
    }
    return {"used_hz": participant.peak_hz, **named}


def _frequencies(measures: Sequence[Measures], report: Report) -> None:
    table = by_participant(for_each(measures, _peaks_hz))
    channel = measures[0].settings["channel"]
    names = {
        key: f"{key[0].capitalize()}, {key[1].replace('channel', channel)}" for key in _SPECTRA
    }
    with report.figure("Left: mean spectra ± SE. Right: each participant's peak.") as figure:
        left, right = figure.subplots(1, 2)
        for number, (key, style) in enumerate(_SPECTRA.items()):
            if spectra := [m.spectra[key] for m in measures if key in m.spectra]:
                freqs_hz = np.arange(2, max(measures[0].band_hz[1] + 5, 20) + 0.1, 0.25)
                powers = [np.interp(freqs_hz, *spectrum) for spectrum in spectra]
                line: dict[str, Any] = {"color": f"C{number}", "linestyle": style}
                plots.mean_band(left, freqs_hz, powers, label=names[key], **line)
        left.set(xlabel="Frequency (Hz)", ylabel="Power / mean of 1–40 Hz")
        left.legend()
        plots.paired_points(right, table.iloc[:, 2:], list(names.values()))
        right.set(ylabel="Peak (Hz)")
    report.table("alpha_frequency", table, "The peak that the trigger used, and those found now.")
    comparisons = (
        ("task_minus_rest_hz", "used_hz", "the frequency that the trigger used"),
        ("channel_minus_cluster_hz", "task_cluster_hz", "the cluster's"),
    )
    report.results["frequency"] = {}
    for result, column, other in comparisons:
        differences_hz = (table["task_channel_hz"] - table[column]).dropna()
        if differences_hz.empty:
            raise NotEnoughData(f"there is no task spectrum to compare with {other}.")
        report.results["frequency"][result] = differences_hz.mean()
        report.text(
            f"In the task, the peak at {channel} differs from {other} by "
            f"{differences_hz.mean():+.2f} Hz on average, and {differences_hz.abs().max():.2f} Hz "
            "at most."
        )


def _frequency_error(
    measures: Sequence[Measures], trials: pd.DataFrame, options: Options, report: Report
) -> None:
    def correlate(participant: Measures) -> dict[str, Any]:
        frequency_hz = participant.trials["frequency_error_hz"]
        result = correlation(frequency_hz, participant.trials["error_deg"], alternative="greater")
        spread = {"mean_hz": frequency_hz.mean(), "sd_hz": frequency_hz.std()}
        return {"n": result.n, **spread, "r": result.r, "p": result.p}

    table = by_participant(for_each(measures, correlate))
    both = trials[["error_deg", "frequency_error_hz"]].dropna().to_numpy()
    degrees, hertz = np.linspace(-180, 180, 31), np.linspace(-3, 3, 25)
    counts = np.histogram2d(both[:, 0], both[:, 1].clip(-3, 3), [degrees, hertz])[0]
    caption = "All scored trials. Frequency errors beyond ± 3 Hz are drawn at the edge."
    with report.figure(caption, width_in=5.5) as figure:
        axes = figure.add_subplot(xlabel="Frequency in the last second minus the one used (Hz)")
        centres = [(edges[1:] + edges[:-1]) / 2 for edges in (hertz, degrees)]
        plots.heat_map(axes, centres[0], centres[1], counts, "Trials")
        axes.set(ylabel=_ERROR_LABEL)
    report.table("frequency_error", table, "Frequency error, and its one-tailed Pearson test.")
    n_significant = int((table["p"] < options.significance).sum())
    report.results["frequency_error"] = {
        "mean_r": table["r"].mean(),
        "n_significant": n_significant,
    }
    report.text(f"The correlation is significant in {n_significant} of {len(table)}.")
