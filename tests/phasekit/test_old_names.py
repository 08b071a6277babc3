import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from phasekit.old_names import ATTRIBUTES, MEMBERS, MODULES

ROOT = Path(__file__).parents[2]


def test_each_old_module_is_the_new_module_itself():
    for old, new in MODULES.items():
        assert importlib.import_module(f"phasekit.{old}") is sys.modules[f"phasekit.{new}"], old


def test_each_old_member_is_the_new_member_itself():
    for old, new in MEMBERS.items():
        assert pkgutil.resolve_name(f"phasekit.{old}") is pkgutil.resolve_name(f"phasekit.{new}")
    for kind, renamed in ATTRIBUTES.items():
        assert set(renamed) <= set(dir(pkgutil.resolve_name(f"phasekit.{kind}")))


def test_a_program_with_only_old_names_runs_in_a_new_python():
    program = """
from phasekit.analysis.pvt.behaviour import scores
from phasekit.analysis.pvt.participant import measure
from phasekit.analysis import pvt
from phasekit.analysis.readers.runs import Person
from phasekit.core import circular
import phasekit.core.tables
assert pvt.measure is measure and callable(phasekit.core.tables.read_table)
print(scores.__module__, Person.__name__, round(circular.mean_deg([10, 30])))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "phasekit.analysis.paradigms.pvt.behaviour Participant 20\n", done.stderr


def test_a_renamed_attribute_can_be_given_read_and_set():
    from phasekit.analysis.readers.runs import Person

    person = Person("p", pd.DataFrame(), pd.DataFrame(), {}, sittings=["first"])
    assert person.parts == person.sittings == ["first"]
    person.sittings = []
    assert person.parts == []


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError, match=r"phasekit\.analysis\.pvt\.nothing"):
        importlib.import_module("phasekit.analysis.pvt.nothing")
    with pytest.raises(ImportError, match="Nobody"):
        from phasekit.analysis.readers.runs import Nobody  # noqa: F401


def test_our_own_code_and_manual_use_no_old_module():
    names = "|".join(re.escape(old).replace(r"\.", r"(?:\.| import )") for old in MODULES)
    old_name = re.compile(rf"\bphasekit\.({names})\b")
    folders = "analysis benchmarks components core docs examples experiments hardware simulation"
    for folder in (*folders.split(), "phasekit"):
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".md", ".psyexp") and path.name != "upgrading.md":
                assert not old_name.search(path.read_text("utf-8")), path
