"""Practice, repeats and carry-over in the five protocols."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from phasekit.components.session.resuming import settings_to_resume
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.psychometric import Psychometric
from phasekit.core.files.run_folder import read_info
from phasekit.core.files.tables import read_table
from phasekit.simulation.paradigms.dual_task import Observer
from phasekit.simulation.studies import cohort


def make(paradigm, previous=None, **changes):
    experiment = Experiment.find(paradigm)
    settings = experiment.settings(None, changes)[0]
    return experiment.protocol(settings, seed=0, participant="1", previous=previous)


def simulate(out, paradigm, n=1, difficult=(), **changes):
    overrides = changes | {"simulation": {"eeg": False, "difficult": list(difficult)}}
    return cohort.simulate(paradigm, out, participants=n, effect=0, overrides=overrides)


@pytest.mark.parametrize(("n_wrong", "rounds", "failed"), [(3, 1, 0), (4, 2, 0), (48, 3, 1)])
def test_practice_repeats_until_the_criterion_is_met(n_wrong, rounds, failed):
    protocol, texts = make("gratings"), {}
    while (trial := protocol.next_trial()).stage == "practice":
        texts[trial.block] = protocol.instructions()
        right = (trial.direction == "cw") == (trial.trial > n_wrong)
        protocol.record({"button": "right" if right else "left"})
    assert (len(texts), protocol.failed_practices) == (rounds, failed)
    assert ("12 of 16" in texts.get(2, "")) == (n_wrong == 4)
    assert protocol.trials_left() == 800
    assert trial.rotation_deg == 1.5


@pytest.mark.parametrize(
    ("paradigm", "changes", "kind", "stage"),
    [
        ("pvt", {"block_s": 30}, "anticipates", "practice"),
        ("alpha_rt", {"stage1_blocks": 1, "stage2_blocks": 1}, "anticipates", "training"),
        ("posner", {"titration_trials": 4, "n_blocks": 1}, "follows_cue", "practice"),
        ("dual_task", {"blocks": 1}, "swaps_keys", "seeing"),
        ("gratings", {"n_blocks": 1}, "follows_cue", "practice"),
    ],
)
def test_a_run_with_repeats_resumes_anywhere_and_ends_at_100_percent(
    tmp_path, paradigm, changes, kind, stage
):
    (folder,) = simulate(tmp_path, paradigm, difficult=[kind], **changes)
    info, rows = read_info(folder), read_table(folder / "trials.csv")
    assert len({row["block"] for row in rows if row["stage"] == stage}) > 1
    experiment = Experiment.find(paradigm)
    settings = experiment.check_settings(info["settings"])
    protocol = experiment.protocol(settings, seed=info["seed"], participant="sim01")
    for row in rows:
        assert protocol.next_trial().items() <= row.items()
        assert 0 <= protocol.share_done() < 1
        protocol.record(row)
    assert protocol.next_trial() is None
    assert protocol.share_done() > 0.97


def test_a_trial_with_a_look_away_comes_again_later_and_moves_no_staircase():
    protocol, rows = make("gratings", practice_trials=0, n_blocks=2, trials_per_block=16), []
    for trial in iter(protocol.next_trial, None):
        away = trial.cue_side == "left" and trial.times_repeated == 0
        rows.append(protocol.record({"button": "right", "fixation_broken": away, "gaze_seen": 1}))
    trials = pd.DataFrame(rows)
    kept = trials[~trials.fixation_broken]
    assert len(trials) == 48
    assert kept.groupby("block").size().tolist() == [16, 16]
    assert kept.groupby(["cue_side", "direction"]).size().sum() == 32
    assert (kept.cue_side == "left").sum() == 16
    assert (trials.rotation_deg.diff().shift(-1)[trials.fixation_broken] == 0).all()


def test_with_no_effect_everyone_keeps_most_of_stage_2(tmp_path):
    for folder in simulate(tmp_path, "alpha_rt", 24, training_trials=0, stage1_blocks=1):
        trials = pd.read_csv(folder / "trials.csv").query("stage == 'stage2'")
        assert "shared_bin" not in set(trials.verdict)
        kept = trials.verdict.isin(["hit", "neighbour"]).groupby(trials.condition)
        assert kept.sum().tolist() == [100, 100]
        assert kept.mean().min() > 0.7


def test_zones_shrink_where_no_bins_lie_far_enough_apart(tmp_path):
    (folder,) = simulate(tmp_path, "alpha_rt", n_bins=4, stage1_blocks=1, stage2_blocks=1)
    trials = pd.read_csv(folder / "trials.csv").query("stage == 'stage2'")
    assert np.ptp(trials.target_bin) == 2
    assert not {"shared_bin", "neighbour"} & set(trials.verdict)


def dual_task_day(threshold, previous=None, n_trials=None):
    protocol = make("dual_task", previous, example_trials=0, practice_trials=0, blocks=1)
    observer = Observer(Psychometric(threshold, 0.15), 0.1, np.random.default_rng(0))
    stages = Counter()
    while stages.total() != n_trials and (trial := protocol.next_trial()):
        stages[protocol.record({"key": observer.key(trial, protocol.settings)})["stage"]] += 1
    return protocol.notes, list(stages)


def test_a_carried_over_contrast_is_checked_and_kept_only_if_it_still_fits():
    first = {"contrast": 0.04, "settled": True}
    assert dual_task_day(0.04, first)[1] == ["check", "main"]
    notes, stages = dual_task_day(0.16, first)
    assert stages == ["check", "seeing", "familiarisation", "main"]
    assert notes["threshold"] == pytest.approx(0.16, rel=0.4)


@pytest.mark.parametrize("ending", [{"threshold": 0.04, "n_trials": 70}, {"threshold": 50}])
def test_a_run_that_broke_off_or_saw_nothing_is_not_carried_over(ending):
    notes, _ = dual_task_day(**ending)
    assert "contrast" in notes
    assert dual_task_day(0.04, notes)[1] == ["seeing", "familiarisation", "main"]


@pytest.mark.parametrize("paradigm", ["alpha_rt", "pvt", "posner", "dual_task", "gratings"])
def test_a_run_of_format_1_goes_on_under_its_own_rules(paradigm):
    folder = Path(__file__).parents[1] / "format_1" / paradigm
    info, experiment = read_info(folder), Experiment.find(paradigm)
    settings = settings_to_resume(experiment, info["settings"])
    protocol = experiment.protocol(settings, seed=info["seed"], participant=info["participant"])
    for row in read_table(folder / "trials.csv"):
        planned = {name: value for name, value in protocol.next_trial().items() if name in row}
        assert planned == pytest.approx({name: row[name] for name in planned})
        protocol.record(row)
    assert protocol.next_trial() is None
    assert not settings.pause_on_alerts
