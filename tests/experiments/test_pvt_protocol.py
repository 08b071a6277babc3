import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import read_info
from phasekit.core.files.tables import read_table
from phasekit.simulation.studies import cohort

PVT = Experiment.find("pvt")


def make(preset=None, **overrides):
    return PVT.protocol(PVT.settings(preset, overrides)[0], seed=1, participant="1")


def play(protocol, **outcome):
    return [protocol.record({"onset_lsl": 5.0, **outcome}) for _ in iter(protocol.next_trial, None)]


@pytest.mark.parametrize(
    ("preset", "n_blocks", "block_s", "shortest_s", "longest_s"),
    [(None, 2, 600, 2, 11), ("brief", 1, 180, 1, 4)],
)
@pytest.mark.parametrize("response_lsl", [5.3, None])
def test_blocks_last_their_time(preset, n_blocks, block_s, shortest_s, longest_s, response_lsl):
    rows = play(make(preset, practice_trials=0), response_lsl=response_lsl)
    assert sum(row["new_block"] for row in rows) == n_blocks
    assert all(shortest_s <= row["wait_s"] <= longest_s for row in rows)
    first = [row["wait_s"] + (row["rt_s"] or 2) + 0.25 for row in rows if row["block"] == 1]
    assert sum(first[:-1]) < block_s <= sum(first)


def test_reaction_time_is_saved_from_the_flip_and_from_the_light():
    seen = play(make("demo"), response_lsl=5.3, light_lsl=5.02)[0]
    assert (seen["rt_flip_s"], seen["rt_light_s"], seen["rt_s"]) == pytest.approx((0.3, 0.28, 0.28))
    unseen = play(make("demo"), response_lsl=5.3, light_lsl=None)[0]
    assert (unseen["rt_light_s"], unseen["rt_s"]) == (None, pytest.approx(0.3))


def test_a_resumed_run_goes_on_with_the_same_trials(tmp_path):
    overrides = {"simulation": {"eeg": False}}
    [folder] = cohort.simulate("pvt", tmp_path, participants=1, effect=1, overrides=overrides)
    rows = read_table(folder / "trials.csv")
    seed = read_info(folder)["seed"]
    protocol = PVT.protocol(PVT.settings()[0], seed=seed, participant="sim01")
    protocol.replay(rows[:60])
    for row in rows[60:]:
        assert protocol.next_trial().wait_s == row["wait_s"]
        assert protocol.record(row)["time_on_task_s"] == row["time_on_task_s"]
    assert protocol.next_trial() is None


def test_a_backward_range_of_waits_is_refused():
    with pytest.raises(InputError, match="wait_min_s must not be above"):
        make(wait_min_s=12)
