import re
from collections import Counter

import numpy as np
import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import read_info
from phasekit.core.files.tables import read_table
from phasekit.simulation.paradigms.posner import Observer
from phasekit.simulation.studies import cohort

POSNER = Experiment.find("posner")


def protocol_of(participant="1", seed=0, **changes):
    settings, _ = POSNER.settings(None, changes)
    return POSNER.protocol(settings, seed=seed, participant=participant)


def play(protocol, observer=None, rng=None):
    """Run to the end. With no observer, always press the upper key."""
    rows = []
    for trial in iter(protocol.next_trial, None):
        keys = {"button": "up", "discrimination_button": "up"}
        if observer and trial.stage != "rest":
            keys = observer.keys(trial, protocol.settings, rng)
        rows.append(protocol.record(keys))
    return rows


def test_each_block_crosses_side_validity_tilt_and_both_key_mappings():
    rows = play(protocol_of(practice_rounds=1))
    stages = Counter(row["stage"] for row in rows)
    assert stages == {"rest": 1, "practice": 16, "titration": 160, "main": 576}
    factors = ("valid", "cue_side", "tilt_deg", "detection_top", "discrimination_top")
    for block in range(1, 10):
        trials = [row for row in rows if (row["stage"], row["block"]) == ("main", block)]
        cells = Counter(tuple(row[name] for name in factors) for row in trials)
        assert len(cells) == 32
        assert all(n == (3 if cell[0] else 1) for cell, n in cells.items())
    assert all((row["cue_side"] == row["target_side"]) == row["valid"] for row in rows[1:])
    assert all(1.5 <= row["delay_s"] <= 2.5 for row in rows[1:])
    assert np.mean([row["hit"] for row in rows if row["stage"] == "main"]) == 0.25


@pytest.mark.parametrize(
    ("participant", "choice", "high"),
    [("P01", "by_id", "right"), ("P02", "by_id", "left"), ("P02", "right", "right")],
)
def test_the_tones_are_counterbalanced(participant, choice, high):
    rows = play(protocol_of(participant, n_blocks=1, high_tone_side=choice))[1:]
    assert {(row["cue_side"] == high, row["tone_hz"]) for row in rows} == {
        (True, 2000),
        (False, 500),
    }


def test_the_titration_brings_each_hemifield_to_70_percent():
    rng, rates = np.random.default_rng(0), []
    for seed in range(60):
        observer = Observer({"left": rng.uniform(0.05, 0.15), "right": rng.uniform(0.2, 0.4)})
        protocol = protocol_of(seed=seed, n_blocks=1)
        for row in play(protocol, observer, rng)[-64:]:
            assert row["contrast"] == protocol.notes[f"contrast_{row['target_side']}"]
        rates.append(
            [observer.hit_rate(protocol.notes[f"contrast_{x}"], x) for x in ("left", "right")]
        )
    assert np.mean(rates, axis=0) == pytest.approx([0.7, 0.7], abs=0.03)
    assert np.mean(rates, axis=1).std() < 0.055


def test_tracking_holds_each_observer_near_70_percent():
    rng = np.random.default_rng(1)
    for seed in range(10):
        rows = play(protocol_of(seed=seed, tracking_step_db=0.4), Observer.draw(rng), rng)
        hits = [row["hit"] for row in rows if row["stage"] == "main" and row["valid"]]
        assert np.mean(hits) == pytest.approx(0.7, abs=0.05)


def test_a_small_monitor_is_told_what_would_fit():
    with pytest.raises(InputError, match="53 × 30 cm at 57 cm") as error:
        protocol_of().check_screen(53, 30, 57)
    distance_cm, side_deg, down_deg = map(float, re.findall(r"[\d.]*\d", str(error.value))[-3:])
    protocol_of().check_screen(53, 30, distance_cm)
    protocol_of(side_deg=side_deg, down_deg=down_deg).check_screen(53, 30, 57)
    with pytest.raises(InputError):
        protocol_of().check_screen(53, 30, distance_cm + 1)
    with pytest.raises(InputError):
        protocol_of(side_deg=side_deg + 0.5, down_deg=down_deg + 0.5).check_screen(53, 30, 57)


def test_the_instructions_name_this_participants_tones():
    protocol = protocol_of("P01", rest_s=0, text_right="derecha {")
    protocol.next_trial()
    assert "High tone: derecha {\nLow tone: left" in protocol.instructions()


def test_the_second_question_can_be_the_side():
    for row in play(protocol_of(n_blocks=1, second_question="side"))[1:]:
        assert row["correct"] == (row["discrimination_top"] == row["target_side"])


def test_target_phases_are_balanced():
    rows = play(protocol_of(n_blocks=1, phase_locked=True))
    timed = Counter((r["stage"], r["valid"], r["target_phase_deg"]) for r in rows[-64:])
    assert timed == {("main", v, deg): 24 if v else 8 for v in (True, False) for deg in (0, 180)}


@pytest.mark.parametrize("n_done", [1, 90, 200])
def test_a_replay_of_the_saved_rows_goes_on_the_same(tmp_path, n_done):
    changes = {"n_blocks": 1, "key_top": "1", "key_bottom": "2"}
    overrides = changes | {"simulation": {"eeg": False}}
    (folder,) = cohort.simulate("posner", tmp_path, participants=1, effect=1, overrides=overrides)
    rows = read_table(folder / "trials.csv")
    protocol = protocol_of("sim01", read_info(folder)["seed"], **changes)
    protocol.replay(rows[:n_done])
    for row in rows[n_done:]:
        trial = protocol.next_trial()
        assert trial == {name: row[name] for name in trial}
        assert protocol.record(row)["hit"] == row["hit"]


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"block_trials": 60}, "multiple of 8"),
        ({"noise_contrast": 0.6}, "1 - noise_contrast"),
        ({"phase_locked": True, "rest_s": 0}, "needs rest_s"),
        ({"key_top": "down"}, "must differ"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, told):
    with pytest.raises(InputError, match=told):
        protocol_of(**changes)
