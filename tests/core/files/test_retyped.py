"""Files in which a person or a spreadsheet has retyped something."""

import json

import pytest

from phasekit.analysis.readers.runs.run import read_logs
from phasekit.analysis.readers.study import find_study
from phasekit.core.design.conditions import read_conditions
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.factors import Factors
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder, earlier_runs, read_info
from phasekit.core.files.text import read_toml

SPELLINGS = ["PVT", "pvt.", " pvt ", "ｐｖｔ"]


def run_with(folder, made_as="pvt", **retyped):
    run = RunFolder.create(
        folder, participant="p", session="1", paradigm=made_as, settings={"a": 1}
    )
    run.add_trial({"trial": 1, "stage": "main", "block": 1, "onset_lsl": 1.0, "rt_s": 0.3})
    run.finish()
    (run.path / "run.json").write_text(json.dumps(read_info(run.path) | retyped))
    return run.path


def warnings_of(folder, *cells):
    (path := folder / "conditions.csv").write_text("\n".join(["due_date", *cells]), "utf-8")
    return " ".join(read_conditions(path).warnings)


@pytest.mark.parametrize("word", ["RED", "red.", "ｒｅｄ"])
def test_a_condition_in_two_spellings_is_named(tmp_path, word):
    assert f"both 'red' and '{word}'" in warnings_of(tmp_path, "red", "blue", word)


@pytest.mark.parametrize("date", ["3/1/2024", "01.03.2024", "2024/03/01", "1-Mar", "45352"])
def test_a_date_that_a_spreadsheet_wrote_is_named(tmp_path, date):
    assert f"'{date}', which looks like a date" in warnings_of(tmp_path, date)


def test_plain_conditions_get_no_warning(tmp_path):
    assert not warnings_of(tmp_path, "2024-03-01", "a", "A", "3/4", "1-2", "march", "1.2.3", "7")


def test_pasted_spaces_are_spaces(tmp_path):
    text = 'a = "My\xa0Amp"\nb = "Prêt\xa0?"\nc = "5\\u00a0s"'
    (path := tmp_path / "rig.toml").write_text(text, "utf-8")
    assert read_toml(path) == {"a": "My Amp", "b": "Prêt\xa0?", "c": "5\xa0s"}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_retyped_paradigm_is_the_paradigm(tmp_path, name):
    assert read_logs(run_with(tmp_path, paradigm=name)).info["paradigm"] == "pvt"
    (tmp_path / "settings.toml").write_text(f'paradigm = "{name}"', "utf-8")
    assert Experiment(tmp_path / "mine.psyexp").paradigm == "pvt"


def test_an_own_experiment_may_be_called_like_a_paradigm(tmp_path):
    assert read_logs(run_with(tmp_path, "Posner")).info["paradigm"] == "Posner"


def test_runs_are_in_order_whatever_their_time_zones(tmp_path):
    times = ["2026-10-25T02:50:00+02:00", "2026-10-25T02:10:00+01:00", "2026-10-25 01:30:00Z"]
    runs = [run_with(tmp_path, started=time) for time in times]
    assert [found.folder for found in find_study([tmp_path]).runs] == runs
    assert [path for path, _ in earlier_runs(tmp_path, "p", "pvt")] == runs


def test_a_retyped_event_or_version_is_named(tmp_path):
    run = run_with(tmp_path)
    (run / "events.csv").write_text("time_lsl,name,part\n1,target,1\n2,Target,1\n")
    assert "both 'target' and 'Target'" in " ".join(read_logs(run).warnings)
    run = run_with(tmp_path, format_version="2")
    with pytest.raises(InputError, match="format_version is '2'"):
        read_info(run)


@pytest.mark.parametrize("name", ["settings.toml.txt", "extra_conditions.csv.csv"])
def test_a_file_with_a_second_ending_is_not_passed_over(tmp_path, name):
    (tmp_path / name).write_text("")
    with pytest.raises(InputError, match=f"Rename it to {name[:-4]}"):
        Experiment(tmp_path / "mine.psyexp").settings(), Factors(tmp_path, 0)
