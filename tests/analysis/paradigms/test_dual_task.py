import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import dual_task
from phasekit.analysis.paradigms.dual_task.options import TIMES_S
from phasekit.analysis.pipeline import analyze
from phasekit.analysis.readers.runs.participant import load_participant
from phasekit.core.design.settings import merge
from phasekit.simulation.paradigms import dual_task as simulator
from phasekit.simulation.studies.cohort import simulate

FEW_CHANNELS = ["Fz", "FCz", "FC1", "Pz", "P1", "POz"]


def cohort(out, participants, effect, **overrides):
    changes = merge(simulator.QUICK, overrides)
    return simulate("dual_task", out, participants=participants, effect=effect, overrides=changes)


def results(folders, out, **options):
    analyze(folders, out, options={"fft_permutations": 1000, **options})
    return json.loads((out / "results.json").read_text())


def test_the_planted_rhythm_is_found_with_no_eeg(tmp_path):
    found = results(cohort(tmp_path / "runs", 17, 1), tmp_path)
    assert found["primary"]["p"] < 0.001
    assert found["rhythm"]["best"]["frequency_hz"] == pytest.approx(4, abs=0.5)
    assert found["rhythm"]["best"]["optimal_phase_deg"] == pytest.approx(0, abs=30)
    assert found["fft"]["best"]["p"] < 0.002
    assert 0.7 < found["behaviour"]["accuracy"] < 0.8
    assert found["behaviour"]["long_mean_s"] == pytest.approx(2.27, abs=0.05)
    assert "EEG phase and seeing" in found["needs_more_data"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Accuracy follows a 4 Hz rhythm" in page
    assert "fixed in advance" not in page


def test_a_main_test_that_would_not_survive_correction_says_so(tmp_path):
    runs = cohort(tmp_path / "runs", 5, 0)
    found = results(runs, tmp_path / "first")
    best = found["rhythm"]["best"]
    level = (best["p"] + min(best["p_fdr"], 0.2)) / 2
    results(runs, tmp_path, primary_hz=best["frequency_hz"], significance=level)
    assert "none of the 25 frequencies survives" in (tmp_path / "report.html").read_text("utf-8")


def test_nothing_is_found_where_nothing_is_planted(tmp_path):
    job = Job(dual_task.Options(), primary_only=True)
    measures = [dual_task.measure(load_participant([run]), job) for run in cohort(tmp_path, 17, 0)]
    assert dual_task.primary(measures, job).p > 0.05
    two = dual_task.primary(measures[:2], job)
    assert (two.estimate, two.p) == (None, None)
    assert "needs 3 participants" in two.note


def test_the_planted_theta_is_found_in_the_eeg(tmp_path):
    runs = cohort(tmp_path / "runs", 6, 2, blocks=2, simulation={"eeg": True})
    labels = load_participant(runs[:1]).recording().labels
    others = [label for label in labels if label not in FEW_CHANNELS]
    found = results(
        runs,
        tmp_path,
        exclude_channels=others,
        ica=False,
        reject_uv=400,
        splits=20,
        interval_permutations=100,
        sweep=False,
    )
    assert found["eeg"]["phase_locking"]["n_significant"] > 20
    table = pd.read_csv(tmp_path / "eeg_movement_locked.csv").set_index(["channel", "time_s"])
    assert len(table) == len(FEW_CHANNELS) * 77
    for point in (("Fz", -1.4), ("Pz", -0.1)):
        assert table.loc[point, "p"] < 0.02
        assert abs(table.loc[point, "optimal_phase_deg"]) < 45
    assert (
        table.loc[("Fz", -1.4), "predictive_value"]
        > 2 * table.loc[("Fz", -0.7), "predictive_value"]
    )


@pytest.fixture(scope="module")
def ongoing(tmp_path_factory):
    """Two days on which seeing follows an ongoing 4 Hz wave, best at 90°, and not the push."""
    person = load_participant(cohort(tmp_path_factory.mktemp("runs"), 1, 0, blocks=8))
    trials, rng = person.trials, np.random.default_rng(0)
    trials["session"] = np.where(trials.index < 200, "1", "2")
    phase = 2 * np.pi * 4 * person.onsets(trials)
    trials["correct"] = (rng.random(len(trials)) < 0.7 + 0.25 * np.sin(phase)).astype(int)
    times = np.arange(995, trials["onset_lsl"].max() + 5, 0.01)
    data = rng.normal(0, 5, (3, len(times)))
    data[0] += 10 * np.cos(2 * np.pi * 4 * times)
    data[1, np.searchsorted(times, trials["movement_lsl"][10] - 1) + np.arange(10)] += 900
    lost = np.abs(times - trials["movement_lsl"][20]) < 0.2
    recording = Recording(data[:, ~lost], times[~lost], 100.0, ["Cz", "Pz", "T7"], ["eeg"] * 3)
    person = replace(person)
    person.recording = lambda: recording
    return dual_task.measure(person, Job(dual_task.Options(splits=10)))


def test_phase_is_extrapolated_to_the_gabor_from_every_time(ongoing):
    for name in ("movement", "forward_only", "stimulus", "sweep_movement"):
        wave, noise = ongoing.eeg.maps[name][:, 1] if "sweep" in name else ongoing.eeg.maps[name]
        assert np.abs(wave).min() > 0.8
        assert np.abs(noise).mean() < 0.4
    assert np.angle(ongoing.eeg.maps["movement"][0], deg=True) == pytest.approx(
        [90] * len(TIMES_S), abs=25
    )
    assert np.abs(ongoing.eeg.maps["coherence"]).max() < 0.2
    assert abs(ongoing.behaviour.primary_slope) < 0.5


def test_an_artefact_a_gap_and_the_rim_are_left_out(ongoing):
    assert ongoing.eeg.labels == ["Cz", "Pz"]
    lost = ongoing.behaviour.main["used"][[10, 20]].sum()
    assert lost > 0
    assert ongoing.eeg.n_trials == len(ongoing.behaviour.used) - lost


def test_a_regression_that_does_not_converge_is_named(tmp_path):
    person = load_participant(cohort(tmp_path, 1, 0, blocks=1))
    person.trials["correct"] = 1
    measures = dual_task.measure(person, Job(dual_task.Options()))
    assert np.isnan(measures.behaviour.slopes).all()
    assert "did not converge" in person.warnings[0]


def test_a_demo_and_a_run_with_no_trials_get_a_report(tmp_path):
    [run] = simulate("dual_task", tmp_path / "runs", participants=1, effect=1, preset="demo")
    found = results([run], tmp_path / "demo")
    assert found["primary"]["p"] is None
    assert found["behaviour"]["n_trials"] > 0
    assert "Rhythm in accuracy" in found["needs_more_data"]
    empty = shutil.copytree(run, tmp_path / "empty")
    (empty / "trials.csv").write_text("trial,stage,block,onset_lsl,rt_s\n")
    assert results([empty], tmp_path / "none")["behaviour"]["n_trials"] == 0
