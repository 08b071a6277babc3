import numpy as np
import pytest
from scipy import stats

from phasekit.analysis.stats import phase_kl
from phasekit.analysis.stats.inference import permutation_p, with_shuffles, z_scores
from phasekit.core.signals import circular


@pytest.mark.parametrize("n_trials", [4, 80])
def test_divergence_matches_the_papers_equations(n_trials):
    rng = np.random.default_rng(0)
    phase, rt = rng.uniform(-np.pi, np.pi, n_trials), rng.uniform(200, 500, n_trials)
    centres = -49 * np.pi / 50 + np.pi / 25 * np.arange(50)
    windows = [np.cos(phase - centre) >= np.cos(np.pi / 4) for centre in centres]
    q = [rt[window].mean() for window in windows if window.any()]
    kl = phase_kl.kl_divergence(np.degrees(phase), rt[None])
    assert kl[0] == pytest.approx(stats.entropy(np.ones(len(q)), q))


def test_only_the_cell_with_a_planted_effect_stands_out():
    rng = np.random.default_rng(1)
    phase_deg = rng.uniform(-180, 180, (20, 17, 100))
    rt = rng.normal(300, 30, 100) + 40 * np.cos(np.radians(phase_deg[3, 6]))
    kl = phase_kl.kl_divergence(phase_deg, with_shuffles(rt, 200, rng))
    z = z_scores(kl)[0]
    assert np.unravel_index(z.argmax(), z.shape) == (3, 6)
    assert 0.02 < (permutation_p(kl[0], kl[1:]) <= 0.05).mean() < 0.09


def test_constant_values_give_no_effect():
    rng = np.random.default_rng(2)
    kl = phase_kl.kl_divergence(
        rng.uniform(-180, 180, 50), with_shuffles(np.full(50, 0.3), 200, rng)
    )
    assert not z_scores(kl).any()


def test_the_pairs_of_a_cosine_lie_opposite():
    profile = np.cos(np.radians(phase_kl.bin_centres_deg(50) - 31))
    assert phase_kl.opposite_pairs_deg(profile) == pytest.approx([180] * 25)


@pytest.mark.parametrize(("v", "p"), [(10.19, 0.0020), (9.84, 0.0027), (3.26, 0.178)])
def test_the_papers_v_tests_are_reproduced(v, p):
    angles_deg = np.full(25, 180 - np.degrees(np.arccos(v / 25)))
    assert circular.v_test(angles_deg, 180) == pytest.approx((v, p), rel=0.02)
