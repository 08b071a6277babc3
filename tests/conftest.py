import os
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import settings

# Set before any LSL call, and inherited by child processes: tests never touch the network.
os.environ["LSLAPICFG"] = str(files("phasekit.hardware") / "lsl_loopback.cfg")
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings. A test that asks for it is skipped where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PHASEKIT_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}; set PHASEKIT_TEST_DATA")
    return folder.resolve()


@pytest.fixture(autouse=True, scope="session")
def _no_figures_for_print():
    """They take longer than most of an analysis. tests/core/files/test_figures.py turns them on."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phasekit.core.files.page.save_for_print", lambda *_, **__: None)
        yield


@pytest.fixture(scope="session")
def cli():
    """Run the command line as a user does, and check its exit status."""

    def run(*args, status=0, cwd=None):
        command = [sys.executable, "-m", "phasekit", *map(str, args)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
        if details := done.stderr.partition("The details are in ")[2].strip():
            done.stderr += Path(details.splitlines()[0]).read_text("utf-8")  # It has crashed.
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
