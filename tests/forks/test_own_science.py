"""A study's own analysis and simulation, and the sixth paradigm, which has both."""

import ast
import json
import re
import shutil
from pathlib import Path

import pytest
from scipy import stats

from phasekit.analysis import pipeline
from phasekit.core.errors import InputError
from phasekit.core.files.tables import read_table
from phasekit.power import estimate_power
from phasekit.simulation.studies.cohort import simulate

ROOT = Path(__file__).parents[2]
SIXTH = ROOT / "examples" / "alpha_detection"
SHORT = {"block_s": 120, "n_blocks": 1, "simulation": {"eeg": False}}


def from_the_manual(name):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/forks.md").read_text("utf-8"), re.S)
    return next(block for block in blocks if block.startswith(f"# {name}"))


def results_of(data, **how):
    page = pipeline.analyze(data, data / "report", **how)
    return json.loads(page.with_name("results.json").read_text("utf-8"))


@pytest.fixture
def coloured(fork):
    student = fork("pvt")
    student.write("extra_conditions.csv", "colour\nred\nblue\n")
    student.write("simulation.py", from_the_manual("simulation.py"))
    return student


def test_the_report_compares_added_conditions_that_the_own_simulator_makes_differ(coloured):
    coloured.replace("protocol.py", '"wait_s":', '"odd": self.rng.random() < 0.5, "wait_s":')
    coloured.write("analysis.py", "raise SystemExit('A script of the same name is left alone.')")
    simulate(
        coloured.folder, data := coloured.folder / "data", participants=6, effect=2, overrides=SHORT
    )
    by = results_of(data)["by"]
    assert set(by) == {"colour", "odd"}
    test = next(test for test in by["colour"]["tests"] if test["measure"] == "mean_rt_ms")
    assert test["difference"] == pytest.approx(-40, abs=15)


def test_an_own_analysis_is_found_wherever_the_runs_are(coloured, tmp_path):
    coloured.write("analysis.py", from_the_manual("analysis.py"))
    simulate(coloured.folder, data := tmp_path / "out", participants=6, effect=2, overrides=SHORT)
    own = results_of(data)
    assert own["primary"]["name"].startswith("Blue minus red")
    assert own["primary"]["estimate"] == pytest.approx(40, abs=15)
    assert own["answer"].startswith("Blue minus red")
    moved = Path(shutil.move(data, tmp_path / "deeper" / "out"))
    lost = results_of(moved)
    assert lost["primary"]["name"] != own["primary"]["name"]
    assert any("analysis.py of its own, which was not found" in text for text in lost["warnings"])
    assert pipeline.primary(moved, paradigm=str(coloured.folder)).p == own["primary"]["p"]
    power = estimate_power(
        coloured.folder, tmp_path / "p", participants=[6], effects=[3], cohorts=2
    )
    assert power["significant"].tolist() == [2]


def test_a_measure_with_no_test_and_a_syntax_error_are_told_briefly(coloured):
    simulate(
        coloured.folder, data := coloured.folder / "data", participants=1, effect=0, overrides=SHORT
    )
    for text, message in (("): pass", "needs a primary"), (":", r"analysis\.py, line 1")):
        coloured.write("analysis.py", f"def measure(person, job{text}")
        with pytest.raises(InputError, match=message):
            pipeline.primary(data)


def test_a_blank_study_finds_its_own_effect(fork):
    folder = fork("blank").folder
    simulate(folder, folder / "data", participants=4, effect=1)
    results = results_of(folder / "data")
    assert results["primary"]["estimate"] == pytest.approx(18, abs=8)
    assert results["primary"]["p"] < 0.01


def test_the_sixth_paradigm_finds_its_effect_and_keeps_to_five_percent(tmp_path):
    simulate(SIXTH, tmp_path / "data", participants=12, effect=1.5)
    results = results_of(tmp_path / "data")
    assert results["primary"]["p"] < 0.01
    assert results["best_phase_deg"] == pytest.approx(180, abs=35)
    assert results["behaviour"]["hit_rate"] == pytest.approx(0.5, abs=0.03)
    few = {"n_blocks": 1, "trials_per_phase": 10, "catch_trials": 0}
    how = {"participants": [4], "effects": [0], "cohorts": 40, "overrides": few}
    null = estimate_power(SIXTH, tmp_path / "power", **how).iloc[0]
    assert null["no_result"] <= 2
    assert stats.binomtest(int(null["significant"]), 40, 0.05, "greater").pvalue > 0.001


def test_the_sixth_paradigm_uses_public_names_only():
    for path in SIXTH.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(node, "attr", "") or (node.name if isinstance(node, ast.alias) else "")
            assert not re.match(r"_[a-z]", name), f"{path.name}: {name}"


@pytest.mark.live
def test_the_sixth_paradigm_runs_in_the_virtual_lab(cli, tmp_path):
    short = ["--set=trials_per_phase=2", "--set=catch_trials=2", "--set=start_contrast=0.9"]
    done = cli("demo", SIXTH, "--out", tmp_path, "--seed", 1, *short)
    rows = [row for row in read_table(next(tmp_path.rglob("trials.csv"))) if row["fired"]]
    assert len(rows) >= 5
    assert sum(row["seen"] == row["present"] for row in rows) >= len(rows) - 2
    assert "in place of" not in done.stderr
    assert list(tmp_path.rglob("01-hits-at-each-phase.pdf"))
