"""Tables as E-Prime, jsPsych, Inquisit and PEBL write them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from phasekit.analysis import pipeline
from phasekit.analysis.paradigms.posner import behaviour as posner
from phasekit.analysis.paradigms.pvt import Options
from phasekit.analysis.paradigms.pvt import behaviour as pvt
from phasekit.core.errors import InputError

SCREENS = """rt,task,trial_type,trial_index
7000,instructions,html-keyboard-response,0
null,fixation,html-keyboard-response,1
250,go,html-keyboard-response,2
null,fixation,html-keyboard-response,3
null,go,html-keyboard-response,4
null,fixation,html-keyboard-response,5
350,go,html-keyboard-response,6
"""
FRAME = "\t*** LogFrame Start ***\r\n\tProcedure: {}\r\n\tStim.RT: {}\r\n\t*** LogFrame End ***\r\n"
EPRIME_LOG = (
    "*** Header Start ***\r\nExperiment: x\r\nSubject: 4\r\n*** Header End ***\r\n"
    + "".join(
        FRAME.format(*row) for row in [("PracProc", 900), ("Go", 250), ("Go", 0), ("Go", 350)]
    )
    + "*** LogFrame Start ***\r\nExperiment: x\r\n*** LogFrame End ***\r\n"
)
ONE_LAPSE = {
    "eprime.txt": "a.edat3\nExperimentName\tTrial\tStim.RESP\tStim.RT\nx\t1\tb\t250\nx\t2\t\t0\n"
    "x\t3\tb\t350\nx\t4\t\t\n",
    "export.txt": "STRING\tINTEGER\tINTEGER\tSTRING\rEXPNAME\tSUBJECT\tLOG_LEVEL\tVARIABLE\r"
    "1\t1\t2\t2\rExperimentName\tSubject\tTrial\tStim.RT\rx\t1\tNULL\tNULL\rx\t1\t1\t250\r"
    "x\t1\t2\t0\rx\t1\t3\t350\r",
    "log.txt": EPRIME_LOG,
    "inquisit.iqdat": "blockcode\ttrialnum\tresponse\tlatency\npractice\t1\t57\t700\n"
    "test\t1\t57\t250\ntest\t2\t0\t1500\ntest\t3\t57\t350\n",
    "jspsych5.csv": "trial_index,key_press,rt\n0,32,250\n1,-1,-1\n2,32,350\n",
    "jspsych7.csv": '"trial_index","rt"\n"0","250"\n"1","null"\n"2","350"\n',
    "opensesame.csv": "response,response_time\nspace,250\nNone,2000.4\nspace,350\n",
    "spss.csv": "Reaction Time\n0.25\n999\n0.35\n",
    "infinite.csv": "rt\n250\nInf\n350\n",
    "pages.csv": "rt,stimulus,trial_index\n9000,Press a key to begin.,0\n250,O,1\nnull,O,2\n"
    "350,O,3\n",
    "words.csv": "rt\n250\nTimeout\n350\n",
}


def read(tmp_path, text, paradigm="pvt", name="a.csv", **columns):
    (path := tmp_path / name).write_bytes(text.encode("utf-16" if "txt" in name else "utf-8"))
    return pipeline.find_participants(path, paradigm=paradigm, columns=columns)


def answer_in(error):
    """The first flag that a message shows, as the shell would pass it."""
    role, _, text = shlex.split(re.search(r"--column .*", str(error.value))[0])[1].partition("=")
    return {role: text}


def scores(person):
    found = pvt.scores(pvt.scored_trials(person, Options()))
    return [found[name] for name in ("n_trials", "lapses", "false_starts", "mean_rt_ms")]


@pytest.mark.parametrize("name", ONE_LAPSE)
def test_each_way_to_say_no_response(tmp_path, name):
    (person,) = read(tmp_path, ONE_LAPSE[name], name=name)
    assert scores(person) == [3, 1, 0, 300]


def test_a_negative_time_is_a_false_start_and_no_target(tmp_path):
    text = "sub,trial,rt,type\n7,1,250,2\n7,2,-1500,1\n7,3,350,2\n8,1,400,2\n8,2,-20,1\n"
    assert [scores(person) for person in read(tmp_path, text)] == [[2, 0, 1, 300], [1, 0, 1, 400]]


@pytest.mark.parametrize(
    "text",
    [
        SCREENS,
        SCREENS.replace("fixation", "a").replace("7000,instructions", "null,a"),
        SCREENS.replace("fixation", "").replace("instructions", ""),
        SCREENS.replace(",go,", ",the target,"),
    ],
)
def test_screens_are_asked_about_and_the_flag_shown_answers(tmp_path, text):
    with pytest.raises(InputError, match="which rows are trials") as error:
        read(tmp_path, text)
    (person,) = read(tmp_path, text, **answer_in(error))
    assert scores(person) == [3, 1, 0, 300]


@pytest.mark.parametrize("header", ["id", "Subject ID", "subject_nr", "PROLIFIC_PID"])
def test_ids(tmp_path, header):
    text = f"rt,{header}\n" + "".join(f"0.3,{name}\n" * 2 for name in ("JB", "NA", "07", "7"))
    assert [person.id for person in read(tmp_path, text)] == ["JB", "NA", "07", "7"]


def test_ids_in_doubt(tmp_path):
    assert len(read(tmp_path, "id,rt\n1,0.3\n2,0.3\n3,0.3\n")) == 1
    text = "trial,rt,Proband\n1,0.3,a\n2,0.3,a\n1,0.3,b\n2,0.3,b\n"
    with pytest.raises(InputError, match="--column participant=Proband"):
        read(tmp_path, text)
    (person,) = read(tmp_path, text.replace("Proband", "x"))
    assert "trial numbers begin again" in person.warnings[0]


def test_a_word_for_no_id_is_never_merged_into_a_neighbour(tmp_path):
    people = read(tmp_path, "subject,rt\nJB,0.3\nNone,0.4\nAK,0.5\n,0.6\n")
    assert {p.id: len(p.trials) for p in people} == {"JB": 1, "None": 1, "AK": 2}
    assert "1 trials have no 'subject'" in people[0].warnings[0]


@pytest.mark.parametrize("header", ["run_id", "name", "person"])
def test_a_column_that_may_hold_ids_is_named(tmp_path, header):
    (person,) = read(tmp_path, f"{header},rt\na,0.3\nb,0.3\na,0.3\nb,0.3\n")
    assert f"--column participant={header}" in person.warnings[0]


def test_one_negative_time_again_and_again_is_no_response(tmp_path):
    assert scores(*read(tmp_path, "rt\n250\n-1000\n350\n-1000\n")) == [4, 2, 0, 300]


def test_a_column_named_invalid_is_asked_about(tmp_path):
    text = "invalid,rt\n0,300\n1,400\n"
    with pytest.raises(InputError, match="mark the invalid") as error:
        read(tmp_path, text, "posner", valid="invalid")
    assert cueing(*read(tmp_path, text, "posner", **answer_in(error))) == pytest.approx((300, 400))


def cueing(person):
    found = posner.summarise(posner.main_trials(person))
    return found["mean_rt_valid_ms"], found["mean_rt_invalid_ms"]


@pytest.mark.parametrize(("valid", "invalid"), [(1, 2), (2, 1), (1, -1), ("same", "other")])
def test_codes_of_validity_are_asked_about(tmp_path, valid, invalid):
    text = f"validity,rt\n{valid},300\n{invalid},400\n{valid},320\n{invalid},-1\n{valid},310\n"
    with pytest.raises(InputError, match=f"--column valid=validity:{valid}"):
        read(tmp_path, text, "posner")
    (person,) = read(tmp_path, text, "posner", valid=f"validity:{valid}")
    assert cueing(person) == pytest.approx((310, 400))


def test_a_third_kind_of_cue_is_never_taken_for_invalid(tmp_path):
    text = "cue,rt\n1,300\n2,400\n0,350\n"
    with pytest.raises(InputError, match="valid=cue:1/2"):
        read(tmp_path, text, "posner", valid="cue:1")
    assert cueing(*read(tmp_path, text, "posner", valid="cue:1/2")) == pytest.approx((300, 400))
    text = "validity,rt\nvalid,300\ninvalid,400\nneutral,350\n"
    assert cueing(*read(tmp_path, text, "posner")) == pytest.approx((300, 400))


def test_the_cueing_effect_on_reaction_time_is_tested(tmp_path):
    rt_ms = np.random.default_rng(0).normal([300, 340], 20, (6, 5, 2))
    index = pd.MultiIndex.from_product([range(6), range(5), [1, 0]], names=["subj", "n", "valid"])
    pd.DataFrame({"rt": rt_ms.ravel()}, index).to_csv(tmp_path / "a.csv")
    report = pipeline.analyze(tmp_path / "a.csv", tmp_path / "out", paradigm="posner")
    found = json.loads(report.with_name("results.json").read_text("utf-8"))["behaviour"]
    expected = stats.ttest_rel(*rt_ms.mean(axis=1).T[::-1], alternative="greater")
    assert (found["cueing_rt_t"], found["cueing_rt_p"]) == pytest.approx(expected[:2])
