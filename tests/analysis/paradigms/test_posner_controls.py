"""Each rival raises the PLV opposite the cue. Only true coupling may pass the controls."""

import numpy as np
import pytest

from phasekit.analysis.paradigms.posner import connectivity, controls
from phasekit.analysis.stats.controls import weakest_p
from phasekit.analysis.stats.inference import with_shuffles

N = 120
LAG = np.exp(1j)
RIGHT = np.arange(N) % 2 == 1


def person(kind, rng):
    def noise():
        return rng.normal(size=N) + 1j * rng.normal(size=N)

    driver = noise()
    front, backs = driver + 0.5 * noise(), []
    for contra in (RIGHT, ~RIGHT):
        share = 0.4 + 0.3 * contra * (kind == "coupling")
        rhythm = share * LAG * driver + np.sqrt(1 - share**2) * noise()
        back = rhythm * (1 + contra * (kind == "gain")) + noise()
        if kind == "power":
            back += 2 * ~contra * noise()
        elif kind == "shared_source":
            source = 1.5 * contra * noise()
            front, back = front + source, back + source
        elif kind == "evoked":
            front, back = front + 2 * contra, back + 2 * contra * LAG
        backs.append(back.reshape(N, 1, 1, 1))
    front, labels = front.reshape(N, 1, 1, 1), with_shuffles(RIGHT, 200, rng)
    networks = [connectivity.cross_products(front, back) for back in backs]
    plv = connectivity.plv_contrast(networks, labels, {connectivity.PRIMARY_WINDOW: [0]})
    return {"plv": plv} | controls.cross_spectra(front, backs, labels)


def rates(kinds):
    """Return how often the paper's test and the controlled one are significant."""
    rng = np.random.default_rng(0)
    studies = [controls.controls([person(k, rng) for k in kinds], required=True) for _ in range(30)]
    return np.mean([(tests[0].p < 0.05, weakest_p(tests) < 0.05) for tests in studies], axis=0)


def test_true_coupling_passes():
    assert rates(["coupling"] * 8)[1] >= 0.8


@pytest.mark.parametrize("kind", ["power", "shared_source", "evoked", "gain"])
def test_a_rival_fools_only_the_papers_test(kind):
    paper, controlled = rates([kind] * 8)
    assert paper >= 0.3
    assert controlled <= 0.1


def test_unequal_power_does_not_add_up_to_lagged_coupling_in_a_large_group():
    rng = np.random.default_rng(0)
    labels, people = with_shuffles(RIGHT, 200, rng), []
    for _ in range(60):
        front, *backs = rng.normal(size=(3, N, 1, 1, 1, 2)) @ [1, 1j]
        backs[0][~RIGHT] *= 2
        backs[1][RIGHT] *= 2
        networks = [connectivity.cross_products(front, back) for back in backs]
        plv = connectivity.plv_contrast(networks, labels, {connectivity.PRIMARY_WINDOW: [0]})
        people.append({"plv": plv} | controls.cross_spectra(front, backs, labels))
    assert {c.name: c.p for c in controls.controls(people, required=True)}["lagged"] > 0.05


def test_one_participant_does_not_make_a_group_effect():
    assert rates(["coupling", "none", "none", "none"])[1] <= 0.1


def test_the_squared_lagged_part_is_the_mean_product_of_two_different_trials():
    rng = np.random.default_rng(0)
    front, back = (rng.normal(size=(2, N, 1, 1, 1, 2)) @ [1, 1j]).astype(np.complex64)
    found = controls.cross_spectra(front, [back, 0 * back], RIGHT[None])["lagged"]
    x, y = (site[RIGHT].ravel() - site[RIGHT].mean() for site in (front, back))
    lagged = (x * y.conj()).imag
    products = np.outer(lagged, lagged)[~np.eye(len(lagged), dtype=bool)]
    rest = front[~RIGHT] - front[~RIGHT].mean(), back[~RIGHT] - back[~RIGHT].mean()
    noise = np.r_[lagged, (rest[0] * rest[1].conj()).imag.ravel()].var() / N
    assert 2 * found.contralateral == pytest.approx(products.mean() / noise, abs=1e-3)
