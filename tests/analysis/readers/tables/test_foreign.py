import json

import numpy as np
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.readers.tables.foreign import read_table_participants
from phasekit.core.errors import InputError

MODERN = """\
trials.thisN,blocks.thisN,key_resp.keys,key_resp.rt,button.started,button.rt,participant,
,,space,3.2,,,007,
0,0,,,1.0,0.25,007,
1,0,,,4.0,None,007,
,0,,,,,007,
0,1,,,9.0,"[0.35, 0.6]",007,
1,1,,,12.0,[],007,
2,1,,,15.0,[np.float64(0.3)],007,
3,1,,,18.0,0.2"""
USUAL = {"rt": ("rt", "rt_ms", "key_resp.rt")}


def people(tmp_path, text, **chosen):
    (path := tmp_path / "data.csv").write_text(text, encoding="utf-8")
    return read_table_participants(path, USUAL, {}, chosen)


def times(tmp_path, text, **chosen):
    return people(tmp_path, text, **chosen)[0].trials["rt"].fillna(-1).tolist()


def test_instructions_go_and_unanswered_trials_stay(tmp_path):
    (person,) = people(tmp_path, MODERN, rt="Button.RT")
    assert (person.id, person.info) == ("007", {})
    assert person.trials["rt"].fillna(-1).tolist() == [0.25, -1, 0.35, -1, 0.3]
    assert "cut off" in person.warnings[0]
    assert "several values" in person.warnings[1]


def test_the_instructions_keyboard_is_not_taken_for_the_response(tmp_path):
    with pytest.raises(InputError, match=r"could be in 'key_resp.rt' or in 'button.rt'"):
        people(tmp_path, MODERN)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("trial,rt\n1,0.3\n2,\n3,0.4\n", [0.3, -1, 0.4]),
        ("intro,isi,rt,subject\nspace,,,a\n,2,0.3,a\n,2,None,a\n", [0.3, -1]),
        ("subject,rt\na,300\na,\na,400\n", [0.3, -1, 0.4]),
        ("practice.thisN,main.thisN,rt\n0,,0.9\n,0,0.3\n,1,\n", [0.3, -1]),
        ("t.thisN;rt\n0;0,3\n1;[0,4]\n", [0.3, 0.4]),
        ("t.thisN,rt,intro\n,,x\n0,,\n1,None,\n", [-1, -1]),
        ("trial,rt\n1,0.3\n2,0.5\nMean,0.4\n", [0.3, 0.5]),
        ("rt,\n0.3\n", [0.3]),
        ("rt_ms\n20\n", [0.02]),
        ("t.thisN,rt,\n", []),
    ],
)
def test_layouts(tmp_path, text, expected):
    assert times(tmp_path, text) == expected


def test_a_doubtful_unit_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="rt=rt:ms"):
        people(tmp_path, "rt\n20\n")
    assert times(tmp_path, "rt\n20\n", rt="rt:s") == [20]


def test_one_file_of_several_people(tmp_path):
    found = people(tmp_path, "participant,rt\n1.10,0.3\n1.1,0.4\n1.10,0.5\n")
    assert [(person.id, len(person.trials)) for person in found] == [("1.10", 2), ("1.1", 1)]


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({}, "no column for 'rt'.*columns are: latency, key"),
        ({"rt": "lat"}, "no column 'lat'.*columns are: latency, key"),
        ({"rts": "latency"}, "Did you mean 'rt'"),
        ({"rt": "key"}, "'left' in column 'key' is not a reaction time"),
    ],
)
def test_wrong_columns(tmp_path, chosen, message):
    with pytest.raises(InputError, match=message):
        people(tmp_path, "latency,key\n0.3,left\n", **chosen)


def behaviour(path, out, **how):
    report = pipeline.analyze(path, out, **how)
    return json.loads(report.with_name("results.json").read_text())["behaviour"]


def test_pvt_from_the_command_line(tmp_path, cli):
    (path := tmp_path / "day 1.csv").write_text(MODERN)
    cli("analyze", path, "--paradigm", "pvt", "--column", "rt=button.rt")
    scores = json.loads((tmp_path / "day 1_report" / "results.json").read_text())["behaviour"]
    assert (scores["n_trials"], scores["no_responses"]) == (5, 2)
    assert scores["mean_rt_ms"] == pytest.approx(300)


def test_a_header_with_no_rows_gets_a_report(tmp_path):
    (path := tmp_path / "empty.csv").write_text("trials.thisN,rt,\n")
    assert behaviour(path, tmp_path / "out", paradigm="pvt") == {"n_trials": 0}
    with pytest.raises(InputError, match="--paradigm"):
        behaviour(path, tmp_path / "out")


def test_real_posner_2014(real_data):
    (person,) = pipeline.find_participants(real_data / "csv" / "posner_2014.csv", paradigm="posner")
    trials = person.trials
    means = 1000 * trials[trials["correct"] == 1].groupby("valid")["rt"].mean()
    assert len(trials) == 50
    assert means.tolist() == pytest.approx([499.288, 339.365], abs=0.001)


def test_real_lists_in_cells(real_data):
    path = real_data / "csv" / "mouse_task_2024.csv"
    (person,) = pipeline.find_participants(path, paradigm="pvt", columns={"rt": "mouse.time"})
    assert person.trials["rt"][0] == pytest.approx(1.0027137)
    assert np.isfinite(person.trials["rt"]).all()
