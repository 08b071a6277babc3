"""Which Python `start.py` chooses."""

import importlib.util
import sys
from pathlib import Path

import pytest


def load(monkeypatch, platform):
    spec = importlib.util.spec_from_file_location("start", Path(__file__).parents[1] / "start.py")
    start = importlib.util.module_from_spec(spec)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        spec.loader.exec_module(start)
    return vars(start)


def test_this_python_suits_and_one_of_another_version_does_not(monkeypatch):
    start = load(monkeypatch, sys.platform)
    assert start["suits"](sys.executable)
    assert not start["suits"]("no-such-python")
    start["PYTHON_VERSIONS"] = ("3.9",)
    assert not start["suits"](sys.executable)


@pytest.mark.parametrize(("platform", "chosen"), [("win32", "-3.11"), ("darwin", "-3.12")])
def test_windows_passes_over_python_3_12(monkeypatch, platform, chosen):
    start = load(monkeypatch, platform)
    start["suits"] = lambda *command: command[0] == "py"
    assert start["find_python"]() == ["py", chosen]


def test_with_no_python_that_suits_it_says_which_to_install(monkeypatch):
    start = load(monkeypatch, "win32")
    start["suits"] = lambda *_: False
    with pytest.raises(SystemExit, match=r"64-bit.*3\.11\.9"):
        start["find_python"]()
