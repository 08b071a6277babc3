"""Load a study's own `analysis.py` and `simulation.py`, which override its paradigm's."""

import ast
import importlib
import importlib.util
import sys
import zlib
from pathlib import Path
from types import ModuleType

from phasekit.core.design.expressions import names_set
from phasekit.core.design.psyexp import parse
from phasekit.core.design.settings import Model
from phasekit.core.errors import InputError

# A file that defines none of these names is an unrelated script, and is never run.
_PARTS = {"analysis": ("measure", "primary", "write"), "simulation": ("simulate", "Participant")}


def own_file(folder: Path, kind: str) -> Path | None:
    """Return the path of the folder's own `analysis.py` or `simulation.py`, if it has one."""
    if not (path := folder / f"{kind}.py").is_file():
        return None
    source = path.read_bytes()
    kinds = ast.FunctionDef | ast.ClassDef | ast.ImportFrom
    body = parse(source).body
    defined = {getattr(node, "name", None) for node in body if isinstance(node, kinds)}
    defined |= {n for node in body if isinstance(node, ast.ImportFrom) for n in names_set(node)}
    damaged = not body and any(f"def {name}(".encode() in source for name in _PARTS[kind])
    return path if damaged or defined & set(_PARTS[kind]) else None


def load_simulation(path: Path | None, base: str | None) -> ModuleType:
    """Return a module with the names of the file at `path`, and the rest from the module `base`."""
    if path is None:
        return importlib.import_module(str(base))
    own = vars(load_file(path))
    inherited = dict(vars(importlib.import_module(base))) if base else {}
    if own.get("simulate") not in (None, inherited.get("simulate")):
        for name in ("describe", "NULLS", "PUBLISHED"):  # They describe the replaced simulation.
            inherited.pop(name, None)
    if "Options" in own:
        inherited["QUICK"] = {
            k: v for k, v in inherited.get("QUICK", {}).items() if k != "simulation"
        }

    def describe(effect: float, options: object) -> str:
        return f"Planted: effect {effect:g} of the study's own {path.name}."

    def simulate(run: object) -> None:
        raise InputError(f"{path} needs a function simulate(run).")

    defaults = {"Options": Model, "QUICK": {}, "describe": describe, "simulate": simulate}
    module = ModuleType(own["__name__"])
    vars(module).update(defaults | inherited | own)
    return module


def load_file(path: Path) -> ModuleType:
    """Run a study's Python file. It is loaded by its path, so that each study has its own."""
    source = path.read_bytes()
    name = f"phasekit_{path.stem}_{zlib.crc32(bytes(path) + source):x}"
    if name in sys.modules and path.stem != "protocol":
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    try:
        code = compile(source, path, "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.") from error
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        exec(code, vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module
