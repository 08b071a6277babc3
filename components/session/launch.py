"""Load and check a run's experiment, settings, rig and seed, before any device is opened."""

import secrets
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from phasekit.components.session import resuming
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.review import Review
from phasekit.core.design.settings import merge
from phasekit.core.design.snapshot import save_snapshot
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder, check_id, earlier_runs
from phasekit.core.files.tables import read_table
from phasekit.core.files.writer import newest
from phasekit.core.signals.description import EEGDescription
from phasekit.hardware.last_check import check_warnings, latest_check, with_delays
from phasekit.hardware.rig import find_rig, load_changed_rig


@dataclass
class Launch:
    """Reads and checks every file. It opens no device and writes nothing until `make_folder`.

    Attributes
    ----------
    psyexp
        The file to run: the experiment's, or the run's own copy if it resumes after an upgrade.
    review
        The design, checked, and how it departs from its plan.
    first_eeg
        The EEG that a resumed run began with.
    same_ids
        The `run.json` of the last earlier run with the same participant and session; empty if
        there is none, or if this run is a pilot, a resumption or a known repeat.
    """

    experiment: Experiment
    participant: str
    session: str
    rig_source: str | Path | None
    out: Path
    preset: str | None
    overrides: Mapping[str, Any]
    seed: int | None
    resume: bool
    pilot: bool = False
    repeat: bool = False
    first_eeg: EEGDescription | None = field(default=None, init=False)
    _resumed: Path | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.participant = check_id(self.participant, "participant")
        self.session = check_id(self.session, "session")
        self.out = self.out.resolve()  # A Builder script changes the working folder.
        self.psyexp = self.experiment.psyexp
        changes = dict(self.overrides)
        self._load_rig(changes)
        runs = [
            (path, info)
            for path, info in earlier_runs(self.out, self.participant, self.experiment.paradigm)
            if (info["simulated"], info.get("pilot", False)) == (bool(self.rig.virtual), self.pilot)
        ]
        taken = [
            info for path, info in runs if info["session"] == self.session and _has_trials(path)
        ]
        self._repeated = bool(taken) and not (self.resume or self.pilot)
        self.same_ids = taken[-1] if self._repeated and not self.repeat else {}
        if self.resume:
            self._take_over(runs, changes)
        else:
            self.settings, self._analysis = self.experiment.settings(self.preset, changes)
            self._previous = {k: v for _, info in runs for k, v in info["notes"].items()}
        if self.psyexp != self.experiment.psyexp:
            self.experiment = replace(self.experiment, earlier_psyexp=self.psyexp)
        refresh_hz = self.rig.monitor.refresh_hz if self.rig.monitor else None
        who = {"participant": self.participant, "previous": self._previous}
        self.review = Review(self.experiment, self.settings, refresh_hz, **who)
        self.settings = self.review.settings
        self.warnings += self.review.warnings
        self.seed = secrets.randbelow(2**31) if self.seed is None else self.seed
        self.protocol = self.experiment.protocol(
            self.settings, seed=self.seed, participant=self.participant, previous=self._previous
        )
        self.finished_trials = []
        if self._resumed:
            self.finished_trials = read_table(newest(self._resumed / "trials.csv"))
        if self.protocol:
            self.protocol.replay(self.finished_trials)
        self._check_disk()

    def id_warnings(self) -> list[str]:
        """Warn if this participant and session exist already and nobody confirmed the repeat."""
        if not self.same_ids:
            return []
        return [
            f"{self.describe_same_ids()} This run will be analysed with it, as one participant's. "
            "If that is wrong, end it and give another ID."
        ]

    def describe_same_ids(self) -> str:
        state = "a finished" if self.same_ids["finished"] else "an unfinished"
        started = str(self.same_ids.get("started", ""))[:16].replace("T", " ")
        return (
            f"Participant '{self.participant}', session '{self.session}' has {state} run of "
            f"{self.experiment.paradigm} already, from {started}."
        )

    def make_folder(self, rig: Mapping[str, Any]) -> RunFolder:
        if self._resumed:
            return RunFolder.resume(self._resumed)
        folder = RunFolder.create(
            self.out,
            participant=self.participant,
            session=self.session,
            paradigm=self.experiment.paradigm,
            simulated=bool(self.rig.virtual),
            pilot=self.pilot,
            repeated_id=("confirmed" if self.repeat else "unasked") if self._repeated else None,
            seed=self.seed,
            preset=self.preset,
            **self.review.details(),
            analysis=self._analysis,
            previous=self._previous,
            rig=rig,
        )
        folder.update(study=self.review.study(folder.path))
        save_snapshot(self.experiment, folder.path)
        return folder

    def _load_rig(self, changes: dict[str, Any]) -> None:
        source = self.rig_source or find_rig(self.experiment.folder)
        if source is None:
            raise InputError(
                "There is no rig.toml. Write one with `phasekit check --init`, or try the "
                "experiment in the virtual lab: `--rig virtual`, or Pilot mode in Builder."
            )
        rig = load_changed_rig(source, changes)
        self.check, self.warnings = latest_check(rig), check_warnings(rig, source)
        self.rig_source, self.rig = source, with_delays(rig, self.check)

    def _take_over(self, runs: list[tuple[Path, dict[str, Any]]], changes: dict[str, Any]) -> None:
        same_session = [(path, info) for path, info in runs if info["session"] == self.session]
        who = f"participant '{self.participant}', session '{self.session}'"
        if not same_session:
            raise InputError(f"There is no run of {who} in {self.out} to resume.")
        self._resumed, info = same_session[-1]
        if info["finished"]:
            raise InputError(f"The last run of {who} is finished. Start a new one, without resume.")
        self.psyexp = resuming.psyexp_to_resume(self.experiment, self._resumed, self.warnings)
        self.first_eeg = resuming.first_eeg(self._resumed, info)
        if self.first_eeg and not self.rig.eeg:
            raise InputError("This run began with EEG. Put the table [eeg] back into the rig file.")
        planned = info["settings"] | info.get("planned_settings", {})
        self.settings = resuming.settings_to_resume(self.experiment, planned)
        self.seed, self._previous = info["seed"], info.get("previous", {})
        changes.pop("analysis", None)
        asked = self.experiment.check_settings(merge(self.settings.model_dump(), changes))
        if asked != self.settings or self.preset not in (None, info.get("preset")):
            raise InputError("A resumed run keeps its own settings. Leave out --set and --preset.")

    def _check_disk(self) -> None:
        existing = next((path for path in (self.out, *self.out.parents) if path.is_dir()), None)
        if existing is None:
            raise InputError(f"Cannot reach {self.out}. Connect its drive, or choose another.")
        free_gb = shutil.disk_usage(existing).free / 1e9
        if free_gb < self.rig.recorder.min_free_gb:
            raise InputError(
                f"{existing} has {free_gb:.1f} GB free, and the rig asks for "
                f"{self.rig.recorder.min_free_gb:g} (recorder.min_free_gb). Free some space."
            )


def _has_trials(run: Path) -> bool:
    try:
        return len(newest(run / "trials.csv").read_bytes().strip().splitlines()) > 1
    except OSError:
        return False
