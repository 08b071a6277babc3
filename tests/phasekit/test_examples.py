import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from phasekit.core.files.tables import read_table

ROOT = Path(__file__).parents[2]
COMPONENTS = sorted(path.parent.name for path in ROOT.glob("components/*/*.svg"))
# An example opens its window as a user's script does, so it is given a display to do that on.
WITH_DISPLAY = """
import runpy, sys
from phasekit.simulation.lab.display import has_display, start_virtual_display
if not has_display():
    start_virtual_display(800, 600)
runpy.run_path(sys.argv[1], run_name="__main__")
"""


@pytest.mark.live
@pytest.mark.parametrize("name", COMPONENTS)
def test_each_components_example_runs_and_saves_trials(name, tmp_path):
    script = shutil.copy(ROOT / "examples" / f"{name}.py", tmp_path / "example.py")
    command = [sys.executable, "-c", WITH_DISPLAY, script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (trials,) = tmp_path.glob("data/sub-*/ses-*/*/run-1/trials.csv")
    assert read_table(trials)
