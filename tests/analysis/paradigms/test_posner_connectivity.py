import numpy as np
import pytest
from scipy import stats

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.paradigms.posner import connectivity as coupling
from phasekit.analysis.paradigms.posner.preprocessing import Selection
from phasekit.analysis.stats.inference import with_shuffles

WINDOW = {"all": np.arange(4)}


def random_networks(rng, right, strength=0.0):
    """Two networks of three pairs. Phase differences bunch opposite the attended side."""
    shape = (len(right), 3, 2, 4)
    noise = rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))
    contralateral = np.array([right, ~right])[..., None, None, None]
    return list(noise + 0.5j + strength * 1j * contralateral)


def test_plv_agrees_with_mne_connectivity():
    reference = pytest.importorskip("mne_connectivity")
    rng = np.random.default_rng(0)
    sfreq, n_trials = 200.0, 24
    data = rng.normal(size=(4, int(4 * sfreq) * n_trials))
    data[2:] += np.roll(data[:2], 3, axis=1)
    recording = Recording(
        data, np.arange(data.shape[1]) / sfreq, sfreq, ["Fz", "FC1", "P3", "P4"], ["eeg"] * 4
    )
    cues_s, right = 4.0 * np.arange(n_trials) + 1, np.arange(n_trials) % 2 == 1
    trials = Selection(cues_s, cues_s + 2, right, {})
    freqs_hz = coupling.band_freqs((9.5, 14.31))
    network, _ = coupling.networks_of(recording, [["Fz", "FC1"], ["P3"], ["P4"]], trials, freqs_hz)
    ours = coupling.plv(network, right[None])[0]

    epochs, times_s, _ = recording.epochs(trials.targets_s, -0.9, 0.9)
    window = coupling.TARGET_WINDOWS[coupling.PRIMARY_WINDOW]
    at = np.abs(times_s[:, None] - coupling.TIMES_S[window]).argmin(axis=0)
    for side, chosen in enumerate((~right, right)):
        theirs = reference.spectral_connectivity_epochs(
            epochs[chosen],
            method="plv",
            indices=([0, 1], [2, 2]),
            sfreq=sfreq,
            mode="cwt_morlet",
            cwt_freqs=freqs_hz,
            cwt_n_cycles=5,
            verbose="error",
        ).get_data()
        # They differ only where a wavelet's tail reaches the mirrored part of our shorter epoch.
        assert ours[side][:, window] == pytest.approx(theirs.mean(axis=0)[:, at], abs=0.01)
        assert ours[side][:, window[0]] == pytest.approx(theirs.mean(axis=0)[:, at[0]], abs=1e-3)


def test_windows_and_wavelets_are_the_papers():
    assert coupling.FREQS_HZ[[0, -1]] == pytest.approx([2.6, 42])
    assert len(coupling.band_freqs((9.5, 14.31))) == 3
    windows = coupling.TARGET_WINDOWS | coupling.CUE_WINDOWS
    centres = [coupling.TIMES_S[at].mean() for at in windows.values()]
    assert centres == pytest.approx([-0.1, 0.3, 0.6, 0.8, 1.0, 1.2, 1.4])
    assert {len(at) for at in windows.values()} == {10}


def test_permutations_equal_a_plain_loop():
    rng = np.random.default_rng(1)
    right = np.arange(30) < 12
    networks, labels = random_networks(rng, right, 0.3), with_shuffles(right, 300, rng)
    left_net, right_net = (np.exp(1j * np.angle(network)) for network in networks)
    plain = [
        np.mean([np.abs(left_net[row].mean(0)), np.abs(right_net[~row].mean(0))])
        - np.mean([np.abs(left_net[~row].mean(0)), np.abs(right_net[row].mean(0))])
        for row in labels
    ]
    contrast = coupling.plv_contrast(networks, labels, WINDOW)
    assert [*contrast.difference, *contrast.null[:, 0]] == pytest.approx(plain, abs=1e-5)


def contrasts(rng, strength):
    right = np.arange(40) % 2 == 0
    labels = with_shuffles(right, 99, rng)
    networks = random_networks(rng, right, strength)
    single = [
        coupling.single_trial_contrast(
            coupling.single_trials(networks, how, WINDOW), labels, WINDOW
        )
        for how in (coupling.cross_time_plv, coupling.phase_linearity)
    ]
    return [coupling.plv_contrast(networks, labels, WINDOW), *single]


def test_each_measure_finds_contralateral_coupling_and_is_one_tailed():
    rng = np.random.default_rng(2)
    assert [contrast.p[0] for contrast in contrasts(rng, 1)] == [0.01] * 3
    assert all(contrast.p[0] > 0.9 for contrast in contrasts(rng, -0.5))


def test_null_groups_give_uniform_p_values():
    rng = np.random.default_rng(3)
    groups = [zip(*(contrasts(rng, 0) for _ in range(2)), strict=True) for _ in range(100)]
    p = np.array([[coupling.Contrast.of_group(people).p[0] for people in g] for g in groups])
    assert all(stats.kstest(column, "uniform").pvalue > 0.001 for column in p.T)
    assert (p <= 0.05).mean() < 0.1


def test_the_map_shows_where_the_coupling_is():
    rng = np.random.default_rng(4)
    right = np.arange(200) % 2 == 0
    networks = random_networks(rng, right)
    networks[0][right, :, 1, 2] += 2j
    z = coupling.z_map(networks, with_shuffles(right, 200, rng))
    assert z[1, 2] > 4 > np.abs(np.delete(z, 6)).max()


def test_phase_linearity_of_known_signals():
    times_s = np.arange(50) * coupling.STEP_S
    lagged, detuned = np.full(50, 1j), np.exp(2j * np.pi * 4 * times_s)
    signals = np.array([lagged, detuned, lagged + detuned, 1 + detuned])
    # The last has zero lag, as volume conduction has.
    assert coupling.phase_linearity(signals) == pytest.approx([1, 0, 0.5, 0], abs=1e-9)
    assert coupling.cross_time_plv(5 * signals[:2]) == pytest.approx([1, 0], abs=1e-6)
