"""The report of `--paradigm phase`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.phase import outcome
from phasekit.analysis.paradigms.phase.measure import ARTEFACT_RATIO, ARTEFACT_SHARE, Measures
from phasekit.analysis.paradigms.phase.options import Options
from phasekit.analysis.paradigms.phase.test import PhaseMap, phase_map, row_of
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report, format_p, grid_table
from phasekit.core.arrays import nearest_index
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals import circular
from phasekit.core.signals.channels import are_pins, channel_key

ALPHA = 0.05
_N_BINS = 8


def write(people: Sequence[Measures], main: Primary, job: Job[Options], report: Report) -> None:
    options, name = job.options, people[0].outcome
    table = pd.DataFrame(
        {"participant": one.id, **one.counts, "n_channels": len(one.channels)}
        | {"mean_outcome": one.values.mean()}
        for one in people
    )
    report.results["behaviour"] = {
        "n_participants": len(people),
        "n_trials": int(table["n_trials"].sum()),
        "n_used": int(table["n_used"].sum()),
        "outcome": name,
        "mean_outcome": table["mean_outcome"].mean(),
    }
    report.answer = f"Phase could not be tested: {main.note}"
    with report.part("Where and when phase predicts the outcome"):
        found = phase_map(people)
        channel, freq, time = found.peak
        peak = {
            "channel": found.channels[channel],
            "frequency_hz": main.estimate,
            "window_hz": options.freqs_hz[freq],
            "time_s": round(options.times_s[time], 3),
            "z": found.z[found.peak],
            "p": main.p,
        }
        report.results["phase"] = {"peak": peak, "n_significant": int((found.p < ALPHA).sum())}
        report.answer = _answer(peak, name, report.results["behaviour"])
        _map(found, options, report)
        report.section("The outcome over the cycle, at the peak")
        _profiles(people, found, options, report)
        _rivals(people, report)
    report.section("Trials")
    report.table("trial_counts", table, "Trials, by the first reason that left them out.")
    report.methods = _methods(people, options)


def _answer(peak: dict[str, Any], name: str, counts: dict[str, Any]) -> str:
    claim = f"phase predicted {name.removesuffix(' (ms)').removesuffix(' (%)')}"
    end = f"{-1000 * peak['time_s']:.0f} ms before" if peak["time_s"] else "at"
    where = f"{peak['frequency_hz']:.1f} Hz at {peak['channel']}"
    where += f", in the window that ends {end} the event"
    evidence = (
        f"corrected {format_p(peak['p'])}; {counts['n_used']:,} trials of "
        f"{counts['n_participants']} participant(s)"
    )
    if peak["p"] < ALPHA:
        return f"EEG {claim}, most at {where} ({evidence})."
    return f"There is no evidence that EEG {claim}. The strongest was {where} ({evidence})."


def _map(found: PhaseMap, options: Options, report: Report) -> None:
    channels = np.array(found.channels)
    grid = {"channel": channels, "frequency_hz": options.freqs_hz, "time_s": options.times_s}
    report.table("phase_map", grid_table(grid, z=found.z, p_corrected=found.p))
    channel, freq, time = found.peak
    caption = (
        f"Three cuts through the map's peak. Dots mark corrected p < {ALPHA:g}. Each window spans "
        f"{options.n_cycles:g} cycles, so an effect spreads to nearby frequencies and times. "
        "phase_map.csv has every cell."
    )
    with report.figure(caption, height_in=3.6) as figure:
        over_time, over_channels, scalp = figure.subplots(1, 3, width_ratios=[1, 1.2, 1])
        rows, numbers = np.arange(len(options.freqs_hz)), np.arange(len(found.channels))
        for axes, x, cut in (
            (over_time, 1000 * options.times_s, lambda grid: grid[channel]),
            (over_channels, numbers, lambda grid: grid[:, :, time].T),
        ):
            plots.heat_map(axes, x, rows, cut(found.z), "z", centre=0)
            marked_y, marked_x = np.nonzero(cut(found.p) < ALPHA)
            axes.plot(x[marked_x], marked_y, ".", color="white", markeredgecolor="black")
            plots.label_rows(axes.yaxis, options.freqs_hz, every=3, form="{:.3g}")
        over_time.set(
            title=found.channels[channel], xlabel="End of the window (ms)", ylabel="Frequency (Hz)"
        )
        step = 1 + len(numbers) // 14
        plots.label_rows(over_channels.xaxis, found.channels, every=step, rotation=90)
        over_channels.set(title=f"Windows that end at {1000 * options.times_s[time]:.0f} ms")
        title = f"{options.freqs_hz[freq]:.1f} Hz"
        with suppress(NotEnoughData):
            if not are_pins(found.channels):
                plots.topography(scalp, found.z[:, freq, time], found.channels, "z", centre=0)
        if not scalp.has_data():
            scalp.plot(options.freqs_hz, found.z[channel, :, time], marker=".")
            scalp.set(xlabel="Frequency (Hz)", ylabel="z")
            title = "Through the peak"
        scalp.set_title(title)


def _profiles(
    participants: Sequence[Measures], found: PhaseMap, options: Options, report: Report
) -> None:
    channel, peak_freq, time = found.peak
    # Only a window at the rhythm's own frequency leaves its phase unshifted.
    freq = nearest_index(options.freqs_hz, found.rhythm_hz[found.peak])
    label, name = found.channels[channel], participants[0].outcome
    rows, curves = [], []
    for one in participants:
        own = row_of(one)
        if (row := own.get(channel_key(label), own.get(label))) is None:
            continue
        phase_deg = one.phase_deg[row, freq, time].astype(float)
        angle = np.radians(phase_deg)
        design = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])
        cosine, sine, _ = np.linalg.lstsq(design, one.values)[0]
        alone = phase_map([one])
        rows.append(
            {
                "participant": one.id,
                "z": float(one.z[0, row, peak_freq, time]),
                "swing": np.hypot(cosine, sine),
                "highest_at_deg": np.degrees(np.arctan2(sine, cosine)),
                "locked": bool(one.locked[row, freq, time]),
                "own_peak_p": alone.p[alone.peak],
            }
        )
        bins = pd.Series(one.values - one.values.mean()).groupby(
            circular.phase_bin(phase_deg, _N_BINS)
        )
        curves.append(bins.mean().reindex(range(_N_BINS)).to_numpy())
    report.results["phase"]["participants"] = rows
    caption = (
        f"{label} at {options.freqs_hz[freq]:.1f} Hz. 0° is the positive peak, at the end of the "
        "window. Grey: each participant. Blue: the mean. The peak was chosen from these data, so "
        "the swing is overstated."
    )
    with report.figure(caption, width_in=6, height_in=2.8) as figure:
        axes, around = figure.subplots(), np.arange(-_N_BINS // 2, _N_BINS // 2 + 1)
        shown = np.array(curves)[:, around % _N_BINS]
        plots.paired_points(axes, shown, [f"{x * 360 / _N_BINS:.0f}°" for x in around])
        axes.axhline(0, color="0.8", zorder=0)
        axes.set(xlabel="Phase", ylabel=f"{name[:1].upper()}{name[1:]},\nless its mean")
    report.table(
        "phase_participants",
        pd.DataFrame(rows),
        "At the peak, the outcome goes ± swing around its mean. own_peak_p tests that "
        "participant's whole map alone.",
    )


def _rivals(participants: Sequence[Measures], report: Report) -> None:
    report.section("What else could explain it")
    locked = np.mean([one.locked.mean() for one in participants])
    report.text(
        "No sample from the event onward was read. But a recording that was filtered in both "
        "directions before it came here, or whose markers come late, holds the brain's response "
        "before the marker. Use the raw recording."
    )
    report.text(
        f"Phase was locked to the event in {locked:.0%} of the cells; 5% is chance. There the size "
        "of a slow or evoked potential could pass for phase, so only shifts to either side of the "
        "mean phase were tested. If cues differ between trials, name their column in covariates."
    )


def _methods(participants: Sequence[Measures], o: Options) -> str:
    removed = [
        "a slow curve in each run",
        "the channel's slow potential",
        f"the last {outcome.N_LAGS} outcomes",
    ]
    if any(one.n_waits for one in participants):
        removed.append("the wait before the event")
    joined = ""
    if len(participants) > 1:
        joined = (
            " In each cell the participants' z were summed. The peak also had to exceed the sums "
            "in which any one participant was left unshuffled."
        )
    fast = ""
    if participants[0].outcome == outcome.REACTION_TIME:
        fast = f" Responses under {o.min_rt_ms:g} ms were left out."
    return (
        f"The outcome was {participants[0].outcome}.{fast}"
        f" Trials were left out if, before the event, {ARTEFACT_SHARE:.0%} of the channels ranged "
        f"over {ARTEFACT_RATIO:g} times their median. Phase was estimated at {len(o.freqs_hz)} "
        f"frequencies from {o.low_hz:g} to {o.high_hz:g} Hz, by fitting a sinusoid and a line to "
        f"{o.n_cycles:g} cycles under half a Hann window, in windows that ended from "
        f"{-1000 * o.times_s[0]:.0f} ms before the event to the last sample before it. The "
        f"outcome's ranks were regressed on the cosine and sine of phase, after removing "
        f"{', '.join([*removed, *o.covariates])}. Where phase was locked to the event (Rayleigh "
        "p < 0.05), only the sine of its distance from the mean was used. The explained variance "
        f"was z-scored against {o.n_permutations:,} shuffles of the residuals.{joined} The p-value "
        "was corrected over channels, frequencies and times by the maximum statistic. The "
        "rhythm's frequency was taken from how far the predictive phase turned in half a cycle."
    )
