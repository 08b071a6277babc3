"""The main test: a cluster test of phasic modulation over participants, and its controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.gratings.measure import Measures
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.orientation import SIDES
from phasekit.analysis.stats.bayes import bayes_factor
from phasekit.analysis.stats.controls import Control, one_participant, weakest_p, without_each
from phasekit.analysis.stats.inference import t_test
from phasekit.analysis.stats.modulation import Cluster, two_level_cluster_test
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

PRIMARY_NAME = "Phasic modulation of decoding accuracy (percentage points above the null)"
_SIGN_FLIPS = 1024


@dataclass(frozen=True)
class Modulation:
    """The group's phasic modulation of one measure.

    Attributes
    ----------
    observed, null
        Participants × sides × sources × frequencies of cosine amplitude; `null` is the draws' mean.
    """

    members: list[Measures]
    sources: list[str]
    freqs_hz: list[float]
    observed: Array
    null: Array
    clusters: list[Cluster]

    @property
    def excess(self) -> Array:
        return self.observed - self.null

    @property
    def p(self) -> float:
        return self.clusters[0].p if self.clusters else 1.0

    def peak(self, cluster: Cluster | None = None) -> tuple[int, int, int]:
        """Return the side, source and frequency of the largest excess in a cluster.

        By default that is the largest cluster; where there is none, all the data.
        """
        mean = self.excess.mean(axis=0)
        if cluster is None and not self.clusters:
            side, source, f = map(int, np.unravel_index(mean.argmax(), mean.shape))
            return side, source, f
        cluster = cluster or self.clusters[0]
        side, source = cluster.place
        within = int(mean[side, source, cluster.frequencies].argmax())
        return side, source, cluster.frequencies.start + within

    def describe(self, cluster: Cluster) -> dict[str, Any]:
        """Return a cluster as a row of a table."""
        side, source, f = self.peak(cluster)
        band = self.freqs_hz[cluster.frequencies]
        excess = self.excess[:, side, source, cluster.frequencies].mean(axis=1)
        return {
            "attended_side": SIDES[side],
            "source": self.sources[source],
            "from_hz": band[0],
            "to_hz": band[-1],
            "peak_hz": self.freqs_hz[f],
            "excess": excess.mean(),
            "p": cluster.p,
            "bayes_factor": evidence(excess),
        }


def modulation(measures: list[Measures], name: str, job: Job[Options]) -> Modulation:
    """Test the modulation of `decoding`, `rt` or `accuracy`, on the sources that all share."""
    members = [own for own in measures if name in own.modulation]
    if not members:
        raise NotEnoughData(why_none(measures, "sources", name))
    names = [[source.name for source in own.sources] for own in members]
    shared = [source for source in names[0] if all(source in own for own in names)]
    if not shared:
        raise NotEnoughData("the participants have no parcel in common. Name their labels alike.")
    values = np.array(
        [
            own.modulation[name][:, :, [own_names.index(source) for source in shared]]
            for own, own_names in zip(members, names, strict=True)
        ]
    )
    clusters = two_level_cluster_test(
        values, job.rng("clusters", name), n_permutations=job.options.n_permutations
    )
    null = values[:, 1:].mean(axis=1)
    return Modulation(members, shared, job.options.freqs_hz, values[:, 0], null, clusters)


def primary(measures: list[Measures], job: Job[Options]) -> Primary:
    """Does decoding accuracy follow phase, for either cue, at any source and frequency?"""
    try:
        result = modulation(measures, "decoding", job)
    except NotEnoughData as error:
        return Primary(PRIMARY_NAME, None, None, str(error))
    estimate = float(result.excess.mean(axis=0)[result.peak()])
    return Primary(PRIMARY_NAME, estimate, weakest_p(controls(result, job)))


def controls(result: Modulation, job: Job[Options]) -> list[Control]:
    """Return the cluster test of decoding, and the same without each participant."""
    p = without_each(result.members, lambda group: modulation(group, "decoding", job).p)
    return [
        Control("everyone", "chance", "The largest cluster against shifted phases", result.p),
        one_participant(p, required=job.options.controls),
    ]


def evidence(excess: Array) -> float | None:
    """Return the Bayes factor for a mean above zero; None if there are too few participants."""
    try:
        return bayes_factor(t_test(excess).t, len(excess), directed=True)
    except NotEnoughData:
        return None


def above_zero_p(values: Array, rng: np.random.Generator) -> float | None:
    """Return the p of a sign-flip test: exact for up to ten participants, else from 1,024 flips."""
    if len(values) < 2:
        return None
    test = stats.permutation_test(
        (values,),
        np.mean,
        permutation_type="samples",
        n_resamples=_SIGN_FLIPS,
        alternative="greater",
        rng=rng,
    )
    return float(test.pvalue)


def why_none(measures: list[Measures], *steps: str) -> str:
    """Return why no participant has a result, using the first one's reason."""
    return measures[0].why_no(*steps)
