import errno
import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder, path_label, read_info
from phasekit.core.files.tables import read_table


def create(out, participant="01"):
    return RunFolder.create(out, participant=participant, session="1", paradigm="pvt")


def trial(number, **more):
    return {"trial": number, "stage": "main", "block": 1, **more}


def test_an_id_used_twice_gets_a_new_run(tmp_path):
    first = create(tmp_path)
    first.add_trial(trial(1))
    second = create(tmp_path)
    assert second.path == tmp_path / "sub-01/ses-1/pvt/run-2"
    assert len(read_table(first.path / "trials.csv")) == 1


@pytest.mark.parametrize("name", ["007", "../../x", "a/b\\c", "Zoë", "=1+1", "<script>'\"", ".."])
def test_any_id_stays_text_and_inside_the_study(tmp_path, name):
    folder = create(tmp_path, name)
    assert folder.path.resolve().parents[3] == tmp_path.resolve()
    assert read_info(folder.path)["participant"] == name


@given(st.text(max_size=6), st.text(max_size=6))
def test_two_ids_never_share_a_label(a, b):
    assert (path_label(a) == path_label(b)) == (a == b)


@pytest.mark.parametrize("name", ["", "  ", "x" * 65])
def test_an_empty_or_endless_id_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="1 to 64 characters"):
        create(tmp_path, name)


def test_each_trial_is_on_disk_at_once_and_columns_may_come_later(tmp_path):
    folder = create(tmp_path)
    folder.add_trial(trial(1, rt_s=0.1 + 0.2))
    folder.add_trial(trial(2, note="=cmd()"))
    folder.add_trial(trial(3, rt_s=float("nan")))
    rows = read_table(folder.path / "trials.csv")
    assert [row["rt_s"] for row in rows] == [0.1 + 0.2, None, None]
    assert [row["note"] for row in rows] == [None, "=cmd()", None]
    assert ",=cmd" not in (folder.path / "trials.csv").read_text()


def test_a_trial_survives_a_full_disk_once(tmp_path, monkeypatch):
    folder = create(tmp_path)
    folder.add_trial(trial(1))

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space"):
            folder.add_trial(trial(2))
    folder.flush()
    assert [row["trial"] for row in read_table(folder.path / "trials.csv")] == [1, 2]


def test_resuming_drops_a_half_written_row(tmp_path):
    folder = create(tmp_path)
    folder.add_trial(trial(1, rt_s=0.3))
    with (folder.path / "trials.csv").open("a") as file:
        file.write("2,main,1,10")
    resumed = RunFolder.resume(folder.path)
    resumed.add_trial(trial(2, rt_s=0.4))
    rows = read_table(folder.path / "trials.csv")
    assert [(row["trial"], row["rt_s"], row["part"]) for row in rows] == [(1, 0.3, 1), (2, 0.4, 2)]
    assert resumed.recording.name == "recording_part-2.xdf"


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        read_info(tmp_path)
