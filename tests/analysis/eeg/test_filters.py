import mne
import numpy as np
import pytest

from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.recording import Recording
from phasekit.core.errors import InputError
from phasekit.core.signals.circular import wrap_deg


def wave(sfreq=250.0, offset_uv=0.0):
    """A 10 Hz cosine, with a gap that is no whole number of cycles."""
    times = np.r_[np.arange(0, 10, 1 / sfreq), np.arange(12.03, 22, 1 / sfreq)]
    data = offset_uv + 10 * np.cos(2 * np.pi * 10 * times)
    return Recording(data[None], times, sfreq, ["Oz"], ["eeg"])


@pytest.mark.parametrize("design", ["butterworth", "fir"])
def test_phase_is_true_between_samples_and_missing_near_gaps(design):
    band = filters.analytic(filters.filtered(wave(offset_uv=50_000), 8, 12, design=design))
    times = np.array([3.0013, 7.5471, 15.0262])
    assert np.abs(wrap_deg(filters.phase_at(band, times)[0] - 3600 * times)).max() < 0.5
    assert np.isnan(filters.phase_at(band, [-1, 9.8, 11, 12.1, np.nan], margin_s=0.5)).all()


def test_fir_kernel_matches_mne():
    reference = mne.filter.create_filter(
        None, 250, 6, 8, 413, 2, 2, fir_design="firwin", verbose="error"
    )
    gain = [np.abs(np.fft.rfft(k, 4096)) for k in (filters.fir_kernel(250, 6, 8), reference)]
    assert np.abs(gain[0] - gain[1]).max() < 0.01


@pytest.mark.parametrize("design", ["butterworth", "fir"])
def test_forward_filter_ignores_the_future_and_the_offset(design):
    data = np.full((2, 1000), 30_000.0)
    data[:, 600] += 100
    result = filters.band_pass(data, 250, 1, 30, design=design, zero_phase=False)
    assert np.abs(result[:, :600]).max() < 1e-6 < np.abs(result[:, 600:]).max()


def test_nothing_spreads_across_a_gap_or_a_lost_sample():
    recording = wave()
    recording.data[:] = 0
    recording.data[0, [2499, 4000]] = 1000, np.nan
    result = filters.filtered(recording, 1, None).data[0]
    assert np.flatnonzero(np.isnan(result)).tolist() == [4000]
    assert np.nanmax(np.abs(result[2500:])) == 0


@pytest.mark.parametrize("sfreq", [2000.0, 512.0, 160.0])
def test_resampling_keeps_time_and_gaps(sfreq):
    result = filters.resampled(wave(sfreq, offset_uv=50_000), 200)
    error = result.data[0] - 50_000 - 10 * np.cos(2 * np.pi * 10 * result.times)
    assert result.sfreq == 200
    assert len(result.segments) == 2
    assert np.percentile(np.abs(error), 98) < 0.05


def test_a_band_above_nyquist_is_refused():
    with pytest.raises(InputError, match="between 0 and 50 Hz"):
        filters.band_pass(np.zeros(100), 100, 30, 60)
