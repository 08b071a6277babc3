import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import InputError
from phasekit.core.files.tables import format_rows, read_table
from phasekit.experiments.dual_task.protocol import contrast_steps
from phasekit.simulation.paradigms.dual_task import Observer

EXPERIMENT = Experiment.find("dual_task")
MAIN_ONLY = {"familiarisation_trials": 0, "example_trials": 0, "practice_trials": 0}


def make(participant="2", previous=None, preset=None, seed=0, **overrides):
    settings, _ = EXPERIMENT.settings(preset, overrides)
    return EXPERIMENT.protocol(settings, seed=seed, participant=participant, previous=previous)


def play(protocol, observer=None, repeats=0):
    observer = observer or Observer.draw(np.random.default_rng(0))
    rows = []
    for trial in iter(protocol.next_trial, None):
        outcome = {"cue_off_lsl": 10.0}
        if trial.stage == "review":
            outcome = {"key": "r" if trial.block <= repeats else "space"}
        if trial.direction:
            outcome["movement_lsl"] = 10 + observer.wait_s(trial.interval_s)
        if trial.tilt_deg:
            outcome["key"] = observer.key(trial, protocol.settings)
        rows.append(protocol.record(outcome))
    return rows


@pytest.mark.parametrize(
    ("percent", "steps"),
    [(0, 2), (59, 2), (60, 1), (69, 1), (70, 0), (80, 0), (81, -1), (90, -1), (91, -2), (100, -2)],
)
def test_each_boundary_of_the_contrast_rule(percent, steps):
    assert contrast_steps(percent, 100) == steps


@pytest.mark.parametrize(
    ("n_correct", "change_db"),
    [(14, 1.2), (15, 0.6), (17, 0.6), (18, 0), (20, 0), (21, -0.6), (22, -0.6), (23, -1.2)],
)
def test_the_contrast_moves_after_25_trials_and_not_before(n_correct, change_db):
    protocol = make(**MAIN_ONLY)
    for i in range(25):
        trial = protocol.next_trial()
        assert trial.contrast == 0.1
        protocol.record({"key": "right" if (trial.tilt_deg > 0) == (i < n_correct) else "left"})
    assert 20 * np.log10(protocol.next_trial().contrast / 0.1) == pytest.approx(change_db)


def test_the_stages_follow_the_paper_and_practice_can_be_repeated():
    rows = play(make(blocks=2), repeats=1)
    assert list(Counter((row["stage"], row["block"]) for row in rows).items()) == [
        (("seeing", 1), 16),
        (("familiarisation", 1), 50),
        (("example", 1), 4),
        (("practice", 1), 20),
        (("review", 1), 1),
        (("practice", 2), 20),
        (("review", 2), 1),
        (("main", 1), 50),
        (("main", 2), 50),
    ]
    assert len({frozenset(row) for row in rows}) == 1
    block = rows[-50:]
    assert Counter(row["interval_s"] for row in block) == {1.5: 25, 2.3: 25}
    assert Counter(row["tilt_deg"] for row in block) == {45: 25, -45: 25}
    assert all(-0.35 <= row["gabor_at_s"] - row["interval_s"] <= 0.25 for row in block)
    assert all(0.8 <= row["fixation_s"] <= 1.2 and row["arrow"] is None for row in block)


def test_colours_are_counterbalanced_and_the_preset_has_arrows():
    for participant, short in (("p02", "yellow"), ("p03", "green")):
        rows = play(make(participant, preset="left_right", blocks=1, **MAIN_ONLY))
        assert {row["cue_color"] for row in rows if row["interval"] == "short"} == {short}
        arrows = Counter((row["direction"], row["arrow"]) for row in rows)
        assert arrows == {("left", "<"): 25, ("right", ">"): 25}


@pytest.mark.parametrize(
    ("movement_s", "timing", "hz"),
    [
        (1.249, "early", 1000),
        (1.25, "on_time", None),
        (1.75, "on_time", None),
        (1.751, "late", 300),
        (4.001, "missed", 600),
        (None, "missed", 600),
    ],
)
def test_feedback_is_timed_from_the_measured_light(movement_s, timing, hz):
    protocol = make(**MAIN_ONLY)
    row = {"direction": "forward", "interval_s": 1.5, "cue_off_lsl": 7.9, "cue_off_light_lsl": 8.0}
    row["movement_lsl"] = movement_s and 8 + movement_s
    assert (protocol.timing(row), protocol.tone_hz(row)) == (timing, hz)


def test_thresholds_are_unbiased_and_the_main_blocks_hold_70_to_80_percent():
    errors_db, accuracy = [], []
    for seed in range(40):
        protocol, observer = make(seed=seed), Observer.draw(np.random.default_rng([1, seed]))
        rows = play(protocol, observer)
        errors_db.append(20 * np.log10(protocol.notes["threshold"] / observer.seeing.threshold))
        accuracy.append(np.mean([row["correct"] for row in rows if row["stage"] == "main"]))
    assert abs(np.mean(errors_db)) < 1
    assert 0.7 < np.median(accuracy) < 0.8


@pytest.mark.parametrize(("right", "limit"), [(True, 0.002), (False, 0.95)])
def test_someone_always_right_or_wrong_stays_within_the_limits(right, limit):
    protocol = make(example_trials=0, practice_trials=0, blocks=20)
    for trial in iter(protocol.next_trial, None):
        assert 0.002 <= trial.contrast <= 0.95
        protocol.record({"key": "right" if (trial.tilt_deg > 0) == right else "left"})
    assert (protocol.notes["contrast"], protocol.notes["threshold_from"]) == (limit, "quest")


def test_threshold_and_contrast_carry_over_to_the_next_day():
    play(first := make(blocks=2))
    second = make(previous=first.notes)
    assert second.notes == first.notes
    rows = play(second)
    assert rows[0]["stage"] == "example"
    assert next(row for row in rows if row["stage"] == "main")["contrast"] == first.contrast
    assert make(previous=first.notes, carry_over=False).next_trial().stage == "seeing"


@pytest.mark.parametrize("n_done", [20, 50, 75, 90, 130])
def test_a_replay_of_the_saved_rows_goes_on_with_the_same_trial(n_done, tmp_path):
    rows = play(make(blocks=1), repeats=1)
    saved = [list(rows[0]), *([row[name] for name in rows[0]] for row in rows[:n_done])]
    (tmp_path / "trials.csv").write_text(format_rows(saved))
    resumed = make(blocks=1)
    resumed.replay(read_table(tmp_path / "trials.csv"))
    assert resumed.next_trial().items() <= rows[n_done].items()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"start_contrast": 0.99}, "start_contrast must not be more than max_contrast"),
        ({"gabor_earliest_s": -1.5}, "between the cue and the Gabor"),
        ({"key_clockwise": "left"}, "must differ"),
        ({"directions": ["up"]}, "'forward', 'left' or 'right'"),
    ],
)
def test_settings_that_cannot_work_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        make(**overrides)


def test_quest_needs_no_window():
    code = """
import sys
import phasekit.experiments.dual_task.protocol as protocol
assert "psychopy" not in sys.modules
protocol.Quest(0.1, 12, lowest=0.002, highest=1).next_contrast()
assert not {"psychopy.visual", "pyglet.window", "pyglet.gl"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
