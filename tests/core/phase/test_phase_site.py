"""Any rhythm at any site: bands, the 1/f screening and spatial filters."""

import mne
import numpy as np
import pytest

from phasekit.core.errors import InputError
from phasekit.core.phase import TriggerRule, calibrate, spatial
from phasekit.core.phase.replay import replay
from phasekit.core.phase.screening import as_band, screen_alpha, screen_rhythm
from phasekit.core.phase.site import Site
from phasekit.core.signals.circular import mean_deg, sd_deg
from phasekit.simulation.signals import pink_noise, rhythm

SFREQ = 250
CAP = ["Fz", "F3", "F4", "T7", "C3", "Cz", "C4", "P7", "P3", "Pz", "P4", "O1", "O2", "TRIG"]
CLUSTER = ["P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"]


def signal_uv(seed=0, seconds=60, **rhythms):
    rng, n = np.random.default_rng(seed), seconds * SFREQ
    noise = pink_noise(1, n, SFREQ, rng)[0].astype(float)
    return noise + sum(
        rhythm(n, SFREQ, rng, peak_hz=f, amplitude_uv=a).real for f, a in rhythms.values()
    )


@pytest.mark.parametrize(
    ("band", "peak_hz"), [("theta", 6), ("alpha", 10), ("beta", 21), ("17-25", 21)]
)
def test_each_band_finds_its_own_peak(band, peak_hz):
    screening = screen_rhythm(signal_uv(a=(6, 5), b=(10, 10), c=(21, 3)), SFREQ, band)
    assert screening.strong
    assert screening.peak_hz == pytest.approx(peak_hz, abs=0.25)


@pytest.mark.parametrize("seconds", [10, 60])
def test_a_background_alone_hardly_ever_passes(seconds):
    assert sum(screen_rhythm(signal_uv(seed, seconds), SFREQ).passed for seed in range(60)) <= 1


def test_a_peak_is_judged_by_its_background_and_not_by_the_mean():
    slow = np.cumsum(np.random.default_rng(1).normal(size=60 * SFREQ))
    x = signal_uv(a=(13, 4)) / 2 + 60 * np.sin(2 * np.pi * 2.5 * np.arange(60 * SFREQ) / SFREQ)
    assert "weak" in screen_alpha(x, SFREQ).reason
    assert screen_rhythm(x, SFREQ).passed
    assert not screen_rhythm(slow, SFREQ).strong


def test_the_flank_of_alpha_is_no_theta_and_two_peaks_are_rivals():
    theta = screen_rhythm(signal_uv(a=(9.5, 20)), SFREQ, "theta")
    assert (theta.strong, theta.peak_hz) == (False, 6)
    assert "rival" in screen_rhythm(signal_uv(a=(8, 10), b=(12, 10)), SFREQ).reason


@pytest.mark.parametrize(
    "band", [" MU ", "8-14", "8, 14", "8,14", "[8.0, 14]", "8,0 – 14,0 Hz", (8, 14)]
)
def test_a_band_is_read_however_it_is_typed(band):
    assert as_band(band) == (8, 14)


@pytest.mark.parametrize("text", ["C3: 1, Cz: -0.5", "C3=1; Cz=−0,5", "{'C3': 1, 'Cz': -.5}"])
def test_weights_are_read_however_they_are_typed(text):
    assert spatial.as_spatial_filter(text) == {"C3": 1, "Cz": -0.5}


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"band": "alfa"}, "Did you mean 'alpha'"),
        ({"band": (12, 8)}, "rising edges"),
        ({"band": 10}, "two numbers"),
        ({"spatial_filter": "hjort"}, "Did you mean 'hjorth'"),
        ({"spatial_filter": "C3: 1, FC1: -1"}, "no channel 'FC1'"),
        ({"spatial_filter": "C3: 1, c3: 2"}, "twice"),
        ({"spatial_filter": {"C3": 0}}, "not all 0"),
        ({"spatial_filter": "hjorth", "channel": "TRIG"}, "three electrodes"),
    ],
)
def test_a_bad_choice_names_its_cause(choice, message):
    with pytest.raises(InputError, match=message):
        Site.choose(CAP, **{"channel": "C3"} | choice)


@pytest.mark.parametrize("montage", ["biosemi32", "biosemi64"])
@pytest.mark.parametrize("site", ["C3", "C4", "Cz"])
def test_hjorth_takes_the_electrodes_that_mne_puts_nearest(montage, site):
    places = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    nearest = sorted(places, key=lambda name: np.linalg.norm(places[name] - places[site]))
    assert spatial.hjorth(site, list(places)) == {site: 1} | dict.fromkeys(nearest[1:5], -0.25)


def two_rhythms(seed):
    """Mu of 11.5 Hz at C3, and alpha of 9 Hz, three times as large, at the back. Both spread."""
    rng, n = np.random.default_rng(seed), 50 * SFREQ
    mu, alpha = (rhythm(n, SFREQ, rng, peak_hz=f, amplitude_uv=a) for f, a in ((11.5, 9), (9, 27)))
    mu_gain = [{"C3": 1, "Cz": 0.3, "F3": 0.3, "P3": 0.3, "T7": 0.3}.get(name, 0) for name in CAP]
    alpha_gain = [{"O": 1, "P": 0.4, "C": 0.15, "T": 0.1}.get(name[0], 0.03) for name in CAP]
    x = np.outer(mu_gain, mu.real) + np.outer(alpha_gain, alpha.real)
    return x + pink_noise(len(CAP), n, SFREQ, rng, sd_uv=4) + 1e4 * rng.normal(
        size=(len(CAP), 1)
    ), mu


@pytest.mark.parametrize("spatial_filter", ["none", "hjorth", "ssd", "Cz: -0.5, C3: 1"])
def test_changing_the_channel_is_enough_to_follow_the_weaker_rhythm(spatial_filter):
    site = Site.choose(CAP, "C3", CLUSTER, spatial_filter=spatial_filter)
    rows = [CAP.index(label) for label in site.labels]
    (rest, _), (x, mu) = two_rhythms(0), two_rhythms(1)
    weights, screening = site.learn(rest[rows], SFREQ)
    assert site.notes(weights, screening)["peak_hz"] == pytest.approx(11.5, abs=0.25)
    predictor = calibrate(rest[rows], SFREQ, peak_hz=screening.peak_hz, weights=weights)
    firings = replay(TriggerRule(predictor, max_error_deg=18), x[rows], chunk_s=0.02)
    true_deg = np.interp(firings.onset_s * SFREQ, np.arange(len(mu)), np.unwrap(np.angle(mu)))
    errors_deg = np.degrees(true_deg) - firings.target_deg
    assert abs(mean_deg(errors_deg)) < 8
    assert max(sd_deg(errors_deg), sd_deg(firings.error_deg)) < 22


def test_ssd_finds_the_source_that_mnes_finds_despite_a_dead_channel():
    x, _ = two_rhythms(0)
    x = x[[CAP.index(label) for label in Site.choose(CAP, "C3", (), "mu", "ssd").labels]]
    x -= x.mean(axis=1, keepdims=True)
    edges = [
        {"l_freq": f, "h_freq": 23 - f, "l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
        for f in (10, 7)
    ]
    peer = mne.decoding.SSD(
        mne.create_info(len(x), SFREQ, "eeg"), *edges, sort_by_spectral_ratio=False
    )
    with mne.use_log_level("error"):
        expected = peer.fit(x).transform(x)[0]
    weights = spatial.ssd(np.vstack([x, np.zeros(x.shape[1])]), SFREQ, 11.5)
    assert weights[-1] == 0
    assert abs(np.corrcoef(weights[:-1] @ x, expected)[0, 1]) > 0.95


def test_the_papers_screening_keeps_the_cluster_only_for_a_site_in_it():
    x, _ = two_rhythms(0)
    for channel, peak_hz, n_missing in (("O1", 9, 2), ("C3", 11.5, 0)):
        site = Site.choose(CAP, channel, CLUSTER)
        _, screening = site.learn(x[[CAP.index(label) for label in site.labels]], SFREQ, "paper")
        assert screening.background is None
        assert screening.peak_hz == pytest.approx(peak_hz, abs=0.5)
        assert len(site.missing) == n_missing


@pytest.mark.parametrize("dead", [0, 1])
def test_a_spatial_filter_does_not_hide_a_dead_electrode(dead):
    x = np.array([signal_uv(0, 20, a=(10, 10)), signal_uv(1, 20), np.zeros(20 * SFREQ)])
    weights = [1, -0.5, -0.5]  # The last channel is the reference.
    rule = TriggerRule(calibrate(x, SFREQ, weights=weights), gate=0)
    rule.push(x[:, :500])
    assert rule.state == "ok"
    x[dead, 500:] = x[dead, 499]
    rule.push(x[:, 500:530])
    assert rule.state == "flat"
    x[0] = 7
    with pytest.raises(InputError, match="own channel is flat"):
        calibrate(x, SFREQ, weights=weights)
