import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from phasekit.core.errors import InputError
from phasekit.core.signals.alignment import AlignmentError, align
from phasekit.core.signals.photodiode import FlashDetector, find_flashes

REAL_ONSETS = [47900, 55953, 73458, 81293, 99415, 107467, 125972, 134108, 152030, 160482]


def planted(n=40, sfreq=1000, duration_s=0.25, rise_ms=4, flicker=None, noise=0.003):
    """Flashes that follow flips by 18.6 ± 5.3 ms, built at 20 times the sensor's rate."""
    rng = np.random.default_rng(3)
    onsets_s = 0.5 + 0.7 * np.arange(n) + rng.normal(0.0186, 0.0053, n)
    fine_s = np.arange(round((onsets_s[-1] + 1) * sfreq * 20)) / (20 * sfreq)
    light = 1.0 * (onsets_s.searchsorted(fine_s) - (onsets_s + duration_s).searchsorted(fine_s))
    if rise_ms:
        keep = np.exp(-2.2 / (rise_ms / 1000 * 20 * sfreq))
        light = lfilter([1 - keep], [1, -keep], light)
    if flicker:
        light *= 1 - flicker[1] * (fine_s * flicker[0] % 1 < 0.5)
    return light[::20] + rng.normal(0, noise, len(light[::20])), onsets_s


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rise_ms": 0},
        {"rise_ms": 15},
        {"duration_s": 1 / 60},
        {"duration_s": 1 / 144},
        {"flicker": (150, 0.6)},
        {"flicker": (200, 0.6)},
        {"flicker": (173, 0.6), "duration_s": 1 / 60},
        {"sfreq": 10_000, "n": 8},
    ],
    ids=str,
)
def test_a_planted_lag_is_recovered_flash_by_flash_within_a_millisecond(options, sign):
    trace, onsets_s = planted(**options)
    found = find_flashes(7 + 3 * sign * trace, options.get("sfreq", 1000))
    np.testing.assert_allclose(found.onsets_s, onsets_s, atol=0.001)
    slack_s = 0.007 if "flicker" in options else 0.002
    np.testing.assert_allclose(found.durations_s, options.get("duration_s", 0.25), atol=slack_s)
    assert np.sign(found.response.step) == sign


@pytest.mark.parametrize("flicker_hz", [120, 150, 180, 200])
def test_a_backlight_that_goes_fully_dark_is_named_and_does_not_split_flashes(flicker_hz):
    trace, onsets_s = planted(flicker=(flicker_hz, 1.0))
    found = find_flashes(trace, 1000)
    assert found.response.flicker_hz == pytest.approx(flicker_hz, abs=2)
    # No light comes out until the backlight is next on.
    waits_s = np.maximum(0.5 - onsets_s * flicker_hz % 1, 0) / flicker_hz
    assert np.median(np.abs(found.onsets_s - onsets_s - waits_s)) < 0.0005
    np.testing.assert_allclose(found.onsets_s, onsets_s, atol=0.5 / flicker_hz + 0.0015)


def test_steady_light_has_no_flicker_and_onsets_are_finer_than_a_sample():
    trace, onsets_s = planted(sfreq=250, rise_ms=15)
    found = find_flashes(trace, 250)
    assert found.response.flicker_hz is None
    assert np.std(found.onsets_s - onsets_s) < 0.7 * 0.004 / np.sqrt(12)


def test_drift_hum_a_high_pass_and_spikes_move_no_onset():
    trace, onsets_s = planted()
    times_s = np.arange(len(trace)) / 1000
    trace = lfilter([1, -1], [1, -0.997], trace)
    trace += 5 * np.sin(0.2 * times_s) + 0.01 * np.sin(2 * np.pi * 50 * times_s)
    trace[np.round(1000 * onsets_s[::3] + 450).astype(int)] += np.geomspace(0.5, 20, 14)
    np.testing.assert_allclose(find_flashes(trace, 1000).onsets_s, onsets_s, atol=0.001)


def test_an_artefact_that_fades_slowly_does_not_hide_the_next_flash():
    trace, onsets_s = planted()
    trace[2950:] += 2 * np.exp(-np.arange(len(trace) - 2950) / 3000)
    found = find_flashes(trace, 1000)
    assert np.abs(found.onsets_s[:, None] - onsets_s).min(axis=0).max() < 0.001


def test_a_converter_whose_last_bit_blips_is_read():
    trace, onsets_s = planted(n=8, noise=0.0008)
    found = find_flashes(np.round(200 * trace).astype(np.int16), 1000)
    np.testing.assert_allclose(found.onsets_s, onsets_s, atol=0.001)


def test_polarity_can_be_given_for_a_patch_that_is_mostly_lit():
    trace, onsets_s = planted(duration_s=0.55)
    np.testing.assert_allclose(find_flashes(trace, 1000, polarity=1).onsets_s, onsets_s, atol=0.001)


def test_an_onset_in_a_gap_is_left_out_not_guessed():
    trace, onsets_s = planted()
    trace[round(1000 * onsets_s[5]) - 80 : round(1000 * onsets_s[5]) + 40] = np.nan
    found = find_flashes(trace, 1000, times_s=100 + np.arange(len(trace)) / 1000)
    np.testing.assert_allclose(found.onsets_s, 100 + np.delete(onsets_s, 5), atol=0.001)


@pytest.mark.parametrize("kind", ["noise", "walk", "hum", "flat", "nan", "empty"])
def test_a_trace_without_flashes_gives_none(kind):
    noise = np.random.default_rng(0).normal(size=60_000)
    trace = {
        "noise": noise,
        "walk": noise.cumsum(),
        "hum": noise + 50 * np.sin(np.arange(60_000) * 0.1 * np.pi),
        "flat": 0 * noise,
        "nan": np.nan * noise,
        "empty": noise[:0],
    }[kind]
    assert len(find_flashes(trace, 1000).onsets_s) == 0


@pytest.mark.parametrize("chunk", [1, 7, 64])
@pytest.mark.parametrize("flicker", [None, (170, 0.9)])
def test_live_chunks_give_the_same_changes_as_the_whole_trace(chunk, flicker):
    trace, _ = planted(n=3, flicker=flicker)
    times_s = np.arange(len(trace)) / 1000
    response = find_flashes(trace, 1000).response
    whole = FlashDetector(response, 1000).push(trace, times_s)
    live = FlashDetector(response, 1000)
    parts = (slice(start, start + chunk) for start in range(0, len(trace), chunk))
    assert [change for part in parts for change in live.push(trace[part], times_s[part])] == whole
    assert len(whole) == 6


def test_flashes_are_matched_to_a_log_across_offset_and_drift_with_some_missing_and_extra():
    rng = np.random.default_rng(1)
    onsets_s = np.cumsum(rng.uniform(0.5, 2, 60))
    times_s = np.arange(0, onsets_s[-1] + 1, 0.001)
    shown_s = np.delete(onsets_s, [4, 30])
    trace = shown_s.searchsorted(times_s) - (shown_s + 0.1).searchsorted(times_s)
    logged_s = np.delete(onsets_s, [10, 11]) * (1 + 2e-4) + 5000
    found = find_flashes(trace + rng.normal(0, 0.01, len(trace)), 1000)
    fit = align(logged_s, found.onsets_s)
    assert len(fit.logged) == 56
    assert fit.drift == pytest.approx(-2e-4, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_ten_onsets_of_a_real_trace_are_matched_within_two_samples(real_data, sign):
    raw = mne.io.read_raw_fif(real_data / "photodiode" / "pd_data2-raw.fif", verbose="error")
    logged_s = np.loadtxt(real_data / "photodiode" / "pd_events2.tsv", skiprows=1)
    sfreq = raw.info["sfreq"]
    onsets_s = find_flashes(sign * raw.get_data()[0], sfreq, min_duration_s=0.1).onsets_s
    assert len(onsets_s) == 13
    # This log strays from its flashes by up to a second, which is too loose to align by.
    with pytest.raises(AlignmentError):
        align(logged_s, onsets_s)
    closest = min((onsets_s[i : i + 10] for i in range(4)), key=lambda s: np.std(s - logged_s))
    np.testing.assert_allclose(sfreq * closest, REAL_ONSETS, atol=2, rtol=0)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="one channel"):
        find_flashes(np.zeros((2, 500)), 1000)
    with pytest.raises(InputError, match="polarity"):
        find_flashes(np.zeros(500), 1000, polarity=2)
