import numpy as np
import pytest
from scipy import signal

from phasekit.core.errors import InputError
from phasekit.core.phase.screening import alpha_spectrum, screen_alpha
from phasekit.simulation.signals import pink_noise, rhythm

SFREQ = 250


def rest(*peaks_hz, seconds=60, seed=0, amplitude_uv=10):
    rng = np.random.default_rng(seed)
    n = seconds * SFREQ
    waves = [rhythm(n, SFREQ, rng, peak_hz=f, amplitude_uv=amplitude_uv).real for f in peaks_hz]
    return pink_noise(8, n, SFREQ, rng).astype(float) + sum(waves)


def test_spectrum_is_welchs_normalised_over_1_to_40_hz():
    eeg = rest(10)
    freqs, power = signal.welch(eeg, SFREQ, "hamming", 125, 12, 1000, detrend="linear")
    keep = (freqs >= 1) & (freqs <= 40)
    expected = power.mean(axis=0)[keep]
    got_freqs, got = alpha_spectrum(eeg, SFREQ)
    np.testing.assert_array_equal(got_freqs, freqs[keep])
    np.testing.assert_allclose(got, expected / expected.mean(), rtol=0.03)


@pytest.mark.parametrize("peak_hz", [6.5, 8.25, 10, 12.5, 14])
def test_a_planted_peak_passes(peak_hz):
    screening = screen_alpha(rest(peak_hz), SFREQ)
    assert screening.passed
    assert screening.peak_hz == pytest.approx(peak_hz, abs=0.25)


@pytest.mark.parametrize("seed", range(10))
def test_noise_fails_but_gives_a_guess(seed):
    screening = screen_alpha(rest(seed=seed), SFREQ)
    assert not screening.strong
    assert 5 <= screening.peak_hz <= 15
    assert "no peak" in screening.reason


def test_two_peaks_are_not_unique():
    screening = screen_alpha(rest(8, 12.5), SFREQ)
    assert screening.strong
    assert not screening.passed
    assert "rival" in screening.reason


def test_a_peak_below_the_mean_power_is_weak():
    sine_uv = 80 * np.sin(2 * np.pi * 30 * np.arange(60 * SFREQ) / SFREQ)
    eeg = rest(10) + sine_uv
    assert "weak" in screen_alpha(eeg, SFREQ).reason


def test_offset_drift_gaps_and_a_dead_channel_change_little():
    eeg = rest(10)
    dirty = eeg + 20_000 + 200 * np.sin(0.6 * np.arange(eeg.shape[1]) / SFREQ)
    dirty[:, 3000:3100] = np.nan
    dirty[:, 9000:] += 5000
    dirty[3] = 0
    np.testing.assert_allclose(
        screen_alpha(dirty, SFREQ).power, screen_alpha(eeg, SFREQ).power, rtol=0.15
    )


def test_epochs_may_differ_in_length_and_offset():
    eeg = rest(11)
    epochs = [eeg[:, 500 * i : 500 * i + 250 + 5 * i] + 1000 * i for i in range(25)]
    freqs, power = alpha_spectrum(epochs, SFREQ)
    assert freqs[power.argmax()] == pytest.approx(11, abs=0.25)


@pytest.mark.parametrize(
    ("eeg", "message"),
    [([], "at least one epoch"), (np.ones((2, 999)), "flat"), (np.ones(50), "at least 0.5 s")],
)
def test_unusable_eeg_is_refused(eeg, message):
    with pytest.raises(InputError, match=message):
        alpha_spectrum(eeg, SFREQ)
