import ast
import logging
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from phasekit.cli import app
from phasekit.core import InputError, terminal
from phasekit.hardware.child import Child

ROOT = Path(__file__).parents[2]
LIBRARY = ("core", "hardware", "components", "experiments", "analysis", "simulation", "phasekit")
MAY_PRINT = ("phasekit/commands/", "phasekit/fork_template/", "core/terminal.py")
logger = logging.getLogger("phasekit.somewhere")


@pytest.fixture(autouse=True)
def _usual_verbosity(monkeypatch):
    monkeypatch.setenv(terminal.VARIABLE, "normal")
    yield
    terminal.set_verbosity("normal")


def test_only_the_command_line_prints():
    printing = {"print", "input", "typer.echo", "sys.stdout.write", "sys.stderr.write"}
    found = [
        f"{name}:{node.lineno}"
        for folder in LIBRARY
        for path in (ROOT / folder).rglob("*.py")
        if not (name := path.relative_to(ROOT).as_posix()).startswith(MAY_PRINT)
        and "_lastrun" not in name
        and any(f"{call}(".encode() in path.read_bytes() for call in printing)
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in printing
    ]
    assert not found


@pytest.mark.parametrize(("verbosity", "first"), [("verbose", 0), ("normal", 1), ("quiet", 2)])
def test_warnings_always_come_and_nothing_goes_to_standard_output(verbosity, first, capsys):
    terminal.set_verbosity(verbosity)
    logger.debug("a step")
    logger.info("a note")
    logger.warning("100% flat")
    logger.warning("Push the joystick.", extra=terminal.UNLABELLED)
    lines = ["[phasekit.somewhere] a step", "a note", "Warning: 100% flat", "Push the joystick."]
    assert capsys.readouterr() == ("", "\n".join(lines[first:]) + "\n")


@pytest.mark.parametrize("config", ["", "filename='my.log'"], ids=["terminal", "file"])
def test_a_script_with_its_own_logging_sees_a_warning_once(config, tmp_path):
    script = f"import logging, phasekit; logging.basicConfig({config})\n"
    script += "logging.getLogger('phasekit.x').warning('flat')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert done.stderr.count(b"flat") == 1


def test_a_helper_process_says_as_much_as_its_parent(tmp_path, monkeypatch, capfd):
    (tmp_path / "talker.py").write_text(
        "import logging, phasekit\n"
        "logging.getLogger('phasekit.x').info('a note')\n"
        "logging.getLogger('phasekit.x').warning('flat')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("threading.Thread.start", lambda thread: thread.run())  # Windows' relay.
    terminal.set_verbosity("quiet")
    child = Child("talker")
    child.process.wait()
    child.close()
    assert capfd.readouterr().err.splitlines() == ["Warning: flat"]


@pytest.mark.parametrize(
    ("words", "level"),
    [("-v new", logging.DEBUG), ("new --verbose", logging.DEBUG), ("new --quiet", logging.WARNING)],
)
def test_the_options_may_stand_before_or_after_the_command(words, level, tmp_path):
    result = CliRunner().invoke(app, [*words.split(), str(tmp_path / "study"), "--from", "blank"])
    assert result.exit_code == 0
    assert result.stdout.startswith("Made ")
    assert logger.getEffectiveLevel() == level


def test_both_options_together_are_refused():
    with pytest.raises(InputError, match="not both"):
        CliRunner().invoke(app, ["inspect", "x", "-q", "-v"], catch_exceptions=False)
