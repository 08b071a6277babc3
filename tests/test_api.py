"""The declared API: its size, its docstrings, their examples, and who keeps to it."""

import ast
import doctest
import importlib
import inspect
import re
import textwrap
from pathlib import Path
from xml.etree import ElementTree

import pytest

from phasekit.core import Experiment
from phasekit.runner import compile_experiment

ROOT = Path(__file__).parents[1]
DOORS = ("components", "core", "core.phase", "analysis", "simulation")
DECLARED = {
    f"phasekit.{door}.{name}": getattr(module, name)
    for door in DOORS
    for module in [importlib.import_module(f"phasekit.{door}")]
    for name in module.__all__
}
CALLABLES = {k: v for k, v in DECLARED.items() if inspect.isfunction(v) or inspect.isclass(v)}
WITH_EXAMPLES = [name for name, thing in CALLABLES.items() if ">>>" in (thing.__doc__ or "")]


def documented(thing):
    """Return the names that a docstring's Parameters section lists."""
    section = inspect.getdoc(thing).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    heads = [line.partition(" : ")[0] for line in section.splitlines() if line[0] != " "]
    return {name.strip(" *") for head in heads for name in head.split(",")}


def check_docstring(thing):
    signature = inspect.signature(thing)
    wanted = {name for name in signature.parameters if name[0] != "_"} - {"self"}
    assert documented(thing) == wanted, thing
    gives_nothing = signature.return_annotation is None or hasattr(thing, "__wrapped__")
    if not (inspect.isclass(thing) or gives_nothing):
        assert re.search(r"^(Returns|Yields)\n---", inspect.getdoc(thing), re.M), thing


def undeclared(source):
    """Return what this code takes from phasekit without its being declared."""
    tree, doors, used = ast.parse(source), {}, set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            for alias in node.names:
                if alias.asname and alias.name.removeprefix("phasekit.") in DOORS:
                    doors[alias.asname] = alias.name
                else:
                    used.add(alias.name)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in doors:
            used.add(f"{doors[node.value.id]}.{node.attr}")
    return {name for name in used if name.startswith("phasekit.")} - set(DECLARED)


def is_stored(path):
    """A run that was made in a clone keeps a copy of its experiment, as it was then."""
    return "data" in path.relative_to(ROOT).parts


def files(pattern, *folders):
    found = [path for folder in folders for path in (ROOT / folder).rglob(pattern)]
    return [path for path in found if "_lastrun" not in path.name and not is_stored(path)]


def test_the_api_stays_small():
    assert len(DECLARED) <= 75


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_names_each_parameter_and_what_is_returned(name):
    thing = CALLABLES[name]
    assert thing.__doc__
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    check_docstring(thing)
    for attribute in vars(thing) if inspect.isclass(thing) else ():
        method = getattr(thing, attribute, None)
        if inspect.isroutine(method) and "Parameters\n" in (method.__doc__ or ""):
            check_docstring(method)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, {}, name, None, 0)
    assert not undeclared("".join(step.source for step in example.examples))
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def test_the_check_finds_each_way_of_using_an_undeclared_name():
    source = """
import phasekit.components as door, phasekit.core.errors
from phasekit.core import Row, arrays
from phasekit.core.model import Model
door.Marker, door.record_gaze
"""
    names = ("core.errors", "core.arrays", "core.model.Model", "components.record_gaze")
    assert undeclared(source) == {f"phasekit.{name}" for name in names}


def test_experiments_examples_and_templates_use_only_declared_names():
    folders = ("experiments", "examples", "phasekit/fork_template")
    for path in files("*.py", *folders):
        assert not undeclared(path.read_bytes()), path
    for path in files("*.psyexp", *folders):
        for param in ElementTree.parse(path).iter("Param"):
            code = param.get("val", "").replace("&#10;", "\n")
            if param.get("valType") == "extendedCode" and "phasekit" in code:
                door = "import phasekit.components as phasekit_components\n"
                assert not undeclared(door + code), path


def test_the_code_that_components_write_uses_only_declared_names(tmp_path):
    assert not undeclared(compile_experiment(Experiment.find("alpha_rt"), tmp_path / "script.py"))
    for path in ROOT.glob("components/*/builder.py"):
        source = path.read_text("utf-8")
        for name in re.findall(r'(?:runtime = "|phasekit_components\.)(\w+)', source):
            assert f"phasekit.components.{name}" in DECLARED, path


def test_the_manuals_python_uses_only_declared_names():
    for page in [ROOT / "README.md", *files("*.md", "docs", "experiments", "examples")]:
        for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
            assert not undeclared(textwrap.dedent(block)), page
