import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from phasekit.analysis import pipeline
from phasekit.analysis.stats import levels
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder


def test_the_tests_agree_with_scipy_and_statsmodels():
    values = np.random.default_rng(0).normal([0, 0.5, 1], [1, 2, 3], (9, 3))
    paired, reference = levels.repeated(values[:, :2]), stats.ttest_rel(values[:, 1], values[:, 0])
    assert (paired.statistic, paired.p) == pytest.approx(reference[:2])
    assert (paired.low, paired.high) == pytest.approx(reference.confidence_interval())
    groups = [values[:5, 0], values[:, 1], values[:7, 2]]
    welch = levels.independent(groups[:2])
    assert welch.p == pytest.approx(stats.ttest_ind(*groups[:2], equal_var=False).pvalue)
    welch = levels.independent(groups)
    assert (welch.statistic, welch.p) == pytest.approx(stats.f_oneway(*groups, equal_var=False))
    long = pd.DataFrame(values).stack().rename_axis(["who", "level"]).reset_index(name="y")
    table = AnovaRM(long, "y", "who", ["level"]).fit().anova_table
    assert levels.repeated(values).statistic == pytest.approx(table["F Value"].iloc[0])
    p = np.array([0.03, 0.001, 0.02, 0.6])
    assert levels.holm(p) == pytest.approx(multipletests(p, method="holm")[1])


def test_unequal_variances_are_not_taken_for_a_difference():
    rng = np.random.default_rng(0)
    draws = rng.normal(0, [1, 1, 1, 8], (1500, 16, 4))
    assert np.mean([levels.repeated(x).p < 0.05 for x in draws]) < 0.07
    assert np.mean([levels.independent([x[:, 0], x[:6, 3]]).p < 0.05 for x in draws]) < 0.07


def study(folder, people, stage="main"):
    """Session 2 is 30 ms slower. People differ far more, which only a paired test sees through."""
    rng = np.random.default_rng(1)
    for number in range(people):
        for session in (1, 2):
            run = RunFolder.create(
                folder, participant=f"p{number}", session=str(session), paradigm="mine"
            )
            for trial in range(1, 21):
                rt_s = 0.2 + 0.1 * number + 0.03 * session + rng.normal(0, 0.01)
                row = {"trial": trial, "stage": stage, "block": 1, "onset_lsl": trial}
                run.add_trial(row | {"rt_s": rt_s, "colour": trial % 3, "arm": number % 2})
            run.finish()
    return folder


def by(folder, out, columns, **how):
    report = pipeline.analyze(folder, out, by=columns, **how)
    return json.loads(report.with_name("results.json").read_text())


def test_sessions_conditions_and_groups(tmp_path):
    results = by(study(tmp_path / "data", 4), tmp_path / "out", ["session", "Colour", "arm"])
    session, colour, arm = results["by"].values()
    assert [x["design"] for x in (session, colour, arm)] == ["within", "within", "between"]
    assert session["tests"][0]["difference"] == pytest.approx(30, abs=4)
    assert session["tests"][0]["p"] < 0.001
    assert "ANOVA" in colour["tests"][0]["test"]
    assert arm["tests"][0]["difference"] == pytest.approx(100, abs=4)
    assert results["answer"].count("differed") == 1
    assert len(pd.read_csv(tmp_path / "out" / "by_participants.csv")) == 8


def test_one_persons_pvt_from_the_command_line(tmp_path, cli):
    study(tmp_path, 1)
    said = cli("analyze", tmp_path, "--paradigm", "pvt", "--by", "session").stdout
    assert "By session, mean speed (1/s) differed" in said
    assert "Warning: The tests by session take one person's trials" in said


def test_pooling_is_owned_up_to_and_a_wrong_column_refused(tmp_path):
    study(tmp_path, 1)
    assert "--by session" in by(tmp_path, tmp_path / "out", None)["warnings"][0]
    assert "only the level '1'" in by(tmp_path, tmp_path / "out", "block")["warnings"][-1]
    with pytest.raises(InputError, match="Did you mean 'colour'"):
        by(tmp_path, tmp_path / "out", "color")
    with pytest.raises(InputError, match="20 levels"):
        by(tmp_path, tmp_path / "out", "trial")
