"""The built wheel, away from the checkout. `python start.py test` builds it."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
WHEEL = os.environ.get("PHASEKIT_WHEEL")
pytestmark = pytest.mark.skipif(not WHEEL, reason="PHASEKIT_WHEEL names no wheel")
SHIPPED = ("phasekit", "core", "hardware", "components", "experiments", "analysis", "simulation")
NO_ANALYSIS = (
    "import sys; sys.modules.update(dict.fromkeys("
    "'mne mne_bids pyxdf sklearn joblib neo pyriemann pybv'.split()))"
)


@pytest.fixture
def python(tmp_path):
    """Run code with the wheel, and with the dependencies but not their link to the checkout."""
    with zipfile.ZipFile(WHEEL) as wheel:
        wheel.extractall(tmp_path / "site")
    paths = [str(tmp_path / "site"), sysconfig.get_path("purelib")]

    def run(code):
        command = [sys.executable, "-S", "-c", code]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


def test_the_wheel_holds_every_file_and_one_top_level_package():
    names = set(zipfile.ZipFile(WHEEL).namelist())
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"phasekit"}
    for folder in SHIPPED:
        for path in (ROOT / folder).rglob("*.*"):
            inside = path.relative_to(ROOT).as_posix().removeprefix("phasekit/")
            if (
                not {"__pycache__", "data"} & set(path.parts[len(ROOT.parts) :])
                and "_lastrun" not in inside
            ):
                assert f"phasekit/{inside}" in names


def test_builder_finds_the_components_in_the_wheel(python, tmp_path):
    done = python(
        "from psychopy import experiment, plugins; import inspect; plugins.activatePlugins()\n"
        "for kind in experiment.getAllComponents().values(): print(inspect.getfile(kind))"
    )
    found = [line for line in done.stdout.splitlines() if line.startswith(str(tmp_path))]
    assert len(found) == len(list(ROOT.glob("components/*/*.svg"))), done.stderr


@pytest.mark.live
def test_without_the_analysis_extra_an_experiment_runs_and_analyze_says_what_to_install(
    python, tmp_path
):
    (tmp_path / "site" / "hide.py").write_text(NO_ANALYSIS)
    cli = "import hide, sys; from phasekit.cli import main; sys.argv[1:] = {!r}.split(); main()"
    run = "run pvt --participant 1 --rig virtual --preset demo --set block_s=4 --set n_blocks=1"
    done = python(cli.format(run))
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "data/sub-1/ses-1/pvt/run-1/recording.xdf").exists()
    done = python(cli.format("analyze data"))
    assert done.returncode == 2
    assert 'pip install ".[analysis]"' in done.stderr
