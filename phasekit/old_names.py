"""The names that earlier releases offered, and what each is called now.

A program written for any release keeps working, because importing an old name gives the very
same object as importing the new one. When you move or rename something public, add a row here.
All names are written without their leading `phasekit.`.
"""

import functools
import importlib.abc
import importlib.util
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# A package takes its modules along, except those that have a row of their own.
MODULES = {
    "analysis.alpha_rt": "analysis.paradigms.alpha_rt",
    "analysis.alpha_rt.measures": "analysis.paradigms.alpha_rt.trials",
    "analysis.artefacts": "analysis.eeg.artefacts",
    "analysis.bids": "analysis.export.bids",
    "analysis.bids_tables": "analysis.export.bids_tables",
    "analysis.cleaning": "analysis.eeg.cleaning",
    "analysis.cohort_notes": "analysis.reporting.cohort_notes",
    "analysis.conduct": "analysis.readers.runs.conduct",
    "analysis.dual_task": "analysis.paradigms.dual_task",
    "analysis.dual_task.controls": "analysis.paradigms.dual_task.test",
    "analysis.filters": "analysis.eeg.filters",
    "analysis.gratings": "analysis.paradigms.gratings",
    "analysis.gratings.group": "analysis.paradigms.gratings.test",
    "analysis.gratings.measures": "analysis.paradigms.gratings.measure",
    "analysis.gratings.reporting": "analysis.paradigms.gratings.report",
    "analysis.light": "analysis.eeg.light",
    "analysis.mne_bridge": "analysis.eeg.mne_bridge",
    "analysis.overview": "analysis.paradigms.overview",
    "analysis.plots": "analysis.reporting.plots",
    "analysis.posner": "analysis.paradigms.posner",
    "analysis.posner.measures": "analysis.paradigms.posner.measure",
    "analysis.pvt": "analysis.paradigms.pvt",
    "analysis.pvt.group": "analysis.paradigms.pvt.test",
    "analysis.pvt.participant": "analysis.paradigms.pvt.measure",
    "analysis.pvt.sections": "analysis.paradigms.pvt.report",
    "analysis.readers.bids_names": "analysis.readers.bids.names",
    "analysis.readers.exported": "analysis.readers.bids.exported",
    "analysis.readers.file_run": "analysis.readers.runs.file_run",
    "analysis.readers.file_units": "analysis.readers.recordings.file_units",
    "analysis.readers.foreign": "analysis.readers.tables.foreign",
    "analysis.readers.formats": "analysis.readers.recordings.formats",
    "analysis.readers.gaze": "analysis.readers.recordings.gaze",
    "analysis.readers.groups": "analysis.readers.bids.groups",
    "analysis.readers.headers": "analysis.readers.tables.headers",
    "analysis.readers.intan": "analysis.readers.recordings.intan",
    "analysis.readers.limits": "analysis.readers.recordings.limits",
    "analysis.readers.mne_files": "analysis.readers.recordings.mne_files",
    "analysis.readers.placement": "analysis.readers.runs.placement",
    "analysis.readers.rows": "analysis.readers.tables.rows",
    "analysis.readers.run": "analysis.readers.runs.run",
    "analysis.readers.run_eeg": "analysis.readers.runs.run_eeg",
    "analysis.readers.source": "analysis.readers.recordings.source",
    "analysis.readers.stamps": "analysis.readers.recordings.stamps",
    "analysis.readers.summary": "analysis.readers.recordings.summary",
    "analysis.readers.triggers": "analysis.readers.recordings.triggers",
    "analysis.readers.usable": "analysis.readers.recordings.usable",
    "analysis.readers.values": "analysis.readers.tables.values",
    "analysis.readers.xdf": "analysis.readers.recordings.xdf",
    "analysis.readers.xdf_file": "analysis.readers.recordings.xdf_file",
    "analysis.recording": "analysis.eeg.recording",
    "analysis.report": "analysis.reporting.report",
    "analysis.targeting": "analysis.eeg.targeting",
    "analysis.timefreq": "analysis.eeg.timefreq",
    "components.alpha_screening": "components.tools.alpha_screening",
    "components.builder_base": "components.base.builder",
    "components.dithering": "components.tools.dithering",
    "components.events": "components.session.events",
    "components.fixation": "components.tools.fixation",
    "components.gamma": "components.compat.gamma",
    "components.gaze": "components.tools.gaze",
    "components.keys": "components.compat.keys",
    "components.launch": "components.session.launch",
    "components.manual": "components.base.manual",
    "components.quest": "components.tools.quest",
    "components.repeated_ids": "components.session.repeated_ids",
    "components.resuming": "components.session.resuming",
    "components.runtime": "components.base.runtime",
    "components.screen": "components.session.screen",
    "components.script": "components.flow.script",
    "components.sound": "components.session.sound",
    "components.stimuli": "components.session.stimuli",
    "components.supervisor": "components.session.supervisor",
    "core.alignment": "core.signals.alignment",
    "core.cells": "core.files.cells",
    "core.channels": "core.signals.channels",
    "core.circular": "core.signals.circular",
    "core.dejitter": "core.signals.dejitter",
    "core.experiment": "core.design.experiment",
    "core.factors": "core.design.factors",
    "core.force": "core.signals.force",
    "core.page": "core.files.page",
    "core.photodiode": "core.signals.photodiode",
    "core.protocol": "core.design.protocol",
    "core.psychometric": "core.design.psychometric",
    "core.run_folder": "core.files.run_folder",
    "core.samples": "core.signals.samples",
    "core.screening": "core.phase.screening",
    "core.settings": "core.design.settings",
    "core.staircase": "core.design.staircase",
    "core.tables": "core.files.tables",
    "core.text": "core.files.text",
    "hardware.controller": "hardware.timing.controller",
    "hardware.daq": "hardware.streams.daq",
    "hardware.delay_meter": "hardware.timing.delay_meter",
    "hardware.inlet": "hardware.streams.inlet",
    "hardware.joystick": "hardware.sensors.joystick",
    "hardware.light_sensors": "hardware.sensors.light",
    "hardware.lsl": "hardware.streams.lsl",
    "hardware.messages": "hardware.timing.messages",
    "hardware.parallel": "hardware.ports.parallel",
    "hardware.phase_loop": "hardware.timing.phase_loop",
    "hardware.pins": "hardware.ports.pins",
    "hardware.pulses": "hardware.ports.pulses",
    "hardware.recorder": "hardware.streams.recorder",
    "hardware.refit_process": "hardware.timing.refit_process",
    "hardware.rig_outputs": "hardware.rig_tables",
    "hardware.serial_box": "hardware.ports.serial_box",
    "hardware.square_wave": "hardware.ports.square_wave",
    "hardware.stimulator": "hardware.ports.stimulator",
    "hardware.usb_joystick": "hardware.sensors.usb_joystick",
    "simulation.alpha_rt": "simulation.paradigms.alpha_rt",
    "simulation.amplifier": "simulation.lab.amplifier",
    "simulation.cohort": "simulation.studies.cohort",
    "simulation.connectors": "simulation.lab.connectors",
    "simulation.display": "simulation.lab.display",
    "simulation.dual_task": "simulation.paradigms.dual_task",
    "simulation.eeg": "simulation.lab.eeg",
    "simulation.gratings": "simulation.paradigms.gratings",
    "simulation.hands": "simulation.lab.hands",
    "simulation.joystick": "simulation.lab.joystick",
    "simulation.participant": "simulation.lab.participant",
    "simulation.posner": "simulation.paradigms.posner",
    "simulation.pvt": "simulation.paradigms.pvt",
    "simulation.screen": "simulation.lab.screen",
    "simulation.sound": "simulation.lab.sound",
    "simulation.sound_card": "simulation.lab.sound_card",
    "simulation.streams": "simulation.lab.streams",
    "simulation.wires": "simulation.lab.wires",
    "simulation.xdf_writer": "simulation.studies.xdf_writer",
}
# The module on the left is given by its name of today.
MEMBERS = {
    "analysis.eeg.cleaning:mend_channels": "analysis.eeg.cleaning:interpolate_bads",
    "analysis.eeg.targeting:show_doubts": "analysis.reporting.phase_errors:show_doubts",
    "analysis.eeg.targeting:show_errors": "analysis.reporting.phase_errors:show_errors",
    "analysis.paradigms.alpha_rt.planned:primary": "analysis.paradigms.alpha_rt.test:primary",
    "analysis.paradigms.alpha_rt.planned:stage2_rts_ms": (
        "analysis.paradigms.alpha_rt.test:stage2_rts_ms"
    ),
    "analysis.paradigms.alpha_rt.trials:Options": "analysis.paradigms.alpha_rt.options:Options",
    "analysis.paradigms.dual_task:Measures": "analysis.paradigms.dual_task.measure:Measures",
    "analysis.paradigms.pvt.report:primary": "analysis.paradigms.pvt.test:primary",
    "analysis.pipeline:Person": "analysis.pipeline:Participant",
    "analysis.pipeline:find_people": "analysis.pipeline:find_participants",
    "analysis.readers.bids:Files": "analysis.readers.bids.dataset:Files",
    "analysis.readers.bids:answered_events": "analysis.readers.bids.dataset:answered_events",
    "analysis.readers.bids:event_table": "analysis.readers.bids.dataset:event_table",
    "analysis.readers.bids:find_files": "analysis.readers.bids.dataset:find_files",
    "analysis.readers.bids:of_one_task": "analysis.readers.bids.dataset:of_one_task",
    "analysis.readers.runs:EXTRA": "analysis.readers.runs.participant:EXTRA",
    "analysis.readers.runs:Person": "analysis.readers.runs.participant:Participant",
    "analysis.readers.runs:Sitting": "analysis.readers.runs.participant:RunPart",
    "analysis.readers.runs:differing": "analysis.readers.runs.participant:differing",
    "analysis.readers.runs:join_runs": "analysis.readers.runs.participant:join_runs",
    "analysis.readers.runs:load_person": "analysis.readers.runs.participant:load_participant",
    "analysis.readers.tables.foreign:read_people": (
        "analysis.readers.tables.foreign:read_table_participants"
    ),
    "components.session.repeated_ids:AtTerminal": "commands.asking:AtTerminal",
    "components.session:Session": "components.session.session:Session",
    "core.errors:tell_errors_briefly": "core.failures:tell_errors_briefly",
    "hardware.ports:PortDriver": "hardware.ports.port:PortDriver",
    "hardware.ports:SharedPort": "hardware.ports.port:SharedPort",
    "hardware.ports:TalkingDriver": "hardware.ports.port:TalkingDriver",
    "hardware.ports:pin_mask": "hardware.ports.port:pin_mask",
    "hardware.rig:AnyCase": "hardware.rig_tables:AnyCase",
    "hardware.rig:BITSI_BUTTONS": "hardware.rig_tables:BITSI_BUTTONS",
    "hardware.rig:BitsiDriver": "hardware.rig_tables:BitsiDriver",
    "hardware.rig:CommaList": "hardware.rig_tables:CommaList",
    "hardware.rig:Corner": "hardware.rig_tables:Corner",
    "hardware.rig:DataPin": "hardware.rig_tables:DataPin",
    "hardware.rig:StatusPin": "hardware.rig_tables:StatusPin",
    "hardware.rig:StreamChoice": "hardware.rig_tables:StreamChoice",
    "hardware.timing:Timing": "hardware.timing.process:Timing",
    "simulation.lab:VirtualLab": "simulation.lab.lab:VirtualLab",
    "simulation.studies.difficult:LooseEEG": "simulation.lab.eeg:LooseEEG",
}
# For each class, the attributes that were renamed. They are also arguments of the class.
ATTRIBUTES = {
    "analysis.eeg.sessions:Session": {"mend_channels": "interpolate_bads"},
    "analysis.readers.runs.participant:Participant": {"sittings": "parts"},
}

_OWNERS = {name.partition(":")[0] for name in (*MEMBERS, *ATTRIBUTES)}


def new_module(name: str) -> str | None:
    """Return today's name of a module, or None if it has not moved."""
    package, _, module = name.rpartition(".")
    if name in MODULES:
        return MODULES[name]
    return f"{MODULES[package]}.{module}" if package in MODULES else None


class Finder:
    """Answers Python's imports of old modules, and of modules that once had other members."""

    @staticmethod
    def find_spec(
        full_name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = full_name.partition(".")
        if package != "phasekit":
            return None
        if new := new_module(name):
            if importlib.util.find_spec(f"phasekit.{new}") is None:
                return None
            return ModuleSpec(full_name, _Alias(f"phasekit.{new}"))
        spec = PathFinder.find_spec(full_name, path) if name in _OWNERS else None
        if spec and spec.origin:
            spec.loader = _WithOldMembers(full_name, spec.origin)
        return spec


class _Alias(importlib.abc.Loader):
    def __init__(self, new_name: str) -> None:
        self._new_name = new_name

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever stands in sys.modules once this has run.
        sys.modules[module.__name__] = importlib.import_module(self._new_name)


class _WithOldMembers(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        name = module.__name__.removeprefix("phasekit.")

        def old_member(member: str) -> Any:
            if new := MEMBERS.get(f"{name}:{member}"):
                return pkgutil.resolve_name(f"phasekit.{new}")
            raise AttributeError(f"module {module.__name__!r} has no attribute {member!r}")

        vars(module)["__getattr__"] = old_member
        for kind, renamed in ATTRIBUTES.items():
            if kind.startswith(f"{name}:"):
                _add_old_attributes(getattr(module, kind.partition(":")[2]), renamed)


def _add_old_attributes(kind: Any, renamed: dict[str, str]) -> None:
    def alias(new: str) -> property:
        return property(lambda self: getattr(self, new), lambda self, to: setattr(self, new, to))

    plain_init = kind.__init__

    @functools.wraps(plain_init)
    def init(self: Any, *args: Any, **kwargs: Any) -> None:
        plain_init(self, *args, **{renamed.get(key, key): value for key, value in kwargs.items()})

    kind.__init__ = init
    for old, new in renamed.items():
        setattr(kind, old, alias(new))
