import mne
import numpy as np
import pytest

from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.electrodes import electrode_states
from phasekit.simulation.signals import blinks, pink_noise, rhythm


def raw_eeg(n_channels, sfreq, rng):
    """Five seconds with offsets, drift, mains, blinks at the first site and alpha at the last."""
    times = np.arange(round(5 * sfreq)) / sfreq
    data = pink_noise(n_channels, len(times), sfreq, rng).astype(float)
    data += rng.normal(0, 2e4, (n_channels, 1)) + rng.normal(0, 100, (n_channels, 1)) * times
    data += rng.uniform(100, 300, (n_channels, 1)) * np.sin(2 * np.pi * 50.1 * times)
    data[0] += 2 * blinks(len(times), sfreq, rng, per_minute=30)
    data[-1] += rhythm(len(times), sfreq, rng, amplitude_uv=60).real
    return data, times


def faults(data, sfreq):
    states = electrode_states(data, sfreq, ["Fp1", *map(str, range(1, len(data)))])
    return {i: state for i, state in enumerate(states.values()) if state != "ok"}


@pytest.mark.parametrize("sfreq", [125, 500, 2048])
@pytest.mark.parametrize("n_channels", [4, 16])
def test_raw_eeg_is_ok_and_a_flat_and_a_noisy_electrode_are_named(n_channels, sfreq):
    rng = np.random.default_rng(0)
    for _ in range(5):
        data, times = raw_eeg(n_channels, sfreq, rng)
        assert faults(data, sfreq) == {}
        data[1] = 3000 + rng.normal(0, 1, len(times))
        data[2] += rng.normal(0, 100, len(times))
        assert faults(data, sfreq) == {1: "flat", 2: "noisy"}


def test_the_other_faults():
    rng = np.random.default_rng(0)
    data, times = raw_eeg(12, 500, rng)
    data[1] = np.nan
    data[2] = np.minimum(data[2], np.median(data[2]))
    data[3] += 5000 * np.sin(2 * np.pi * 50.1 * times)
    data[4] += np.cumsum(rng.normal(0, 30, len(times)))
    data[5, ::100] = np.nan
    assert faults(data, 500) == {1: "missing", 2: "clipped", 3: "mains", 4: "noisy"}


def test_a_cap_that_is_all_flat_or_all_noisy_is_not_ok():
    assert set(faults(np.zeros((4, 1000)), 250).values()) == {"flat"}
    assert len(faults(np.random.default_rng(0).normal(0, 300, (4, 1000)), 250)) == 4
    with pytest.raises(NotEnoughData, match="needs 2 s"):
        faults(np.zeros((4, 100)), 250)


@pytest.mark.parametrize("name", ["S001R01", "S001R02", "Subject12_1", "Subject30_2"])
def test_real_eeg(real_data, name):
    raw = mne.io.read_raw(real_data / "eeg" / f"{name}.edf", verbose="error")
    sfreq, rng = raw.info["sfreq"], np.random.default_rng(0)
    for data in np.array_split(1e6 * raw.get_data(range(19), tmax=55), 11, axis=1):
        data[3] = 0
        data[7] += rng.normal(0, 60, data.shape[1])
        assert faults(data, sfreq) == {3: "flat", 7: "noisy"}
