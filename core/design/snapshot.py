"""Store a copy of the experiment in each run, and find what has been edited since."""

import ast
import contextlib
from collections.abc import Iterator
from pathlib import Path

from phasekit.core.design.experiment import Experiment
from phasekit.core.design.psyexp import read_xml
from phasekit.core.design.same_code import code_meaning
from phasekit.core.errors import InputError
from phasekit.core.files.tables import read_table
from phasekit.core.files.text import read_text, read_toml
from phasekit.core.files.writer import write_file

PSYEXP_COPY = "experiment.psyexp"
FILES_COPY = "experiment"
_CODE = ("protocol.py", "settings.toml")
_TABLES = (".csv", ".tsv", ".xlsx")
# Builder changes these when it merely opens, pilots or saves an experiment.
_NO_MATTER = {"runMode", "rush", "conditions", "desc", "Use version"}


def save_snapshot(experiment: Experiment, run: Path) -> None:
    """Copy the `.psyexp`, the protocol, the settings and the conditions files into a run."""
    if experiment.psyexp.is_file():
        write_file(run / PSYEXP_COPY, experiment.psyexp.read_bytes())
    for path in _design_files(experiment):
        (run / FILES_COPY).mkdir(exist_ok=True)
        write_file(run / FILES_COPY / path.name, path.read_bytes())


def psyexp_edits(experiment: Experiment, run: Path) -> list[str]:
    """List what differs between the `.psyexp` and the run's copy. Merely saving it is no edit."""
    if not (experiment.psyexp.is_file() and (run / PSYEXP_COPY).is_file()):
        return []
    (now, now_fields), (then, then_fields) = map(_outline, (experiment.psyexp, run / PSYEXP_COPY))
    edits = [part for part in now | then if now.get(part) != then.get(part)]
    # A field that only one of them has came with a newer PsychoPy or phasekit, at its default.
    return edits + [
        name for name, value in now_fields.items() if then_fields.get(name, value) != value
    ]


def edited_files(experiment: Experiment, run: Path) -> list[str]:
    """Name the protocol, settings and conditions files that differ from the run's copies."""
    return [
        copy.name
        for copy in sorted((run / FILES_COPY).glob("*"))
        if (copy.name in _CODE or copy.suffix.lower() in _TABLES)
        and _meaning(experiment.folder / copy.name) != _meaning(copy)
    ]


def _design_files(experiment: Experiment) -> Iterator[Path]:
    """Yield the code files and the tables that they name. Other tables may hold personal data."""
    code = [path for name in _CODE if (path := experiment.folder / name).is_file()]
    yield from code
    texts = [read_text(path) for path in (experiment.psyexp, *code) if path.is_file()]
    named = "\n".join(["extra_conditions.csv extra_conditions.xlsx", *texts]).lower()
    for path in sorted(experiment.folder.glob("*")) if texts else ():
        if path.suffix.lower() in _TABLES and path.name.lower() in named:
            yield path


def _meaning(path: Path) -> object:
    """Return a file's content without its comments, layout or encoding."""
    if not path.is_file():
        return None
    with contextlib.suppress(SyntaxError, InputError):
        if path.suffix == ".py":
            return code_meaning(read_text(path))
        return read_toml(path) if path.suffix == ".toml" else read_table(path)
    return path.read_bytes()


def _outline(psyexp: Path) -> tuple[dict[str, object], dict[str, str]]:
    """Return an outline of the flow and the routines, and the value of each field."""
    root = read_xml(psyexp)
    flow = root.findall("Flow/*")
    parts: dict[str, object] = {"the flow": [(step.tag, step.get("name")) for step in flow]}
    owners = [(step.get("name"), step) for step in flow]
    owners += [("the experiment's settings", part) for part in root.findall("Settings")]
    for routine in root.findall("Routines/*"):
        components = [part for part in routine if part.tag != "Param"]
        parts[f"the routine {routine.get('name')}"] = [
            (part.tag, part.get("name"))
            for part in components
            if part.tag != "RoutineSettingsComponent"
        ]
        owners += [(part.get("name"), part) for part in (routine, *components)]
    fields = {
        f"{param.get('name')} of {name}": _plain(param.get("val", ""))
        for name, owner in owners
        for param in owner.findall("Param")
        if param.get("name") not in _NO_MATTER and "JS" not in param.get("name", "")
    }
    return parts, fields


def _plain(value: str) -> str:
    """Return a field's value in one spelling, so that `1.0` is `1` and `(0,0)` is `[0, 0]`."""

    def tidy(item: object) -> object:
        if isinstance(item, list | tuple):
            return [tidy(each) for each in item]
        return float(item) if type(item) is int else item

    value = value.replace("&#10;", "\n").strip()
    if "from phasekit" in value:
        with contextlib.suppress(SyntaxError):
            return code_meaning(value, is_whole=False)
    try:
        literal = ast.literal_eval(value)
    except (SyntaxError, ValueError, TypeError, RecursionError):
        return value
    return "" if literal is None else repr(tidy(literal))
