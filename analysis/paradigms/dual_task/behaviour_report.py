"""The behavioural half of the dual task's report. It needs no EEG."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.dual_task import slopes
from phasekit.analysis.paradigms.dual_task.behaviour import Behaviour
from phasekit.analysis.paradigms.dual_task.options import (
    BEHAVIOUR_HZ,
    BIN_CENTRES_S,
    BIN_S,
    Options,
)
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report, grid_table
from phasekit.analysis.stats.inference import fdr
from phasekit.analysis.stats.locking import binned_spectrum_test, sliding_bins
from phasekit.analysis.stats.vectors import hotelling_test
from phasekit.core.design.psychometric import MIN_TRIALS, Psychometric
from phasekit.core.errors import NotEnoughData

People = Mapping[str, Behaviour]
_FEWEST_IN_BIN = 10


def write_behaviour(people: People, job: Job[Options], report: Report) -> None:
    report.results["behaviour"] = {"n_participants": len(people)}
    if not people:
        return
    main = pd.concat(
        [participant.main.assign(participant=name) for name, participant in people.items()]
    )
    fits = {name: participant.psychometric() for name, participant in people.items()}
    with report.part("Rhythm in accuracy"):
        _regression(people, job.options, report)
    with report.part("Accuracy around the push"):
        _time_course(main, report)
    with report.part("Spectrum of the pooled trials"):
        _spectrum(main, job, report)
    with report.part("Movement times"):
        _movement_times(main, report)
    with report.part("Contrast threshold"):
        _thresholds(people, fits, report)
    report.section("Participants")
    _participants(people, fits, report)


def _regression(participants: People, options: Options, report: Report) -> None:
    fitted = np.array([participant.slopes for participant in participants.values()])
    if np.isnan(fitted).all():
        raise NotEnoughData(
            f"no regression converged. Each needs {options.min_trials} trials, with some errors."
        )
    report.table(
        "rhythm_slopes",
        grid_table(
            {"participant": list(participants), "frequency_hz": BEHAVIOUR_HZ},
            converged=np.isfinite(fitted),
            b_sin=np.where(np.isfinite(fitted), fitted.imag, np.nan),
            b_cos=fitted.real,
        ),
    )
    table = slopes.slope_table(fitted, {"frequency_hz": BEHAVIOUR_HZ})
    with report.figure(
        "How well a sinusoid of each frequency, locked to movement onset, predicts a correct "
        "answer (± jackknife SE). Noise alone gives a value above zero. Grey squares: significant "
        "uncorrected, as in the paper. Black: after correction."
    ) as figure:
        axes = figure.subplots()
        slopes.draw_length(axes, BEHAVIOUR_HZ, fitted)
        _mark_frequencies(axes, table, options)
        axes.set(xlabel="Frequency (Hz)", ylim=(0, None))
    report.table("rhythm", table, "Hotelling's T² at each frequency")
    hotelling_test(fitted)  # Raises the reason if the table has no p-values.
    report.results["rhythm"] = slopes.summary(table, options.significance)


def _mark_frequencies(axes: Axes, table: pd.DataFrame, options: Options) -> None:
    for row, (column, color) in enumerate((("p", "0.6"), ("p_fdr", "black"))):
        slopes.mark(axes, BEHAVIOUR_HZ[table[column] < options.significance], row=row, color=color)


def _time_course(main: pd.DataFrame, report: Report) -> None:
    member = sliding_bins(main["lag_s"], BIN_CENTRES_S, BIN_S)
    n_trials = member.sum(axis=1)
    if not (enough := n_trials >= _FEWEST_IN_BIN).any():
        raise NotEnoughData(f"no {1000 * BIN_S:g} ms bin holds {_FEWEST_IN_BIN} trials.")
    accuracy = member @ main["correct"].to_numpy() / np.where(enough, n_trials, np.nan)
    se = np.sqrt(accuracy * (1 - accuracy) / np.maximum(n_trials, 1))
    columns = {"n_trials": n_trials, "accuracy": accuracy, "se": se}
    report.table("accuracy_by_time", grid_table({"time_s": BIN_CENTRES_S}, **columns))
    with report.figure(
        f"Accuracy of all participants' trials in sliding {1000 * BIN_S:g} ms bins (± SE)."
    ) as figure:
        axes = figure.subplots()
        plots.band(axes, BIN_CENTRES_S, 100 * accuracy, 100 * se, marker=".")
        axes.axhline(75, color="0.5", linewidth=0.8)
        axes.axvline(0, color="0.5", linestyle="--", linewidth=0.8)
        axes.set(xlabel="Gabor, from movement onset (s)", ylabel="Correct (%)")


def _spectrum(main: pd.DataFrame, job: Job[Options], report: Report) -> None:
    if len(main) < job.options.min_trials:
        raise NotEnoughData(f"the FFT test needs {job.options.min_trials} trials.")
    amplitude, chance, p = binned_spectrum_test(
        main["lag_s"].to_numpy(),
        main["correct"].to_numpy(),
        main["participant"].to_numpy(),
        job.rng("fft"),
        centres_s=BIN_CENTRES_S,
        width_s=BIN_S,
        frequencies_hz=BEHAVIOUR_HZ,
        n_permutations=job.options.fft_permutations,
    )
    table = grid_table(
        {"frequency_hz": BEHAVIOUR_HZ},
        amplitude_percent=100 * amplitude,
        chance_percent=100 * chance,
        p=p,
        p_fdr=fdr(p, "by"),
    )
    # Several frequencies may share the least p that the shuffles allow.
    strongest_first = table.iloc[np.argsort(chance - amplitude)]
    report.results["fft"] = slopes.summary(strongest_first, job.options.significance)
    with report.figure(
        "The fixed-effect test: it speaks of these trials, not of people in general. Grey squares: "
        "significant uncorrected. Black: after correction."
    ) as figure:
        axes = figure.subplots()
        axes.plot(BEHAVIOUR_HZ, 100 * amplitude, label="Observed")
        axes.plot(BEHAVIOUR_HZ, 100 * chance, "--", color="0.4", label="95% of shuffles")
        _mark_frequencies(axes, table, job.options)
        axes.set(xlabel="Frequency (Hz)", ylabel="Amplitude (% correct)", ylim=(0, None))
        axes.legend()
    report.table("fft", table, "The FFT test at each frequency")


def _movement_times(main: pd.DataFrame, report: Report) -> None:
    pushed = main.dropna(subset="rt_s")
    if pushed.empty:
        raise NotEnoughData("no main trial has a push.")
    with report.figure(
        "Left: when the push began; dashed lines are the instructed moments. Right: when the Gabor "
        "showed, from the push."
    ) as figure:
        left, right = figure.subplots(1, 2)
        edges = np.arange(pushed["rt_s"].min() - 0.05, pushed["rt_s"].max() + 0.1, 0.05)
        for interval, color, filled in (("short", "C1", True), ("long", "C0", False)):
            rows = pushed[pushed["interval"] == interval]
            kind = "stepfilled" if filled else "step"
            left.hist(rows["rt_s"], edges, histtype=kind, color=color, label=interval.title())
            for instructed_s in rows["interval_s"].unique():
                left.axvline(instructed_s, color="black", linestyle="--", linewidth=0.8)
        left.set(xlabel="Movement onset, from cue offset (s)", ylabel="Trials")
        left.legend()
        right.hist(pushed["lag_s"].dropna(), 40, color="0.5")
        right.set(xlabel="Gabor, from movement onset (s)", ylabel="Trials")


def _thresholds(
    participants: People, fits: Mapping[str, Psychometric | None], report: Report
) -> None:
    with report.figure(
        "Left: each participant's cumulative Gaussian from the familiarisation, with their trials "
        "in five bins of contrast. Right: the contrast in the main blocks."
    ) as figure:
        left, right = figure.subplots(1, 2)
        for i, (name, participant) in enumerate(participants.items()):
            shown, color = participant.familiarisation.sort_values("contrast"), f"C{i % 7}"
            bins = shown.groupby(np.arange(len(shown)) * 5 // max(len(shown), 1))
            means = bins[["contrast", "correct"]].mean()
            left.plot(100 * means["contrast"], 100 * means["correct"], ".", color=color)
            if fit := fits[name]:
                contrasts = fit.threshold * np.logspace(-0.6, 0.6)
                left.plot(100 * contrasts, 100 * fit.p_correct(contrasts), color=color, linewidth=1)
            track = 100 * participant.main["contrast"].to_numpy()
            right.plot(np.arange(len(track)) + 1, track, drawstyle="steps-post", color=color)
        left.axhline(75, color="0.5", linewidth=0.8)
        if any(len(participant.familiarisation) for participant in participants.values()):
            left.set_xscale("log", base=2)
        left.set(xlabel="Contrast (%)", ylabel="Correct (%)")
        right.set(xlabel="Main trial", ylabel="Contrast (%)")
    if not any(fits.values()):
        raise NotEnoughData(
            f"a psychometric fit needs {MIN_TRIALS} familiarisation trials that span the threshold."
        )


def _participants(
    participants: People, fits: Mapping[str, Psychometric | None], report: Report
) -> None:
    rows = []
    for name, participant in participants.items():
        main, fit = participant.main, fits[name]
        row = {
            "participant": name,
            "n_trials": len(main),
            "n_used": len(participant.used),
            "accuracy": main["correct"].mean(),
            "threshold": fit.threshold if fit else np.nan,
            "on_time": (main["timing"] == "on_time").mean(),
        }
        for interval in ("short", "long"):
            times_s = main.loc[main["interval"] == interval, "rt_s"]
            row |= {f"{interval}_mean_s": times_s.mean(), f"{interval}_sd_s": times_s.std()}
        rows.append(row)
    table = pd.DataFrame(rows)
    report.table("participants", table, "Main trials; the threshold is the familiarisation's")
    counts = ["n_trials", "n_used"]
    report.results["behaviour"] |= table[counts].sum().to_dict()
    report.results["behaviour"] |= table.drop(columns=["participant", *counts]).mean().to_dict()
