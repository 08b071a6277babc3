import numpy as np
import pytest

from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.stats.logistic import phase_fits
from phasekit.simulation.signals import pink_noise


@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize("dropout", [False, True])
def test_many_bands_at_once_equal_one_at_a_time_up_to_the_edges(zero_phase, dropout):
    times = np.r_[np.arange(4001), 5000 + np.arange(30), 6000 + np.arange(400)] / 40
    data = 300 + pink_noise(6, len(times), 40, np.random.default_rng(0))
    if dropout:
        data[1, 700] = np.nan
    recording = Recording(data, times, 40, list("abcdef"), ["eeg"] * 6)
    bands, how = [(2.5, 4.5), (14.5, 16.5)], {"order": 3, "zero_phase": zero_phase}
    kept = list(filters.analytic_bands(recording, bands, **how))
    in_turn = filters.analytic_bands(recording, bands, overwrite=True, **how)
    for band, fast, again in zip(bands, kept, in_turn, strict=True):
        np.testing.assert_array_equal(again.data, fast.data)
        slow = filters.analytic(filters.filtered(recording, *band, **how))
        np.testing.assert_allclose(fast.data, slow.data, atol=2e-5)


def test_single_precision_fits_agree_with_double_even_where_outcomes_can_be_separated():
    rng = np.random.default_rng(0)
    y = rng.random(200) < 0.75
    phases = rng.uniform(-np.pi, np.pi, (50, 1, 200))
    phases[0, 0] = y + 0.1 * rng.random(200)
    single, double = (phase_fits(phases.astype(kind), y) for kind in (np.float32, float))
    assert np.isnan(single[0])
    np.testing.assert_allclose(single, double, atol=1e-5)
