import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.design.settings import parse_overrides
from phasekit.core.errors import InputError


def test_overrides_are_toml_or_else_text():
    given = ["A=1", "b.c=[1, 2]", "b.d=O1", "id=007", "t=a=b", "on=true"]
    assert parse_overrides(given) == {
        "a": 1,
        "b": {"c": [1, 2], "d": "O1"},
        "id": "007",
        "t": "a=b",
        "on": True,
    }


def test_an_override_beats_a_preset_which_beats_the_file():
    experiment = Experiment.find("alpha_rt")
    assert experiment.settings()[0].rest_s == 300
    assert experiment.settings("demo")[0].rest_s < 100
    assert experiment.settings("Demo", {"rest_s": 33})[0].rest_s == 33


@pytest.mark.parametrize(
    ("preset", "change", "message"),
    [
        (None, "rest_sec=5", "unknown setting 'rest_sec'. Did you mean 'rest_s'"),
        (None, "rest_s=-1", "rest_s = -1: input should be greater"),
        (None, "rest_s=nan", "rest_s = nan"),
        (None, "rest_s", "NAME=VALUE"),
        (None, "iti_min_s=9", "iti_min_s must not be above"),
        ("dmeo", "rest_s=30", "no preset 'dmeo'. Did you mean 'demo'"),
    ],
)
def test_a_wrong_setting_is_named(preset, change, message):
    with pytest.raises(InputError, match=message):
        Experiment.find("alpha_rt").settings(preset, parse_overrides([change]))


def test_a_misspelt_paradigm_names_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'posner'"):
        Experiment.find("possner")
