"""The manual's links and commands.

The first study's `sh` blocks run as written. Every other command runs too, but cut down: simulated
studies are tiny, and a live run stops where it would open its devices.
"""

import importlib
import json
import re
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import edfio
import numpy as np
import pybv
import pytest
import typer
from typer.testing import CliRunner

from phasekit.cli import app
from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.core.files.run_folder import RunFolder
from phasekit.simulation.studies.cohort import simulate

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("experiments/*/*.md")])
# A synopsis, and what needs a head model or a cluster. The gratings tests run those two options.
NOT_RUNNABLE = re.compile(r"\[--|forward=|--scheduler")
TABLE = """rt,key_resp.rt,key_resp_2.rt,cue_type,cueValid,resp.corr
0.3,0.3,0.3,valid,1,1
0.4,0.4,0.4,invalid,0,1
"""


def lines(page, language=r"\w*"):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), flags=re.M | re.S)
    text = "".join(body for kind, body in blocks if re.fullmatch(language, kind))
    return text.replace("\\\n", " ").splitlines()


def commands(page):
    return [line for line in lines(page, r"(?!sh$)\w*") if line.startswith("phasekit ")]


def page_name(page):
    return str(page.relative_to(ROOT))


def as_flags(settings, table=""):
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from as_flags(value, f"{table}{name}.")
        else:
            yield f"--set={table}{name}={json.dumps(value)}"


def quick(paradigm):
    return importlib.import_module(f"phasekit.simulation.paradigms.{paradigm}").QUICK


def lay_out(words, paradigm):
    """Make the files that a command takes the reader to have."""
    for word in words:
        if word in ("study", "data") and words[0] == "analyze" and not Path(word).exists():
            simulate(paradigm, Path(word), participants=1, effect=1, overrides=quick(paradigm))
        elif word.endswith(".csv") or word == "FOLDER":
            path = Path(word, "a.csv") if word == "FOLDER" else Path(word)
            path.parent.mkdir(exist_ok=True)
            path.write_text(TABLE)
        elif word.endswith(".edf"):
            noise = np.random.default_rng(0).normal(0, 10, 2500)
            signal = edfio.EdfSignal(noise, 250, label="O1", physical_dimension="uV")
            edfio.Edf([signal]).write(word)
        elif word.endswith(".vhdr"):
            run = RunFolder.create(Path("data"), participant="07", session="1", paradigm="pvt")
            run.update(settings=Experiment.find("pvt").settings()[0].model_dump())
            samples = np.cumsum(np.random.default_rng(0).integers(300, 900, 20))
            for trial, onset in enumerate(samples / 250 + 100, start=1):
                row = {"trial": trial, "stage": "main", "block": 1, "onset_lsl": onset}
                run.add_trial(row | {"rt_s": 0.3})
            eeg = np.random.default_rng(0).normal(0, 1e-5, (1, samples[-1] + 500))
            where = {"fname_base": Path(word).stem, "folder_out": "."}
            events = np.c_[samples, np.full(20, 2)]
            pybv.write_brainvision(data=eeg, sfreq=250, ch_names=["Fz"], events=events, **where)
        elif word == "--resume":
            details = {"seed": 0, "settings": {}, "session": "1", "paradigm": words[1]}
            RunFolder.create(Path("data"), participant="01", **details)
    if words[0] == "run" and not Path("rig.toml").exists():
        Path("rig.toml").write_text("[recorder]\nmin_free_gb = 0\n")


def invoke(words):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere_and_commands_have_their_flags(page):
    for target in re.findall(r"]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    known = typer.main.get_command(app).commands
    for line in commands(page):
        _, name, *words = shlex.split(line, comments=True)
        flags = {flag for param in known[name].params for flag in param.opts}
        assert set(re.findall(r"--[\w-]+", " ".join(words))) <= flags, line


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=page_name)
def test_commands_run(page, tmp_path, monkeypatch):
    def in_this_process(command):  # How `demo` starts its run.
        invoke(command[command.index("phasekit") + 1 :])
        return subprocess.CompletedProcess(command, 0)

    reached = []
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE", "PHASEKIT_RIG"):
        monkeypatch.setenv(name, "" if name == "PHASEKIT_RIG" else str(tmp_path))
    monkeypatch.setattr("phasekit.commands.run.subprocess", SimpleNamespace(run=in_this_process))
    monkeypatch.setattr(
        "phasekit.components.session.session.Session._open_devices", lambda *_: None
    )
    monkeypatch.setattr("phasekit.runner.run_experiment", reached.append)
    monkeypatch.setattr("phasekit.check.check_rig", lambda rig, *_, **__: reached.append(rig) or [])
    if page.name == "first-study.md":
        invoke(["new", ".", "--from", "pvt"])
    paradigm = page.stem if page.stem in PARADIGMS else "pvt"
    for line in commands(page):
        if NOT_RUNNABLE.search(line):
            continue
        words = shlex.split(line, comments=True)[1:]
        lay_out(words, paradigm)
        if words[0] == "simulate":
            words += ["--participants=1", *as_flags(quick(words[1]))]
        elif words[0] == "power":
            words += ["--participants=2", "--cohorts=1", "--jobs=1", "--set=stage1_blocks=1"]
        reached.clear()
        invoke(words)
        if words[0] in ("run", "demo", "check") and "--init" not in words:
            assert reached, line
        elif words[0] in ("analyze", "power"):
            assert any(tmp_path.rglob("report.html")), line


def test_the_data_pages_script_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out(["analyze", "data"], "pvt")
    names = {}
    exec("\n".join(lines(ROOT / "docs" / "data.md", "python")), names)
    assert len(names["epochs"]) == len(names["trials"]) > 40
    assert names["report"].exists()


@pytest.mark.live
@pytest.mark.timeout(600)
def test_the_first_study_works_as_written(cli, tmp_path):
    folder = tmp_path
    for line in lines(ROOT / "docs" / "first-study.md", "sh"):
        program, *words = shlex.split(line, comments=True)
        if program == "cd":
            folder /= words[0]
        else:
            cli(*words, cwd=folder)
    assert len(list(tmp_path.rglob("report.html"))) == 2
    report = folder / "simulated" / "report"
    assert json.loads((report / "results.json").read_text("utf-8"))["primary"]["p"] < 0.05
    assert {path.suffix for path in report.glob("figures/01-*")} == {".csv", ".pdf", ".svg"}
