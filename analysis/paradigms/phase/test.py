"""The one test over all channels, frequencies and times, for one participant or a group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.phase.measure import Measures
from phasekit.analysis.paradigms.phase.options import Options
from phasekit.core.arrays import Array
from phasekit.core.channels import channel_key
from phasekit.core.errors import NotEnoughData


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

    In a group, each cell's strongest participant is left out, and the rest are held against as
    many shuffled maps. So no one person can carry the result.
    """
    if len(outcomes := {person.outcome for person in people}) > 1:
        raise NotEnoughData(f"the outcomes differ ({', '.join(sorted(outcomes))}). Set outcome.")
    rows = [row_of(person) for person in people]
    counts = Counter(key for own in rows for key in own)
    keys = [key for key, n in counts.items() if n > len(people) / 2]
    if not keys:
        raise NotEnoughData("no channel is shared by over half of the participants.")
    labels, observed, rhythms_hz = [], [], []
    largest = np.full(len(people[0].z) - 1, -np.inf)
    for key in keys:
        having = [(one, own[key]) for one, own in zip(people, rows, strict=True) if key in own]
        z = np.array([one.z[:, row] for one, row in having], dtype=np.float32)
        n = max(len(z) - 1, 1)
        labels.append(having[0][0].channels[having[0][1]])
        observed.append(np.sort(z[:, 0], axis=0)[:n].sum(axis=0) / np.sqrt(n))
        own_hz = [one.rhythm_hz[row] for one, row in having]
        rhythms_hz.append(np.average(own_hz, axis=0, weights=z[:, 0].clip(0.1) ** 2))
        largest = np.maximum(largest, (z[:n, 1:].sum(axis=0) / np.sqrt(n)).max(axis=(1, 2)))
    z = np.array(observed, dtype=float)
    as_large = len(largest) - np.searchsorted(np.sort(largest), z)
    return PhaseMap(labels, z, (as_large + 1) / (len(largest) + 1), np.array(rhythms_hz))


def row_of(person: Measures) -> dict[str, int]:
    """Return each channel's row, under a key that other spellings of its label share."""
    keys = [channel_key(label) for label in person.channels]
    return {
        key if keys.count(key) == 1 else label: row
        for row, (key, label) in enumerate(zip(keys, person.channels, strict=True))
    }
