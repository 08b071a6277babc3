import json
import shutil

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.job import Excluded
from phasekit.analysis.paradigms import overview
from phasekit.analysis.readers.recordings.summary import summarise
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.simulation.studies.cohort import simulate
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf


def new_run(out, participant="p1", paradigm="mine", session="1", **details):
    return RunFolder.create(
        out, participant=participant, session=session, paradigm=paradigm, **details
    )


def sit(run, start_s, trials, *, late_s=0.0, labels=("Cz",)):
    """Log trials a second apart, and record a blip of the trial's number at each onset."""
    data = np.zeros((len(labels), 100 * (len(trials) + 2)), dtype="f4")
    for k, trial in enumerate(trials, start=1):
        data[:, 100 * k] = trial
        run.add_event(start_s + k, "target", trial=trial)
        row = {"trial": trial, "stage": "main", "block": 1, "onset_lsl": start_s + k}
        run.add_trial(row | {"rt_s": 0.25})
    write_xdf(run.recording, [Stream("EEG", data, 100, start_s + late_s, labels)], [])
    return run


def finished(out, participant="p1", **details):
    (run := sit(new_run(out, participant, **details), 100, [1, 2, 3])).finish()
    return run.path


def blips(person):
    return person.recording().epochs(person.trials["onset_lsl"], 0, 0)[0][:, 0, 0].tolist()


def analyse(paths, tmp_path, **how):
    report = pipeline.analyze(paths, tmp_path / "out", **how)
    return json.loads(report.with_name("results.json").read_text()), report.read_text("utf-8")


@pytest.mark.parametrize("resumed_at_s", [2000, 50, 1001, 1004.5])
def test_parts_and_sessions_join_whatever_the_clock_did(tmp_path, resumed_at_s):
    first = sit(new_run(tmp_path, settings={"n": 1}), 1000, [1, 2, 3], labels=["Cz", "Pz"])
    first.add_event(1004, "target", trial=4)  # The trial under way at the crash.
    first.flush()
    sit(RunFolder.resume(first.path), resumed_at_s, [4, 5])
    sit(new_run(tmp_path, session="2", settings={"n": 2}), 10, [6, 7]).finish()
    (person,) = pipeline.find_participants(tmp_path)
    assert blips(person) == [1, 2, 3, 4, 5, 6, 7]
    assert person.trials["onset_lsl"].is_monotonic_increasing
    events = person.events.dropna(subset="trial")
    assert events["time_lsl"].tolist() == person.trials["onset_lsl"].tolist()
    for words in ("was not finished", "settings differ (n)", "not every recording has them: Pz"):
        assert words in " ".join(person.warnings)


def test_the_amplifiers_delay_is_taken_off_for_each_part(tmp_path):
    first = new_run(tmp_path)
    first.add_event(100.5, "eeg_delay", value=0.08)
    sit(first, 100, [1, 2], late_s=0.08)
    sit(RunFolder.resume(first.path), 200, [3], late_s=0.03).note(eeg_delay_s=0.03)
    assert blips(pipeline.find_participants(tmp_path)[0]) == [1, 2, 3]


def test_a_killed_run_opens_and_says_what_is_missing(tmp_path):
    run = sit(new_run(tmp_path), 100, range(1, 61))
    for name, lost in (("recording.xdf", 1000), ("trials.csv", 9)):
        (run.path / name).write_bytes((run.path / name).read_bytes()[:-lost])
    (person,) = pipeline.find_participants(run.path / "trials.csv")
    assert blips(person) == list(range(1, 41))
    for words in (
        "trials.csv was cut off",
        "recording.xdf is cut off",
        "19 of 59 trials lie outside",
    ):
        assert words in " ".join(person.warnings)
    assert summarise(run.path)[0]["eeg"]["n_samples"] == 4096


def test_a_log_saved_by_a_european_excel_gives_the_same_trials(tmp_path):
    folder = finished(tmp_path)
    before = pipeline.find_participants(folder)[0].trials
    text = (folder / "trials.csv").read_text().replace(",", ";").replace(".", ",")
    (folder / "trials.csv").write_text(text.replace("False", "FALSCH"), encoding="utf-16")
    pd.testing.assert_frame_equal(pipeline.find_participants(folder)[0].trials, before)


def test_bad_runs_are_named_and_the_rest_analysed(tmp_path):
    study = tmp_path / "study"
    folders = {name: finished(study, name) for name in "abcdefg"}
    (folders["a"] / "run.json").write_text("{")
    (folders["b"] / "run.json").write_text('{"format_version": 99}')
    (folders["c"] / "trials.csv").write_text("trial,stage,block,onset_lsl,rt_s\n1,main,1,x,0.2\n")
    (folders["d"] / "trials.csv").unlink()
    (folders["e"] / "recording.xdf").write_bytes(b"junk")
    shutil.copytree(study / "sub-f", study / "zz backup")
    new_run(study, "h")
    results, page = analyse(study, tmp_path)
    assert results["included"] == ["e", "f", "g"]
    assert results["behaviour"]["n_trials"] == 9
    assert [person["participant"] for person in results["excluded"]] == ["c", "d", "h"]
    assert len(results["skipped"]) == 5
    for words in ("is damaged", "Upgrade phasekit", "is not a number", "not an XDF", "is a copy"):
        assert words in page
    assert page.index("Who was left out") < page.index("<h2>Methods")
    for call in (pipeline.find_participants, pipeline.primary):
        with pytest.raises(InputError):
            call(study)
    with pytest.raises(InputError, match="is not a number"):
        analyse(folders["c"], tmp_path)


def test_all_excluded_is_a_result(tmp_path, monkeypatch):
    def measure(person, job):
        raise Excluded("They slept.")

    monkeypatch.setattr(overview, "measure", measure)
    results, page = analyse(finished(tmp_path), tmp_path)
    assert results["excluded"] == [{"participant": "p1", "reason": "They slept."}]
    assert results["primary"]["p"] is None
    assert "There is no result" in page


def test_data_that_break_the_analysis_cost_only_that_participant(tmp_path, monkeypatch):
    def measure(person, job):
        return person.trials.assign(participant=person.id, number=int(person.id))

    monkeypatch.setattr(overview, "measure", measure)
    results, _ = analyse([finished(tmp_path, "1"), finished(tmp_path, "x")], tmp_path)
    assert results["included"] == ["1"]
    assert "failed with ValueError" in results["excluded"][0]["reason"]


def test_an_experiment_from_scratch_gets_its_phase_errors_and_late_frames(tmp_path):
    run = new_run(tmp_path)
    for trial, (measured, late_s) in enumerate([(-175, 0), (165, 0), (-5, 0.0167), (None, 0)]):
        aim = {"target_phase_deg": 170 if trial < 2 else -10, "planned_lsl": trial - late_s}
        row = {"trial": trial + 1, "stage": "main", "block": 1, "onset_lsl": trial}
        run.add_trial(row | aim | {"measured_phase_deg": measured})
    run.finish()
    results, page = analyse(run.path, tmp_path)
    assert results["phase"] == pytest.approx(
        {"n": 3, "mean_error_deg": 5, "sd_error_deg": np.std([15, -5, 5])}, abs=0.05
    )
    assert "1 of 4 phase-locked stimuli missed their frame" in page


def test_what_cannot_be_analysed_together(tmp_path):
    with pytest.raises(InputError, match="no run folder or table"):
        analyse(tmp_path, tmp_path)
    folder = finished(tmp_path)
    finished(tmp_path, "robot", simulated=True)
    finished(tmp_path, paradigm="other")
    with pytest.raises(InputError, match=r"mine, other\. Choose one with --paradigm"):
        analyse(tmp_path, tmp_path)
    with pytest.raises(InputError, match="no run of pvt"):
        analyse(tmp_path, tmp_path, paradigm="pvt")
    with pytest.raises(InputError, match="is a run folder"):
        pipeline.analyze(folder, folder)
    results, _ = analyse(tmp_path, tmp_path, paradigm="mine")
    assert (results["included"], results["simulated"]) == (["p1"], False)
    assert "1 simulated run" in results["warnings"][0]


def test_ids_stay_text(tmp_path):
    ids = ["007", "7", "<script>alert(1)</script>", '=1+1 "é"', "../up"]
    for name in ids:
        finished(tmp_path / "study", name)
    results, page = analyse(tmp_path / "study", tmp_path)
    assert results["included"] == sorted(ids)
    assert "<script>" not in page
    table = pd.read_csv(tmp_path / "out" / "stages.csv", dtype=str)
    assert set(table["participant"]) == {*ids[:3], "'" + ids[3], ids[4]}


def test_cores_and_the_short_cut_give_the_same_primary(tmp_path):
    quick = {"simulation": {"eeg": False}}
    folders = simulate(
        "alpha_rt", tmp_path, participants=2, effect=1, preset="demo", overrides=quick
    )
    results, _ = analyse(folders, tmp_path, jobs=2, seed=3)
    short = pipeline.primary(folders, seed=3)
    assert short.estimate is not None
    assert (results["primary"]["estimate"], results["primary"]["p"]) == (short.estimate, short.p)
    assert results["simulated"]
