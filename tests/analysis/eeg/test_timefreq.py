import numpy as np
import pytest
from mne.time_frequency import tfr_array_morlet
from scipy import signal

from phasekit.analysis.eeg.timefreq import hann, lateralisation_index, morlet, multitaper_power
from phasekit.core.errors import InputError

SFREQ = 200.0
TIMES = np.arange(600) / SFREQ
NOISE = np.random.default_rng(0).standard_normal((4, 3, 600))


def test_morlet_is_mnes_up_to_scale():
    freqs = [6.0, 10.0, 42.0]
    ratio = morlet(NOISE, SFREQ, freqs) / tfr_array_morlet(NOISE, SFREQ, freqs, n_cycles=5)
    assert np.abs(np.angle(ratio)).max() < 0.01
    assert np.allclose(np.abs(ratio) / np.abs(ratio[:1, :1, :, :1]), 1, atol=0.01)


def test_hann_is_scipys_short_time_transform():
    stft = signal.ShortTimeFFT(signal.windows.hann(100, sym=False), 1, SFREQ, scale_to="magnitude")
    freqs = stft.f[2:10]
    theirs = 2 * stft.stft(NOISE, p0=0, p1=600)[..., 2:10, :]
    assert np.allclose(hann(NOISE, SFREQ, freqs, n_cycles=0.5 * freqs), theirs, atol=1e-5)


@pytest.mark.parametrize(("transform", "n_cycles"), [(morlet, 5), (hann, 2)])
@pytest.mark.parametrize("freq", [4.0, 11.0, 29.0])
def test_a_cosine_on_an_offset_gives_its_amplitude_and_phase(transform, n_cycles, freq):
    true = 3 * np.exp(1j * (2 * np.pi * freq * TIMES + 1))
    middle = slice(250, 350)
    found = transform(true.real + 500, SFREQ, [freq], n_cycles=n_cycles, keep=middle)
    assert np.allclose(found[0], true[middle], atol=0.02)


@pytest.mark.parametrize("keep", [slice(None), slice(None, None, 20)])
def test_mirroring_is_padding_with_the_reflection(keep):
    padded = np.pad(NOISE, ((0, 0), (0, 0), (900, 900)), "reflect")
    expected = morlet(padded, SFREQ, [1.0, 20.0])[..., 900:-900][..., keep]
    assert np.allclose(
        morlet(NOISE, SFREQ, [1.0, 20.0], mirror=True, keep=keep), expected, atol=1e-5
    )


def test_multitaper_power_is_flat_on_white_noise_and_finds_a_tone():
    noise = np.random.default_rng(1).standard_normal((300, 600))
    tone = np.cos(2 * np.pi * 60 * TIMES)
    options = {"n_cycles": 10, "smoothing": 0.2, "keep": slice(100, 500, 40)}
    flat = multitaper_power(noise, SFREQ, [30, 60], **options).mean(axis=(0, 2))
    assert flat == pytest.approx(2 / SFREQ, rel=0.05)
    low, high = multitaper_power(noise + tone, SFREQ, [30, 60], **options).mean(axis=(0, 2))
    assert high > 2 * low


def test_no_epochs_give_no_coefficients():
    assert morlet(NOISE[:0], SFREQ, [10.0]).shape == (0, 3, 1, 600)


def test_a_frequency_above_nyquist_is_refused():
    with pytest.raises(InputError, match="below 100 Hz"):
        morlet(NOISE, SFREQ, [120.0])


def test_lateralisation_index():
    assert np.allclose(lateralisation_index([3, 1, 0], [1, 1, 0]), [0.5, 0, np.nan], equal_nan=True)
