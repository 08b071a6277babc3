"""A run's log, and what an amplifier with its own clock recorded of it, in each format."""

import json
import struct

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.eeg.mne_bridge import to_mne
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.recordings.summary import summarise
from phasekit.analysis.readers.recordings.triggers import find_triggers
from phasekit.analysis.readers.runs.participant import load_participant
from phasekit.analysis.readers.runs.run import load_run
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.signals.alignment import AlignmentError, align

SFREQ, N_SAMPLES, LAG_S = 1000, 64_000, 0.5


class Session:
    """Each cue is followed by a target after a fixed lag, so only codes tell them apart.

    Cz is a ramp of 1 µV for each second on the log's clock, so it shows where samples were placed.
    """

    def __init__(self, folder, seed=0, participant="p1"):
        onsets = 5003 + np.cumsum(np.random.default_rng(seed).uniform(1, 2.2, 32))
        self.run = RunFolder.create(folder, participant=participant, session="1", paradigm="mine")
        for trial, onset in enumerate(onsets, start=1):
            self.run.add_event(onset - LAG_S, "cue", trial=trial, code=1, value=10)
            self.run.add_event(onset, "target", trial=trial, code=2, value=30)
            self.run.add_trial({"trial": trial, "stage": "main", "block": 1, "onset_lsl": onset})
        self.run.finish()
        self.folder, self.onsets = self.run.path, onsets
        self.clock = 5000 + np.arange(N_SAMPLES) / SFREQ * (1 + 3e-4)
        self.ramp = self.clock - 5000
        self.line = np.zeros(N_SAMPLES)
        for code, times in ((1, onsets - LAG_S), (2, np.delete(onsets, [0, 7, 8]))):
            for start in np.searchsorted(self.clock, times):
                self.line[start : start + 20 * code - 10] = code
        self.line[500:510] = 9  # A pulse from before the run.

    def events(self):
        starts = np.flatnonzero(np.diff(self.line) > 0) + 1
        return np.c_[starts, self.line[starts]].astype(int)

    def raw(self, *, annotated=False):
        info = mne.create_info(["Cz", "STI 014"], SFREQ, ["eeg", "stim"])
        raw = mne.io.RawArray([self.ramp * 1e-6, self.line], info, 777 * (not annotated), verbose=0)
        if annotated:
            samples, codes = self.events().T
            raw.pick("Cz").set_annotations(mne.Annotations(samples / SFREQ, 0, codes.astype(str)))
        return raw

    def error_ms(self):
        recording = load_participant([self.folder]).recording()
        return 1000 * np.abs(recording.channel("Cz") + 5000.0 - recording.times).max()


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path / "study")


def brainvision(s, folder=None):
    where = {"fname_base": "amp", "folder_out": folder or s.folder}
    pybv.write_brainvision(
        data=s.ramp[None] * 1e-6, sfreq=SFREQ, ch_names=["Cz"], events=s.events(), **where
    )
    return where["folder_out"] / "amp.vhdr"


def edf(s):
    signals = [
        edfio.EdfSignal(values, SFREQ, label=label, physical_dimension="uV")
        for label, values in (("EEG Cz-Ref", s.ramp), ("Trig1", s.line))
    ]
    edfio.Edf(signals).write(s.folder / "AMP.EDF")


def bdf(s):
    whole = {"physical_range": (-(2**23), 2**23 - 1)}
    status = edfio.BdfSignal(s.line + 0x1FFF00, SFREQ, label="Status", **whole)
    cz = edfio.BdfSignal(s.ramp, SFREQ, label="Cz", physical_dimension="uV")
    edfio.Bdf([cz, status]).write(s.folder / "amp.bdf")


def eeglab(s):
    s.raw(annotated=True).export(s.folder / "amp.set", verbose="error")


def fif(s):
    s.raw().save(s.folder / "amp_raw.fif", verbose="error")


def ctf(s):
    """The fields of a .res4 file that a reader needs, for an EEG and a trigger channel."""
    (ds := s.folder / "amp.ds").mkdir()
    head = bytearray(1844)
    struct.pack_into("8s770x255s255s", head, 0, b"MEG42RS", b"10:00", b"01/02/2024")
    struct.pack_into(">ih2xddh", head, 1288, N_SAMPLES, 2, SFREQ, N_SAMPLES / SFREQ, 1)
    sensors = [struct.pack(">h6xddd1296x", kind, 1, gain, 1) for kind, gain in ((9, 1e12), (20, 1))]
    names = struct.pack("32s32s", b"Cz", b"UPPT001")
    (ds / "amp.res4").write_bytes(head + bytes(2) + names + b"".join(sensors) + bytes(2))
    counts = np.round([s.ramp * 1e6, s.line]).astype(">i4")
    (ds / "amp.meg4").write_bytes(b"MEG41CP\0" + counts.tobytes())
    places = {"nasion": (9, 0, 0), "left ear": (0, 7, 0), "right ear": (0, -7, 0)}
    (ds / "amp.hc").write_text(
        "".join(
            f"measured {name} coil position relative to {frame} (cm):\nx = {x}\ny = {y}\nz = {z}\n"
            for frame in ("dewar", "head")
            for name, (x, y, z) in places.items()
        )
    )


def intan(s):
    """An RHD 2.0 file. One digital line has the pulses, coded by length, and one has noise."""

    def text(word):
        return struct.pack("<I", 2 * len(word)) + word.encode("utf-16-le")

    head = struct.pack("<Ihhf36x", 0xC6912702, 2, 0, SFREQ) + 3 * text("") + bytes(4) + text("n/a")
    head += struct.pack("<h", 1) + text("All") + text("A") + struct.pack("<3h", 1, 3, 1)
    for native, name, order, kind in (("A-0", "Cz", 0, 0), ("D0", "D0", 0, 4), ("D3", "D3", 3, 4)):
        head += text(native) + text(name) + struct.pack("<4h20x", order, order, kind, 1)
    blocks = np.zeros(N_SAMPLES // 128, [("t", "<i4", 128), ("a", "<u2", 128), ("d", "<u2", 128)])
    blocks["t"].flat, blocks["a"].flat = np.arange(N_SAMPLES), np.round(s.ramp * 100) + 32768
    blocks["d"].flat = 8 * (s.line > 0) + (np.arange(N_SAMPLES) % 700 < 100)
    (s.folder / "amp.rhd").write_bytes(head + blocks.tobytes())


@pytest.mark.parametrize("write", [brainvision, edf, bdf, eeglab, fif, ctf])
def test_samples_land_within_a_millisecond_of_their_true_time(session, write):
    write(session)
    assert session.error_ms() < 1.3
    (piece,) = load_participant([session.folder]).runs[0].pieces
    fit = piece.summary()
    assert (fit["n_matched"], fit["n_logged"]) == (61, 64)
    assert fit["drift_ppm"] == pytest.approx(-300, abs=10)
    assert fit["residual_ms"] < 0.4
    assert summarise(piece.path)[0]["n_events"] == 62


def test_intan_pulses_are_told_apart_by_length(session):
    intan(session)
    person = load_participant([session.folder])
    assert "pulse lengths" in person.runs[0].pieces[0].method
    recording = person.recording()
    assert np.abs(recording.times - session.clock).max() < 3e-4
    assert recording.channel("Cz") == pytest.approx(session.ramp * 19.5, abs=0.11)


def test_a_photodiode_serves_where_there_are_no_triggers(session):
    light = np.random.default_rng(0).normal(0, 0.01, N_SAMPLES) - (session.line == 2)
    info = mne.create_info(["Cz", "Photo"], SFREQ, "eeg")
    raw = mne.io.RawArray([session.ramp * 1e-6, light], info, verbose=0)
    raw.save(session.folder / "amp_raw.fif", verbose="error")
    assert session.error_ms() < 1


@pytest.mark.parametrize("label", ["Photo", "AUX1"])
def test_flashes_alone_put_the_onsets_on_the_light_and_own_up_to_the_lag(session, label):
    session.run.update(rig={"monitor": {"light_lag_ms": 14}})
    table = pd.read_csv(session.folder / "trials.csv").assign(light_lsl=None)
    table.to_csv(session.folder / "trials.csv", index=False)
    light = np.random.default_rng(0).normal(0, 0.01, N_SAMPLES) + np.roll(session.line == 2, 14)
    info = mne.create_info(["Cz", label], SFREQ, ["eeg", "misc"])
    raw = mne.io.RawArray([session.ramp * 1e-6, light], info, verbose=0)
    raw.save(session.folder / "amp_raw.fif", verbose="error")
    person = with_recorded_light(load_participant([session.folder]))
    eeg = person.recording()
    at_onsets = np.interp(person.onsets(person.trials), eeg.times, eeg.channel("Cz"))
    assert at_onsets + 5000 == pytest.approx(session.onsets + 0.014, abs=0.0015)
    assert person.onsets(person.trials) == pytest.approx(session.onsets + 0.014, abs=0.0015)
    assert "taken as 14 ms" in person.warnings[0]


def test_triggers_at_the_onsets_alone_with_codes_of_their_own(session):
    session.line = 77.0 * (session.line == 2)
    brainvision(session)
    assert session.error_ms() < 1.3


@pytest.mark.parametrize("declared", [True, False])
def test_a_paused_recording_is_fitted_on_each_side(session, declared):
    kept = np.r_[:30_000, 33_333:N_SAMPLES]
    session.ramp, session.line = session.ramp[kept], session.line[kept]
    markers = brainvision(session).with_suffix(".vmrk")
    if declared:
        markers.write_text(markers.read_text() + "Mk99=New Segment,,30001,1,0\n")
    assert session.error_ms() < 1.3
    person = load_participant([session.folder])
    recording = person.recording()
    assert len(recording.segments) == 2
    assert len(recording.times) >= len(kept) - 3000 * (not declared)
    assert "lie outside the EEG recording" in person.warnings[-1]


def test_discontinuous_edf_keeps_its_gap(tmp_path):
    signal = edfio.EdfSignal(np.arange(400.0), 100, label="Cz")
    path = tmp_path / "gap.edf"
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(3.5, None, "go")]).write(path)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3.5\x14", b"+9.5\x14")
    path.write_bytes(content.replace(b"+3\x14\x14", b"+9\x14\x14"))
    source = open_source(path)
    assert source.markers == ["go"]
    assert source.read_all().position(source.markers_s) == pytest.approx([350])


def test_one_recording_over_a_resumed_run_whose_clock_restarted(session):
    for name, column in (("trials", "onset_lsl"), ("events", "time_lsl")):
        log = pd.read_csv(session.folder / f"{name}.csv")
        log.loc[log["trial"] > 16, [column, "part"]] += [-4900, 1]
        log.to_csv(session.folder / f"{name}.csv", index=False)
    brainvision(session)
    person = load_participant([session.folder])
    recording = person.recording()
    seen = np.interp(person.trials["onset_lsl"], recording.times, recording.channel("Cz"))
    assert seen == pytest.approx(session.onsets - 5000, abs=0.001)


def test_a_recording_given_as_a_path_finds_its_run(session, tmp_path):
    Session(tmp_path / "study", seed=1, participant="p2")
    path = brainvision(session, tmp_path)
    report = pipeline.analyze([tmp_path / "study", path.with_suffix(".eeg")], tmp_path / "out")
    (fit,) = json.loads(report.with_name("results.json").read_text())["alignment"]
    assert (fit["participant"], fit["file"]) == ("p1", "amp.vhdr")
    assert f"residual at most {fit['residual_ms']:.2f} ms" in report.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="its trials are needed too"):
        pipeline.analyze([path], tmp_path / "out")


def test_another_runs_recording_is_refused(session, tmp_path):
    path = brainvision(Session(tmp_path / "other", seed=1), tmp_path)
    with pytest.raises(InputError, match="does not fit this run"):
        pipeline.analyze([session.folder, path], tmp_path / "out")


def test_jittery_triggers_are_refused(session):
    events = session.events()
    events[:, 0] += np.resize([-13, 0, 13, 13, -13], len(events))
    session.events = lambda: events
    brainvision(session)
    with pytest.raises(AlignmentError, match="does not fit"):
        load_participant([session.folder])


@pytest.mark.parametrize("name", ["a.vhdr", "a.edf", "a.bdf", "a.set", "a.fif", "a.rhd", "a.xdf"])
def test_junk_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a recording\n" * 40)
    with pytest.raises(InputError, match=name):
        summarise(tmp_path / name)


def test_real_brainvision_and_edf(real_data):
    summary, _ = summarise(real_data / "brainvision" / "test.vhdr")
    assert (summary["eeg"]["n_channels"], summary["eeg"]["n_samples"]) == (32, 7900)
    assert (summary["eeg"]["sfreq"], summary["n_events"]) == (1000, 13)
    recording = open_source(real_data / "eeg" / "Subject00_1.edf").read_all()
    assert (recording.sfreq, recording.kinds[-1]) == (500, "ecg")
    assert 5 < recording.channel("P7").std() < 30


def test_real_one_sample_events(real_data):
    (found,) = find_triggers(open_source(real_data / "bdf" / "test_bdf_stim_channel.bdf"))
    assert found.codes.tolist() == [4, 2] + 7 * [1]
    samples = [242, 310, 952, 1606, 2249, 2900, 3537, 4162, 4790]
    assert found.times_s * 500 + 0.5 == pytest.approx(samples)


def test_real_intan(real_data):
    (found,) = find_triggers(open_source(real_data / "intan"))
    assert "15" in found.origin
    assert found.times_s * 30_000 + 0.5 == pytest.approx([2976])
    assert found.widths_s * 30_000 == pytest.approx([6005 - 2976], abs=1.01)
    eeg = summarise(real_data / "intan" / "amplifier.dat")[0]["eeg"]
    assert (eeg["n_channels"], eeg["n_samples"], eeg["sfreq"]) == (128, 10_000, 30_000)


def test_real_photodiode_whose_log_is_too_loose_for_eeg(real_data, tmp_path):
    """The ten logged times follow their flashes only to about 0.4 s."""
    logged_s = np.loadtxt(real_data / "photodiode" / "pd_events2.tsv", skiprows=1)
    samples = [47900, 55953, 73458, 81293, 99415, 107467, 125972, 134108, 152030, 160482]
    path = real_data / "photodiode" / "pd_data2-raw.fif"
    flashes_s = np.array(samples) / open_source(path).sfreq
    loose = align(logged_s, flashes_s, tolerance_s=1, max_drift=0.02)
    assert loose.recorded.tolist() == list(range(10))

    def run_with(onsets_s):
        run = RunFolder.create(tmp_path, participant="p", session="1", paradigm="mine")
        for trial, onset in enumerate(onsets_s, start=1):
            run.add_trial({"trial": trial, "onset_lsl": onset})
        return load_run(run.path, [path])

    with pytest.raises(AlignmentError, match="does not fit"):
        run_with(logged_s)
    (piece,) = run_with(flashes_s + 1237).pieces
    assert piece.fit.to_recorded(flashes_s + 1237) == pytest.approx(flashes_s, abs=0.005)


def test_every_meg_sensor_returns_to_mne_at_its_own_size(tmp_path):
    kinds = ["mag", "grad", "ref_meg"]
    tesla = np.random.default_rng(0).normal(0, 1e-13, (3, 500))
    raw = mne.io.RawArray(tesla, mne.create_info(kinds, 100, kinds), verbose="error")
    raw.save(tmp_path / "meg_raw.fif", verbose="error")
    recording = open_source(tmp_path / "meg_raw.fif").read_all()
    assert to_mne(recording).get_data() / tesla == pytest.approx(1, rel=1e-5)
