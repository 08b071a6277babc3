import re
import subprocess
import sys

import pytest

from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.core.files.tables import read_table


def analyse(study):
    return subprocess.run([sys.executable, study / "analyze.py"], capture_output=True, text=True)


@pytest.mark.parametrize("paradigm", PARADIGMS)
def test_a_fork_has_all_its_files_and_the_same_settings(cli, tmp_path, paradigm):
    cli("new", "my study", "--from", paradigm, cwd=tmp_path)
    fork, original = Experiment.find(tmp_path / "my study"), Experiment.find(paradigm)
    assert (fork.psyexp.name, fork.paradigm) == ("my_study.psyexp", paradigm)
    settings = fork.settings()[0]
    assert settings.model_dump() == original.settings()[0].model_dump()
    assert fork.protocol(settings, seed=1, participant="1").next_trial().trial == 1
    assert "](../" not in (fork.folder / "README.md").read_text("utf-8")


def test_a_forks_edits_reach_its_data_and_its_own_script_analyses_it(cli, tmp_path):
    cli("new", study := tmp_path / "mine", "--from", "alpha_rt")
    assert "not empty" in cli("new", study, "--from", "pvt", status=2).stderr
    for name, old, new in (
        ("settings.toml", "stage1_blocks = 10", "stage1_blocks = 2"),
        ("protocol.py", '"light": light,', '"light": light, "hand": "left",'),
    ):
        text = (study / name).read_text("utf-8")
        (study / name).write_text(text.replace(old, new), "utf-8")
    (study / "extra_conditions.csv").write_text("eye\nleft\nright\n")
    quick = ["--participants", 1, "--set", "simulation.eeg=false"]
    cli("simulate", ".", "--out", "data", *quick, cwd=study)
    rows = read_table(next(study.glob("data/*/*/*/*/trials.csv")))
    assert {row["block"] for row in rows if row["stage"] == "stage1"} == {1, 2}
    assert rows[-1]["hand"] == "left"
    assert {row["eye"] for row in rows} == {"left", "right"}
    text = (study / "settings.toml").read_text("utf-8")
    text = re.sub(r"(?m)^#? ?equivalence_bound_ms.*", "equivalence_bound_ms = 7.25", text)
    (study / "settings.toml").write_text(text, "utf-8")
    done = analyse(study)
    assert "sim01: " in done.stdout, done.stderr
    assert "± 7.25 ms" in (study / "report" / "report.html").read_text("utf-8")


def test_a_new_setting_is_told_where_to_declare_itself(cli, tmp_path):
    cli("new", study := tmp_path / "mine", "--from", "pvt")
    text = (study / "settings.toml").read_text("utf-8")
    (study / "settings.toml").write_text(f"dot_deg = 2\n{text}", "utf-8")
    done = cli("run", study, "--participant", 1, "--rig", "virtual", status=2)
    assert "If 'dot_deg' is a new setting, give its type in the class Settings" in done.stderr


def test_a_forks_script_says_briefly_what_it_lacks(cli, tmp_path):
    cli("new", study := tmp_path / "mine", "--from", "pvt")
    no_data = analyse(study)
    (study / "joblib.py").write_text("raise ModuleNotFoundError(name='joblib')")
    for done, remedy in ((no_data, str(study / "data")), (analyse(study), '".[analysis]"')):
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
        assert remedy in done.stderr
