"""Controls on the phase-locking value, which also follows power, mixing and evoked responses.

A source that both sites see at once adds nothing to the imaginary, or lagged, part of their
cross-spectrum, and neither does a rhythm that one site has to itself. So a
change of coupling must show there too, after each side's mean response has been taken out.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from phasekit.analysis.paradigms.posner.connectivity import PRIMARY_WINDOW, Contrast, collapse
from phasekit.analysis.stats.controls import FEWEST_FOR_A_GROUP, Control, without_each
from phasekit.analysis.stats.inference import t_test
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

BEYOND = (
    "Coupling with no lag cannot be told from one source that both sites see, so it does not "
    "count. No control removes an evoked response whose latency varies much between trials."
)


def cross_spectra(frontal: Array, parietal: Sequence[Array], labels: Array) -> dict[str, Contrast]:
    """Compare the cross-spectra, from coefficients of trials × channels × frequencies × times.

    Returns
    -------
    dict
        `lagged` is the squared imaginary part, and `cross_spectrum` the squared size of the whole.
        `lagged_per_power` divides the first by the squared parietal power, and
        `lagged_coherence` by the product of both powers.
    """
    front = _induced(frontal, labels[0])
    weights = np.stack([~labels, labels], axis=1).astype(np.float32)
    n_trials = weights.sum(axis=2)

    def mean(values: Array) -> Array:
        return (weights @ values.astype(np.float32)) / n_trials

    def squared_mean(values: Array) -> Array:
        # A plain square would grow with the noise, and so with power. This one is unbiased.
        return (n_trials * mean(values) ** 2 - mean(values**2)) / (n_trials - 1)

    networks = []
    for cluster in parietal:
        back = _induced(cluster, labels[0])
        cross = (front.mean(axis=1) * back.mean(axis=1).conj()).mean(axis=(1, 2))
        front_power, back_power = (
            np.maximum(mean((np.abs(site.mean(axis=1)) ** 2).mean(axis=(1, 2))), 1e-12)
            for site in (front, back)
        )
        lagged = squared_mean(cross.imag)
        networks.append(
            {
                "cross_spectrum": lagged + squared_mean(cross.real),
                "lagged": lagged,
                "lagged_per_power": lagged / back_power**2,
                "lagged_coherence": lagged / (front_power * back_power),
            }
        )
    contrasts = {}
    for name in networks[0]:
        contra, ipsi = collapse(*(network[name][..., None].astype(float) for network in networks))
        contrasts[name] = Contrast([PRIMARY_WINDOW], contra[0], ipsi[0], (contra - ipsi)[1:])
    return contrasts


def controls(people: Sequence[dict[str, Contrast]], *, required: bool) -> list[Control]:
    """Return the paper's test and its controls, from each participant's contrasts."""
    window = people[0]["plv"].windows.index(PRIMARY_WINDOW)
    paper_p = float(Contrast.of_group([own["plv"] for own in people]).p[window])
    population_p = None
    if len(people) >= FEWEST_FOR_A_GROUP:
        with suppress(NotEnoughData):
            differences = [own["plv"].difference[window] for own in people]
            population_p = float(t_test(differences, 0, "greater").p)

    def group_p(name: str) -> float:
        scaled = [_in_sds(own[name]) for own in people]
        with_fewer = without_each(scaled, _p)
        return _p(scaled) if with_fewer is None else max(_p(scaled), with_fewer)

    return [
        Control("paper", "chance", "The paper's test: PLV against shuffled cues", paper_p),
        Control(
            "population",
            "a few participants",
            "A t-test of the PLV difference across participants",
            population_p,
            required,
        ),
        Control(
            "lagged",
            "a change of local power, one source seen at both sites, or the evoked response",
            "The lagged part of the cross-spectrum, without the mean response",
            group_p("lagged"),
            required,
        ),
        Control(
            "lagged_per_power",
            "a larger rhythm whose coupling is the same",
            "The same, divided by parietal power",
            group_p("lagged_per_power"),
            required,
        ),
    ]


def _induced(coefficients: Array, attend_right: Array) -> Array:
    """Subtract the mean response of each cued side."""
    means = [coefficients[attend_right == side].mean(axis=0) for side in (False, True)]
    return coefficients - np.array(means)[attend_right.astype(int)]


def _in_sds(contrast: Contrast) -> Contrast:
    """Scale by the shuffles' spread, so that large EEG gives a participant no more weight."""
    sd = max(float(contrast.null.std()), 1e-30)
    scaled = (part / sd for part in (contrast.contralateral, contrast.ipsilateral, contrast.null))
    return Contrast(contrast.windows, *scaled)


def _p(participants: Sequence[Contrast]) -> float:
    return float(Contrast.of_group(participants).p[0])
