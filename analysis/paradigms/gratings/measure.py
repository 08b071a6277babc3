"""One participant's analysis, in the order of the paper's Methods."""

from dataclasses import dataclass, field

import numpy as np

from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.job import Job, Steps
from phasekit.analysis.paradigms.gratings import behaviour, power, work
from phasekit.analysis.paradigms.gratings.epochs import Epochs, clean_epochs
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.orientation import SIDES, Side
from phasekit.analysis.paradigms.gratings.sources import Source, find_sources
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.stats.modulation import cosine_fit
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData


@dataclass
class Measures(Steps):
    """The measures of one participant.

    Attributes
    ----------
    counts
        How many valid trials there were, how many each rule rejected, and how many were decoded.
    decoding
        For each contrast, sides × (accuracy, chance, share of trials left out).
    modulation
        For `decoding`, `rt` and `accuracy`: draws × sides × sources × frequencies of cosine
        amplitude. Draw 0 is the observed one.
    profile
        Sides × sources × frequencies × bins of decoding accuracy, in percent.
    """

    id: str
    behaviour: dict[str, float]
    counts: dict[str, int] = field(default_factory=dict)
    sfreq: float | None = None
    attention: power.Attention | None = None
    gamma: power.Gamma | None = None
    sources: list[Source] = field(default_factory=list)
    decoding: dict[str, Array] = field(default_factory=dict)
    modulation: dict[str, Array] = field(default_factory=dict)
    profile: Array = field(default_factory=lambda: np.empty(0))

    def why_no(self, *steps: str) -> str:
        """Return the reason of the first of these steps that failed."""
        reasons = (self.lacking[step] for step in ("epochs", *steps) if step in self.lacking)
        return next(reasons, "it was not measured.")


def measure(person: Participant, job: Job[Options]) -> Measures:
    """Analyse one participant."""
    person = with_recorded_light(person)
    trials = behaviour.main_trials(person, may_exclude=job.n_participants > 1)
    measures = Measures(person.id, behaviour.by_validity(trials))
    valid = trials[trials["valid"]]
    if len(valid) and (rotation_s := valid["duration_s"].iloc[0]) < job.options.window_s[1]:
        person.warnings.append(f"window_s reaches past the rotation at {rotation_s:g} s.")
    with measures.step("epochs"):
        epochs, rejected = clean_epochs(person, valid, job, measures.record)
        measures.counts = {"valid": len(valid), **rejected}
        measures.sfreq = epochs.sfreq
        _measure_brain(measures, person, epochs, job)
    if job.n_participants > 1 and "decoding" not in measures.modulation:
        reason = measures.why_no("sources", "decoding")
        person.warnings.append(f"Left out of the main test: {reason}")
    return measures


def _measure_brain(
    measures: Measures, participant: Participant, epochs: Epochs, job: Job[Options]
) -> None:
    options = job.options
    correct = epochs.where(epochs.trials["correct"].to_numpy())
    measures.counts |= {
        "incorrect": len(epochs.data) - len(correct.data),
        "kept": len(correct.data),
    }

    if not job.primary_only:
        with measures.step("attention"):
            measures.attention = power.attention(correct, options)
    if options.forward or not job.primary_only:
        with measures.step("gamma"):
            measures.gamma = power.gamma(correct, options)
    with measures.step("sources"):
        band_hz = measures.gamma.band_hz if measures.gamma else None
        measures.sources = find_sources(participant, correct, options, band_hz)
    weights = np.array([source.weights for source in measures.sources])
    weights = weights.reshape(-1, epochs.data.shape[1])

    with measures.step("decoding"):
        sides = [
            Side.of(correct, cue, weights, options, job.rng(participant.id, cue)) for cue in SIDES
        ]
        measures.decoding, accuracy = work.decode(participant.id, sides, job)
        measures.profile = 100 * accuracy[0]
        _keep(measures, "decoding", 100 * np.abs(cosine_fit(accuracy)))

    if measures.sources and not job.primary_only:
        for name in ("rt", "accuracy"):
            with measures.step(name):
                rng = job.rng(participant.id, name)
                _keep(measures, name, behaviour.by_phase(epochs, weights, name, options, rng))


def _keep(measures: Measures, name: str, amplitudes: Array) -> None:
    if np.isnan(amplitudes).any():
        raise NotEnoughData("too many phase bins are empty. Record more trials, or lower n_bins.")
    if amplitudes.size:
        measures.modulation[name] = amplitudes
