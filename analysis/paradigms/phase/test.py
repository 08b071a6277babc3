"""The main test, over all channels, frequencies and times, for one participant or a group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.phase.measure import Measures
from phasekit.analysis.paradigms.phase.options import Options
from phasekit.analysis.stats.inference import permutation_p
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.channels import channel_key


@dataclass(frozen=True)
class PhaseMap:
    """Channels × frequencies × times. `p` is corrected over the whole map."""

    channels: list[str]
    z: Array
    p: Array
    rhythm_hz: Array

    @property
    def peak(self) -> tuple[int, int, int]:
        channel, freq, time = np.unravel_index(self.z.argmax(), self.z.shape)
        return int(channel), int(freq), int(time)


def primary(measures: Sequence[Measures], job: Job[Options]) -> Primary:
    """Return the rhythm's frequency at the map's peak, in Hz, and the peak's corrected p."""
    name = "strongest_frequency_hz"
    try:
        found = phase_map(measures)
    except NotEnoughData as reason:
        return Primary(name, None, None, str(reason))
    return Primary(name, round(float(found.rhythm_hz[found.peak]), 1), float(found.p[found.peak]))


def phase_map(people: Sequence[Measures]) -> PhaseMap:
    """Join the participants' z, and rank each cell among the largest values of shuffled maps.

    A group must also beat the maps in which any one participant stays as observed and only the
    others are shuffled. So no one participant can carry the result.
    """
    if len(outcomes := {participant.outcome for participant in people}) > 1:
        raise NotEnoughData(f"the outcomes differ ({', '.join(sorted(outcomes))}). Set outcome.")
    rows = [row_of(participant) for participant in people]
    counts = Counter(key for own in rows for key in own)
    keys = [key for key, n in counts.items() if n > len(people) / 2]
    if not keys:
        raise NotEnoughData("no channel is shared by over half of the participants.")
    labels, observed, rhythms_hz = [], [], []
    # The largest value of each shuffled map: with each participant held in turn, and then with
    # none.
    n_held = len(people) if len(people) > 1 else 0
    largest = np.full((n_held + 1, len(people[0].z) - 1), -np.inf)
    for key in keys:
        having = {k: own[key] for k, own in enumerate(rows) if key in own}
        z = {k: people[k].z[:, row].astype(np.float32) for k, row in having.items()}
        total, scale = np.sum(list(z.values()), axis=0), np.sqrt(len(z))
        for k, so_far in enumerate(largest):
            null = total[1:] + (z[k][0] - z[k][1:] if k < n_held and k in z else 0)
            np.maximum(so_far, null.max(axis=(1, 2)) / scale, out=so_far)
        observed.append(total[0] / scale)
        labels.append(next(people[k].channels[row] for k, row in having.items()))
        own_hz = [people[k].rhythm_hz[row] for k, row in having.items()]
        weights = [own[0].clip(0.1) ** 2 for own in z.values()]
        rhythms_hz.append(np.average(own_hz, axis=0, weights=weights))
    found = np.array(observed, dtype=float)
    least_p = permutation_p(found.max(), largest.T).max()
    as_large = largest.shape[1] - np.searchsorted(np.sort(largest[-1]), found)
    p = np.maximum((as_large + 1) / (largest.shape[1] + 1), least_p)
    return PhaseMap(labels, found, p, np.array(rhythms_hz))


def row_of(person: Measures) -> dict[str, int]:
    """Return each channel's row, under a key that other spellings of its label share."""
    keys = [channel_key(label) for label in person.channels]
    return {
        key if keys.count(key) == 1 else label: row
        for row, (key, label) in enumerate(zip(keys, person.channels, strict=True))
    }
