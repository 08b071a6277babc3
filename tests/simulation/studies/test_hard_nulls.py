import json

import numpy as np
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.eeg.mne_bridge import positions_m
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import dual_task
from phasekit.analysis.paradigms.gratings import Options
from phasekit.analysis.paradigms.gratings.measure import measure
from phasekit.analysis.reporting.report import Report
from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.core.design.settings import merge
from phasekit.core.errors import InputError
from phasekit.power import estimate_power
from phasekit.simulation.lab.eeg import Replay
from phasekit.simulation.studies.background import Background
from phasekit.simulation.studies.cohort import nulls_of, simulate

TINY = {
    "alpha_rt": {"rest_s": 20, "stage1_blocks": 1, "stage1_trials_per_bin": 1, "stage2_blocks": 1}
    | {"stage2_trials_per_bin": 12, "simulation": {"eeg": True, "sfreq": 100}},
    "pvt": {"block_s": 20},
    "posner": {"block_trials": 8},
    "dual_task": {"blocks": 1, "block_trials": 150},
    "gratings": {"trials_per_block": 32},
}


def quick(paradigm, **changes):
    return merge(Experiment.find(paradigm).simulation().QUICK, changes)


def replay(seconds=30):
    data = np.random.default_rng(0).normal(size=(2, 200 * seconds)).cumsum(axis=1)
    return Replay("a.edf", data * [[1], [100]], 200, ["EEG O1", "EEG F3"], ["eeg"] * 2)


@pytest.mark.parametrize("paradigm", PARADIGMS)
def test_every_null_changes_the_data(paradigm, tmp_path):
    def data(null):
        how = {"participants": 1, "effect": 0, "overrides": quick(paradigm, **TINY[paradigm])}
        [run] = simulate(paradigm, tmp_path, null=null, **how)
        return [path.read_bytes() for path in (run / "trials.csv", *run.glob("*.xdf"))]

    plain = data(None)
    assert data(None) == plain
    nulls = nulls_of(Experiment.find(paradigm).simulation())
    assert [null for null in nulls if data(null) == plain] == []


def test_an_unknown_null_is_refused_with_the_choices(tmp_path):
    with pytest.raises(InputError, match="Choose from: transient, step"):
        simulate("dual_task", tmp_path, participants=1, effect=0, null="power")


def test_the_background_takes_the_same_or_the_nearest_electrode_and_loops_smoothly():
    background, rng = Background([replay()], positions_m), np.random.default_rng(0)
    back, front, near_front = background.take(0, ["O1", "F3", "AF3"], 10_000, 100, rng)
    assert front.std() > 50 * back.std()
    assert np.corrcoef(front, near_front)[0, 1] > 0.99
    assert np.abs(np.diff(front)).max() < 6 * np.diff(front).std()
    with pytest.raises(InputError, match=r"a\.edf has under 20 s"):
        Background([replay(10)], positions_m)


def test_a_dip_fools_the_papers_test_and_the_report_says_so(tmp_path):
    how = {"participants": 12, "effect": 0, "overrides": quick("dual_task")}
    people = pipeline.find_participants(simulate("dual_task", tmp_path, **how))

    for person in people:
        lag_s = person.trials["light_lsl"] - person.trials["movement_lsl"]
        person.trials.loc[(lag_s - 0.05).abs() < 0.04, "correct"] = 0
    job = Job(dual_task.Options(eeg=False, fft_permutations=100))
    measures = [dual_task.measure(person, job) for person in people]
    main, report = dual_task.primary(measures, job), Report("")
    dual_task.write(measures, main, job, report)
    assert report.results["controls"]["paper"]["p"] < 0.001 < 0.01 < main.p
    assert dual_task.primary(measures, Job(dual_task.Options(controls=False))).p < 0.001
    assert "could come from" in report.answer
    assert "a single dip" in report.answer


def test_an_evoked_response_gives_the_gratings_no_phase(tmp_path):
    changes = quick("gratings", simulation={"orientation_uv": 0})
    simulate("gratings", tmp_path, participants=1, effect=0, overrides=changes)
    [person] = pipeline.find_participants(tmp_path)
    eeg = person.recording()
    signs = np.where(person.trials.apply(lambda t: t[f"{t.cue_side}_ori_deg"], axis=1) < 90, 1, -1)
    for onset_s, sign in zip(person.onsets(person.trials), signs, strict=True):
        near = np.abs(eeg.times - onset_s - 0.7) < 0.5
        wave = np.cos(2 * np.pi * 6 * (eeg.times[near] - onset_s))
        eeg.data[:2, near] += 20 * wave
        eeg.data[5, near] += 8 * sign * wave.clip(0) ** 2
    person.recording = lambda stream_type="EEG": eeg if stream_type == "EEG" else None

    def excess(controls):
        options = Options(
            freqs_hz=[6], n_shifts=30, n_bins=8, reject_muscle=False, controls=controls
        )
        amplitudes = measure(person, Job(options, primary_only=True)).modulation["decoding"]
        return amplitudes[0].mean() / amplitudes[1:].mean()

    assert excess(controls=True) < 2 < excess(controls=False)


def test_power_takes_the_papers_effect_and_gives_the_same_numbers_on_dask(tmp_path):
    from distributed import LocalCluster

    design = {"participants": [3], "cohorts": 2, "overrides": {"blocks": 1}}
    table = estimate_power("dual_task", tmp_path / "here", **design)
    published = json.loads((tmp_path / "here/results.json").read_text("utf-8"))["published_effect"]
    assert table["effect"].tolist() == [0, published]
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        estimate_power("dual_task", tmp_path / "far", scheduler=cluster.scheduler_address, **design)
    here, far = ((tmp_path / name / "studies.csv").read_text("utf-8") for name in ("here", "far"))
    assert here == far
