"""`phasekit run`, `phasekit demo` and `phasekit compile`."""

import contextlib
import logging
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from phasekit.commands.analyze import analyze
from phasekit.commands.options import Preset, Seed, Set, needs_extras
from phasekit.core.errors import InputError
from phasekit.core.files.outputs import is_signed, is_unsigned_script, keep_copy, signed
from phasekit.core.files.writer import write_file

logger = logging.getLogger(__name__)

What = Annotated[str, typer.Argument(help="A paradigm's name, a folder or a .psyexp file.")]
Out = Annotated[Path | None, typer.Option(help="The study folder.")]
Eeg = Annotated[Path | None, typer.Option(help="A recording for the virtual amplifier to stream.")]


def run(
    what: What,
    participant: Annotated[str, typer.Option(help="The participant's ID.")],
    session: Annotated[str, typer.Option(help="The session's ID.")] = "1",
    rig: Annotated[str | None, typer.Option(help="A rig file, or virtual.")] = None,
    preset: Preset = None,
    out: Out = None,
    set_: Set = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the last run.")] = False,
    seed: Seed = None,
    eeg: Eeg = None,
    pilot: Annotated[
        bool, typer.Option("--pilot", help="A try-out, which analyses leave out.")
    ] = False,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="This participant does this session again.")
    ] = False,
) -> None:
    """Run an experiment, as Builder's Run button does."""
    from phasekit.commands.asking import AtTerminal
    from phasekit.components.session.session import Session
    from phasekit.core.design.experiment import Experiment
    from phasekit.core.design.settings import parse_overrides
    from phasekit.runner import run_experiment

    experiment = Experiment.find(what)
    overrides = parse_overrides(set_ or [])
    _check_analysis_settings(experiment, preset, overrides)
    opened = Session(
        experiment,
        participant=participant,
        session=session,
        rig=rig,
        out=out or (Path("data") if experiment.is_installed else None),
        preset=preset,
        overrides=overrides,
        seed=seed,
        resume=resume,
        replay=_read_replay(eeg) if eeg else None,
        pilot=pilot,
        repeat=repeat,
        experimenter=AtTerminal(),
    )
    try:
        with contextlib.suppress(SystemExit, KeyboardInterrupt):
            run_experiment(opened)
    finally:
        opened.close()
    if opened.began:
        if not opened.folder.info["finished"]:
            print("The run stopped early. Finished trials are saved; go on with --resume.")
        print(f"Run: {opened.folder.path}")


def demo(
    paradigm: What = "alpha_rt",
    eeg: Eeg = None,
    out: Out = None,
    seed: Seed = None,
    set_: Set = None,
) -> None:
    """Run a short experiment in the virtual lab, and analyse it."""
    from phasekit.core.design.experiment import Experiment
    from phasekit.core.files.run_folder import earlier_runs

    experiment, out = Experiment.find(paradigm), (out or Path("phasekit-demo")).resolve()
    arguments = ["--participant=demo", "--rig=virtual", "--preset=demo", f"--out={out}"]
    arguments.append("--repeat")
    arguments += [f"--set={change}" for change in set_ or []]
    arguments += [f"--{k}={v}" for k, v in (("eeg", eeg), ("seed", seed)) if v is not None]
    before = {path for path, _ in earlier_runs(out, "demo", experiment.paradigm)}
    logger.info("Running %s in the virtual lab. Escape ends it.", experiment.paradigm)
    # In a process of its own, PsychoPy's window and threads are gone before the analysis starts.
    command = [sys.executable, "-P", "-m", "phasekit", "run", str(experiment.psyexp), *arguments]
    if status := subprocess.run(command).returncode:
        raise typer.Exit(status)
    made = [
        path for path, _ in earlier_runs(out, "demo", experiment.paradigm) if path not in before
    ]
    if made:
        analyze(made[-1:], out=made[-1] / "report")


def compile_(
    what: What,
    out: Annotated[Path | None, typer.Option(help="The script. Default: NAME.py here.")] = None,
) -> None:
    """Export an experiment as the Python script that Builder would write."""
    from phasekit.core.design.experiment import Experiment
    from phasekit.runner import compile_experiment

    experiment = Experiment.find(what)
    out = out or Path(f"{experiment.psyexp.stem}.py")
    if out.suffix != ".py":
        raise InputError(f"--out must name a .py file, not {out}.")
    old = out.read_bytes() if out.is_file() else b""
    if out.exists() and not (is_signed(old) or is_unsigned_script(old)):
        raise InputError(
            f"{out} exists, and is not a script as phasekit left it. Move it away, or choose "
            "another --out."
        )
    source = compile_experiment(experiment, out.resolve())
    out.parent.mkdir(parents=True, exist_ok=True)
    if is_unsigned_script(old):
        print(f"The earlier script is kept as {keep_copy(out).name}, in case you had edited it.")
    write_file(out, signed(source))
    print(f"Script: {out.resolve()}")


def _check_analysis_settings(
    experiment: Any, preset: str | None, overrides: dict[str, Any]
) -> None:
    """Catch a misspelt analysis setting now, not after the participant has gone home."""
    import importlib

    from phasekit.core.design.experiment import PARADIGMS
    from phasekit.core.design.science import own_file
    from phasekit.core.design.settings import validate

    own = {name: value for name, value in overrides.items() if name not in ("rig", "virtual")}
    values = experiment.settings(preset, own)[1]
    if values and experiment.paradigm in PARADIGMS and not own_file(experiment.folder, "analysis"):
        with contextlib.suppress(ModuleNotFoundError):  # A stimulus PC need not have the analysis.
            module = importlib.import_module(f"phasekit.analysis.paradigms.{experiment.paradigm}")
            validate(module.Options, values, "Analysis settings")


def _read_replay(path: Path) -> Any:
    from phasekit.simulation.lab.eeg import Replay

    with needs_extras():
        from phasekit.analysis.readers.recordings.formats import open_source

        eeg = open_source(path).read_all().of_kind("eeg", "eog")
    if not eeg.labels:
        raise InputError(f"{path} holds no EEG channel.")
    return Replay(path.name, eeg.data, eeg.sfreq, eeg.labels, eeg.kinds)
