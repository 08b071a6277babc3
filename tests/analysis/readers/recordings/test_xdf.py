import gzip
import json
import struct

import numpy as np
import pytest
import pyxdf

from phasekit.analysis.readers.recordings import limits, xdf
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.recordings.stamps import dejitter, synchronise
from phasekit.analysis.readers.recordings.summary import summarise
from phasekit.analysis.readers.recordings.xdf_file import open_xdf
from phasekit.core.errors import InputError
from phasekit.core.signals.dejitter import SampleClock

FORMS = {"float32": "<f4", "int16": "<i2", "int32": "<i4", "double64": "<f8"}
BOUNDARY = bytes.fromhex("01120500" + "43a546dccbf5410fb30ed5467383cbe4")


def chunk(tag, number, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content


def stream(number, kind, data, *, name="amp", rate=100, form="float32", channels=(), start=5.0):
    """A stream in chunks of 50 samples, of which only every third has its own stamp."""
    described = "".join(
        f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label, unit in channels
    )
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(data)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<source_id>id{number}</source_id><desc><channels>{described}</channels></desc></info>"
    )
    parts = [chunk(2, number, xml.encode())]
    rows = np.asarray(data).T.astype(FORMS[form])
    for first in range(0, len(rows), 50):
        samples = [
            (b"\0" if i % 3 and rate else struct.pack("<Bd", 8, start + i / (rate or 1)))
            + rows[i].tobytes()
            for i in range(first, min(first + 50, len(rows)))
        ]
        parts += [chunk(3, number, bytes([1, len(samples)]) + b"".join(samples)), BOUNDARY]
    return b"".join(parts)


def save(tmp_path, *streams):
    (path := tmp_path / "test.xdf").write_bytes(b"XDF:" + b"".join(streams))
    return path


NOISE = np.random.default_rng(0).normal(0, 20, (2, 500)).astype("f4")


@pytest.mark.parametrize(
    ("name", "shape", "n_events", "warning"),
    [
        ("minimal", (3, 9), 9, "no unit"),
        ("clock_resets", (8, 27815), 175, "1 gap, of 273.7 s"),
        ("clock_resets", (8, 27815), 175, "give 92.93 Hz"),
        ("empty_streams", None, 1, "is empty"),
        ("twochannel_string_marker", (64, 1), 1, "labels"),
        ("gusbamp_no_marker_footer", (16, 34320), 71, "no footer"),
        ("openbci_markers", (8, 23390), 48, "lacks channel labels"),
    ],
)
def test_real_files(real_data, name, shape, n_events, warning):
    summary, _ = summarise(real_data / "xdf" / f"{name}.xdf")
    eeg = summary["eeg"]
    assert (eeg and (eeg["n_channels"], eeg["n_samples"])) == shape
    assert summary["n_events"] == n_events
    assert warning in " ".join(summary["warnings"])


@pytest.mark.parametrize("name", ["clock_resets", "gusbamp_no_marker_footer", "openbci_markers"])
def test_samples_and_clock_correction_agree_with_pyxdf(real_data, name):
    path = real_data / "xdf" / f"{name}.xdf"
    peers = {s["info"]["stream_id"]: s for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]}
    with open_xdf(path) as file:
        for ours in file.streams:
            values, stamps = file.read(ours)
            assert np.array_equal(values.T, peers[ours.number]["time_series"])
            times, _ = synchronise(stamps, ours.offsets)
            assert np.abs(times - peers[ours.number]["time_stamps"]).max() < 5e-4


@pytest.mark.parametrize("form", FORMS)
def test_number_formats_agree_with_pyxdf(tmp_path, form):
    path = save(tmp_path, stream(1, "EEG", NOISE, form=form))
    peer, ours = pyxdf.load_xdf(path)[0][0], open_source(path).read_all()
    assert np.array_equal(ours.data.T, peer["time_series"])
    assert ours.times == pytest.approx(peer["time_stamps"])


@pytest.mark.parametrize("packed", [False, True])
def test_a_file_cut_anywhere_opens_up_to_its_last_whole_chunk(tmp_path, packed):
    whole = save(tmp_path, stream(1, "EEG", NOISE)).read_bytes()
    whole = gzip.compress(whole) if packed else whole
    counts = []
    for end in [*range(len(whole) // 3, len(whole), 97), len(whole)]:
        (path := tmp_path / "cut.xdfz").write_bytes(whole[:end])
        data = open_source(path).read_all().data
        assert np.array_equal(data, NOISE[:, : data.shape[1]])
        counts.append(data.shape[1])
    assert counts == sorted(counts)
    assert set(counts) >= set(range(200, 501, 50))


def test_damage_in_the_middle_becomes_a_gap(tmp_path):
    path = save(tmp_path, stream(1, "EEG", NOISE))
    parts = path.read_bytes().split(BOUNDARY)
    path.write_bytes(BOUNDARY.join([*parts[:5], bytes(300), *parts[6:]]))
    source = open_source(path)
    recording = source.read_all()
    assert "damaged" in source.warnings[0]
    assert recording.segments == [slice(0, 250), slice(250, 450)]
    assert recording.times[-1] == pytest.approx(9.99)


def test_random_damage_never_crashes(tmp_path):
    whole = save(
        tmp_path, stream(1, "EEG", NOISE), stream(2, "Markers", [[1, 2]], rate=0)
    ).read_bytes()
    rng, n_read = np.random.default_rng(0), 0
    for _ in range(150):
        damaged = np.frombuffer(whole, "u1").copy()
        damaged[rng.integers(4, len(whole), 8)] = rng.integers(0, 256, 8)
        source = open_source(save(tmp_path, damaged.tobytes()[4:]))
        assert (np.diff(source.read_all().times) > 0).all()
        n_read += source.n_samples > 300
    assert n_read > 90


def test_streams_are_chosen_by_what_they_hold(tmp_path):
    motion = [("AccX", "g"), ("AccY", "g")]
    path = save(
        tmp_path,
        stream(1, "EEG", NOISE[:, :0]),
        stream(2, "EEG", NOISE, channels=motion),
        stream(3, "Markers", [[]], rate=0),
        stream(4, "signal", NOISE, channels=[("O1", "mV"), ("Oz", "mV")]),
        stream(5, "events", [[7, 9]], rate=0, form="int32"),
    )
    source = open_source(path)
    assert (source.labels, source.markers) == (["O1", "Oz"], ["7", "9"])
    assert source.read_all().data == pytest.approx(1000 * NOISE)


def test_two_that_would_do_need_a_choice(tmp_path, cli):
    path = save(tmp_path, stream(1, "EEG", NOISE), stream(2, "EEG", NOISE[:1]))
    assert "--stream" in cli("inspect", path, status=2).stderr
    summary = json.loads(cli("inspect", path, "--json", "--stream", "2").stdout)
    assert summary["eeg"] == {"n_channels": 1, "n_samples": 500, "sfreq": 100, "labels": ["ch1"]}
    assert list(summary) == ["eeg", "n_events", "warnings"]
    assert len(open_source(path, {"name": "amp", "source_id": "id1"}).labels) == 2
    with pytest.raises(InputError, match="It holds 1: 'amp'"):
        open_source(path, "other")


def test_a_restarted_amplifier_is_one_recording(tmp_path):
    path = save(tmp_path, stream(1, "EEG", NOISE, start=50), stream(2, "EEG", -NOISE))
    recording = open_source(path).read_all()
    assert np.array_equal(recording.data, np.c_[-NOISE, NOISE])
    assert len(recording.segments) == 2


def test_volts_with_no_unit_are_noticed_and_triggers_are_not_scaled(tmp_path):
    data = np.r_[NOISE * 1e-6, [np.arange(500) % 100 == 50]]
    channels = [("Cz", ""), ("VEOG", ""), ("Trigger", "microvolts")]
    path = save(tmp_path, stream(1, "EEG", data, channels=channels))
    recording = open_source(path).read_all()
    assert recording.kinds == ["eeg", "eog", "stim"]
    assert recording.data == pytest.approx(np.r_[NOISE, data[2:]], rel=1e-5)
    assert summarise(path)[0]["n_events"] == 5
    with open_xdf(path) as file:
        assert xdf.choose(file, "Force") == []


@pytest.mark.parametrize(("jitter_s", "burst", "lost"), [(0, 1, 3), (1e-4, 10, 3), (0.01, 20, 40)])
def test_dejitter_removes_jitter_but_never_spans_a_gap(jitter_s, burst, lost):
    rng = np.random.default_rng(1)
    index = np.arange(60_000)
    truth = 100 + (index + lost * (index >= 20_000) + 900 * (index >= 45_000)) / 500.02
    stamps = truth + rng.normal(0, jitter_s, len(truth) // burst).repeat(burst)
    stamps[30_000:31_000] = stamps[31_000] if jitter_s else stamps[30_000:31_000]  # A 2 s stall.
    times, sfreq = dejitter(stamps, 500)
    assert np.flatnonzero(np.diff(times) > 0.005).tolist() == [19_999, 44_999]
    assert np.abs(times - truth).max() < 0.25 * jitter_s + 1e-5
    assert sfreq == pytest.approx(500.02, abs=0.05)


def test_frequent_losses_are_not_mistaken_for_a_slow_clock():
    truth = np.flatnonzero(np.arange(30_000) % 200 >= 10) / 250
    stamps = truth + np.random.default_rng(0).normal(0, 1e-4, len(truth))
    times, sfreq = dejitter(stamps, 250)
    assert np.abs(times - truth).max() < 2e-4
    assert sfreq == pytest.approx(250, abs=0.1)


def test_a_restarted_clock_that_passes_the_same_times_again():
    stamps = np.tile(np.arange(0, 60, 0.1), 2)
    offsets = [(t, 100 + 200 * k, 600 * k + 10 * t) for k in (0, 1) for t in range(0, 61, 5)]
    times, n_resets = synchronise(stamps, [*offsets, (9e8, -9e8, 1200)])
    assert n_resets == 1
    assert times[[1, 599, 601, 1199]] == pytest.approx([100.1, 159.9, 300.1, 359.9])


def test_limits(tmp_path, monkeypatch):
    (bomb := tmp_path / "bomb.xdfz").write_bytes(gzip.compress(b"XDF:" + bytes(10**7)))
    path = save(tmp_path, stream(1, "EEG", NOISE))
    monkeypatch.setattr(limits, "MAX_RECORDING_MB", 1)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        open_source(bomb)
    monkeypatch.setattr(limits, "MAX_SHARE_OF_MEMORY", 1e-9)
    with pytest.raises(InputError, match="GB of memory"):
        open_source(path)
    monkeypatch.setattr(limits, "MAX_RECORDING_MB", 0.001)
    with pytest.raises(InputError, match="the limit for such a file"):
        open_source(path)


def test_stamps_that_come_in_bursts_get_the_same_times_live_and_from_a_file():
    true_s = np.arange(20_000) / 250
    stamps = true_s[3::4].repeat(4) + np.random.default_rng(0).exponential(3e-4, 5000).repeat(4)
    stamps += 0.012 * (np.arange(20_000) // 4 % 50 == 49)  # Now and then a burst is late.
    clock = SampleClock(250)
    live_s = np.concatenate([clock.smooth(burst)[0] for burst in stamps.reshape(-1, 4)])
    assert np.abs(dejitter(stamps, 250)[0] - live_s)[5000:].max() < 5e-4
