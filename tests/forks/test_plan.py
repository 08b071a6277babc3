"""Values typed over the plan: what a run records, and what it then runs with."""

import pytest

from phasekit.components.session.launch import Launch
from phasekit.core.design.plan import agreed, clock

TYPED = {
    "a time": ("pvt", "blank", {"stopVal": "0.05"}, {"blank_s": 0.05}),
    "frames": ("dual_task", "gabor", {"stopVal": "3"}, {"gabor_s": 0.05}),
    "a formula": ("dual_task", "arrow", {"stopVal": "settings.arrow_s * 0 + 3"}, {"arrow_s": 3}),
    "a channel": ("alpha_rt", "trigger", {"channel": "Oz"}, {"channel": "Oz"}),
    "a text": ("pvt", "goodbye_text", {"text": "Danke"}, {"text_end": "Danke"}),
    "keys": (
        "dual_task",
        "answer",
        {"allowedKeys": "'j', 'f'"},
        {"key_clockwise": "j", "key_counterclockwise": "f"},
    ),
}


@pytest.mark.parametrize("name", TYPED)
def test_a_typed_value_takes_the_settings_place(fork, name):
    paradigm, component, fields, expected = TYPED[name]
    (s := fork(paradigm)).type(component, **fields)
    launch = s.launch()
    assert {name: getattr(launch.settings, name) for name in expected} == expected
    details = launch.review.details()
    assert details["planned_settings"].keys() == expected.keys()
    assert expected.items() <= details["settings"].items()
    (warning,) = launch.review.warnings
    assert f"'{component}'" in warning


def test_a_setting_that_something_still_reads_keeps_its_value(fork):
    s = fork("gratings")
    s.type("left_grating", contrast="0.3")
    launch = s.launch()
    assert launch.settings.contrast == launch.review.details()["settings"]["contrast"] == 1
    assert (
        "the contrast of 'left_grating' was 0.3, in place of settings.contrast = 1"
        in launch.warnings[0]
    )


def test_a_renamed_stimulus_is_still_known(fork):
    s = fork("dual_task")
    s.type("arrow", stopVal="3", name="hint")
    assert s.launch().settings.arrow_s == 3


def test_a_trials_value_is_solved_for(fork):
    s = fork("posner")
    launch = s.launch(rest_s=0)
    trial, settings = launch.protocol.next_trial(), launch.settings
    (link,) = (
        x for x in launch.review.plan.links if (x.part.name, x.name) == ("gabor", "contrast")
    )
    names = clock(1 / 60) | {"trial": trial, "settings": settings}
    assert link.compare(names, {"contrast": link.plan.value(names)}) is None
    found = agreed("trial", [link.compare(names, {"contrast": 0.5})], [link])
    assert found == {"contrast": pytest.approx(0.5 * (1 - settings.noise_contrast))}


def test_other_units_and_a_deleted_stimulus_are_told_of(fork):
    s = fork("posner")
    s.type("right_noise", units="cm")
    s.delete("iti_blank")
    told = " ".join(s.launch().review.warnings)
    assert "in the units 'cm'" in told
    assert "the stimulus 'iti_blank' was left out" in told


def test_a_run_resumes_with_a_value_that_the_settings_file_could_not_hold(fork):
    s = fork("pvt")
    s.type("blank", stopVal="0.05")
    s.launch().make_folder({})
    where = (s.save(), "1", "1", "virtual", s.folder / "data")
    assert Launch(*where, None, {}, None, True).settings.blank_s == 0.05
