"""The EEG sections of the report. Each returns its finding in a sentence, or nothing."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.posner import connectivity, lateralisation
from phasekit.analysis.paradigms.posner.behaviour import group_p
from phasekit.analysis.paradigms.posner.connectivity import AT_TARGET, TIMES_S, Contrast
from phasekit.analysis.paradigms.posner.measure import MAP_PERMUTATIONS, Measures
from phasekit.analysis.paradigms.posner.options import Options
from phasekit.analysis.paradigms.posner.test import having
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.cleaning import describe_steps, write_cleaning
from phasekit.analysis.reporting.report import Report, format_count, format_p
from phasekit.analysis.stats.controls import FEWEST_FOR_A_GROUP
from phasekit.analysis.stats.correlation import correlation
from phasekit.analysis.stats.inference import fdr, t_test
from phasekit.core.errors import NotEnoughData

People = Sequence[Measures]
_LOCKS = (("target", AT_TARGET), ("cue", ~AT_TARGET))
_COLUMNS = (
    "p is from the permutations, p_fdr corrects it over the windows of one measure, and "
    "p_population is a one-tailed t-test across participants"
)


def trial_counts(measures: People, job: Job[Options], report: Report) -> str:
    """Account for the trials, and for participants who are missing from a part."""
    with report.part("EEG trials", "Cued hits are used, equally many for each side."):
        participants = having(measures, "eeg", lambda m: "n_used" in m.eeg)
        table = pd.DataFrame([{"participant": m.id} | m.eeg for m in participants])
        report.table("eeg_trials", table, "Alpha frequency, and the trials left after each step")
        write_cleaning({m.id: m.record for m in measures}, report)
        for participant in measures if len(measures) > 1 else ():
            for part, reason in participant.lacking.items():
                report.warnings.append(f"{participant.id} is missing from '{part}': {reason}")
    return ""


def phase_locking(measures: People, job: Job[Options], report: Report) -> str:
    """Add the PLV tests and time courses."""
    text = (
        "The phase-locking value (PLV) runs from 0, for a phase difference that is new on every "
        "trial, to 1. Contralateral is the parietal cluster opposite the cued side. The target is "
        "on the cued side too, so after it attention and the evoked response cannot be told apart."
    )
    with report.part("Frontal-parietal phase locking", text):
        participants = having(measures, "plv", lambda m: "plv" in m.contrasts)
        courses = np.array([participant.plv_course for participant in participants])
        both = connectivity.collapse(courses[:, 0], courses[:, 1])
        caption = (
            "Mean ± standard error over participants. Grey: the primary window. The cue's epoch is "
            "mirrored at 1500 ms, which bends both curves there."
        )
        with report.figure(caption) as figure:
            *course_axes, points = figure.subplots(1, 3, width_ratios=(2, 2, 1.2))
            for axes, (lock, at) in zip(course_axes, _LOCKS, strict=True):
                _two_lines(
                    axes, TIMES_S[at], [x[:, at] for x in both], "Contralateral", "Ipsilateral"
                )
                axes.set(xlabel=f"Time from the {lock} (ms)", ylabel="PLV")
            course_axes[0].axvspan(200, 400, color="0.92", zorder=0)
            course_axes[1].sharey(course_axes[0])
            figure.legend(
                *course_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2
            )
            window = connectivity.TARGET_WINDOWS[connectivity.PRIMARY_WINDOW]
            means = np.transpose([x[:, window].mean(axis=1) for x in both])
            plots.paired_points(points, means, ["Contra", "Ipsi"])
            points.set(ylabel="PLV, 200–400 ms")
        _contrast_tables(participants, ["plv"], "plv", report)
    return ""


def controls(measures: People, job: Job[Options], report: Report) -> str:
    """Add the other ways to measure the same contrast."""
    text = (
        "plv_hjorth takes each electrode less its neighbours, against volume conduction, and "
        "plv_unfiltered leaves the band-pass out. cross_time_plv and plm (the phase linearity "
        "measurement) are computed within single trials. cross_spectrum and lagged_coherence (the "
        "imaginary part of coherency) are squared, with the mean response removed."
    )
    with report.part("Controls and single-trial measures", text):
        participants = having(measures, "plv", lambda m: "plv" in m.contrasts)
        names = [
            "plv_hjorth",
            "plv_unfiltered",
            "cross_time_plv",
            "plm",
            "cross_spectrum",
            "lagged_coherence",
        ]
        _contrast_tables(participants, names, "controls", report)
        having(participants, "plv_hjorth", lambda m: "plv_hjorth" in m.contrasts)
    return ""


def all_frequencies(measures: People, job: Job[Options], report: Report) -> str:
    """Add the map of the contrast over frequency and time."""
    with report.part("Phase locking at all frequencies", "Exploratory, with no correction."):
        participants = having(measures, "map", lambda m: m.z_map is not None)
        z = np.sum(np.array([participant.z_map for participant in participants]), axis=0) / np.sqrt(
            len(participants)
        )
        caption = (
            f"Contralateral minus ipsilateral PLV, as z against {MAP_PERMUTATIONS} shuffles, "
            "combined over participants by Stouffer's method."
        )
        rows = np.arange(len(z))
        with report.figure(caption) as figure:
            for axes, (lock, at) in zip(figure.subplots(1, 2), _LOCKS, strict=True):
                plots.heat_map(axes, 1000 * TIMES_S[at], rows, z[:, at], "z", centre=0)
                plots.label_rows(axes.yaxis, connectivity.FREQS_HZ, every=3, form="{:.1f}")
                axes.set(xlabel=f"Time from the {lock} (ms)", ylabel="Frequency (Hz)")
        cells = [
            {"locked_to": lock, "time_s": round(time_s, 2), "frequency_hz": hz, "z": value}
            for lock, at in _LOCKS
            for hz, row in zip(connectivity.FREQS_HZ, z, strict=True)
            for time_s, value in zip(TIMES_S[at], row[at], strict=True)
        ]
        report.table("plv_map", pd.DataFrame(cells))
    return ""


def classification(measures: People, job: Job[Options], report: Report) -> str:
    """Add the accuracies and confusion matrices."""
    from phasekit.analysis.paradigms.posner.decoding import NAMES, Decoding

    text = (
        "From 500–1500 ms after the cue, in ten folds. The SVM and the LDA see ten cross-time PLVs "
        "a trial. The Riemannian classifier sees the electrodes' covariance, so power helps it too."
    )
    with report.part("Decoding the attended side", text):
        participants = having(measures, "decoding", lambda m: bool(m.decoding))
        group = {
            name: Decoding.of_group([m.decoding[name] for m in participants]) for name in NAMES
        }
        with report.figure(
            "Trials of all participants. Each row sums to 100%.", height_in=2.8
        ) as figure:
            for axes, name in zip(figure.subplots(1, len(NAMES)), NAMES, strict=True):
                _confusion(axes, group[name].confusion, NAMES[name])
        table = pd.DataFrame([_accuracy(name, result) for name, result in group.items()])
        table["p_fdr"] = fdr(table["p"])
        report.table("decoding", table, "Shuffled labels stay under chance_95 in 95% of runs")
        each = [
            {"participant": participant.id} | _accuracy(name, result)
            for participant in participants
            for name, result in participant.decoding.items()
        ]
        report.table("decoding_by_participant", pd.DataFrame(each))
        report.results["decoding"] = {
            row.pop("classifier"): row | {"confusion": result.confusion}
            for row, result in zip(table.to_dict("records"), group.values(), strict=True)
        }
        above = table[table["p_fdr"] < job.options.significance]
        if above.empty:
            # With too few shuffles no accuracy could pass, which is no evidence against decoding.
            tested = 1 / (job.options.decoding_permutations + 1) < job.options.significance
            return "No classifier decoded the attended side above chance." if tested else ""
        listed = ", ".join(f"{r.classifier.upper()} {r.accuracy:.0%}" for r in above.itertuples())
        return f"Single trials gave away the attended side ({listed})."
    return ""


def alpha_power(measures: People, job: Job[Options], report: Report) -> str:
    """Add the lateralisation index, with its tests over 500–1500 ms."""
    text = (
        "The index is right minus left parietal alpha power, over their mean. Attention to the "
        "right should raise it. One participant is tested across trials, a group across people."
    )
    with report.part("Alpha lateralisation", text):
        participants = having(measures, "power", lambda m: m.index_course is not None)
        courses = np.array([participant.index_course for participant in participants])
        differences = courses[:, 1] - courses[:, 0]
        test, clusters = participants[0].index_test, participants[0].index_clusters
        if len(participants) > 1:
            test, clusters = t_test(differences[:, lateralisation.TESTED].mean(1), 0, "greater"), []
            try:
                clusters = lateralisation.clusters_in_time(
                    differences, job.rng("group clusters"), job.options.n_permutations
                )
            except NotEnoughData as error:
                report.text(f"Needs more data: {error}", "note")
        assert test is not None
        caption = "Mean ± standard error over participants. Grey: significant clusters."
        with report.figure(caption, width_in=6.5) as figure:
            axes = figure.subplots()
            sides = [courses[:, 1], courses[:, 0]]
            _two_lines(axes, lateralisation.TIMES_S, sides, "Attend right", "Attend left")
            for cluster in clusters:
                if cluster.p < job.options.significance:
                    axes.axvspan(
                        1000 * cluster.start_s, 1000 * cluster.stop_s, color="0.92", zorder=0
                    )
            axes.set(xlabel="Time from the cue (ms)", ylabel="Lateralisation index")
            axes.legend()
        found = [asdict(cluster) for cluster in clusters]
        report.results["lateralisation"] = asdict(test) | {"clusters": found}
        if found:
            report.table("lateralisation_clusters", pd.DataFrame(found), "Clusters over time")
        each = pd.DataFrame([_index_row(participant) for participant in participants])
        report.table("lateralisation", each, "Each participant, 500–1500 ms after the cue")
        verdict = "shifted" if test.p < job.options.significance else "did not reliably shift"
        return f"Alpha power {verdict} to the attended side ({format_p(test.p)})."
    return ""


def correlations(measures: People, job: Job[Options], report: Report) -> str:
    """Add the correlations across participants between the index and the PLV contrast."""
    with report.part("Lateralisation against phase locking"):
        participants = having(measures, "power", lambda m: m.index_course is not None)
        if len(participants) < 4:
            raise NotEnoughData(
                f"a correlation needs 4 participants, and there are {len(participants)}."
            )
        courses = np.array([participant.plv_course for participant in participants])
        indices = np.array([m.index_course for m in participants])[..., lateralisation.TESTED].mean(
            -1
        )
        rows = []
        with report.figure("One point for each participant.") as figure:
            panels = zip(figure.subplots(1, 2), connectivity.TARGET_WINDOWS.items(), strict=True)
            for axes, (window, at) in panels:
                for side, (name, marker) in enumerate((("left", "s"), ("right", "o"))):
                    contrast = (courses[:, 1 - side, side] - courses[:, side, side])[:, at].mean(1)
                    test = correlation(indices[:, side], contrast, min_pairs=4)
                    rows.append({"window": window, "attended": name, "r": test.r, "p": test.p})
                    style = {"marker": marker, "color": f"C{1 - side}", "label": f"Attend {name}"}
                    axes.scatter(indices[:, side], contrast, **style)
                axes.set(title=window, xlabel="Lateralisation index", ylabel="Contra − ipsi PLV")
            figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
        table = pd.DataFrame(rows)
        table["p_fdr"] = fdr(table["p"])
        report.table("correlations", table, "Pearson correlations, two-tailed")
        report.results["correlations"] = table.to_dict("records")
    return ""


EEG_SECTIONS = (
    trial_counts,
    phase_locking,
    controls,
    all_frequencies,
    classification,
    alpha_power,
    correlations,
)


def methods(measures: People, job: Job[Options]) -> str:
    """Return a Methods paragraph for the parts that ran."""
    o = job.options

    def cluster(name: str) -> str:
        used = (label for participant in measures for label in participant.clusters.get(name, ()))
        return "/".join(dict.fromkeys(used))

    text = (
        f"We analysed {format_count(len(measures), 'participant')}, "
        "following Esparza-Iaizzo et al. (2023). "
        "A hit was a target reported as seen and then discriminated correctly. "
    )
    if o.exclude_without_cueing and job.n_participants > 1:
        text += (
            "People whose hit rate was not higher for cued than for uncued targets (one-tailed "
            f"Fisher's exact test at {o.significance:g}) were excluded. "
        )
    if n_tested := sum("plv" in participant.contrasts for participant in measures):
        freqs = ", ".join(f"{hz:.1f}" for hz in connectivity.band_freqs(o.band_hz))
        text += (
            f"{describe_steps({m.id: m.record for m in measures})} Cued hits were "
            f"subsampled to equal numbers for each side. Five-cycle Morlet wavelets at {freqs} Hz "
            f"on mirrored epochs gave the PLV from {cluster('frontal')} to "
            f"{cluster('parietal_left')} and to {cluster('parietal_right')}. Contralateral minus "
            f"ipsilateral PLV was tested one-tailed against {o.n_permutations:,} shuffles of the "
            "cued side, averaged over participants for the group. "
        )
    if n_tested and o.controls:
        text += (
            "The difference also had to show in the squared imaginary cross-spectrum, with each "
            "side's mean response removed, both as it was and divided by parietal power. "
        )
        if n_tested >= FEWEST_FOR_A_GROUP:
            text += (
                "Those tests had to hold without any one participant, and the PLV difference had "
                "to pass a t-test across participants. "
            )
        text += "The largest of these p-values is reported. "
    if any(participant.decoding for participant in measures):
        search = "repeated for" if o.search_each_permutation else "not repeated for"
        text += (
            "The attended side was decoded in ten stratified folds with an RBF SVM, shrinkage LDA "
            "and the Riemannian minimum distance to mean. The SVM's margin and gamma (1e-6 to 1e3) "
            f"were searched inside each training fold; the search was {search} the "
            f"{o.decoding_permutations} shuffles that gave the chance level. "
        )
    if any(participant.index_course is not None for participant in measures):
        text += (
            "The lateralisation index "
            f"compared {cluster('power_right')} with {cluster('power_left')} at the individual "
            "alpha frequency ± 1 Hz, by a one-tailed t-test and a cluster test over 500–1500 ms."
        )
    return text.strip()


def _contrast_tables(
    participants: People, names: list[str], table_name: str, report: Report
) -> None:
    group, each = [], []
    for name in names:
        if contrasts := {m.id: m.contrasts[name] for m in participants if name in m.contrasts}:
            rows = _contrast_rows(name, Contrast.of_group(list(contrasts.values())))
            differences = np.transpose([c.difference for c in contrasts.values()])
            rows["p_population"] = [group_p(window) for window in differences]
            group.append(rows)
            each += [_contrast_rows(name, c).assign(participant=i) for i, c in contrasts.items()]
            by_window = rows.drop(columns="measure").set_index("window").to_dict("index")
            report.results.setdefault("connectivity", {})[name] = by_window
    report.table(table_name, pd.concat(group), _COLUMNS)
    report.table(f"{table_name}_by_participant", pd.concat(each))


def _contrast_rows(name: str, contrast: Contrast) -> pd.DataFrame:
    fields = ("contralateral", "ipsilateral", "difference", "p")
    columns = {field: getattr(contrast, field) for field in fields}
    return pd.DataFrame(
        {"measure": name, "window": contrast.windows, **columns, "p_fdr": fdr(contrast.p)}
    )


def _two_lines(axes: Any, times_s: Any, values: Sequence[Any], first: str, second: str) -> None:
    plots.mean_band(axes, 1000 * times_s, values[0], color="C0", label=first)
    plots.mean_band(axes, 1000 * times_s, values[1], color="C1", label=second, linestyle="--")


def _accuracy(name: str, result: Any) -> dict[str, Any]:
    null = result.null if len(result.null) else [np.nan]
    return {
        "classifier": name,
        "accuracy": result.accuracy,
        "chance": np.mean(null),
        "chance_95": np.quantile(null, 0.95),
        "p": result.p,
    }


def _confusion(axes: Any, counts: Any, title: str) -> None:
    shares = counts / counts.sum(axis=1, keepdims=True)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text, colour = f"{share:.0%}\n({counts[row, column]})", "white" if share > 0.6 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    axes.set_xticks([0, 1], ["Left", "Right"])
    axes.set_yticks([0, 1], ["Left", "Right"])
    axes.set(title=title, xlabel="Predicted side", ylabel="Attended side")


def _index_row(participant: Measures) -> dict[str, Any]:
    assert participant.index_course is not None
    assert participant.index_test is not None
    left, right = participant.index_course[:, lateralisation.TESTED].mean(axis=1)
    row = {"participant": participant.id, "attend_left": left, "attend_right": right}
    row |= {"t": participant.index_test.t, "p": participant.index_test.p}
    best = asdict(participant.index_clusters[0]) if participant.index_clusters else {}
    return row | {f"cluster_{name}": best.get(name) for name in ("start_s", "stop_s", "p")}
