import json
import uuid

import pandas as pd
import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.signals import circular

RUN = ["run", "alpha_rt", "--participant", "01"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rig", "nowhere.toml"], "no rig file nowhere.toml"),
        (["--rig", "virtual", "--set", "rest=3"], "Did you mean 'rest_s'"),
        (["--rig", "virtual", "--set", "virtual.delay=3"], "Did you mean 'delay_ms'"),
        (["--rig", "virtual", "--set", "analysis.n_perms=3"], "Did you mean 'n_permutations'"),
        (["--rig", "virtual", "--set", "rig.recorder.min_free_gb=1e9"], "GB free"),
        (["--rig", "virtual", "--resume"], "no run of participant '01'"),
        (["--rig", "rig.toml"], "No LSL stream matches [eeg]"),
    ],
)
def test_bad_input_stops_before_anything_starts(cli, tmp_path, arguments, message):
    (tmp_path / "rig.toml").write_text(f"[eeg]\nname = '{uuid.uuid4()}'\ntimeout_s = 0.3\n")
    done = cli(*RUN, *arguments, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) <= 2
    assert not (tmp_path / "data").exists()


def test_compile_exports_a_script_and_refuses_an_unknown_component(cli, tmp_path):
    first_release = '"""Experiment Builder"""\nimport phasekit.components as phasekit_components\n'
    (tmp_path / "alpha_rt.py").write_text(first_release)
    cli("compile", "alpha_rt", cwd=tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*.bak")] == [first_release]
    assert "phasekit_components.PhaseTrigger(" in (tmp_path / "alpha_rt.py").read_text("utf-8")
    text = Experiment.find("alpha_rt").psyexp.read_text("utf-8")
    (tmp_path / "x.psyexp").write_text(text.replace("PhaseTriggerComp", "OtherComp"), "utf-8")
    assert "not installed: trigger" in cli("compile", "x.psyexp", status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "x.py").exists()


@pytest.mark.live
def test_the_demo_runs_every_stage_to_a_report(cli, tmp_path):
    short = "rest_s=20 training_trials=1 n_bins=4 stage1_trials_per_bin=1 stage2_trials_per_bin=2"
    sure = "amplitude_gate=0 block_limit_factor=4 rt_max_s=1 virtual.alpha_uv=50"
    changes = [f"--set={change}" for change in f"{short} {sure}".split()]
    done = cli("demo", "--out", tmp_path, "--seed", 1, *changes)
    run = tmp_path / "sub-demo/ses-1/alpha_rt/run-1"
    assert done.stdout.strip().endswith(str(run / "report" / "report.html"))
    info = json.loads((run / "run.json").read_text("utf-8"))
    assert (info["format_version"], info["finished"], info["simulated"]) == (2, True, True)
    trials = pd.read_csv(run / "trials.csv")
    assert list(trials["stage"].unique()) == ["rest", "training", "stage1", "stage2"]
    assert {"onset_lsl", "rt_s", "target_phase_deg", "wait_s"} <= set(trials)
    assert (run / "psychopy.csv").exists()
    errors_deg = pd.read_csv(run / "report" / "phase_accuracy.csv")["error_deg"]
    assert len(errors_deg) >= 8
    assert abs(circular.mean_vector(errors_deg) - 1) < 0.5
