"""The three ways in: a recording alone, a recording with a log, and a BIDS data set."""

import json
import shlex
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pybv
import pytest
from scipy import signal
from typer.testing import CliRunner

from phasekit.analysis import pipeline
from phasekit.analysis.export.bids import export
from phasekit.analysis.export.privacy import without_paths
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import phase
from phasekit.analysis.paradigms.phase.test import phase_map
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.cli import app
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.simulation.paradigms import posner, pvt
from phasekit.simulation.studies.cohort import simulate
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf

SFREQ = 500
NAMED = {"target": "2", "response": "4"}


class Study:
    """A cue comes 0.4 s before each target. Reaction time follows the phase of 10 Hz in O1."""

    def __init__(self, data_uv=None, labels=("O1", "Fz"), seed=0, n_trials=60):
        rng = np.random.default_rng(seed)
        data_uv = rng.normal(0, 10, (2, 60_000)) if data_uv is None else data_uv
        self.data_uv, self.labels = data_uv, list(labels)
        self.targets = 1500 + np.cumsum(rng.integers(620, 900, n_trials))
        sos = signal.butter(2, [8, 12], "bandpass", fs=SFREQ, output="sos")
        alpha = signal.hilbert(signal.sosfiltfilt(sos, data_uv[self.labels.index("O1")]))
        rts = 170 + 25 * np.cos(np.angle(alpha[self.targets])) + rng.normal(0, 12, n_trials)
        self.rt_s = rts.round() / SFREQ
        self.rt_s[5] = np.nan
        presses = (self.targets + SFREQ * self.rt_s)[np.isfinite(self.rt_s)].round()
        events = [(at, 1) for at in self.targets - 200] + [(at, 2) for at in self.targets]
        self.events = np.array(sorted(events + [(at, 4) for at in presses]), dtype=int)

    def raw(self, codes=(1, 2, 4)):
        info = mne.create_info(self.labels, SFREQ, "eeg")
        samples, names = self.events[np.isin(self.events[:, 1], codes)].T
        notes = mne.Annotations(samples / SFREQ, 0, names.astype(str))
        return mne.io.RawArray(self.data_uv * 1e-6, info, verbose=0).set_annotations(notes)

    def recording(self, path, codes=(1, 2, 4)):
        if path.suffix == ".xdf":
            markers = [(50 + at / SFREQ, str(code)) for at, code in self.events]
            write_xdf(path, [Stream("EEG", self.data_uv, SFREQ, 50, self.labels)], markers)
        elif path.suffix == ".fif":  # With a trigger channel in place of markers.
            line = np.zeros((1, self.data_uv.shape[1]))
            line[0, self.events[:, 0]] = self.events[:, 1]
            trigger = mne.io.RawArray(line, mne.create_info(["STI"], SFREQ, "stim"), verbose=0)
            self.raw(()).add_channels([trigger]).save(path, verbose="error")
        elif path.suffix == ".vhdr":
            where = {"fname_base": path.stem, "folder_out": path.parent, "events": self.events}
            pybv.write_brainvision(
                data=self.data_uv / 1e6, sfreq=SFREQ, ch_names=self.labels, **where
            )
        else:
            self.raw(codes).export(path, verbose="error")
        return path

    def log(self, path, **columns):
        """On a clock of its own, which runs 100 ppm fast."""
        columns = columns or {"target.started": 77 + 1.0001 * self.targets / SFREQ}
        pd.DataFrame({"trials.thisN": range(len(self.rt_s)), **columns}).assign(
            **{"key_resp.rt": self.rt_s}
        ).to_csv(path, index=False)
        return path

    def bids(self, root, subject="01", session=None, task="go", bads=()):
        raw = self.raw()
        raw.info["bads"] = list(bads)
        where = mne_bids.BIDSPath(subject, session, task, root=root)
        codes = {"1": 1, "2": 2, "4": 4}
        return mne_bids.write_raw_bids(
            raw, where, event_id=codes, allow_preload=True, format="BrainVision", verbose="error"
        )

    def check(self, person):
        assert person.trials["rt"].tolist() == pytest.approx(self.rt_s, abs=1e-6, nan_ok=True)
        position = person.recording().position(person.trials["onset_lsl"])
        assert position == pytest.approx(self.targets, abs=0.51)


def results_of(paths, out, **how):
    return json.loads(pipeline.analyze(paths, out, **how).with_name("results.json").read_bytes())


@pytest.mark.parametrize("name", ["a.vhdr", "a.edf", "a.bdf", "a.set", "a_raw.fif", "a.xdf"])
def test_a_recording_alone_in_each_format(tmp_path, name):
    path = (study := Study()).recording(tmp_path / name)
    study.check(*pipeline.find_participants(path, paradigm="pvt", events=NAMED))
    with pytest.raises(InputError, match=r"--event target=NAME.*1 \(60\).*4 \(59\)"):
        pipeline.find_participants(path, paradigm="pvt")


def test_what_events_say_of_each_trial(tmp_path):
    marks = "1 same, 2 go, 2.3 left, 3.5 left, 4 other, 5 go, 6 end, 6.2 right, 8 go, 8.4 right"
    markers = [(float(mark.split()[0]), mark.split()[1]) for mark in marks.split(", ")]
    write_xdf(
        path := tmp_path / "a.xdf", [Stream("EEG", np.ones((1, 999)), 100, 0, ["Cz"])], markers
    )
    named = {"target": "GO", "response": "left,right", "end": "end", "correct": "right"}
    named |= {"valid": "same", "invalid": "oth*"}
    (person,) = pipeline.find_participants(path, paradigm="posner", events=named)
    found = person.trials[["rt", "false_starts", "valid", "correct"]].fillna(-1).to_numpy()
    assert found.round(6).tolist() == [[0.3, 0, 1, 0], [-1, 1, 0, 0], [0.4, 1, -1, 1]]
    for wrong, message in (
        ({"target": "stop"}, r"no event 'stop'.*go \(3\)"),
        ({"response": "go"}, "both target and response"),
        ({"taget": "go"}, "Did you mean 'target'"),
    ):
        with pytest.raises(InputError, match=message):
            pipeline.find_participants(path, paradigm="pvt", events=named | wrong)


def test_a_log_finds_its_targets_or_asks(tmp_path):
    study = Study()
    log = study.log(tmp_path / "log.csv")
    study.check(
        *pipeline.find_participants([study.recording(tmp_path / "a.set"), log], paradigm="pvt")
    )
    # With no responses to go by, the cues fit the log as well as the targets do.
    study.events = np.delete(study.events, np.flatnonzero(study.events[:, 1] == 2)[20:24], axis=0)
    paths = [study.recording(tmp_path / "b.set", codes=(1, 2)), log]
    with pytest.raises(InputError, match="--event target=NAME"):
        pipeline.find_participants(paths, paradigm="pvt")
    study.check(*pipeline.find_participants(paths, paradigm="pvt", events={"target": "2"}))
    paths[0] = Study(seed=1).recording(tmp_path / "c.set")
    with pytest.raises(InputError, match="does not fit the log"):
        pipeline.find_participants(paths, paradigm="pvt")


def test_a_log_with_no_onsets_needs_other_evidence(tmp_path):
    study = Study()
    paths = [study.recording(tmp_path / "a.set"), study.log(tmp_path / "log.csv", block=1)]
    study.check(*pipeline.find_participants(paths, paradigm="pvt", events=NAMED))
    how = {"paradigm": "pvt", "events": {"target": "2"}}
    with pytest.raises(InputError, match="--column onset=order"):
        pipeline.find_participants(paths, **how)
    study.check(*pipeline.find_participants(paths, **how, columns={"onset": "order"}))
    study.log(paths[1], time_elapsed=1000 * (study.targets / SFREQ + np.nan_to_num(study.rt_s)))
    study.check(*pipeline.find_participants(paths, **how))


def test_a_folder_of_recordings_and_logs_with_unlike_names(tmp_path):
    studies = {"ann": Study(seed=1), "bob": Study(seed=2)}
    for number, (name, study) in enumerate(studies.items()):
        study.recording(tmp_path / f"{9 - number}.set")
        study.log(tmp_path / f"{name}.csv")
    people = pipeline.find_participants(tmp_path, paradigm="pvt")
    assert len(people) == 2
    for person in people:
        studies[person.id].check(person)


def test_bids_participants_sessions_tasks_and_bad_channels(tmp_path):
    root = tmp_path / "bids"
    for number in range(4):
        Study(seed=number).bids(root, f"0{number // 2}", "ab"[number % 2], bads=["Fz"])
    Study().bids(root, "00", "a", task="other")
    (root / "participants.tsv").write_text("participant_id\tgroup\nsub-00\tx\nsub-01\ty\n")
    how = {"paradigm": "phase", "events": NAMED, "options": {"n_permutations": 100}}
    with pytest.raises(InputError, match="--task go"):
        results_of(root, tmp_path / "out", **how)
    results = results_of(root, tmp_path / "out", **how, task="go", by=["session", "group"])
    assert (results["included"], results["behaviour"]["n_trials"]) == (["00", "01"], 240)
    assert [x["levels"] for x in results["by"].values()] == [["a", "b"], ["x", "y"]]
    assert set(pd.read_csv(tmp_path / "out" / "phase_map.csv")["channel"]) == {"O1"}


@pytest.mark.filterwarnings("ignore:Conflicting BIDSVersion")
def test_bids_with_behaviour_alone_or_beside_eeg(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.8.0"}')
    for name in ("sub-01/ses-1", "sub-01/ses-2", "sub-02/ses-1"):
        (folder := tmp_path / name / "beh").mkdir(parents=True)
        path = folder / f"{name.replace('/', '_')}_task-pvt_beh.tsv"
        path.write_text("trial\tresponse_time\n1\t0.3\n2\tn/a\n")
    for paths in (tmp_path, list(tmp_path.rglob("*.tsv"))):
        people = pipeline.find_participants(paths, paradigm="pvt")
        assert {person.id: len(person.trials) for person in people} == {"01": 4, "02": 2}
    study = Study()
    study.bids(tmp_path, "03", task="pvt")
    (folder := tmp_path / "sub-03" / "beh").mkdir()
    table = pd.DataFrame({"onset": study.targets / SFREQ + 9, "response_time": study.rt_s})
    table.to_csv(folder / "sub-03_task-pvt_beh.tsv", sep="\t", na_rep="n/a", index=False)
    study.check(*pipeline.find_participants(tmp_path / "sub-03", paradigm="pvt"))


@pytest.mark.parametrize("eeg", ["simulated", "real"])
def test_each_way_in_finds_the_planted_effect_with_the_same_numbers(tmp_path, request, eeg):
    if eeg == "real":
        path = request.getfixturevalue("real_data") / "eeg" / "Subject00_1.edf"
        real = open_source(path).read_all().of_kind("eeg")
        study = Study(real.data, [label.removeprefix("EEG ") for label in real.labels], 0, 110)
    else:
        noise = np.random.default_rng(0).normal(0, 10, (2, 90_000))
        alpha = signal.sosfilt(signal.butter(2, [9, 11], "bandpass", fs=SFREQ, output="sos"), noise)
        study = Study(noise + 10 * alpha, n_trials=110)
    recording = study.recording(tmp_path / "a.vhdr")
    study.bids(tmp_path / "bids")
    job, maps = Job(phase.Options(n_permutations=200)), []
    for paths, events in (
        (recording, NAMED),
        ([recording, study.log(tmp_path / "log.csv")], {}),
        (tmp_path / "bids", NAMED),
    ):
        (person,) = pipeline.find_participants(paths, paradigm="phase", events=events)
        maps.append(found := phase_map([phase.measure(person, job)]))
        assert np.array_equal(found.z, maps[0].z)
        assert np.array_equal(found.p, maps[0].p)
    channel, _, time = found.peak
    assert (found.channels[channel], job.options.times_s[time]) == ("O1", 0)
    assert found.p[found.peak] < 0.01
    assert 8 < found.rhythm_hz[found.peak] < 12


@pytest.mark.parametrize("module", [pvt, posner])
def test_our_own_export_gives_the_primary_of_its_runs(tmp_path, module):
    paradigm = module.__name__.rpartition(".")[2]
    simulate(paradigm, tmp_path / "runs", participants=2, effect=0.2, overrides=module.QUICK)
    export([tmp_path / "runs"], tmp_path / "bids")
    runs, again = (pipeline.primary(tmp_path / name) for name in ("runs", "bids"))
    assert runs.p is not None
    assert (again.estimate, again.p) == pytest.approx((runs.estimate, runs.p), rel=1e-3)


def test_the_export_holds_no_path_and_no_formula(tmp_path):
    secret = tmp_path / "Ann Smith" / "list.csv"
    details = {"settings": {"conditions": str(secret)}, "analysis": {"forward": str(secret)}}
    run = RunFolder.create(
        tmp_path / "runs", participant="=1", session="1", paradigm="x", **details
    )
    row = {"trial": 1, "stage": "main", "block": 1, "onset_lsl": 1.0, "word": " =2+2"}
    run.add_trial(row | {"image": r"C:\Users\Ann Smith\a.png"})
    run.finish()
    export([run.path], tmp_path / "bids")
    text = "".join(p.read_text("utf-8") for p in tmp_path.glob("bids/**/*.*"))
    assert "a.png" in text
    assert "list.csv" in text
    assert "Ann" not in text
    assert "\t=" not in text
    for kept in ("yes/no", "/ba/", "1/2 or 3/4", "https://example.org/a/b", "stim/a.png"):
        assert without_paths(kept) == kept
    assert (
        without_paths(f"Cannot read {Path('/home/ann/b.csv').as_posix()}.") == "Cannot read b.csv."
    )


def test_the_manuals_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "phasekit.core.files.page.Page.save_figures", lambda *_, **__: None
    )  # For speed.
    study = Study(n_trials=40)
    study.recording(Path("sub01.vhdr"))
    study.log(
        Path("sub01.csv"), seen=study.rt_s < 0.34, **{"target.started": study.targets / SFREQ}
    )
    study.bids(Path("bids"), task="pvt")
    (events,) = tmp_path.glob("bids/**/*_events.tsv")
    table = pd.read_csv(events, sep="\t").replace({"trial_type": {2: "target", 4: "press"}})
    table.to_csv(events, sep="\t", index=False)
    Path("bids/participants.tsv").write_text("participant_id\tgroup\nsub-01\tx\n")
    Path("eprime.txt").write_text("Subject\tTarget.RT\n1\t300\n1\t0\n")
    Path("jspsych.csv").write_text("task,cue,rt\nfixation,,\ntarget,1,300\ntarget,2,350\n")
    page = (Path(__file__).parents[2] / "docs" / "your-data.md").read_text("utf-8")
    lines = [line for line in page.splitlines() if line.startswith("phasekit ")]
    assert len(lines) == 10
    for line in lines:
        result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
        assert ("S  2 (40)" if "inspect" in line else "Report:") in result.output, line
        assert "no result" not in result.output, line
