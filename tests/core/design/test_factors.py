from collections import Counter

import openpyxl
import pytest

from phasekit.core.design.protocol import BaseProtocol
from phasekit.core.design.settings import Model
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.files.tables import read_table

TABLE = "Dot Colour,size\nred,0.5\nblue,1.5\n007,2\n"


class Protocol(BaseProtocol):
    def plan(self):
        for stage, n_trials in (("practice", 4), ("main", 30)):
            for _ in range(n_trials):
                yield {"stage": stage, "block": 1, "wait_s": self.rng.random()}


def start(folder, text=None, seed=1, encoding="utf-8"):
    if text is not None:
        (folder / "extra_conditions.csv").write_text(text, encoding)
    return Protocol(Model(), seed=seed, participant="1", folder=folder)


def play(protocol, **outcome):
    return [protocol.record(outcome) for _ in iter(protocol.next_trial, None)]


def test_rows_are_balanced_in_each_stage_and_leave_the_protocols_draws_alone(tmp_path):
    plain, rows = play(start(tmp_path)), play(start(tmp_path, TABLE))
    dealt = [(row.pop("dot_colour"), row.pop("size")) for row in rows]
    assert Counter(dealt[4:]) == {("red", 0.5): 10, ("blue", 1.5): 10, ("007", 2): 10}
    assert len({tuple(dealt[i : i + 3]) for i in range(4, 34, 3)}) > 2
    assert rows == plain
    assert [row["size"] for row in play(start(tmp_path, seed=2))] != [size for _, size in dealt]


def test_a_resumed_run_is_dealt_the_same(tmp_path):
    rows = play(start(tmp_path, TABLE))
    run = RunFolder.create(tmp_path, participant="1", session="1", paradigm="mine")
    for row in rows[:11]:
        run.add_trial(row)
    (resumed := start(tmp_path)).replay(read_table(run.path / "trials.csv"))
    assert play(resumed) == rows[11:]


def test_the_table_reads_the_same_however_it_was_saved(tmp_path):
    rows = play(start(tmp_path, TABLE))
    european = "\n" + TABLE.replace(",", ";").replace(".", ",").upper().replace("RED", "red")
    assert play(start(tmp_path, european.replace("BLUE", "blue"), encoding="utf-16")) == rows
    book = openpyxl.Workbook()
    for cells in (["Dot Colour", "size"], ["red", 0.5], ["blue", 1.5], ["007", 2]):
        book.active.append(cells)
    book.save(tmp_path / "extra_conditions.xlsx")
    with pytest.raises(InputError, match="both"):
        start(tmp_path)
    (tmp_path / "extra_conditions.csv").unlink()
    assert play(start(tmp_path)) == rows


@pytest.mark.parametrize("name", ["wait_s", "Trial", "keys", "session", "size (cm)", "class"])
def test_a_name_that_cannot_work_is_refused_before_the_first_trial(tmp_path, name):
    with pytest.raises(InputError, match=r"extra_conditions\.csv.*(Rename|name of its own)"):
        start(tmp_path, f"{name}\n1\n2\n").next_trial()


def test_a_row_of_units_is_not_taken_for_a_condition(tmp_path):
    rows = play(start(tmp_path, "colour,size\n,deg\nred,1\nblue,2\n"))
    assert {(row["colour"], row["size"]) for row in rows} == {("red", 1), ("blue", 2)}
    with pytest.raises(InputError, match="'size' has numbers, and also the text 'degrees wide'"):
        start(tmp_path, "colour,size\n,degrees wide\nred,1\nblue,2\n")


def test_a_measured_column_of_the_same_name_loses_neither_value(tmp_path):
    row = play(start(tmp_path, "button\nleft\n"), button="right")[0]
    assert (row["button"], row["factor_button"]) == ("right", "left")
