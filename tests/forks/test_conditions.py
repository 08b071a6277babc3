"""A study's own conditions, as Builder users know them."""

from collections import Counter

import pytest

from phasekit.core.errors import InputError
from phasekit.core.files.tables import read_table
from phasekit.runner import compile_experiment
from phasekit.simulation.studies.cohort import simulate

NO_EEG = {"simulation": {"eeg": False}}


def simulated(student, **settings):
    experiment = student.save()
    how = {"participants": 1, "effect": 0, "overrides": NO_EEG | settings}
    return simulate(experiment.psyexp, student.folder / "data", **how)[0]


def test_names_keep_their_case_and_cells_hold_lists(fork):
    s = fork("pvt")
    s.write("extra_conditions.csv", "dotPos;Word\n[-0.5, 0];(left)\n(1, 2);[space]\n")
    protocol = s.launch().protocol
    first = protocol.next_trial()
    assert first.dotPos == first.dotpos == first["dotPos"] == first.get("dotPos")
    with pytest.raises(AttributeError):
        first.dotpost  # noqa: B018
    run = simulated(s, block_s=30)
    assert ",dotPos,Word," in (run / "trials.csv").read_text("utf-8")
    rows = read_table(run / "trials.csv")
    assert {(r["dotpos"], r["word"]) for r in rows} == {
        ("[-0.5, 0]", "(left)"),
        ("[1, 2]", "[space]"),
    }
    assert first.dotPos in ([-0.5, 0], [1, 2])
    again = protocol.record(dict(first) | {"dotpos": str(first.dotPos)})  # As a resumed run has it.
    assert again["dotpos"] == first.dotPos
    assert "factor_dotpos" not in again


def test_a_cell_runs_no_code(fork):
    s = fork("pvt")
    s.write("extra_conditions.csv", "cell\n[print(1)]\n")
    assert s.launch().protocol.next_trial().cell == "[print(1)]"


def test_a_list_that_was_cut_at_its_comma_is_refused(fork):
    s = fork("pvt")
    s.write("extra_conditions.csv", "dotPos,size\n[-0.5, 0]\n")
    with pytest.raises(InputError, match="between double quotes"):
        s.launch()


def test_the_loops_own_fields_choose_and_order_its_rows(fork):
    s = fork("pvt")
    s.write("mine.csv", "corrAns\n1\nspace\n3\n4\n")
    s.type("trials", conditionsFile="mine.csv", loopType="sequential", Selected__rows="0:3")
    rows = read_table(simulated(s, block_s=60) / "trials.csv")
    assert [row["corrans"] for row in rows if row["stage"] == "main"][:4] == [1, "space", 3, 1]
    s.type("trials", nReps="2")
    assert "ended after 2 repeats" in s.launch().review.warnings[0]
    script = compile_experiment(s.save(), s.folder / "script.py")
    assert "nReps=(2) * next_trial.n_conditions" in script
    assert "importConditions" not in script


@pytest.mark.parametrize("cross_with", [["cue_side", "valid"], []])
def test_conditions_are_crossed_with_the_paradigms_own(fork, cross_with):
    s = fork("posner")
    s.write("extra_conditions.csv", "size\n1\n2\n")
    s.write("mine.csv", "hue\nred\nblue\n")
    s.type("trials", conditionsFile="mine.csv")
    s.replace("settings.toml", r"cross_with = .*", f"cross_with = {cross_with}")
    rows = read_table(simulated(s, n_blocks=2) / "trials.csv")
    names = ("valid", "cue_side", "size", "hue")
    counts = Counter(tuple(map(row.get, names)) for row in rows if row["stage"] == "main")
    within = [[n for cell, n in counts.items() if cell[:2] == own[:2]] for own in counts]
    balanced = len(counts) == 16 and all(max(ns) - min(ns) <= 1 for ns in within)
    assert balanced == bool(cross_with)
    s.replace("settings.toml", r"cross_with = .*", 'cross_with = ["cue_sid"]')
    with pytest.raises(InputError, match="Did you mean 'cue_side'"):
        s.launch()
