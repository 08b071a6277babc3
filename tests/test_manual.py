"""The manual builds with no warning. tests/test_docs.py runs its commands."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import yaml

import phasekit

ROOT = Path(__file__).parents[1]


def test_the_manual_builds_with_search_and_every_declared_name(tmp_path):
    # A page missing from docs/index.md, a dead link or a malformed docstring is a warning.
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "-c", "docs", ".", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "photodiod" in (tmp_path / "searchindex.js").read_text("utf-8")
    for package in ("components", "core", "core.phase", "analysis", "simulation"):
        page = (tmp_path / "docs" / "reference" / f"{package}.html").read_text("utf-8")
        documented = set(re.findall(rf'id="phasekit\.{package}\.(\w+)"', page))
        assert documented == set(importlib.import_module(f"phasekit.{package}").__all__)


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == phasekit.__version__
