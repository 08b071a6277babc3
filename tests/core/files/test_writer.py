"""Files that another program holds. On Windows the hold is real; elsewhere it is imitated."""

import contextlib
import errno
import os
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from phasekit.analysis.reporting.report import Report
from phasekit.core.files import writer
from phasekit.core.files.paths import any_length, extended, is_reserved, plain
from phasekit.core.files.run_folder import RunFolder, earlier_runs, read_info
from phasekit.core.files.tables import read_table
from phasekit.core.files.writer import FileLocked, WriteError, newest, write_file


@contextlib.contextmanager
def held(path):
    """Keep every other program from reading, writing or replacing a file."""
    if sys.platform == "win32":
        import win32file

        handle = win32file.CreateFile(
            str(path), win32file.GENERIC_READ, 0, None, win32file.OPEN_EXISTING, 0, None
        )
        try:
            yield
        finally:
            handle.Close()
        return

    def refusing(function, position):
        def call(*args, **kwargs):
            if Path(args[position]) == path:
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*args, **kwargs)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", refusing(os.replace, 1))
        patch.setattr(Path, "open", refusing(Path.open, 0))
        yield


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(writer, "_PATIENCE_S", 0)
    monkeypatch.setattr(writer, "_SHORT_PATIENCE_S", 0)


def create(out, participant="01", paradigm="pvt"):
    return RunFolder.create(out, participant=participant, session="1", paradigm=paradigm)


def trial(number, **more):
    return {"trial": number, "stage": "main", "block": 1, **more}


def numbers(path):
    return [row["trial"] for row in read_table(path)]


def test_a_short_hold_is_waited_out(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_PATIENCE_S", 60)
    path = tmp_path / "a.csv"
    write_file(path, "old")
    with contextlib.ExitStack() as hold:
        hold.enter_context(held(path))
        threading.Timer(0.2, hold.close).start()
        write_file(path, "10 µV\n")
    assert path.read_bytes() == "10 µV\n".encode()
    assert os.listdir(tmp_path) == ["a.csv"]


def test_a_run_is_found_while_a_scanner_holds_its_file_for_a_moment(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_PATIENCE_S", 60)
    folder = create(tmp_path)
    with contextlib.ExitStack() as hold:
        hold.enter_context(held(folder.path / "run.json"))
        threading.Timer(0.2, hold.close).start()
        assert len(earlier_runs(tmp_path, "01", "pvt")) == 1


def test_after_a_long_hold_the_new_version_waits_beside_the_old(tmp_path):
    path = tmp_path / "a.csv"
    write_file(path, "1")
    with held(path):
        for text in "23":
            with pytest.raises(FileLocked, match=r"open in another program.*a\.waiting\.csv"):
                write_file(path, text)
    assert (path.read_text(), newest(path).read_text()) == ("1", "3")
    write_file(path, "4")
    assert os.listdir(tmp_path) == ["a.csv"]
    assert path.read_text() == "4"


def test_a_failed_write_names_the_file_and_leaves_nothing(tmp_path):
    (tmp_path / "a").mkdir()
    with pytest.raises(WriteError, match=r"Cannot write .*a: it is a folder"):
        write_file(tmp_path / "a", "text")
    assert os.listdir(tmp_path) == ["a"]


def test_a_network_folder_that_cannot_sync_is_written_all_the_same(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", unsupported)
    folder = create(tmp_path)
    folder.add_trial(trial(1))
    folder.add_trial(trial(2))
    assert numbers(folder.path / "trials.csv") == [1, 2]


@pytest.mark.parametrize("name", ["trials.csv", "events.csv", "run.json"])
def test_a_run_that_ends_while_a_file_is_held_loses_nothing(tmp_path, name):
    folder = create(tmp_path)
    folder.add_trial(trial(1))
    with held(folder.path / name):
        folder.note(level=3)
        folder.add_event(1.0, "flash", trial=2)
        with pytest.raises(FileLocked, match=name):
            folder.add_trial(trial(2, colour="red"))
        folder.finish()
    info = read_info(folder.path)
    assert (info["finished"], info["notes"]) == (True, {"level": 3})
    assert numbers(newest(folder.path / "trials.csv")) == [1, 2]
    RunFolder.resume(folder.path).add_trial(trial(3))
    assert sorted(os.listdir(folder.path)) == ["events.csv", "run.json", "trials.csv"]
    assert [row["colour"] for row in read_table(folder.path / "trials.csv")] == [None, "red", None]
    assert numbers(folder.path / "events.csv") == [2]


def test_a_log_that_excel_saved_in_mid_run_is_put_right(tmp_path):
    folder = create(tmp_path)
    folder.add_trial(trial(1, rt_s=0.123456))
    (folder.path / "trials.csv").write_text("trial;stage;block;rt_s\r\n1;main;1;0,12\r\n")
    folder.add_trial(trial(2, rt_s=0.5))
    assert [row["rt_s"] for row in read_table(folder.path / "trials.csv")] == [0.123456, 0.5]


@pytest.mark.parametrize("name", ["CON", "nul", "a.", "a b", "Łukasz", "山田", "?" * 64])
def test_any_name_is_a_folder_that_windows_allows_and_is_found_again(tmp_path, name):
    out = tmp_path / ("long " * 20).strip()
    folder = create(out, participant=name, paradigm=name)
    folder.add_trial(trial(1))
    assert not any(is_reserved(part) or part.endswith(".") for part in folder.path.parts[1:])
    assert [path for path, _ in earlier_runs(out, name, name)] == [folder.path]


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows limits a path's length")
@pytest.mark.parametrize(
    ("given", "prefixed"),
    [(r"C:\a.\..\b.", r"\\?\C:\b"), (r"\\server\share\b", r"\\?\UNC\server\share\b")],
)
def test_only_long_paths_get_the_prefix(given, prefixed):
    assert str(extended(Path(given))) == prefixed
    assert any_length(Path(prefixed)) == plain(Path(prefixed)) == Path(os.path.abspath(given))
    assert str(any_length(Path(given) / ("x" * 200))).startswith(prefixed)


def test_a_table_left_open_does_not_cost_the_report_and_is_named_in_it(tmp_path):
    report = Report("Study")
    report.table("means", pd.DataFrame({"rt_ms": [250]}), "Means")
    report.write(tmp_path)
    with held(tmp_path / "means.csv"):
        page = report.write(tmp_path)
    assert "A table is out of date" in page.read_text("utf-8")
    assert read_table(tmp_path / "means.waiting.csv") == [{"rt_ms": 250}]
