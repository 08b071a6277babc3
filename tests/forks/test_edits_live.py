"""Edits that a student might make, several to a run, followed into trials.csv and the report."""

import json
from html import unescape

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.pipeline import analyze

pytestmark = pytest.mark.live
REPEAT = "set every repeat"
NO_PRACTICE = ["practice_trials=0"]


def report_of(student):
    page = analyze(student.folder / "data", student.folder / "report")
    results = json.loads(page.with_name("results.json").read_text("utf-8"))
    return results, unescape(page.read_text("utf-8").partition("<h2>Methods</h2>")[2])


def shown(student, name):
    stimuli = student.table("stimuli")
    return stimuli[stimuli["name"] == name].drop_duplicates("trial").set_index("trial")


def test_pvt_with_a_keyboard_a_rating_and_conditions(fork):
    s = fork("pvt")
    s.write("places.csv", 'dotPos,dotColour\n"[-3, 0]",red\n"[3, 0]",blue\n')
    s.type("trials", conditionsFile="places.csv")
    s.type("dot", pos=("$trial.dotPos", REPEAT), fillColor=("$dotColour", REPEAT))
    s.type("dot", stopType="duration (s)", stopVal="0.9")
    s.type("blank", stopVal="0.15")
    s.type("target_marker", label="dot_on")
    s.swap("press", "Keyboard", "key_resp", allowedKeys="'m'")
    s.routine("rating", after="save")
    s.add("rating", "Slider", "sleepy")
    s.add(
        "rating",
        "Code",
        "note",
        Code__Type="Py",
        End__Routine="thisExp.addData('of', trial.trial)\nthisExp.addData('wait_s', -1)",
    )
    s.routine("last", after="trials")
    s.add("last", "Keyboard", "hand", allowedKeys="'l', 'r'")
    done = s.run("n_blocks=1", "block_s=4", "wait_min_s=0.3", "wait_max_s=0.4", *NO_PRACTICE)

    trials = s.table("trials").set_index("trial")
    assert len(trials) >= 4
    assert trials["of"].tolist() == trials.index.tolist()
    assert (trials["saved_wait_s"] == -1).all()
    assert trials["sleepy.response"].between(1, 5).all()
    assert (trials["sleepy.response_lsl"] > trials["onset_lsl"]).all()
    dots = shown(s, "dot")
    assert trials["dotPos"].tolist() == [f"[{x:g}, 0]" for x in dots["x"]]
    assert set(zip(dots["x"], trials["dotColour"], strict=True)) == {(-3, "red"), (3, "blue")}
    assert dots["color"].nunique() == 2
    answered = trials.dropna(subset="rt_s")
    assert len(answered) >= len(trials) - 2
    assert (answered["key_resp.keys"] == "m").all()
    assert np.allclose(answered["response_lsl"], answered["key_resp.response_lsl"])
    assert np.allclose(answered["rt_flip_s"], answered["response_lsl"] - answered["onset_lsl"])
    assert (s.table("events")["name"] == "response").sum() == len(answered)

    assert "Routine 'blank', routine settings, field 'Stop'" in done.stderr
    assert (trials["blank.duration_s"] == 0.15).all()
    assert s.info["planned_settings"] == {"blank_s": 0.25, "response_timeout_s": 2}
    assert s.info["settings"]["blank_s"] == 0.15
    assert s.info["answers"]["hand.keys"] in ("l", "r")
    results, methods = report_of(s)
    assert "for 0.9 s" in methods
    assert "the duration of 'blank' was 0.15 s" in methods
    assert set(results["by"]) == {"dotPos", "dotColour"}
    assert "sleepy.response" in results["by"]["dotColour"]["means"][0]
    assert len(pd.read_csv(s.folder / "report" / "answers.csv")) == 1


def test_posner_with_a_mouse_a_button_box_and_a_typed_tilt(fork):
    s = fork("posner")
    s.swap("detection_key", "Mouse", "mouse", stopVal="")
    s.swap("discrimination_key", "ButtonBox", "box", stopVal="", allowedButtons="2, 3")
    s.type("gabor", ori="10")
    s.routine("save", after="cue_and_target")
    s.routine("sure", after="discrimination")
    s.add("sure", "PhasekitButton", "sure_key", buttons="y, n")
    quick = ["rest_s=0", "titration_trials=0", "block_trials=4", "validity=0.5", "wait_min_s=0.2"]
    done = s.run(
        *quick, "wait_max_s=0.3", "fixation_ms=200", "start_contrast=0.6", "practice_trials=0"
    )

    trials = s.table("trials")
    assert len(trials) == 4
    assert "(left for up, right for down), which is read once a frame" in done.stderr
    assert trials["button"].tolist() == [
        "up" if left == "[1]" else "down" for left in trials["mouse.leftbutton"]
    ]
    boxed = trials["discrimination_button"].map({"up": 2, "down": 3})
    assert boxed.tolist() == trials["box.buttons"].tolist()
    assert trials["discrimination_rt_s"].between(0.05, 1).all()
    assert trials["sure_key.button"].isin(["y", "n"]).all()
    assert (trials["response_lsl"] < trials["sure_key.response_lsl"]).all()
    assert (trials["tilt_deg"] == 10).all()
    assert set(trials["planned_tilt_deg"].abs()) == {s.info["planned_settings"]["tilt_deg"]}
    assert trials["correct"].tolist() == (trials["answer"] == "right").tolist()
    assert "the orientation of 'gabor' was 10" in report_of(s)[1]


def test_gratings_with_a_slider_a_nested_loop_and_code_that_changes_a_stimulus(fork):
    s = fork("gratings")
    s.swap(
        "response",
        "Slider",
        "turn",
        labels="'left', 'right'",
        ticks="(1, 2)",
        forceEndRoutine=False,
    )
    fainter = "left_grating.contrast = right_grating.contrast = 0.4"
    s.add("stimulus", "Code", "fainter", Code__Type="Py", Begin__Routine=fainter)
    s.write("items.csv", "item\ntired\nbored\n")
    s.routine("ask", after="miss")
    s.add("ask", "Text", "item_text", text=("$item", REPEAT), stopVal="")
    s.add("ask", "Keyboard", "mood", allowedKeys="'1', '2'")
    s.loop("questions", "ask", nReps="1", conditionsFile="items.csv", loopType="sequential")
    quick = ["n_blocks=1", "trials_per_block=2", "fixation_s=0.1", "cue_s=0.1"]
    done = s.run(*quick, *NO_PRACTICE)

    trials = s.table("trials")
    assert len(trials) == 2
    assert (
        trials["button"].tolist() == trials["turn.response"].map({1: "left", 2: "right"}).tolist()
    )
    assert np.allclose(trials["rt_s"], trials["response_lsl"] - trials["rotation_lsl"])
    assert (trials["item_all"] == "['tired', 'bored']").all()
    assert trials["mood.keys_all"].str.fullmatch(r"\['[12]', '[12]']").all()
    assert done.stderr.count("component 'left_grating', field 'Contrast'") == 1
    assert (trials["left_grating.contrast"] == 0.4).all()
    assert s.info["settings"]["contrast"] == 0.4
    assert len(s.info["departures"]) == 3
    assert "the contrast of 'right_grating' was 0.4" in report_of(s)[1]


def test_a_name_that_nothing_has_is_refused_before_the_run_has_a_folder(fork):
    s = fork("pvt")
    s.type("dot", fillColor=("$colour", REPEAT))
    refusal = s.run(status=2).stderr
    assert "component 'dot', field 'Fill color': nothing is called 'colour'" in refusal
    assert not (s.folder / "data").exists()


def test_alpha_rt_with_a_keyboard_and_another_channel(fork):
    s = fork("alpha_rt")
    s.swap("press", "Keyboard", "key_resp", allowedKeys="'space'", forceEndRoutine=False)
    s.type("trigger", channel="Oz")
    s.type("trials", nReps="5")
    done = s.run("rest_s=20", "no_light_share=0")

    trials = s.table("trials").query("stage != 'rest'")
    assert len(trials) == 4
    assert "the loop 'trials' ended after 5 repeats" in done.stderr
    flashed = trials.dropna(subset="onset_lsl")
    assert flashed["rt_s"].between(0.1, 0.8).sum() >= len(flashed) - 1 > 0
    assert not trials["false_start"].any()
    assert s.info["settings"]["channel"] == s.info["notes"]["trigger_channels"][0] == "Oz"
    assert "the channel of 'trigger' was 'Oz'" in report_of(s)[1]


def test_dual_task_with_other_keys_and_screens_to_click(fork):
    s = fork("dual_task")
    s.type("answer", allowedKeys="'j', 'f'")
    s.type("trials", nReps="2")
    s.routine("choose", after="save")
    for name, x in (("sure", -0.3), ("unsure", 0.3)):
        s.add("choose", "Polygon", name, pos=f"({x}, 0)", size="(0.2, 0.2)", stopVal="")
    clicks = {"clickable": "sure, unsure", "forceEndRoutineOnPress": "valid click", "stopVal": ""}
    s.add("choose", "Mouse", "mouse", saveMouseState="on valid click", **clicks)
    s.routine("go_on", after="choose")
    s.add("go_on", "Button", "next_button", stopVal="", pos="(0, -0.3)", size="(0.2, 0.1)")
    s.run()

    trials = s.table("trials")
    assert trials["key"].isin(["j", "f"]).all()
    right = (trials["key"] == "j") == (trials["tilt_deg"] > 0)
    assert trials["correct"].tolist() == right.astype(int).tolist()
    assert trials["mouse.clicked_name"].str.match(r"\['(un)?sure'").all()
    assert trials["next_button.numclicks"].tolist() == [1, 1]
    assert report_of(s)[0]["added_responses"][0]["n_trials"] == 2
