import csv
import pickle

import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from phasekit.core.errors import InputError
from phasekit.core.files import tables
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.files.tables import format_rows, load_table, read_table

PLAIN = "id,side,delay_s,catch\n007,gauché,0.25,True\n012,right,1.125,False\n"
ROWS = [
    {"id": "007", "side": "gauché", "delay_s": 0.25, "catch": True},
    {"id": "012", "side": "right", "delay_s": 1.125, "catch": False},
]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16 unmarked": PLAIN.encode("utf-16-le"),
    "code page": PLAIN.encode("cp1252"),
    "typeset digits": PLAIN.replace("0.25", "０．２５").encode(),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "semicolons": EUROPEAN.replace("True", "WAHR").replace("False", "FALSCH").encode(),
    "sep line": ("sep=;\n" + EUROPEAN).encode(),
    "quoted commas": PLAIN.replace("0.25", '"0,25"').replace("1.125", '"1,125"').encode(),
    "all quoted": "\n".join('"' + r.replace(",", '","') + '"' for r in PLAIN.split()).encode(),
    "case and spaces": PLAIN.replace("id,side", "ID , Side").replace(",0", ", 0").encode(),
    "title": ("Conditions, version 2;;;\n;;;\n" + EUROPEAN + ";;;\n").encode(),
    "comment": ("# made by hand, on Monday, twice\n" + PLAIN).encode(),
    "empty rows and columns": ("\n" + PLAIN.replace("\n", ",,\n,,,,,\n")).encode(),
    "no last newline": PLAIN.strip().encode(),
}


def table_of(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("how", SAVED)
def test_same_rows_however_saved(tmp_path, how):
    assert read_table(table_of(tmp_path, SAVED[how])) == ROWS


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("second")
    for row in (["Conditions"], [], ["ID", "side", "delay_s", "catch"], *map(dict.values, ROWS)):
        sheet.append(list(row))
    sheet["A4"], sheet["A4"].number_format = 7, "000"
    book.save(tmp_path / "table.xlsx")
    assert read_table(tmp_path / "table.xlsx") == ROWS


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("rt\n0,35\n1,5\n", [0.35, 1.5]),
        ("rt;n\n1.234,5;1\n2,500;1\n", [1234.5, 2.5]),
        ('rt,n\n"1,250",0.5\n"1,2",1\n', [1250, "1,2"]),
        ("rt;n\n1.250;1\n", [1.25]),
        ("rt,n\nNone,1\nnone,1\n3", [None, "none", 3]),
    ],
)
def test_number_styles(tmp_path, content, values):
    assert [row["rt"] for row in read_table(table_of(tmp_path, content))] == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('rt,n\n"1,250",1\n', "line 2: '1,250' could be"),
        ("rt;n\n0,5;1\n1.250;1\n", "line 3: '1.250' could be"),
        ("rt,n\n1,1\n0,35,1\n", "line 3: there are 3 cells"),
        ("word,n\nслева,1\n".encode("cp1251"), "line 2: the text is in an unknown code page"),
        ('a,b\n"x,1\ny,2\n', "line 2: a quotation mark"),
        (b"\xd0\xcf\x11\xe0\0\0\x01\x02", "not a text table"),
    ],
)
def test_doubtful_files_are_refused_by_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_table(table_of(tmp_path, content))


TRICKY = st.text(" ,;.\"'=-\n\r\t\xa0e015é") | st.sampled_from(["None", "true", "nan", "1 000"])
VALUES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TRICKY


@given(st.lists(st.tuples(VALUES, VALUES), min_size=1, max_size=4))
@example([(None, ";=\r;0"), (None, ";\r;")])
@example([("1,5", "12"), (1.125, " a,b ")])
def test_a_log_gives_back_exactly_what_was_written(tmp_path_factory, pairs):
    rows = [[n, *pair, 1] for n, pair in enumerate(pairs)]
    text = format_rows([["trial", "onset_lsl", "note", "part"], *rows])
    assert repr(load_table(table_of(tmp_path_factory.getbasetemp(), text)).rows) == repr(rows)


def test_formulas_are_defused_and_other_readers_see_plain_values():
    line = format_rows([["=1+1", "@x", -2, "007", "12", "None"]])
    assert next(csv.reader([line])) == ["'=1+1", "'@x", "-2", "007", "12", "None"]


def test_a_log_cut_anywhere_keeps_only_whole_rows(tmp_path):
    run = RunFolder.create(tmp_path, participant="1", session="1", paradigm="pvt")
    for trial in (1, 2):
        run.add_trial({"trial": trial, "stage": 'é, "b"', "rt_s": 0.25})
    path = run.path / "trials.csv"
    whole, rows = path.read_bytes(), read_table(path)
    start = whole.rindex(b"\n", 0, -1) + 1
    for end in range(start + 1, len(whole) - 1):
        path.write_bytes(whole[:end] + b"\0" * (end % 2))
        table = load_table(path)
        assert [row[0] for row in table.rows] == [1], whole[start:end]
        assert "cut off" in table.warnings[0]
    path.write_bytes(whole[:-1])
    assert read_table(path) == rows


def test_limits_and_pickles(tmp_path, monkeypatch):
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(201 * 10**6)
    with pytest.raises(InputError, match=r"limit .* 200 MB"):
        read_table(huge)
    monkeypatch.setattr(tables, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="past the limit"):
        read_table(table_of(tmp_path, PLAIN))
    (tmp_path / "run.psydat").write_bytes(pickle.dumps(ROWS))
    with pytest.raises(InputError, match="pickle"):
        read_table(tmp_path / "run.psydat")
