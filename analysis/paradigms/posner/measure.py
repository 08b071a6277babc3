"""One participant's analysis, in the order of the paper's Methods."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import cleaning, filters
from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.eeg.recording import Recording, join
from phasekit.analysis.eeg.sessions import split_sessions
from phasekit.analysis.job import Excluded, Job, Steps
from phasekit.analysis.paradigms.posner import (
    behaviour,
    lateralisation,
    preprocessing,
    timed_targets,
)
from phasekit.analysis.paradigms.posner import connectivity as coupling
from phasekit.analysis.paradigms.posner.controls import cross_spectra
from phasekit.analysis.paradigms.posner.options import Options
from phasekit.analysis.paradigms.posner.preprocessing import Selection, band_limited, pick
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.reporting.report import format_p
from phasekit.analysis.stats.inference import TTest, t_test_independent, with_shuffles
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.progress import progress

MAP_PERMUTATIONS = 200
COUPLING_CLUSTERS = ("frontal", "parietal_left", "parietal_right")


@dataclass
class Measures(Steps):
    """The measures of one participant.

    Attributes
    ----------
    contrasts
        By name: `plv`, `plv_hjorth`, `plv_unfiltered`, `cross_time_plv`, `plm`, and those of
        `controls.cross_spectra`.
    clusters
        The electrodes that each cluster really had.
    plv_course
        Networks × attended sides × `connectivity.TIMES_S`, in the band.
    z_map
        `connectivity.FREQS_HZ` × `connectivity.TIMES_S`.
    index_course
        Attended sides × `lateralisation.TIMES_S`.
    """

    id: str
    own_task: bool
    behaviour: dict[str, Any]
    eeg: dict[str, Any] = field(default_factory=dict)
    contrasts: dict[str, coupling.Contrast] = field(default_factory=dict)
    plv_course: Array | None = None
    z_map: Array | None = None
    decoding: dict[str, Any] = field(default_factory=dict)
    index_course: Array | None = None
    index_test: TTest | None = None
    index_clusters: list[lateralisation.Cluster] = field(default_factory=list)
    timed: pd.DataFrame | None = None
    clusters: dict[str, list[str]] = field(default_factory=dict)


def measure(person: Participant, job: Job[Options]) -> Measures:
    """Return one participant's measures, or raise `Excluded`."""
    person = with_recorded_light(person)
    trials = behaviour.main_trials(person)
    found = Measures(person.id, bool(person.info), behaviour.summarise(trials))
    if found.own_task:
        _require_cueing(person, found.behaviour, job)
    with found.step("eeg"):
        if not found.own_task:
            raise NotEnoughData("a table of trials holds no EEG.")
        _measure_eeg(found, person, trials, job)
    return found


def _require_cueing(participant: Participant, summary: dict[str, Any], job: Job[Options]) -> None:
    if not summary["n_trials"] and job.n_participants > 1:
        raise Excluded("there are no trials of the main task.")
    if summary["cueing_p"] >= job.options.significance:
        reason = (
            f"{summary['hit_rate_valid']:.0%} of cued and {summary['hit_rate_invalid']:.0%} of "
            f"uncued targets were hit, which is no reliable cueing effect "
            f"({format_p(summary['cueing_p'])})."
        )
        if job.options.exclude_without_cueing and job.n_participants > 1:
            raise Excluded(reason)
        participant.warnings.append(reason)


def _measure_eeg(
    found: Measures, participant: Participant, trials: pd.DataFrame, job: Job[Options]
) -> None:
    options = job.options
    cap = preprocessing.load(participant, found.record)
    clusters = [
        preprocessing.cluster(cap, c, options, participant.warnings) for c in COUPLING_CLUSTERS
    ]
    if not job.primary_only:
        sides = ("power_left", "power_right")
        power_clusters = [
            preprocessing.cluster(cap, c, options, participant.warnings) for c in sides
        ]
        found.eeg["alpha_hz"] = alpha_hz = lateralisation.alpha_frequency_hz(participant, cap)
        found.timed = timed_targets.measure(participant, trials, cap, alpha_hz)
    electrodes = list(dict.fromkeys(label for cluster in clusters for label in cluster))
    clean = band_limited(pick(cap, electrodes), options, found.record)
    rng = job.rng(participant.id, "equalise")
    chosen = preprocessing.select(participant, trials, cap, options, rng, found.record)
    found.eeg |= {f"n_{step}": n for step, n in chosen.counts.items()}
    rng = job.rng(participant.id, "shuffles")
    labels = with_shuffles(chosen.attend_right, options.n_permutations, rng)
    found.clusters = dict(zip(COUPLING_CLUSTERS, clusters, strict=True))

    def networks(recording: Recording, freqs_hz: Array) -> list[Array]:
        return coupling.networks_of(recording, clusters, chosen, freqs_hz)

    band_hz = coupling.band_freqs(options.band_hz)
    frontal, *parietal = (coupling.transform(pick(clean, c), chosen, band_hz) for c in clusters)
    in_band = [coupling.cross_products(frontal, cluster) for cluster in parietal]
    at = coupling.TARGET_WINDOWS[coupling.PRIMARY_WINDOW]
    found.contrasts |= cross_spectra(frontal[..., at], [x[..., at] for x in parietal], labels)
    if job.primary_only:
        window = {coupling.PRIMARY_WINDOW: at}
        found.contrasts["plv"] = coupling.plv_contrast(in_band, labels, window)
        return

    def phase_locking() -> None:
        windows = coupling.TARGET_WINDOWS | coupling.CUE_WINDOWS
        found.contrasts["plv"] = coupling.plv_contrast(in_band, labels, windows)
        found.plv_course = np.array([coupling.plv(n, labels[:1])[0].mean(axis=1) for n in in_band])

    def control(name: str, recording: Recording) -> None:
        windows = coupling.TARGET_WINDOWS
        found.contrasts[name] = coupling.plv_contrast(networks(recording, band_hz), labels, windows)

    def all_frequencies() -> None:
        found.z_map = np.full((len(coupling.FREQS_HZ), len(coupling.TIMES_S)), np.nan)
        reachable = min(options.low_pass_hz, 0.45 * clean.sfreq) > coupling.FREQS_HZ
        wide = networks(clean, coupling.FREQS_HZ[reachable])
        found.z_map[reachable] = coupling.z_map(wide, labels[: 1 + MAP_PERMUTATIONS])

    def single_trials() -> None:
        windows = coupling.TARGET_WINDOWS | coupling.WHOLE_WAIT
        for name, how in (
            ("cross_time_plv", coupling.cross_time_plv),
            ("plm", coupling.phase_linearity),
        ):
            values = coupling.single_trials(in_band, how, windows)
            found.contrasts[name] = coupling.single_trial_contrast(values, labels, windows)

    steps = {
        "plv": phase_locking,
        "plv_unfiltered": lambda: control(
            "plv_unfiltered", cleaning.notch(pick(cap, electrodes), options.mains_hz)
        ),
        "plv_hjorth": lambda: control(
            "plv_hjorth", band_limited(cleaning.hjorth(cap, electrodes), options)
        ),
        "map": all_frequencies,
        "single_trials": single_trials,
        # This overwrites `cap`, so no later step may read it.
        "power": lambda: _lateralise(found, participant, cap, power_clusters, chosen, job),
        "decoding": lambda: _decode(found, clean, in_band, chosen, job),
    }
    for part, step in progress(steps.items(), "EEG analyses"):
        with found.step(part):
            step()


def _lateralise(
    found: Measures,
    participant: Participant,
    cap: Recording,
    clusters: list[list[str]],
    chosen: Selection,
    job: Job[Options],
) -> None:
    """Measure alpha lateralisation, overwriting `cap`.

    ICA is used only here, as it alters phase.
    """
    rng = job.rng(participant.id, "ica")
    sessions = split_sessions(participant, cap, found.record, in_place=True)
    removed = [s.remove_components(rng, ", for the analysis of power alone") for s in sessions]
    found.eeg["n_components_removed"] = sum(removed)
    found.clusters |= {"power_left": clusters[0], "power_right": clusters[1]}
    electrodes = list(dict.fromkeys([*clusters[0], *clusters[1]]))
    parts = [pick(session.recording, electrodes) for session in sessions]
    clean = band_limited(join(parts, participant.warnings), job.options)
    index = lateralisation.index(clean, clusters, chosen, found.eeg["alpha_hz"])
    left, right = index[~chosen.attend_right], index[chosen.attend_right]
    means = [side[:, lateralisation.TESTED].mean(axis=1) for side in (right, left)]
    found.index_test = t_test_independent(means[0], means[1], "greater")
    found.index_course = np.array([left.mean(axis=0), right.mean(axis=0)])
    # The sides have equally many trials. Pairing them in time order also cancels slow drift.
    found.index_clusters = lateralisation.clusters_in_time(
        right - left, job.rng(participant.id, "clusters"), job.options.n_permutations
    )


def _decode(
    found: Measures, clean: Recording, networks: list[Array], chosen: Selection, job: Job[Options]
) -> None:
    from phasekit.analysis.paradigms.posner import decoding

    options = job.options
    values = coupling.single_trials(networks, coupling.cross_time_plv, coupling.CUE_WINDOWS)
    # Filtered after cutting, so that the response to the target cannot leak back.
    epochs, lags_s, _ = clean.epochs(chosen.cues_s, *preprocessing.CUE_EPOCH_S)
    alpha = filters.band_pass(epochs, clean.sfreq, *options.band_hz)[..., lags_s >= 0.5]
    found.decoding = decoding.decode(
        values.reshape(len(values), -1).astype(float),
        decoding.covariances(alpha),
        chosen.attend_right,
        job.rng(found.id, "decoding"),
        n_permutations=options.decoding_permutations,
        search_each_permutation=options.search_each_permutation,
    )


def trial_scores(person: Participant, job: Job[Options]) -> pd.DataFrame:
    """Return the scores whose means `--by` compares. Reaction times are of correct trials."""
    trials = behaviour.main_trials(person)
    rt_ms = 1000 * trials["rt_s"].where(trials["hit"])
    return pd.DataFrame({"mean_rt_ms": rt_ms, "correct_percent": 100.0 * trials["hit"]})


def effects(measures: Measures) -> dict[str, float]:
    """Return the effects that `--by` compares."""
    return {
        "cueing_effect_ms": measures.behaviour["cueing_effect_ms"],
        "cueing_effect_percent": 100 * measures.behaviour["cueing_effect"],
    }
