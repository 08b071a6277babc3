import numpy as np
import pandas as pd
import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import InputError
from phasekit.core.files.tables import from_cell, to_cell
from phasekit.simulation.paradigms.gratings import Observer

STIMULUS = ["cue_side", "left_ori_deg", "right_ori_deg", "direction"]


def make(seed=0, **changes):
    experiment = Experiment.find("gratings")
    settings, _ = experiment.settings(None, {"practice_trials": 0} | changes)
    return experiment.protocol(settings, seed=seed, participant="1")


def play(protocol, observer=None, *, n_trials=None, trial_s=3.5, start_s=0.0):
    observer = observer or Observer.draw(np.random.default_rng(0))
    rows = []
    while len(rows) != n_trials and (trial := protocol.next_trial()):
        button, rt_s = observer.answer(trial.left_turn_deg + trial.right_turn_deg, trial.valid)
        onset_lsl = start_s + trial_s * len(rows)
        rows.append(protocol.record({"onset_lsl": onset_lsl, "button": button, "rt_s": rt_s}))
    return rows


@pytest.fixture(scope="module")
def session():
    return pd.DataFrame(play(make()))


def test_a_session_is_counterbalanced_exactly(session):
    assert session.groupby("block").size().tolist() == [80] * 10
    sizes = session.groupby(["duration_s", "valid", *STIMULUS]).size()
    assert len(sizes) == 3 * 2 * 16
    each = sizes.groupby(["duration_s", "valid"]).agg(set).tolist()
    assert each == [{1}, {4}, {8}, {32}, {1}, {4}]


def test_a_short_session_is_balanced_too():
    trials = pd.DataFrame(play(make(n_blocks=1, trials_per_block=10)))
    assert all(trials[name].value_counts().tolist() == [5, 5] for name in STIMULUS)


def test_the_codes_are_the_authors(session):
    def codes(code, *names):
        return session.groupby(list(names))[code].agg(set).to_dict()

    assert codes("cue_code", "cue_side") == {"left": {2}, "right": {3}}
    assert codes("gratings_code", "left_ori_deg", "right_ori_deg") == {
        (45, 45): {11},
        (45, 135): {12},
        (135, 45): {13},
        (135, 135): {14},
    }
    assert codes("rotation_code", "rotated_side", "direction") == {
        ("left", "cw"): {21},
        ("left", "ccw"): {22},
        ("right", "cw"): {23},
        ("right", "ccw"): {24},
    }


def test_only_the_named_grating_turns_and_right_means_clockwise(session):
    assert (session.valid == (session.rotated_side == session.cue_side)).all()
    assert ((session.left_turn_deg != 0) == (session.rotated_side == "left")).all()
    turn_deg = session.left_turn_deg + session.right_turn_deg
    assert (turn_deg == session.rotation_deg * np.where(session.direction == "cw", 1, -1)).all()
    assert (session.correct == ((session.button == "right") == (turn_deg > 0))).all()


def test_only_valid_main_trials_move_the_staircase(session):
    assert session.rotation_deg[0] == 1.5
    moved = session.rotation_deg.diff().shift(-1).dropna() != 0
    assert (moved == (session.valid & (session.duration_s == 1))[:-1]).all()


@pytest.mark.parametrize("noise_deg", [0.4, 1.0, 2.5, 6.0, 15.0])
def test_the_staircase_holds_observers_at_80_percent(noise_deg):
    for seed in range(4):
        observer = Observer(np.random.default_rng(seed), noise_deg, 0.6)
        trials = pd.DataFrame(play(make(seed), observer)).query("valid and duration_s == 1")
        assert trials.correct.mean() == pytest.approx(0.8, abs=0.04)


def test_a_miss_is_an_error():
    protocol = make()
    protocol.next_trial()
    assert protocol.record({"onset_lsl": 1.0, "button": None})["correct"] is False


def test_the_time_limit_ends_the_session():
    protocol = make(time_limit_min=2)
    assert len(play(protocol, trial_s=4.0)) == 31
    assert protocol.notes["stopped_at_time_limit"]


@pytest.mark.parametrize("restart_s", [-5000.0, 90_000.0])
def test_a_resumed_run_goes_on_as_it_would_have_whatever_the_clock_did(restart_s):
    first, second = make(3, time_limit_min=70), make(3, time_limit_min=70)
    rows = play(first, n_trials=130)
    second.replay([{name: from_cell(to_cell(v)) for name, v in row.items()} for row in rows])
    assert second.next_trial() == first.next_trial()
    assert len(play(second, start_s=restart_s)) == 670


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration_shares": [0.5, 0.5]}, "one of duration_shares for each"),
        ({"start_rotation_deg": 40}, "start_rotation_deg must lie"),
        ({"cue_line_deg": 0.05}, "cue is invisible"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        make(**changes)
