"""Edits that are refused before the first trial, and sound ones that look like them."""

import shutil

import pytest

from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.core.design.review import Review
from phasekit.core.errors import InputError

REPEAT = "set every repeat"


def colours(s, **dot):
    s.write("extra_conditions.csv", "dotColour\nred\nblue\n")
    s.type("dot", **dot)


def rating_after_loop(s):
    s.routine("rating", after="trials")
    s.add("rating", "Text", "ask", text=("$trial.wait_s", REPEAT))


def block_loop(s):
    first = next(i for i, e in enumerate(s.built.flow) if e.getType() == "LoopInitiator")
    s.loop("blocks", "goodbye", nReps="2")
    s.built.flow.insert(first, s.built.flow.pop(s.index("goodbye") - 1))


def own_contrast(s):
    s.write("mine.csv", "contrast\n0.2\n0.4\n")
    s.type("trials", conditionsFile="mine.csv")


MISTAKES = {
    "misspelt trial": (
        "posner",
        lambda s: s.type("gabor", ori="trial.tilt_dge"),
        "Routine 'cue_and_target', component 'gabor', field 'Orientation'.*Did you mean 'tilt_deg'",
    ),
    "a score is no plan": (
        "gratings",
        lambda s: s.type("miss", skipIf="trial.rt_s"),
        "Routine 'miss', routine settings, field 'Skip if': a trial has no 'rt_s'",
    ),
    "misspelt setting": (
        "dual_task",
        lambda s: s.type("arrow", stopVal="settings.arow_s"),
        "Routine 'show_arrow', component 'arrow', field 'Stop'.*Did you mean 'arrow_s'",
    ),
    "renamed": (
        "alpha_rt",
        lambda s: s.type("press", name="button"),
        "Routine 'flash'.*'press' was deleted, disabled or renamed. It is now called 'button'",
    ),
    "deleted response": (
        "pvt",
        lambda s: s.delete("press"),
        "Routine 'vigilance', component 'press'.*Put it back, or put a Keyboard",
    ),
    "disabled marker": (
        "gratings",
        lambda s: s.type("gratings_marker", disabled=True),
        "Routine 'stimulus', component 'gratings_marker'.*'onset_lsl'",
    ),
    "deleted code": (
        "dual_task",
        lambda s: s.delete("note_answer"),
        "Routine 'question', component 'note_answer'.*'key'",
    ),
    "deleted variable": (
        "pvt",
        lambda s: s.delete("wait"),
        "component 'cross', field 'Stop': 'dot_frame'.*The Code component 'wait' made it",
    ),
    "a mouse has no keys": (
        "dual_task",
        lambda s: s.swap("answer", "Mouse", "answer"),
        "component 'note_answer', field 'End routine': 'answer' is no longer a Keyboard",
    ),
    "routine after the loop": (
        "pvt",
        rating_after_loop,
        "Routine 'rating', component 'ask', field 'Text'.*Move the routine into the loop 'trials'",
    ),
    "routine before the loop": (
        "gratings",
        lambda s: s.routine("cue", after="welcome"),
        "Routine 'cue', .*outside the loop",
    ),
    "Next Trial outside": ("pvt", lambda s: s.routine("save", after="trials"), "outside the loop"),
    "a loop of blocks": ("pvt", block_loop, "Loop 'blocks', field 'Num. repeats'"),
    "constant": (
        "pvt",
        lambda s: colours(s, fillColor="$trial.dotColour"),
        "component 'dot', field 'Fill color'.*Choose 'set every repeat'",
    ),
    "other buttons": (
        "gratings",
        lambda s: s.type("response", buttons="f, j"),
        'field \'Buttons\': protocol.py scores left and right.*left = "f", right = "j"',
    ),
    "a mouse that stops too soon": (
        "pvt",
        lambda s: s.swap("press", "Mouse", "mouse"),
        "component 'mouse', field 'Stop'.*Leave this blank",
    ),
    "no such file": (
        "pvt",
        lambda s: s.type("trials", conditionsFile="mine.xlsx"),
        "Loop 'trials', field 'Conditions': there is no file",
    ),
    "a planned name": ("posner", own_contrast, "the protocol has its own 'contrast'"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_refused_with_its_place_and_remedy(fork, name):
    paradigm, edit, message = MISTAKES[name]
    edit(student := fork(paradigm))
    with pytest.raises(InputError, match=message):
        student.launch()
    assert not (student.folder / "data").exists()


def code(s, routine="vigilance", **tabs):
    s.add(routine, "Code", "mine", Code__Type="Py", **tabs)


def later_stage(s):
    s.replace(
        "protocol.py",
        r"(?s)\n    def score",
        '        yield dict(stage="end", block=1, mood=3)\n\n    def score',
    )
    code(s, Begin__Routine="if trial.stage == 'end':\n    print(trial.mood)")


def questionnaire(s):
    s.routine("last", after="trials")
    s.add("last", "Slider", "tired")


def disabled_mistake(s):
    s.add("vigilance", "Text", "old", text="$trial.gone", disabled=True)
    s.built.addRoutine("unused")
    s.add("unused", "Text", "older", text="$settings.gone")


SOUND = {
    "another key": lambda s: s.type("press", buttons="m"),
    "no photodiode": lambda s: s.delete("light"),
    "a renamed Marker": lambda s: s.type("fixation_marker", name="cross_marker"),
    "either spelling": lambda s: colours(
        s, fillColor=("$trial.dotcolour", REPEAT), lineColor=("$dotColour", REPEAT)
    ),
    "a constant that is constant": lambda s: s.type("dot", lineColor="$trial.variant"),
    "a value that code adds": lambda s: code(s, Begin__Routine="trial['n'] = 1\nprint(trial.n)"),
    "a value that code asks for": lambda s: code(s, End__Routine="if 'n' in trial: print(trial.n)"),
    "a comment": lambda s: code(s, End__Routine="print('trial.nothing')  # settings.nothing"),
    "a later stage's value": later_stage,
    "a last question": questionnaire,
    "what never runs": disabled_mistake,
    "a guarded last word": lambda s: code(
        s, "goodbye", Begin__Routine="print(trial and trial.block)"
    ),
    "the first trial's stage": lambda s: code(s, "welcome", Begin__Routine="print(trial.stage)"),
    "a response by code": lambda s: (
        s.swap("press", "Keyboard", "press"),
        code(s, End__Routine="session.add(response_lsl=None)"),
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_edit_is_neither_refused_nor_warned_of(fork, name):
    SOUND[name](student := fork("pvt"))
    assert student.launch().review.warnings == []


@pytest.mark.parametrize("paradigm", [*PARADIGMS, "blank"])
def test_an_unchanged_fork_has_nothing_to_tell(fork, paradigm):
    student = fork(paradigm)
    for _ in ("with its original", "as forks were first made"):
        experiment = student.save()
        assert Review(experiment, experiment.settings()[0], 60).warnings == []
        assert not any(link.edited for link in student.launch().review.plan.links)
        shutil.rmtree(student.folder / ".phasekit", ignore_errors=True)


def test_a_copy_of_a_fork_is_still_compared_with_the_paradigm(fork, cli, tmp_path):
    student = fork("pvt")
    student.type("blank", stopVal="0.5")
    cli("new", tmp_path / "copy", "--from", student.save().psyexp)
    copy = Experiment.find(tmp_path / "copy")
    assert Review(copy, copy.settings()[0]).settings.blank_s == 0.5
