"""Recordings with the traits that public bug reports tell of."""

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest
from scipy import signal

from phasekit.analysis import pipeline
from phasekit.analysis.eeg import mne_bridge
from phasekit.analysis.export.bids import export
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.recordings.summary import summarise
from phasekit.analysis.readers.runs.participant import load_participant
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.signals.alignment import AlignmentError
from phasekit.core.signals.triggers import decode_channel
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf

SFREQ, N_SAMPLES, START_S = 500, 40_000, 1000.0
NOISE_UV = np.random.default_rng(0).normal(0, 20, (3, N_SAMPLES))


class Task:
    """As in the PVT, each fixation comes a fixed 250 ms after a response."""

    def __init__(self, folder):
        rng = np.random.default_rng(1)
        self.run = RunFolder.create(folder, participant="p", session="1", paradigm="mine")
        self.folder, pulses, now_s = self.run.path, [], 3.0
        for trial in range(1, 26):
            target_s, rt_s = now_s + rng.uniform(1, 3), rng.uniform(0.2, 0.5)
            for name, code, at_s in (
                ("fixation", 1, now_s),
                ("target", 2, target_s),
                ("response", 4, target_s + rt_s),
            ):
                self.run.add_event(START_S + at_s, name, trial=trial, code=code)
                pulses.append((round(at_s * SFREQ), code))
            row = {"trial": trial, "stage": "main", "block": 1, "onset_lsl": START_S + target_s}
            self.run.add_trial(row | {"rt_s": rt_s})
            now_s = target_s + rt_s + 0.25
        self.run.finish()
        self.pulses, self.line = np.array(pulses), np.zeros(N_SAMPLES)
        for at, code in pulses:
            self.line[at : at + 6] = code

    def brainvision(self, events=None, **how):
        how = {"data": NOISE_UV * 1e-6, "ch_names": ["Fz", "Cz", "Pz"]} | how
        where = {"fname_base": "amp", "folder_out": self.folder}
        events = self.pulses if events is None else events
        pybv.write_brainvision(sfreq=SFREQ, events=events, **how, **where)
        return self.folder / "amp.vhdr"

    def error_ms(self):
        return 1000 * abs(load_participant([self.folder]).recording().times[0] - START_S)


@pytest.fixture
def task(tmp_path):
    return Task(tmp_path / "study")


def edf(path, rows, unit="uV", more=()):
    signals = [
        edfio.EdfSignal(row, SFREQ, label=label, physical_dimension=unit)
        for row, label in zip(rows, ["Fz", "Cz", "Pz"], strict=True)
    ]
    edfio.Edf([*signals, *more]).write(path)
    return path


def smoothed(line, *filter_):
    return signal.sosfiltfilt(signal.butter(*filter_, fs=SFREQ, output="sos"), line)


SPOILT = {
    "resampled": lambda x: signal.resample(x[::2], len(x)),
    "low-passed": lambda x: smoothed(x, 4, 100).round(3),
    "noisy and drifting": lambda x: 0.7 * x + NOISE_UV[0] / 2000 + np.linspace(0, 3, len(x)),
    "inverted": lambda x: 5 - 1.1 * x + NOISE_UV[0] / 2000,
    "high-passed": lambda x: signal.lfilter([1, -1], [1, -0.98], x),
}


@pytest.mark.parametrize("how", SPOILT)
def test_every_pulse_of_a_spoilt_channel_is_found_once_and_on_time(task, how):
    found = decode_channel("x", SPOILT[how](task.line), np.arange(N_SAMPLES))
    assert found.times_s == pytest.approx(task.pulses[:, 0] - 0.5, abs=1.01)
    assert len(set(zip(found.codes, task.pulses[:, 1], strict=True))) == len(set(found.codes)) == 3


def test_a_trigger_channel_at_half_the_rate(task):
    trigger = edfio.EdfSignal(task.line[::2], SFREQ / 2, label="TRIG")
    edf(task.folder / "amp.edf", NOISE_UV, more=[trigger])
    assert task.error_ms() < 4  # One of its samples.


def test_responses_alone_are_placed_if_the_file_says_what_they_are(task):
    presses = task.pulses[task.pulses[:, 1] == 4, 0].tolist()
    task.brainvision([{"onset": at, "description": 1, "type": "Response"} for at in presses])
    assert task.error_ms() < 2


@pytest.mark.parametrize("code", [1, 77])
def test_responses_alone_are_never_taken_for_the_fixations_after_them(task, code):
    task.brainvision(task.pulses[task.pulses[:, 1] == 4] * [1, 0] + [0, code])
    with pytest.raises(AlignmentError, match=r"0\.250 s"):
        task.error_ms()


@pytest.mark.parametrize(
    ("unit", "per_uv", "warning"),
    [
        ("", 1, "no known unit"),
        ("", 1e-6, "taken as V"),
        ("UV", 1, None),
        ("microV", 1, None),
        ("mv", 1e-3, None),
        ("V", 1, "multiplied by 1e-06"),
    ],
)
def test_units_are_checked_against_size(tmp_path, unit, per_uv, warning):
    source = open_source(edf(tmp_path / "a.edf", (NOISE_UV * per_uv), unit))
    assert source.read_all().data.std() == pytest.approx(20, rel=0.02)
    assert [warning in text for text in source.warnings] == [True] * bool(warning)


def test_a_size_that_no_unit_explains_is_told(tmp_path):
    (warning,) = open_source(edf(tmp_path / "a.edf", NOISE_UV, "mV")).warnings
    assert "no scalp EEG does" in warning


def exported(task, tmp_path):
    result = export([task.folder], tmp_path / "bids")
    events = pd.read_csv(next(tmp_path.glob("bids/*/*/eeg/*_events.tsv")), sep="\t")
    return next(tmp_path.glob("bids/*/*/eeg/*.vhdr")), events, " ".join(result.warnings)


def test_marked_spans_and_channels_are_left_out_and_exported_as_marked(task, tmp_path):
    info = mne.create_info(["Fz", "Cz", "Pz", "STI 014"], SFREQ, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray([*NOISE_UV * 1e-6, task.line], info, verbose=0)
    raw.info["bads"] = ["Cz"]
    raw.set_annotations(mne.Annotations(task.pulses[1:15:3, 0] / SFREQ - 0.3, 0.2, "BAD_move"))
    raw.save(task.folder / "amp_raw.fif", verbose="error")
    path, events, _ = exported(task, tmp_path)
    assert open_source(path).n_samples == N_SAMPLES
    assert (events["trial_type"] == "BAD_marked").sum() == 5
    for folder in (task.folder, tmp_path / "bids"):
        (person,) = pipeline.find_participants(folder)
        eeg = person.recording().of_kind("eeg")
        epochs, _, kept = eeg.epochs(person.trials["onset_lsl"], -0.4, 0)
        assert (eeg.labels, kept.tolist()) == (["Fz", "Pz"], [False] * 5 + [True] * 20)
        assert epochs[-1, 1, -1] in NOISE_UV[2, task.pulses[-2, 0] - 1 :][:3].astype("f4")
        assert "marks 5 span(s)" in " ".join(person.warnings)


def test_brainvisions_bad_intervals(task):
    markers = task.brainvision().with_suffix(".vmrk")
    markers.write_text(markers.read_text("utf-8") + "Mk99=Bad Interval,Userdefined,5001,900,0\n")
    assert len(load_participant([task.folder]).recording().times) == N_SAMPLES - 900


@pytest.mark.filterwarnings("ignore:Encountered unsupported")
def test_other_units_and_odd_labels_reach_bids(task, tmp_path):
    data = [NOISE_UV[0] * 1e-6, np.full(N_SAMPLES, 33.5), np.full(N_SAMPLES, 4.25)]
    names, units = ["=cmd|x", "Temp", "GSR"], ["µV", "°C", "µS"]
    task.brainvision(data=np.array(data), ch_names=names, unit=units)
    path, _, _ = exported(task, tmp_path)
    again = open_source(path).read_all()
    assert (again.data[1:, 0].tolist(), again.units) == ([33.5, 4.25], {"Temp": "°C", "GSR": "µS"})
    channels = pd.read_csv(next(path.parent.glob("*_channels.tsv")), sep="\t")
    assert channels["name"].tolist() == ["_=cmd|x", "Temp", "GSR"]


def test_electrodes_in_an_unknown_unit_are_still_eeg(task):
    header = task.brainvision()
    header.write_text(header.read_text("utf-8").replace("µV", "a.u."), "utf-8")
    source = open_source(header)
    assert "no known unit" in source.warnings[0]
    assert source.read_all().of_kind("eeg").data.std() == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize(("filling", "told"), [(np.nan, "missing (NaN)"), (0, "flat")])
def test_lost_samples_become_a_boundary(task, tmp_path, filling, told):
    data = NOISE_UV + 8000
    data[:, 10_000:15_000] = filling
    write_xdf(task.folder / "recording.xdf", [Stream("EEG", data, SFREQ, START_S, "abc")], [])
    path, events, warnings = exported(task, tmp_path)
    assert events["onset"][events["trial_type"] == "boundary"].tolist() == [20]
    assert f"{told} in 1 span(s) of 10 s" in warnings
    assert open_source(path).read_all().data.min() > 7000


def test_labels_that_are_no_eeg_or_no_place(task):
    labels = ["FZ", "VEO", "HEO", "SpO2", "EXG1"]
    kinds = open_source(task.brainvision(data=np.zeros((5, N_SAMPLES)), ch_names=labels)).kinds
    assert kinds == ["eeg", "eog", "eog", "misc", "misc"]
    summary, details = summarise(task.folder / "amp.vhdr")
    assert summary["eeg"]["n_channels"] == 1
    assert "Not taken as EEG: VEO (eog), HEO (eog), SpO2 (misc), EXG1 (misc)" in details
    pins = [f"{bank}{i}" for bank in "ABCD" for i in range(1, 33)]
    assert np.isnan(mne_bridge.positions_m(pins)).all()
    assert np.isfinite(mne_bridge.positions_m(["A1", "A2", "C3", "C4", "F3"])).all()


def test_renamed_brainvision_files(task):
    for path in task.brainvision().parent.glob("amp.*"):
        path.rename(path.with_stem("sub01"))
    summary, _ = summarise(task.folder / "sub01.vhdr")
    assert (summary["eeg"]["n_samples"], summary["n_events"]) == (N_SAMPLES, 75)


def test_events_on_another_clock(tmp_path):
    write_xdf(tmp_path / "a.xdf", [Stream("EEG", NOISE_UV, SFREQ, 1.7e9, "abc")], [(5.0, "go")])
    assert "events lie outside the EEG" in " ".join(summarise(tmp_path / "a.xdf")[0]["warnings"])
