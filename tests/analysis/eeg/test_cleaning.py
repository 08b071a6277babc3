from dataclasses import replace

import mne
import numpy as np
import pytest

from phasekit.analysis.eeg import cleaning
from phasekit.analysis.eeg.recording import Recording
from phasekit.core.errors import NotEnoughData
from phasekit.simulation.signals import pink_noise

SFREQ = 250.0
CAP = mne.channels.make_standard_montage("biosemi32").ch_names
BLINKS_S = np.arange(3.0, 60, 6)
ONSETS_S = np.arange(3.0, 60, 3)


def recording_of(data, labels=CAP, kinds=None):
    times = np.arange(data.shape[1]) / SFREQ
    return Recording(data, times, SFREQ, list(labels), kinds or ["eeg"] * len(labels))


@pytest.fixture
def clean():
    """A minute of spatially smooth EEG."""
    places = cleaning.positions_m(CAP)
    spread = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / (2 * 0.06**2))
    noise = pink_noise(32, int(60 * SFREQ), SFREQ, np.random.default_rng(0), sd_uv=5)
    return recording_of((spread @ noise).astype(np.float32))


def with_blinks(clean, eog):
    blinks = 150 * np.exp(-(((clean.times[:, None] - BLINKS_S) / 0.08) ** 2)).sum(axis=1)
    reach = np.exp((cleaning.positions_m(CAP)[:, 1] - 0.11) / 0.06)
    data = clean.data + reach[:, None] * blinks
    if not eog:
        return recording_of(data)
    trace = blinks + np.random.default_rng(1).normal(0, 3, len(blinks))
    return recording_of(np.vstack([data, trace]), [*CAP, "VEOG"])


def test_positions_ignore_spelling():
    places = cleaning.positions_m(["EEG T5-Ref", "P7", "O2..", "E17"])
    assert np.array_equal(places[0], places[1])
    assert places[2, 0] > 0 > places[2, 1]
    assert np.isnan(places[3]).all()


def test_round_trip_through_mne_marks_gaps(clean):
    gapped = replace(clean, times=clean.times + 5 * (clean.times >= 20))
    raw = cleaning.to_mne(gapped)
    assert raw.get_data() == pytest.approx(clean.data * 1e-6)
    assert list(raw.annotations.onset) == [20]
    back = cleaning.from_mne(raw, gapped.times)
    assert np.allclose(back.data, clean.data)
    assert cleaning.mne_info(replace(back.pick([3, 1]), sfreq=100.0))["sfreq"] == 100


def test_bad_channels_are_named_and_blinks_are_not_faults(clean):
    assert cleaning.bad_channels(with_blinks(clean, eog=False)) == {}
    rng = np.random.default_rng(2)
    clean.data[2] = 4000
    clean.data[5] += rng.normal(0, 80, len(clean.times))
    clean.data[9] = pink_noise(1, len(clean.times), SFREQ, rng)[0]
    clean.data[12, 100] = np.nan
    assert cleaning.bad_channels(clean) == {
        CAP[2]: "flat",
        CAP[5]: "noisy",
        CAP[9]: "unrelated to the others",
        CAP[12]: "missing samples",
    }


def test_a_sparse_part_of_the_montage_is_not_bad(clean):
    clean.data[:10] = pink_noise(10, len(clean.times), SFREQ, np.random.default_rng(5))
    assert cleaning.bad_channels(clean) == {}


def test_a_dropout_of_all_channels_spoils_only_itself(clean):
    dirty = with_blinks(clean, eog=True)
    dirty.data[:, 1500:1520] = np.nan
    assert cleaning.bad_channels(dirty) == {}
    assert np.isnan(cleaning.notch(dirty, 50).data).sum() == 20 * 33
    blinked = cleaning.has_blink(cleaning.eye_channels(dirty), ONSETS_S, -0.5, 1.5)
    assert np.array_equal(blinked, np.isin(ONSETS_S, BLINKS_S))
    assert not cleaning.has_muscle(dirty, ONSETS_S, -0.25, 0.5).any()


@pytest.mark.parametrize("name", ["S001R01.edf", "S001R02.edf", "Subject00_1.edf"])
def test_real_recordings_keep_their_channels(real_data, name):
    raw = mne.io.read_raw_edf(real_data / "eeg" / name, verbose="error")
    recording = cleaning.from_mne(raw.drop_channels(["ECG ECG", "EEG A2-A1"], on_missing="ignore"))
    assert cleaning.bad_channels(recording) == {}


def test_repair_agrees_with_mne_and_drops_what_has_no_place(clean):
    raw = cleaning.to_mne(clean)
    raw.info["bads"] = ["P3"]
    expected = raw.interpolate_bads(origin=(0, 0, 0.04), verbose="error").get_data("P3")[0] * 1e6
    broken = recording_of(np.vstack([clean.data, clean.data[:1]]), [*CAP, "E99"])
    broken.channel("P3")[:] = np.nan
    repaired, dropped = cleaning.repair(broken, ["P3", "E99"])
    assert dropped == ["E99"]
    assert repaired.labels == CAP
    assert np.allclose(repaired.channel("P3"), expected, atol=1e-3)
    assert np.corrcoef(repaired.channel("P3"), clean.channel("P3"))[0, 1] > 0.95


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_notch_removes_mains_and_keeps_alpha(mains_hz):
    times = np.arange(2500) / SFREQ
    alpha = 10 * np.cos(2 * np.pi * 10 * times)
    hum = 30 * np.sin(2 * np.pi * mains_hz * times) + 9 * np.sin(4 * np.pi * mains_hz * times)
    quiet = cleaning.notch(recording_of((alpha + hum)[None], ["Oz"]), mains_hz)
    assert np.abs(quiet.data[0] - alpha)[300:-300].max() < 0.1


def test_hjorth_removes_what_neighbours_share(clean):
    shared = recording_of(np.tile(clean.data[0], (32, 1)))
    shared.channel("P3")[:] += clean.data[1]
    local = cleaning.hjorth(shared, ["P3", "Fz"])
    assert np.allclose(local.data, [clean.data[1], 0 * clean.data[1]], atol=1e-4)
    with pytest.raises(NotEnoughData, match="positions"):
        cleaning.hjorth(clean.pick([0, 1, 2]), [CAP[0]])


@pytest.mark.parametrize("eog", [True, False])
def test_ica_removes_blinks(clean, eog):
    dirty = with_blinks(clean, eog)
    cleaned, n_removed = cleaning.remove_components(dirty, np.random.default_rng(3), n_components=8)
    assert n_removed == 1
    at_blinks = (BLINKS_S * SFREQ).astype(int)
    assert dirty.channel("Fp1")[at_blinks].mean() > 100
    assert abs(cleaned.channel("Fp1")[at_blinks].mean()) < 15
    assert np.corrcoef(cleaned.channel("Oz"), clean.channel("Oz"))[0, 1] > 0.98


def test_ica_leaves_clean_data_alone(clean):
    assert cleaning.remove_components(clean, np.random.default_rng(3), n_components=8)[1] == 0


def test_eye_artefacts_flag_the_trials_with_blinks(clean):
    expected = np.isin(ONSETS_S, BLINKS_S)
    eog = cleaning.eye_channels(with_blinks(clean, eog=True))
    assert eog.labels == ["VEOG"]
    assert np.array_equal(cleaning.over_limit(eog, ONSETS_S, -0.5, 1.5, 50), expected)
    assert not cleaning.over_limit(eog, [np.nan, 500], -0.5, 1.5, 50).any()
    forehead = cleaning.eye_channels(with_blinks(clean, eog=False))
    assert np.array_equal(cleaning.has_blink(forehead, ONSETS_S, -0.5, 1.5), expected)
    assert not cleaning.has_blink(cleaning.eye_channels(clean), ONSETS_S, -0.5, 1.5).any()


def test_muscle_flags_only_the_burst(clean):
    assert not cleaning.has_muscle(clean, ONSETS_S, -0.25, 0.5).any()
    clean.data[:6, int(9 * SFREQ) : int(9.3 * SFREQ)] += np.random.default_rng(4).normal(0, 25, 75)
    assert list(ONSETS_S[cleaning.has_muscle(clean, ONSETS_S, -0.25, 0.5)]) == [9]
