import numpy as np
import pytest
from mne.stats.cluster_level import _find_clusters
from scipy import integrate, ndimage, optimize, stats

from phasekit.analysis.stats.bayes import bayes_factor
from phasekit.analysis.stats.modulation import cosine_fit, two_level_cluster_test

ANGLES = np.radians(np.arange(18) * 20)


@pytest.mark.parametrize("missing", [[], [0, 1, 2, 9]])
def test_cosine_fit_is_scipys_curve_fit(missing):
    values = 70 + 3 * np.cos(ANGLES - 2) + np.random.default_rng(0).standard_normal(18)
    values[missing] = np.nan
    (_, amplitude, phase), _ = optimize.curve_fit(
        lambda x, m, a, p: m + a * np.cos(x - p), ANGLES, values, (70, 3, 2), nan_policy="omit"
    )
    assert cosine_fit(values[None])[0] == pytest.approx(amplitude * np.exp(1j * phase), abs=1e-5)


def test_cosine_fit_ignores_two_cycles_and_refuses_half_a_circle():
    rows = np.array([np.cos(2 * ANGLES), np.where(ANGLES < 3, 1.0, np.nan)])
    two_cycles, half = cosine_fit(rows)
    assert abs(two_cycles) < 1e-12
    assert np.isnan(half)


def amplitudes(rng, n_draws=21):
    """Eight participants' amplitudes at 3 places, correlated over 12 frequencies."""
    noise = rng.standard_normal((2, 8, n_draws, 3, 12))
    return np.hypot(*ndimage.uniform_filter1d(noise, 4, axis=-1))


def test_a_planted_cluster_is_found_with_the_mass_that_mne_gives():
    rng = np.random.default_rng(1)
    values = amplitudes(rng)
    values[:, 0, 2, 4:7] += 1
    best, *others = two_level_cluster_test(values, rng)
    assert (best.place, best.frequencies) == ((2,), slice(4, 7))
    assert best.p < 0.02
    assert all(other.p > 0.05 for other in others)
    _, masses = _find_clusters(values[:, 0, 2].mean(axis=0), 1.2, tail=1)
    assert best.mass == pytest.approx(masses.max())


def test_the_cluster_test_holds_its_level_even_with_few_draws():
    rng = np.random.default_rng(2)
    tests = [two_level_cluster_test(amplitudes(rng, 6), rng, n_permutations=99) for _ in range(600)]
    assert 0.025 < np.mean([bool(found) and found[0].p <= 0.05 for found in tests]) < 0.075


@pytest.mark.parametrize(("t", "n"), [(0.0, 10), (2.5, 10), (-1.5, 30), (6.0, 5)])
@pytest.mark.parametrize("directed", [False, True])
def test_the_bayes_factor_is_the_integral_over_the_effect_size(t, n, directed):
    def joint(d):
        return stats.nct.pdf(t, n - 1, d * np.sqrt(n)) * stats.cauchy.pdf(d, scale=2**-0.5)

    grid = np.linspace(0 if directed else -3, 12, 1501)
    expected = integrate.simpson(joint(grid), x=grid) * (1 + directed) / stats.t.pdf(t, n - 1)
    assert bayes_factor(t, n, directed=directed) == pytest.approx(expected, rel=2e-3)
