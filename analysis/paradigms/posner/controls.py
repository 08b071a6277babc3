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
        `cross_spectrum` is the squared size of the whole, and `lagged_coherence` the squared
        imaginary part over the product of both powers. `lagged` is the squared imaginary part in
        units of its noise, and `lagged_per_power` divides that by the squared parietal power,
        relative to its mean.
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
        # Large EEG must give a participant no more weight. The shuffles' spread would not do as
        # the unit: it follows the coupling's own estimate, and so favours the side with less power.
        in_noise = lagged * len(cross) / max(float(cross.imag.var()), 1e-30)
        networks.append(
            {
                "cross_spectrum": lagged + squared_mean(cross.real),
                "lagged": in_noise,
                "lagged_per_power": in_noise / (back_power / back_power[0].mean()) ** 2,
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
        group = [own[name] for own in people]
        with_fewer = without_each(group, _p)
        return _p(group) if with_fewer is None else max(_p(group), with_fewer)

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


def _p(participants: Sequence[Contrast]) -> float:
    return float(Contrast.of_group(participants).p[0])
