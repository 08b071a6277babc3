"""Tests on the maps of one participant or many: bands, sides, and fast and slow phases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.pvt.measure import Measures, significant
from phasekit.analysis.paradigms.pvt.options import Estimate, Options, Surrogate
from phasekit.analysis.stats import phase_kl
from phasekit.analysis.stats.controls import Control, one_participant, weakest_p, without_each
from phasekit.analysis.stats.inference import (
    fdr,
    permutation_p,
    shuffled_batches,
    with_shuffles,
    z_scores,
)
from phasekit.analysis.stats.modulation import in_windows
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals import circular

ALPHA = 0.05


@dataclass(frozen=True)
class Profile:
    """Reaction time over phase in one band, pooled over electrodes and participants.

    `p` is the V-test's own, which takes the 25 pairs of overlapping windows to be independent.
    `p_shuffled` places the same V among those of shuffled reaction times.
    """

    rt_ms: Array
    n_participants: int
    fast_phase_deg: float
    slow_phase_deg: float
    separation_deg: float
    v: float
    p: float
    p_shuffled: float


def band_test(
    people: Sequence[Measures], job: Job[Options], estimate: Estimate, surrogate: Surrogate
) -> pd.DataFrame:
    """Test each band's mean over all electrodes of all these participants. A row for each band.

    The `cells` surrogate is the paper's: it scrambles each map over electrodes and bands, and so
    takes neighbouring electrodes for independent evidence. `trials` scrambles the reaction times.
    """
    options = job.options
    rng = job.rng("bands", estimate)
    # One participant has only so many shuffled maps. In a group, their combinations are drawn.
    draws = surrogate == "cells" or len(people) > 1
    total = np.zeros(
        (1 + (options.n_permutations if draws else options.n_shuffles), options.n_bands)
    )
    for participant in people:
        phase_map, n_channels = participant.maps[estimate], len(participant.channels)
        if surrogate == "cells":
            bands = np.tile(np.arange(options.n_bands), n_channels)
            total += _scrambled_sums(phase_map.z, bands, options.n_bands, len(total) - 1, rng)
        else:
            rows = np.arange(len(total))
            if draws:
                rows[1:] = rng.integers(len(phase_map.band_scores), size=len(total) - 1)
            total += n_channels * phase_map.band_scores[rows]
    scores = total / sum(len(participant.channels) for participant in people)
    p = permutation_p(scores[0], scores[1:])
    return pd.DataFrame(
        {
            "low_hz": options.edges_hz[:-1],
            "high_hz": options.edges_hz[1:],
            "score": scores[0],
            "z": z_scores(scores)[0],
            "p": p,
            "p_fdr": fdr(p),
        }
    )


def strongest(bands: pd.DataFrame) -> int:
    """Return the row of a `band_test` with the smallest p. Ties go to the highest score."""
    return int(np.lexsort((-bands["score"], bands["p_fdr"]))[0])


def controls(people: Sequence[Measures], job: Job[Options]) -> list[Control]:
    """Return the test of all the bands, and the same without each participant."""
    options = job.options

    def p(group: Sequence[Measures]) -> float:
        bands = band_test(group, job, options.phase_estimate, options.surrogate)
        return float(bands["p_fdr"].min())

    return [
        Control("everyone", "chance", "The strongest band, corrected over the bands", p(people)),
        one_participant(without_each(people, p), required=options.controls),
    ]


def side_test(people: Sequence[Measures], job: Job[Options]) -> dict[str, float]:
    """Return each side's mean over electrodes and bands, and its z against scrambled maps."""
    options = job.options
    rng = job.rng("sides", *(participant.id for participant in people))
    total, n_cells = np.zeros((1 + options.n_permutations, 2)), np.zeros(2)
    for participant in people:
        z = participant.maps[options.phase_estimate].z[participant.sides != 0]
        is_right = np.repeat(participant.sides[participant.sides != 0] > 0, options.n_bands).astype(
            int
        )
        total += _scrambled_sums(z, is_right, 2, options.n_permutations, rng)
        n_cells += np.bincount(is_right)
    scores = total / n_cells
    z = z_scores(scores)[0]
    return {"left": scores[0, 0], "right": scores[0, 1], "left_z": z[0], "right_z": z[1]}


def pooled_profile(
    people: Sequence[Measures], job: Job[Options], estimate: Estimate, band: int
) -> Profile:
    """Pool the pairs of phase and reaction time, and test if fast and slow lie opposite."""
    options = job.options
    rng = job.rng("profile", band)
    centres_deg = phase_kl.bin_centres_deg(options.n_bins)
    sums, counts = np.zeros((1 + options.n_shuffles, options.n_bins)), np.zeros(options.n_bins)
    for participant in people:
        phase_deg = participant.maps[estimate].phase_deg[:, band]
        windows = in_windows(phase_deg, centres_deg, options.half_width_deg).sum(axis=0)
        # Centred on each participant's mean, or a slow one's uneven phases would shape the profile.
        rt_ms = participant.clean_rt_ms - participant.clean_rt_ms.mean()
        sums += with_shuffles(rt_ms, options.n_shuffles, rng) @ windows.T
        counts += windows.sum(axis=1)
    if not counts.all():
        raise NotEnoughData(f"some phases of {options.band_name(band)} have no trial.")
    profiles = sums / counts + np.mean([participant.clean_rt_ms.mean() for participant in people])
    v, p = np.array([circular.v_test(phase_kl.opposite_pairs_deg(row), 180) for row in profiles]).T
    fast_deg, slow_deg = centres_deg[[profiles[0].argmin(), profiles[0].argmax()]].round(6)
    return Profile(
        rt_ms=profiles[0].copy(),
        n_participants=len(people),
        fast_phase_deg=fast_deg,
        slow_phase_deg=slow_deg,
        separation_deg=abs(float(circular.wrap_deg(slow_deg - fast_deg))),
        v=v[0],
        p=p[0],
        p_shuffled=float(permutation_p(v[0], v[1:])),
    )


def _scrambled_sums(
    z: Array, groups: Array, n_groups: int, n_permutations: int, rng: np.random.Generator
) -> Array:
    """Sum the significant cells of each group: a row as observed, then one for each scramble."""
    cells, members = significant(z).ravel(), np.eye(n_groups)[groups]
    batches = shuffled_batches(cells, n_permutations, rng)
    return np.vstack([cells @ members, *(rows @ members for rows in batches)])


def primary(measures: Sequence[Measures], job: Job[Options]) -> Primary:
    """Return the centre of the strongest band, in Hz, and the p after FDR and the controls."""
    name, options = "strongest_band_hz", job.options
    try:
        bands = band_test(included(measures), job, options.phase_estimate, options.surrogate)
    except NotEnoughData as reason:
        return Primary(name, None, None, str(reason))
    best = strongest(bands)
    return Primary(
        name, float(options.centres_hz[best]), weakest_p(controls(included(measures), job))
    )


def included(measures: Sequence[Measures]) -> list[Measures]:
    if kept := [participant for participant in measures if not participant.excluded]:
        return kept
    reasons = list(dict.fromkeys(participant.excluded for participant in measures))
    raise NotEnoughData(f"no participant can be tested ({'; '.join(reasons[:3])}).")
