from typing import get_args

import pytest
from psychopy import experiment
from psychopy.experiment.components.text import TextComponent

from phasekit.components.photodiode.builder import PhotodiodeComponent
from phasekit.hardware.rig_tables import Corner


def build(*photodiodes):
    built = experiment.Experiment()
    built.flow.addRoutine(routine := built.addRoutine("step"), 0)
    routine.addComponent(TextComponent(built, "step", name="word"))
    for number, fields in enumerate(photodiodes):
        routine.addComponent(component := PhotodiodeComponent(built, "step", f"light{number}"))
        for name, value in fields.items():
            component.params[name].val = value
    return component


@pytest.mark.parametrize(
    ("photodiodes", "problem"),
    [
        ([{"stimulus": "wrod"}], "not a visual component"),
        ([{"size_cm": "0"}], "more than 0"),
        ([{}, {}], "column prefix"),
    ],
)
def test_mistakes_are_named(photodiodes, problem):
    (found,) = build(*photodiodes).problems()
    assert problem in found


def test_right_fields_raise_nothing_and_the_corners_are_the_rigs():
    component = build({"stimulus": "word"}, {"prefix": "cue_", "corner": "top right"})
    assert not list(component.problems())
    assert component.params["corner"].allowedVals == ["", *get_args(Corner)]
