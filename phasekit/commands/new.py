"""`phasekit new`."""

import re
import shutil
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Annotated
from xml.etree import ElementTree

import typer

from phasekit.core.errors import InputError

if TYPE_CHECKING:
    from phasekit.core.design.experiment import Experiment

_TEMPLATE = Path(__file__).parents[1] / "fork_template"
_CONDITIONS = "extra_conditions.csv"


def new(
    folder: Annotated[Path, typer.Argument(help="The new study's folder.")],
    source: Annotated[
        str, typer.Option("--from", help="The paradigm or study to copy, or blank.")
    ] = "alpha_rt",
) -> None:
    """Copy a paradigm into a folder of your own, or start from a blank experiment."""
    from phasekit.core.design.experiment import Experiment

    is_blank = source.strip().lower() == "blank"
    experiment = Experiment.find(_TEMPLATE / "blank" if is_blank else source)
    folder = folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty. Choose another name.")
    if folder.is_relative_to(experiment.folder):
        raise InputError(f"{folder} lies inside the experiment that it would copy.")
    name = re.sub(r"[^\w-]+", "_", folder.name).strip("_") or "study"  # It becomes a script's name.
    skipped = shutil.ignore_patterns("data", "report", "__pycache__", "*_lastrun.py", "*.psyexp")
    is_ours, copy = is_blank or experiment.is_installed, Experiment(folder / f"{name}.psyexp")
    try:
        # Contents only: files of a system-wide install may be read-only.
        shutil.copytree(experiment.folder, folder, False, skipped, shutil.copyfile, False, True)
        _copy_psyexp(experiment, copy.psyexp, with_conditions=is_ours)
        # A paradigm's fork is compared with that paradigm.
        if is_ours or experiment.parent is None:
            copy.own_original.parent.mkdir(exist_ok=True)
            shutil.copyfile(copy.psyexp, copy.own_original)
        if is_blank:
            _name_paradigm(folder / "settings.toml", name)
        if is_ours:
            for starter in ("analyze.py", _CONDITIONS):
                shutil.copyfile(_TEMPLATE / starter, folder / starter)
            _write_readme(folder / "README.md", name, experiment.paradigm)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    print(f"Made {folder}. Start with its README.md.")


def _copy_psyexp(source: "Experiment", target: Path, *, with_conditions: bool) -> None:
    tree = ElementTree.parse(source.psyexp)
    changes = {"Settings/Param[@name='expName']": target.stem}
    if with_conditions and (loop := source.fork.design.trial_loop):
        field = f"Flow/LoopInitiator[@name='{loop.name}']/Param[@name='%s']"
        changes |= {field % "conditionsFile": _CONDITIONS, field % "loopType": "random"}
    for path, value in changes.items():
        for param in tree.iterfind(path):
            param.set("val", value)
    tree.write(target, encoding="utf-8", xml_declaration=True)


def _name_paradigm(settings: Path, name: str) -> None:
    """Name a blank study's paradigm, avoiding built-in names, which would select their analysis."""
    from phasekit.core.design.experiment import PARADIGMS

    if name.lower().replace("-", "_") in (*PARADIGMS, "phase"):
        name = f"my_{name}"
    text = settings.read_text("utf-8").replace('paradigm = "blank"', f'paradigm = "{name}"')
    settings.write_text(text, "utf-8")


def _write_readme(path: Path, name: str, paradigm: str) -> None:
    head = Template((_TEMPLATE / "README.md").read_text(encoding="utf-8"))
    # Links into phasekit's own folders would lead nowhere from here.
    about = re.sub(
        r"\[([^]]*)]\((?:\.\./)+([^)]*)\)", r"\1 (phasekit's \2)", path.read_text("utf-8")
    )
    path.write_text(head.substitute(name=name, paradigm=paradigm) + about, encoding="utf-8")
