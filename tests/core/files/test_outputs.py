import pandas as pd
import pytest

from phasekit.analysis.reporting.report import Report
from phasekit.core.errors import InputError
from phasekit.core.files.figures import save_for_print
from phasekit.core.files.outputs import MANIFEST, check_ours, is_signed, is_unsigned_script, signed


def write(out, *tables, figures=0):
    report = Report("x")
    for name in tables:
        report.table(name, pd.DataFrame({"a": [1]}))
    for _ in range(figures):
        with report.figure("y") as figure:
            figure.subplots().plot([1, 2])
    report.write(out)
    return {path.name for path in out.rglob("*.*")} - {MANIFEST, "report.html", "results.json"}


@pytest.mark.parametrize("name", ["report.html", "results.json", "behaviour.csv"])
def test_anothers_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="phasekit did not write it"):
        write(tmp_path, "bands", "behaviour")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_old_results_go_and_the_users_files_and_edits_stay(tmp_path, monkeypatch):
    monkeypatch.setattr("phasekit.core.files.page.save_for_print", save_for_print)
    assert len(write(tmp_path, "a", "b", "c", figures=1)) == 6
    (tmp_path / "notes.csv").write_text("mine")
    (tmp_path / "c.csv").write_text("edited")
    kept, edited, notes = sorted(write(tmp_path, "a"))
    assert (kept, notes, (tmp_path / edited).read_text()) == ("a.csv", "notes.csv", "edited")


def test_a_report_of_the_first_release_is_replaced_too(tmp_path):
    write(tmp_path, "behaviour", "kl_map", "notes")
    (tmp_path / MANIFEST).unlink()
    assert write(tmp_path, "behaviour") == {"behaviour.csv", "notes.csv"}


def test_a_list_that_points_outside_removes_nothing(tmp_path):
    (out := tmp_path / "out").mkdir()
    (tmp_path / "data.csv").write_text("mine")
    (out / MANIFEST).write_text('{"../data.csv": ""}')
    write(out)
    assert (tmp_path / "data.csv").exists()


def test_an_edited_script_or_anothers_page_is_known(tmp_path):
    script = signed("x = 1\n").encode()
    assert [is_signed(x) for x in (script, script.replace(b"1", b"2", 1), b"")] == [
        True,
        False,
        False,
    ]
    (path := tmp_path / "check.html").write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        check_ours(path, "findings")


def test_only_our_own_unsigned_script_is_taken_for_an_earlier_one():
    stock = '"""Made with PsychoPy3 Experiment Builder"""\n'
    ours = stock + "import phasekit.components as phasekit_components\n"
    assert is_unsigned_script(ours.encode())
    for other in (stock, ours.removeprefix(stock), signed(ours) + "edited = True\n"):
        assert not is_unsigned_script(other.encode())
