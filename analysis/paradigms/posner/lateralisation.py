"""The imbalance of parietal alpha power between the hemispheres (Thut et al. 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasekit.analysis.eeg import timefreq
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.paradigms.posner.preprocessing import CUE_EPOCH_S, Selection, pick
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.stats.inference import cluster_test
from phasekit.core.arrays import Array, nearest_index
from phasekit.core.errors import InputError
from phasekit.core.phase.screening import screen_alpha
from phasekit.core.signals.channels import find_channels

TIMES_S = np.arange(-10, 76) * 0.02
TESTED = TIMES_S > 0.49
USUAL_ALPHA_HZ = 10.0
_POSTERIOR = "P7 P5 P3 P1 Pz P2 P4 P6 P8 PO3 PO4 POz PO9 PO10 O1 Oz O2"


@dataclass(frozen=True)
class Cluster:
    """A stretch of time after the cue in which the index is higher when attending right."""

    start_s: float
    stop_s: float
    p: float


def alpha_frequency_hz(person: Participant, recording: Recording) -> float:
    """Return the peak of the eyes-closed rest; failing that 10 Hz, with a warning."""
    rests_s = person.trials.loc[person.trials["stage"] == "rest", "onset_lsl"].to_numpy(float)
    rest_s = person.settings["rest_s"]
    channels, _ = find_channels(recording.labels, _POSTERIOR.split())
    during = np.zeros(len(recording.times), dtype=bool)
    for start_s in rests_s:
        during |= (recording.times >= start_s) & (recording.times < start_s + rest_s)
    try:
        screening = screen_alpha(recording.data[:, during][channels], recording.sfreq)
    except InputError:
        problem = "No rest was recorded at the back of the head."
    else:
        if screening.strong:
            return screening.peak_hz
        problem = screening.reason
    person.warnings.append(f"{problem} Alpha power was taken at {USUAL_ALPHA_HZ:g} Hz.")
    return USUAL_ALPHA_HZ


def index(
    recording: Recording, clusters: Sequence[Sequence[str]], trials: Selection, alpha_hz: float
) -> Array:
    """Return trials × `TIMES_S`: right minus left power, over their mean, at alpha ± 1 Hz."""
    powers = []
    for labels in clusters:
        epochs, lags_s, _ = pick(recording, labels).epochs(trials.cues_s, *CUE_EPOCH_S)
        keep = nearest_index(lags_s, TIMES_S)
        freqs_hz = alpha_hz + np.array([-1, 0, 1])
        waves = timefreq.morlet(epochs, recording.sfreq, freqs_hz, mirror=True, keep=keep)
        powers.append((np.abs(waves) ** 2).mean(axis=(1, 2)))
    left, right = powers
    return 2 * timefreq.lateralisation_index(right, left)


def clusters_in_time(
    differences: Array, rng: np.random.Generator, n_permutations: int
) -> list[Cluster]:
    """Find clusters in rows of attend-right minus attend-left indices, the smallest p first."""
    found = cluster_test(differences[:, TESTED], rng, n_permutations=n_permutations, tail=1)
    times_s = TIMES_S[TESTED].round(2)
    return [Cluster(times_s[mask][0], times_s[mask][-1], p) for mask, p in found]
