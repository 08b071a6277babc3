from collections import Counter

import numpy as np
import pandas as pd
import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import InputError
from phasekit.core.files.tables import format_rows, read_table

EXPERIMENT = Experiment.find("alpha_rt")
PASSED = {"peak_hz": 10.0, "screening_passed": True, "screening_overridden": False}


def make(preset=None, seed=0, **changes):
    settings, _ = EXPERIMENT.settings(preset, changes)
    return EXPERIMENT.protocol(settings, seed=seed, participant="1")


def outcome(trial, error_deg=0.0, **changes):
    """A valid trial of someone who is slowest at 0° and fastest at 180°."""
    phase_deg = trial.target_phase_deg + error_deg
    return {
        "fired": True,
        "wait_s": 0.6,
        "measured_phase_deg": phase_deg,
        "amplitude_ratio": 1.5,
        "rt_s": 0.2 + 0.02 * np.cos(np.radians(phase_deg)) if trial.light else None,
        "false_start": False,
    } | changes


def sloppy(seed, sd_deg=25, invalid=0.2):
    rng = np.random.default_rng(seed)

    def answer(trial):
        missed = {"rt_s": None} if rng.random() < invalid else {}
        return outcome(trial, rng.normal(0, sd_deg), **missed)

    return answer


def play(protocol, answer, rest=PASSED):
    rows = []
    for trial in iter(protocol.next_trial, None):
        rows.append(protocol.record(rest if trial.stage == "rest" else answer(trial)))
        assert protocol.status()
        assert len(rows) < 20_000
    return rows


def test_a_full_run_has_the_papers_counts():
    protocol = make()
    rows = pd.DataFrame(play(protocol, sloppy(0)))
    assert (rows.stage == "training").sum() == 50
    stage1 = rows[(rows.stage == "stage1") & rows.verdict.isin(["hit", "relocated"])]
    assert stage1.groupby(["block", "hit_bin"]).size().tolist() == [5] * 100
    assert ((stage1.hit_bin != stage1.target_bin) == (stage1.verdict == "relocated")).all()
    assert (rows.verdict == "excess").any()
    stage2 = rows[(rows.stage == "stage2") & rows.verdict.isin(["hit", "neighbour"])]
    assert stage2.groupby(["block", "condition"]).size().tolist() == [25] * 8
    assert set(stage2[stage2.condition == "slow"].hit_bin) == {9, 0, 1}
    assert protocol.notes == {"peak_hz": 10.0, "fast_bin": 5, "slow_bin": 0}
    assert rows.iti_s[1:].between(1.5, 2.5).all()


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"rt_s": 0.05}, "hit"),
        ({"rt_s": 0.3}, "hit"),
        ({"rt_s": 0.049}, "rt_out_of_range"),
        ({"rt_s": 0.301}, "rt_out_of_range"),
        ({"rt_s": None}, "no_response"),
        ({"false_start": True}, "false_start"),
        ({"amplitude_ratio": 0.29}, "low_amplitude"),
        ({"measured_phase_deg": float("nan"), "amplitude_ratio": None}, "no_phase"),
        ({"fired": False}, "trigger_timeout"),
    ],
)
def test_verdicts(changes, verdict):
    protocol = make(training_trials=0)
    protocol.next_trial()
    protocol.record(PASSED)
    row = protocol.record(outcome(protocol.next_trial(), **changes))
    assert (row["verdict"], row["valid"]) == (verdict, verdict == "hit")


def test_bins_in_both_zones_fill_the_block_but_are_marked():
    rng = np.random.default_rng(0)

    def answer(trial):
        if trial.stage == "stage2":
            return outcome(trial, 36 * rng.integers(-2, 3))
        return outcome(trial, rt_s={9: 0.15, 1: 0.25}.get(trial.target_bin, 0.2))

    rows = pd.DataFrame(play(make(stage1_blocks=1, stage2_targets="paper"), answer)).query(
        "stage == 'stage2'"
    )
    bins = rows[rows.condition == "fast"].groupby("verdict").hit_bin.agg(set).to_dict()
    assert bins == {"hit": {9}, "neighbour": {8}, "shared_bin": {0}, "outside_zone": {7, 1}}
    assert (rows.verdict != "outside_zone").sum() == 200


@pytest.mark.parametrize("overridden", [False, True])
def test_a_failed_screening_ends_the_run_unless_overridden(overridden):
    protocol = make("demo")
    rest = {"peak_hz": 9.0, "screening_passed": False, "screening_overridden": overridden}
    assert (len(play(protocol, outcome, rest)) > 1) == overridden
    assert ("screening" in protocol.notes.get("stopped", "")) != overridden


@pytest.mark.parametrize(
    ("changes", "settings", "reason"),
    [
        ({"fired": False}, {}, "training took over 600 s"),
        ({"rt_s": None}, {}, "2 block(s) in a row"),
        ({"measured_phase_deg": 0.0}, {"slow_blocks_to_stop": 0}, "fewer than two phase bins"),
        ({"fired": False}, {"slow_blocks_to_stop": 0}, "fewer than two phase bins"),
    ],
)
def test_hopeless_runs_end_and_say_why(changes, settings, reason):
    protocol = make(**settings)
    rows = play(protocol, lambda trial: outcome(trial, **changes))
    assert reason in protocol.notes["stopped"]
    assert reason in protocol.status()
    assert max(row["block_time_s"] for row in rows[1:]) < 613


def test_slow_blocks_stop_the_run_only_when_they_follow_each_other():
    def run(*slow):
        protocol = make()

        def answer(trial):
            return outcome(trial, wait_s=20 if (trial.stage, trial.block) in slow else 0.5)

        last = play(protocol, answer)[-1]
        return last["stage"], last["block"], "stopped" in protocol.notes

    assert run(("stage1", 2), ("stage1", 4)) == ("stage2", 4, False)
    assert run(("stage1", 10), ("stage2", 1)) == ("stage2", 1, True)


def test_the_demo_is_short_and_reaches_every_stage():
    for seed in range(150):
        rows = play(make("demo", seed), sloppy(seed))[1:]
        block_times_s = {row["stage"]: row["block_time_s"] for row in rows}
        assert list(block_times_s) == ["training", "stage1", "stage2"]
        assert sum(block_times_s.values()) <= 85
        assert len(rows) >= 36
        assert sum(not row["light"] for row in rows) >= 4


def test_no_light_trials_keep_their_share_and_count_for_nothing():
    rows = play(make(no_light_share=0.3), outcome)[1:]
    dark = Counter(row["verdict"] for row in rows if not row["light"])
    assert dark == {"no_light": pytest.approx(0.3 * len(rows), abs=1)}


@pytest.mark.parametrize("n_done", [1, 4, 20, 34])
def test_a_replay_of_the_saved_rows_goes_on_the_same(tmp_path, n_done):
    whole = make("demo")
    rows = play(whole, sloppy(1))
    columns = list(rows[0] | rows[1])
    path = tmp_path / "trials.csv"
    path.write_text(
        format_rows([columns, *([row.get(c) for c in columns] for row in rows[:n_done])])
    )
    resumed = make("demo")
    resumed.replay(read_table(path))
    for row in rows[n_done:]:
        assert resumed.next_trial().items() <= row.items()
        assert resumed.record(row) == row
    assert resumed.next_trial() is None
    assert (resumed.notes, resumed.status()) == (whole.notes, whole.status())


@pytest.mark.parametrize(
    "changes", [{"iti_min_s": 3}, {"rt_max_s": 2}, {"stage2_tolerance_bins": 5}, {"method": "x"}]
)
def test_settings_that_cannot_work_are_refused(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        make(**changes)
