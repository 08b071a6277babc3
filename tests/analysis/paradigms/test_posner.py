import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from phasekit.analysis import pipeline
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.paradigms import posner
from phasekit.analysis.paradigms.posner import (
    decoding,
    lateralisation,
    preprocessing,
    timed_targets,
)
from phasekit.analysis.paradigms.posner.behaviour import main_trials
from phasekit.analysis.reporting.report import Report
from phasekit.core.design.settings import merge
from phasekit.core.errors import InputError
from phasekit.simulation.paradigms.posner import QUICK
from phasekit.simulation.studies import cohort

SMALL = merge(
    QUICK,
    {
        "rest_s": 20,
        "simulation": {"n_channels": 17},
        "analysis": {"n_permutations": 200, "decoding_permutations": 3},
    },
)


def simulate(out, overrides, participants=1, effect=1):
    cohort.simulate("posner", out, participants=participants, effect=effect, overrides=overrides)
    return out


def results_of(path, out, **how):
    pipeline.analyze(path, out, **how)
    return json.loads((out / "results.json").read_text())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("posner"), SMALL, participants=4)


@pytest.fixture
def person(study):
    return pipeline.find_participants(study)[0]


def test_a_group_report_finds_what_was_planted(study, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "GRID", np.array([0.1, 1]))
    results = results_of(study, tmp_path)
    assert results["needs_more_data"] == []
    assert results["primary"]["p"] < 0.01
    quick = pipeline.primary(study)
    assert (quick.estimate, quick.p) == (results["primary"]["estimate"], results["primary"]["p"])
    window = {name: c["target 200 to 400 ms"] for name, c in results["connectivity"].items()}
    assert window["plv_unfiltered"]["p"] < 0.01
    assert 0 < window["plv_hjorth"]["difference"] < window["plv"]["difference"]
    assert results["lateralisation"]["p"] < 0.05
    assert results["decoding"]["mdm"]["accuracy"] > 0.55
    assert len(results["correlations"]) == 4
    people = pd.read_csv(tmp_path / "behaviour.csv")
    expected = stats.ttest_1samp(people["hit_rate_valid_left"], 0.25, alternative="greater")
    assert results["against_chance"][1]["p"] == pytest.approx(expected.pvalue)
    assert pd.read_csv(tmp_path / "eeg_trials.csv")["alpha_hz"].between(9.25, 12.25).all()


def test_no_coupling_is_found_where_none_was_planted(tmp_path):
    result = pipeline.primary(simulate(tmp_path, QUICK, participants=6, effect=0))
    assert abs(result.estimate) < 0.06
    assert result.p > 0.01


def test_blinks_gaps_and_dropouts_cost_their_trials_and_the_sides_are_equalised(person):
    trials, recording = main_trials(person), person.recording()
    hits = trials[trials["valid"] & trials["hit"]]
    cues_s = hits["cue_lsl"].to_numpy(float)

    def after(cue):
        return np.abs(recording.times - cues_s[cue] - 1) < 0.15

    recording.data[-2:] = 0
    recording.data[-1, after(0)] = 70
    recording.data[-1, after(1)] = 35
    recording.data[:, after(2)] = np.nan
    cut = replace(recording, data=recording.data[:, ~after(3)], times=recording.times[~after(3)])
    chosen = preprocessing.select(person, trials, cut, posner.Options(), np.random.default_rng(0))
    assert chosen.counts["recorded"] == len(hits) - 2
    assert chosen.counts["eyes_still"] == len(hits) - 3
    assert not np.isin(cues_s[[0, 2, 3]], chosen.cues_s).any()
    assert chosen.attend_right.mean() == 0.5


def test_a_cluster_goes_on_without_an_electrode_but_not_without_all(person):
    options = posner.Options(parietal_left=["p3", "PO9"], n_permutations=50)
    assert posner.measure(person, Job(options, primary_only=True)).contrasts
    assert "The cluster parietal_left lacks PO9, and goes on with P3." in person.warnings
    with pytest.raises(InputError, match=r"no usable electrode of the cluster frontal \(E5\)"):
        posner.measure(person, Job(posner.Options(frontal=["E5"])))


def test_no_cueing_effect_excludes_from_a_group_but_not_alone(person):
    person.trials["hit"] = person.trials["trial"] % 2 == 0
    with pytest.raises(Excluded, match="no reliable cueing effect"):
        posner.measure(person, Job(posner.Options(), n_participants=2))
    posner.measure(person, Job(posner.Options(n_permutations=50), primary_only=True))
    assert any("no reliable cueing effect" in warning for warning in person.warnings)


def test_the_index_is_the_papers_formula():
    times = np.arange(1000) / 100
    alpha = np.sin(2 * np.pi * 10 * times)
    recording = Recording(np.array([alpha, 2 * alpha]), times, 100, ["O1", "O2"], ["eeg"] * 2)
    trials = preprocessing.Selection(np.array([3.0]), np.array([5.0]), np.array([True]), {})
    index = lateralisation.index(recording, [["O1"], ["O2"]], trials, 10)
    assert index == pytest.approx((4 - 1) / 2.5, abs=1e-4)


def test_clusters_in_time_find_a_planted_stretch_and_nothing_in_noise():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(12, len(lateralisation.TIMES_S)))
    assert all(c.p > 0.01 for c in lateralisation.clusters_in_time(noise, rng, 200))
    planted = noise + 2 * (np.abs(lateralisation.TIMES_S - 0.9) < 0.11)
    best = lateralisation.clusters_in_time(planted, rng, 200)[0]
    assert (best.start_s, best.stop_s) == pytest.approx((0.8, 1.0), abs=0.03)
    assert best.p < 0.02


@pytest.mark.parametrize("photodiode", [True, False])
def test_timed_targets_report_the_phase_at_the_light(person, photodiode):
    trials = main_trials(person).head(20).assign(target_phase_deg=90, measured_phase_deg=None)
    trials["fired"] = np.arange(20) > 0
    trials["light_lsl"] = 10 + np.arange(20) + 120 / 360 / 10
    person.info["rig"] = {"monitor": {"light_lag_ms": 15}}
    if not photodiode:
        person.trials["light_lsl"] = None
        trials = trials.assign(onset_lsl=trials["light_lsl"] - 0.015, light_lsl=None)
    times = np.arange(8000) / 200
    cap = Recording(np.cos(2 * np.pi * 10 * times)[None], times, 200, ["O1"], ["eeg"])
    report = Report("Timed")
    timed_targets.write([timed_targets.measure(person, trials, cap, 10)], report)
    expected = {"n": 19, "mean_error_deg": 30, "sd_error_deg": 0}
    assert report.results["timed_targets"] == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("stages", ["main", "rest"])
def test_a_run_with_no_eeg_or_no_main_trials_is_reported(tmp_path, stages):
    study = simulate(tmp_path / "runs", merge(SMALL, {"simulation": {"eeg": False}}))
    table = next(study.rglob("trials.csv"))
    if stages == "rest":
        table.write_text("".join(table.read_text().splitlines(keepends=True)[:2]))
    results = results_of(study, tmp_path / "report")
    assert results["primary"]["p"] is None
    assert results["behaviour"]["n_trials"] == (128 if stages == "main" else 0)


def test_psychopys_own_posner_table(real_data, tmp_path):
    table = real_data / "csv" / "posner_2014.csv"
    behaviour = results_of(table, tmp_path, paradigm="posner")["behaviour"]
    assert behaviour["mean_rt_valid_ms"] == pytest.approx(339.365, abs=0.001)
    assert behaviour["mean_rt_invalid_ms"] == pytest.approx(499.288, abs=0.001)
    assert (behaviour["n_correct_valid"], behaviour["n_correct_invalid"]) == (40, 9)
    assert behaviour["n_valid_left"] + behaviour["n_valid_right"] == 40


def test_a_table_with_words_neutral_cues_and_no_answer(tmp_path):
    rows = ["Valid,0.3", "valid,None", "invalid,0.5", "neutral,0.4"]
    (table := tmp_path / "t.csv").write_text("\n".join(["cue,rt", *rows]))
    results = results_of(table, tmp_path / "out", paradigm="posner", columns={"valid": "cue"})
    assert results["behaviour"]["hit_rate_valid"] == 0.5
    assert results["behaviour"]["cueing_effect_ms"] == pytest.approx(200)
    assert any("neither valid nor invalid" in warning for warning in results["warnings"])


def test_a_photodiode_that_only_the_amplifier_saw_gives_the_reaction_times(person, monkeypatch):
    seen = posner.measure(person, Job(posner.Options(n_permutations=50), primary_only=True))
    lights_s = person.trials["light_lsl"].dropna().to_numpy(float)
    times = np.arange(lights_s[0] - 5, lights_s[-1] + 5, 0.001)
    since_s = times - lights_s[np.maximum(np.searchsorted(lights_s, times) - 1, 0)]
    trace = np.clip(since_s / 0.004, 0, 1) * (since_s < 0.05)
    trace += np.random.default_rng(0).normal(0, 0.005, len(times))
    recording = Recording(trace[None], times, 1000, ["Photodiode"], ["misc"])
    monkeypatch.setattr(type(person), "recording", lambda self: recording)
    from_flip_s = person.trials["response_lsl"] - person.trials["onset_lsl"]
    person.trials = person.trials.assign(light_lsl=None, light_lag_s=None, rt_s=from_flip_s)
    found = posner.measure(person, Job(posner.Options()))
    for name in ("mean_rt_valid_ms", "mean_rt_invalid_ms"):
        assert found.behaviour[name] == pytest.approx(seen.behaviour[name], abs=1)
