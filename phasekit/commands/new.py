"""`phasekit new`."""

import re
import shutil
from pathlib import Path
from string import Template
from typing import Annotated
from xml.etree import ElementTree

import typer

from phasekit.core.errors import InputError

_TEMPLATE = Path(__file__).parents[1] / "fork_template"


def new(
    folder: Annotated[Path, typer.Argument(help="The new study's folder.")],
    source: Annotated[str, typer.Option("--from", help="The paradigm to copy.")] = "alpha_rt",
) -> None:
    """Copy a paradigm into a folder of your own."""
    from phasekit.core.experiment import Experiment

    experiment, folder = Experiment.find(source), folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty. Choose another name.")
    if folder.is_relative_to(experiment.folder):
        raise InputError(f"{folder} lies inside the experiment that it would copy.")
    name = re.sub(r"[^\w-]+", "_", folder.name).strip("_") or "study"  # It becomes a script's name.
    skipped = shutil.ignore_patterns("data", "report", "__pycache__", "*_lastrun.py", "*.psyexp")
    try:
        # Contents only: files of a system-wide install may be read-only.
        shutil.copytree(experiment.folder, folder, False, skipped, shutil.copyfile, False, True)
        _copy_psyexp(experiment.psyexp, folder / f"{name}.psyexp")
        if experiment.is_installed:
            for starter in ("analyze.py", "extra_conditions.csv"):
                shutil.copyfile(_TEMPLATE / starter, folder / starter)
            _write_readme(folder / "README.md", name, experiment.paradigm)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    print(f"Made {folder}. Start with its README.md.")


def _copy_psyexp(source: Path, target: Path) -> None:
    tree = ElementTree.parse(source)
    for param in tree.iterfind("Settings/Param[@name='expName']"):
        param.set("val", target.stem)
    tree.write(target, encoding="utf-8", xml_declaration=True)


def _write_readme(path: Path, name: str, paradigm: str) -> None:
    head = Template((_TEMPLATE / "README.md").read_text(encoding="utf-8"))
    # Links into phasekit's own folders would lead nowhere from here.
    about = re.sub(
        r"\[([^]]*)]\((?:\.\./)+([^)]*)\)", r"\1 (phasekit's \2)", path.read_text("utf-8")
    )
    path.write_text(head.substitute(name=name, paradigm=paradigm) + about, encoding="utf-8")
