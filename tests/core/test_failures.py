import errno
import sys
from pathlib import Path

import pytest

from phasekit import cli
from phasekit.core import DeviceError, Experiment, failures
from phasekit.core.signals import circular

BUG = "This is a bug in phasekit"


@pytest.fixture
def fails(monkeypatch, capsys, tmp_path):
    """Run a command as if in a new process, and return its status and its standard error."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name in [name for name in sys.modules if name.startswith(failures._STUDY_FILES)]:
        monkeypatch.delitem(sys.modules, name)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["phasekit", *map(str, words)])
        with pytest.raises(SystemExit) as exit_:
            cli.main()
        return exit_.value.code, capsys.readouterr().err

    return run


def break_phasekit(monkeypatch, error):
    """Make `Experiment.find` raise from what looks like phasekit's own code."""
    ours = vars(circular) | {"error": error}
    exec("def find(*_): raise error", ours)
    monkeypatch.setattr(Experiment, "find", ours["find"])


def test_a_bug_says_so_and_saves_its_traceback(fails, monkeypatch):
    break_phasekit(monkeypatch, ZeroDivisionError("oh"))
    status, told = fails("compile", "pvt")
    assert status == 1
    assert told.startswith(f"phasekit: ZeroDivisionError: oh\n{BUG}")
    assert "Traceback" not in told
    details = Path(told.partition("The details are in ")[2].strip()).read_text("utf-8")
    assert all(part in details for part in ("Traceback", "compile pvt", "numpy ", "in compile_"))


def test_details_that_cannot_be_saved_are_shown(fails, monkeypatch, tmp_path):
    break_phasekit(monkeypatch, KeyError("oh"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    assert "Traceback" in fails("compile", "pvt")[1]


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (DeviceError("Plug it in."), 2, "phasekit: Plug it in.\n"),
        (ModuleNotFoundError(name="mne"), 2, "'analysis' extra"),
        (ModuleNotFoundError(name="scipy"), 1, "Install phasekit again"),
        (OSError(errno.ENOSPC, "No space left on device"), 1, "operating system"),
        (MemoryError(), 1, "out of memory"),
    ],
)
def test_a_fault_of_the_computer_is_no_bug(fails, monkeypatch, error, status, words):
    break_phasekit(monkeypatch, error)
    got, told = fails("compile", "pvt")
    assert got == status
    assert words in told
    assert "bug" not in told.partition("The details")[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("float(phase_deg)", "float(phase_dge)", "protocol.py, line"),
        ("uniform(s.delay_min_s,", "uniform('soon',", "protocol.py, line"),
        ("s = self.settings", "s = self.counterbalance(0)", "Check what was given to it in"),
        ('"stage": "main",', "", "Check what it got from"),
    ],
    ids=["typo", "inside NumPy", "wrong argument", "wrong result"],
)
def test_a_students_edit_is_no_bug(fails, tmp_path, old, new, words):
    study = tmp_path / "study"
    assert fails("new", study, "--from", "blank")[0] == 0
    protocol = study / "protocol.py"
    protocol.write_text(protocol.read_text("utf-8").replace(old, new), "utf-8")
    status, told = fails("simulate", study, "--participants", 1, "--out", tmp_path / "out")
    assert status == 1
    assert words in told
    assert "protocol.py" in told
    assert BUG not in told
