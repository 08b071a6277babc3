"""A student with a fork, who edits it through the classes that Builder's dialogs change."""

import re
from pathlib import Path

import pandas as pd
import pytest
from psychopy import experiment, plugins
from psychopy.experiment.loops import TrialHandler

from phasekit.commands.new import new
from phasekit.components.session.launch import Launch
from phasekit.core.design.experiment import Experiment
from phasekit.core.files.run_folder import read_info


class Student:
    def __init__(self, folder, paradigm, cli):
        new(folder, paradigm)
        self.folder, self._cli, self._path = folder, cli, Experiment.find(folder).psyexp
        self.built = experiment.Experiment()
        self.built.loadFromXML(str(self._path))

    def part(self, name):
        loops = [e.loop for e in self.built.flow if e.getType() == "LoopInitiator"]
        parts = [c for routine in self.built.routines.values() for c in routine]
        return next(one for one in (*loops, *parts) if one.params["name"].val == name)

    def type(self, part, /, **fields):
        """A field is its text, or its text and how it updates."""
        for name, value in fields.items():
            param = self.part(part).params[name.replace("__", " ")]
            param.val, param.updates = value if isinstance(value, tuple) else (value, param.updates)

    def add(self, routine, kind, name, **fields):
        kinds = experiment.getAllComponents(fetchIcons=False)
        component = kinds[f"{kind}Component"](self.built, routine, name=name)
        self.built.routines[routine].addComponent(component)
        self.type(name, **fields)

    def delete(self, name):
        part = self.part(name)
        self.built.routines[part.parentName].remove(part)

    def swap(self, old, kind, name, **fields):
        routine = self.part(old).parentName
        self.delete(old)
        self.add(routine, kind, name, **fields)

    def index(self, name):
        """Where a routine stands in the flow, or where a loop ends."""
        flow = enumerate(self.built.flow)
        return [i for i, e in flow if getattr(e, "loop", e).params["name"].val == name][-1]

    def routine(self, name, *, after):
        if name in self.built.routines:
            self.built.flow.pop(self.index(name))
        else:
            self.built.addRoutine(name)
        self.built.flow.insert(self.index(after) + 1, self.built.routines[name])

    def loop(self, name, around, **fields):
        index = self.index(around)
        self.built.flow.addLoop(TrialHandler(self.built, name=name), index, index + 1)
        self.type(name, **fields)

    def write(self, name, text):
        (self.folder / name).write_text(text, "utf-8")

    def replace(self, name, pattern, new_text):
        text, n_found = re.subn(pattern, new_text, (self.folder / name).read_text("utf-8"))
        assert n_found, pattern
        self.write(name, text)

    def save(self):
        self.built.saveToXML(str(self._path))
        return Experiment.find(self.folder)

    def launch(self, **settings):
        """Do all that a run does before it opens a device."""
        where = (self.save(), "1", "1", "virtual", self.folder / "data")
        return Launch(*where, "demo", settings, 1, False)

    def run(self, *settings, status=0):
        self.save()
        flags = [f"--set={setting}" for setting in settings]
        arguments = ["--participant=1", "--rig=virtual", "--preset=demo", "--seed=1", *flags]
        return self._cli("run", self.folder, *arguments, status=status)

    @property
    def run_folder(self) -> Path:
        (info,) = self.folder.glob("data/*/*/*/*/run.json")
        return info.parent

    @property
    def info(self):
        return read_info(self.run_folder)

    def table(self, name):
        return pd.read_csv(self.run_folder / f"{name}.csv")


@pytest.fixture
def fork(tmp_path, cli):
    plugins.activatePlugins()
    return lambda paradigm: Student(tmp_path / "study", paradigm, cli)
