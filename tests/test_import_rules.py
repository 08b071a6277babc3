import ast
import functools
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "hardware": {"core"},
    "components": {"core", "hardware"},
    "experiments": {"core", "hardware", "components"},
    "analysis": {"core"},
    "simulation": {"core", "hardware", "experiments"},
}
FORBIDDEN = {
    "core": {"psychopy", "pylsl", "serial", "nidaqmx", "mne"},
    "hardware": {"mne"},
    "components": {"mne"},
    "experiments": {"psychopy", "mne"},
    "analysis": {"psychopy", "pylsl"},
    "simulation": set(),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: import by the full name"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_below_it(folder):
    paths = [path for path in (ROOT / folder).rglob("*.py") if "_lastrun" not in path.name]
    assert paths
    for path in paths:
        for name in imports(path):
            package, _, rest = name.partition(".")
            assert package not in FORBIDDEN[folder] | set(MAY_IMPORT), f"{path}: {name}"
            if package == "phasekit":
                assert rest.split(".")[0] in MAY_IMPORT[folder] | {folder}, f"{path}: {name}"


def run_imports(node):
    """Yield the imports that can run, also inside functions. Those for type hints never do."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from run_imports(child)


@functools.cache
def module_graph():
    """Return the files that each file imports. A door's name leads to the file that defines it."""
    paths = {}
    for folder in (*MAY_IMPORT, "phasekit"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = (path := path.relative_to(ROOT)).with_suffix("").parts
            name = ".".join(parts if folder == "phasekit" else ("phasekit", *parts))
            paths[name.removesuffix(".__init__")] = path
    targets = dict(paths)
    for door, path in paths.items():
        if (stub := ROOT / path.with_suffix(".pyi")).is_file():
            for line in ast.parse(stub.read_bytes()).body:
                targets[f"{door}.{line.names[0].name}"] = paths[f"{door}.{line.module}"]
    return {
        path: {
            targets.get(name) or targets[name.rpartition(".")[0]]
            for name in run_imports(ast.parse((ROOT / path).read_bytes()))
            if name.startswith("phasekit.")
        }
        for path in paths.values()
    }


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter(module_graph()).prepare()


def test_no_rooms_import_each_other_in_a_circle():
    """A room is a folder such as `core/phase`. Imports through a loose file beside it count too."""
    graph, rooms = module_graph(), {}

    def rooms_reached(path):
        for target in graph[path]:
            yield from [target.parts[:2]] if len(target.parts) > 2 else rooms_reached(target)

    for path in graph:
        if len(path.parts) > 2:
            room = path.parts[:2]
            rooms.setdefault(room, set()).update(set(rooms_reached(path)) - {room})
    assert ("core", "signals") in rooms["core", "phase"]
    graphlib.TopologicalSorter(rooms).prepare()


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import phasekit.cli", "numpy pandas psychopy pydantic mne"),
        (
            "from phasekit import analysis, components, simulation; import phasekit.core.phase",
            "numpy psychopy pydantic",
        ),
        ("import phasekit.hardware.timing.process", "pandas psychopy mne matplotlib"),
        ("from psychopy import plugins; plugins.activatePlugins()", "mne sklearn pylsl"),
    ],
    ids=["command line", "doors", "timing process", "Builder"],
)
def test_starting_imports_nothing_heavy(code, heavy):
    script = f"{code}\nimport sys; print('loaded:', *sorted(sys.modules))"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    loaded = set(output.split("loaded:")[1].split())
    assert "phasekit" in loaded
    assert not loaded & set(heavy.split())


def test_the_architecture_page_shows_every_room_and_no_other():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    shown, folder = set(), ""
    for line in page.split("```")[1].splitlines()[1:]:
        name = line.split("/")[0]
        if name.startswith(" "):
            shown.add((folder, name.strip()))
        else:
            folder = name
    rooms = {path.parts[:2] for path in module_graph() if len(path.parts) > 2}
    one_each = {path.parts[-3:-1] for path in ROOT.glob("components/*/*.svg")}
    one_each |= {room for room in rooms if room[0] == "experiments"}
    assert shown == rooms - one_each
