"""The session, which holds the devices, the protocol and the run folder of one run."""

import atexit
import contextlib
import logging
import pkgutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from phasekit.components.compat import keys
from phasekit.components.session import sound
from phasekit.components.session.events import EventLog
from phasekit.components.session.launch import Launch
from phasekit.components.session.repeated_ids import Experimenter, settle_ids
from phasekit.components.session.screen import Screen
from phasekit.components.session.storage import Storage
from phasekit.components.session.supervisor import Supervisor
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.protocol import Trial
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.files.tables import Row
from phasekit.core.terminal import UNLABELLED
from phasekit.hardware.devices import Devices
from phasekit.hardware.streams import lsl
from phasekit.hardware.timing.controller import Controller
from phasekit.hardware.timing.messages import Delay

logger = logging.getLogger(__name__)

# Loaded by name: the virtual lab plugs in, and real rigs never import it.
_VIRTUAL_LAB = "phasekit.simulation.lab.lab:VirtualLab"
_RETRY_S = 1.0


class Session:
    """Open a rig and record one run. Every component takes the session as its first argument.

    Builder makes it for you, under the name `session`. In Coder, use it in a `with` block: attach
    the window if there is one, make the components, call `begin`, and then call `save_trial` after
    each trial. Leaving the block closes the devices.

    Parameters
    ----------
    experiment : Experiment or str
        The experiment, or just a name for the data. With a name, `settings.toml` and `protocol.py`
        are used if the current folder has them.
    participant : str
        The participant's ID, which becomes part of the run folder's path.
    session : str
        The session's ID.
    rig : str or Path, optional
        A rig file, or `"virtual"` for the virtual lab. The default is `$PHASEKIT_RIG`, or else the
        first `rig.toml` in the experiment's folder, the current folder and `~/.phasekit`.
    out : str or Path, optional
        The study folder. The default is `data` in the experiment's folder.
    preset : str, optional
        One or more presets of `settings.toml`, with commas between them.
    overrides : mapping, optional
        Settings to change, by name. The tables `rig` and `virtual` change the rig.
    seed : int, optional
        The seed of all random choices. By default a new one is drawn and saved.
    resume : bool
        Continue this participant's and session's last run, at its next trial.
    replay : Replay, optional
        A recording for the virtual amplifier to stream, as `phasekit run --eeg` gives it.
    pilot : bool
        Mark the run as a try-out, which analyses leave out.
    repeat : bool
        The participant repeats this session on purpose, so do not ask or warn about it.
    experimenter : Experimenter, optional
        Whom to ask if this participant and session exist already. With nobody to ask, phasekit
        gives a warning.

    Attributes
    ----------
    settings : Model
        The checked settings.
    protocol : BaseProtocol or None
        The experiment's protocol, if it has one.
    trial : Trial or None
        The current trial, whose values are attributes such as `trial.block`. It is None after the
        last trial, and if there is no protocol.
    rig, devices
        The checked rig file, and the open devices.
    screen : Screen or None
        The window's timing, once `attach` has been called.
    warnings, refusals : list of str
        What `begin` will tell the experimenter, and why it will refuse to start.

    Raises
    ------
    InputError
        If the IDs, the settings or the rig file are wrong.
    DeviceError
        If a device of the rig is missing.

    Examples
    --------
    Record one trial in the virtual lab, with no window:

    >>> from phasekit.components import Marker, Session
    >>> with Session("my_study", participant="01", rig="virtual") as session:
    ...     marker = Marker(session, column="onset_lsl")
    ...     session.begin()
    ...     marker.start("go", when="now")
    ...     next_trial = session.save_trial(colour="red")
    >>> (session.folder.path / "trials.csv").is_file()
    True
    """

    def __init__(
        self,
        experiment: Experiment | str,
        *,
        participant: str,
        session: str = "1",
        rig: str | Path | None = None,
        out: str | Path | None = None,
        preset: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        seed: int | None = None,
        resume: bool = False,
        replay: Any = None,
        pilot: bool = False,
        repeat: bool = False,
        experimenter: Experimenter | None = None,
    ) -> None:
        if isinstance(experiment, str):
            experiment = Experiment(Path.cwd() / f"{experiment}.psyexp")
        out = Path(out or experiment.folder / "data")
        start = (experiment, participant, session, rig, out, preset, overrides or {}, seed, resume)
        launch = Launch(*start, pilot=pilot, repeat=repeat)
        self.launch = launch = settle_ids(launch, experimenter) if experimenter else launch
        self.settings: Any = launch.settings
        self.protocol, self.rig = launch.protocol, launch.rig
        self.trial: Trial | None = self.protocol.next_trial() if self.protocol else None
        self.lab: Any = None
        self.screen: Screen | None = None
        self.on_begin: list[Callable[[], object]] = []
        self.before_save: list[Callable[[], None]] = []
        self.extra_columns: Callable[[], Row] = dict
        self.amend: list[Callable[[Row], None]] = []  # Each may change a row before it is scored.
        self.components: list[Any] = []
        self.responses: Any = None  # A Builder script's stock response components.
        self.warnings: list[str] = list(launch.warnings)
        self.refusals: list[str] = []
        self._n_saved = len(launch.finished_trials)
        self._row: Row = {}
        self._deferred: list[Callable[[], bool]] = []
        self._folder: RunFolder | None = None
        self._storage: Storage | None = None
        self._supervisor: Supervisor | None = None
        self.cleanup = contextlib.ExitStack()
        atexit.register(self.close)
        try:
            self._open_devices(replay)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type is None:
            self.finish()
        self.close()

    @property
    def began(self) -> bool:
        return self._folder is not None

    @property
    def folder(self) -> RunFolder:
        """The run folder. Its `path` is where the data go. Reading this calls `begin`."""
        self.begin()
        assert self._folder is not None
        return self._folder

    @property
    def events(self) -> EventLog:
        """The log of the run's events, which `events.csv` stores. Reading this calls `begin`."""
        self.begin()
        return self._events

    def attach(self, win: Any) -> Screen:
        """Set a window up for the rig's monitor. From now on, each flip polls the devices.

        Parameters
        ----------
        win : psychopy.visual.Window
            The open window.

        Returns
        -------
        Screen
            The window's timing: `frames(ms)` turns milliseconds into whole frames, `refresh_hz` is
            the refresh rate, and `flip_lsl` is the time of the last flip.
        """
        keys.choose_backend(virtual=bool(self.rig.virtual))
        self.screen = Screen(win, self.rig)
        if self.lab:
            self.lab.attach(self.screen)
        self.screen.after_flip.append(self.poll)
        # A script may flip again after the devices have closed, as Builder's does to quit.
        self.cleanup.callback(self.screen.after_flip.clear)
        return self.screen

    def begin(self) -> None:
        """Make the run folder and start recording. Call it after the components are made.

        Raises
        ------
        DeviceError
            If a device is in a state that would spoil the data.
        """
        if self.began:
            return
        if self.refusals:
            raise DeviceError(" ".join(self.refusals))
        self.warnings += sound.warnings() + keys.warnings() + self.launch.id_warnings()
        self._warn()
        rig = self.lab.description if self.lab else self.rig.model_dump(mode="json")
        self._folder = folder = self.launch.make_folder(rig)
        logger.debug("The run begins, in %s.", folder.path)
        self._events = EventLog(self.devices, folder)
        self._events.trial = self._n_saved + 1
        self._storage = Storage(folder, self._events, self.devices)
        self.cleanup.callback(self._storage.close, self.rig.recorder.enabled)
        markers = self.devices.controller.marker_uid
        self._events.listeners.append(lambda *_: self.devices.count_recorded(markers, 1))
        self._storage.start()
        self._note_devices()
        self._supervisor = Supervisor(self)
        if self.lab:
            self.lab.begin(self)
        for callback in self.on_begin:
            callback()
        if self.screen:
            self.screen.begin_trial()

    def add(self, **columns: Any) -> None:
        """Add columns to the current trial's row of `trials.csv`.

        Parameters
        ----------
        **columns
            The value of each column, by its name.
        """
        self._row.update(columns)

    def defer(self, task: Callable[[], bool]) -> None:
        """Call `task` at each poll until it returns True. The trial is not saved before that."""
        self._deferred.append(task)

    def poll(self) -> None:
        """Take in what the devices have sent. With a window attached, each flip does this."""
        if self.lab:
            self.lab.poll()
        self.devices.poll()
        if self._supervisor:
            self._supervisor.outlet.repeat()
        tasks, self._deferred = self._deferred, []
        self._deferred += [task for task in tasks if not task()]

    def wait(self, seconds: float = float("inf"), until: Callable[[], Any] = bool) -> None:
        """Wait without flipping the window, and keep polling the devices.

        Parameters
        ----------
        seconds : float
            The longest time to wait, in seconds. By default there is no limit.
        until : callable, optional
            A function with no arguments, such as `button.poll`. Waiting ends when it returns True.
        """
        deadline_lsl = lsl.now() + seconds
        while True:
            self.poll()
            if until() or lsl.now() >= deadline_lsl:
                return
            time.sleep(0.001)

    def save_trial(self, **columns: Any) -> Trial | None:
        """Score the current trial, write it to `trials.csv`, and go on to the next.

        If a device has failed or the disk is full, this pauses until the fault is mended.

        Parameters
        ----------
        **columns
            More columns for this trial, as for `add`.

        Returns
        -------
        Trial or None
            The next trial. None after the last one, and if there is no protocol.
        """
        for callback in self.before_save:
            callback()
        self.wait(until=lambda: not self._deferred)
        planned: Row = self.trial or {}
        extras = {k: v for k, v in self.extra_columns().items() if k not in planned}
        outcome, self._row = extras | self._row | columns, {}
        if self.screen:
            outcome["dropped_frames"] = self.screen.dropped_frames
        for amend in self.amend:
            amend(outcome)
        self._n_saved += 1
        if self.protocol:
            row = self.protocol.record(outcome)
            self.trial = self.protocol.next_trial()
        else:
            row = {"trial": self._n_saved, "stage": "main", "block": 1} | outcome
        with contextlib.suppress(OSError):  # The row is kept, and the pause below tries again.
            self.folder.add_trial(row)
        assert self._supervisor is not None
        self._supervisor.add_trial(row)
        self.events.trial = self._n_saved + 1
        self._supervisor.pause_for_alerts()
        self.pause_while_faulty()
        return self.trial

    @property
    def has_unsaved_data(self) -> bool:
        return bool(self._row or self._deferred)

    def pause_while_faulty(self) -> None:
        """Pause and tell the experimenter while a disk, the recorder or a device is at fault."""
        self.begin()
        assert self._storage is not None
        told = None
        while fault := self._storage.fault(self.protocol.notes if self.protocol else {}):
            if fault != told:
                logger.warning("Paused: %s", fault, extra=UNLABELLED)
                self.events.log("pause", told := fault)
                self._tell_monitor(fault)
            retry_lsl = lsl.now() + _RETRY_S
            while self.screen and lsl.now() < retry_lsl:
                self.screen.show(f"Paused\n\n{fault}\n\nThe run goes on by itself. Escape ends it.")
            self.wait(retry_lsl - lsl.now())
        if told:
            self.events.log("resume")
            self._tell_monitor("")
        if self.screen:
            self.screen.begin_trial()

    def finish(self) -> None:
        """Mark the run as finished, unless the protocol has trials left."""
        if self.trial is None:
            self.folder.finish()

    def close(self) -> None:
        """Turn the LED off, close the recording and end the helper processes."""
        atexit.unregister(self.close)
        self.cleanup.close()

    def _open_devices(self, replay: Any) -> None:
        if replay and not (self.rig.virtual and self.rig.eeg):
            raise InputError("Only the virtual amplifier replays a recording: use --rig virtual.")
        if self.rig.virtual:
            lsl.stay_on_this_computer()
            self.lab = pkgutil.resolve_name(_VIRTUAL_LAB)(self.launch, replay)
            self.cleanup.callback(self.lab.close)
        self.cleanup.callback(self._check_recordings)  # After the timing process has closed them.
        controller = Controller()
        self.cleanup.callback(controller.close)
        if self.lab:
            self.rig = self.lab.start()
        known: dict[str, Any] = {"check": self.launch.check, "first_eeg": self.launch.first_eeg}
        self.devices = Devices(controller, self.rig, self.lab and self.lab.start_daq, **known)
        self.cleanup.callback(self.devices.close)
        if eeg := self.devices.eeg:
            self.refusals += filter(None, (eeg.clock_fault(), eeg.unit_fault))
            for remark in eeg.description.remarks:
                logger.info("Note: %s", remark)
        if self.rig.daq and self.rig.daq.always_record:
            self.devices.open_daq()

    def _check_recordings(self) -> None:
        if self._storage:
            self._storage.check_recordings()

    def _tell_monitor(self, paused: str) -> None:
        if self._supervisor:
            self._supervisor.publish(paused)

    def _warn(self) -> None:
        self.warnings += self.screen.warnings if self.screen else []
        for warning in self.warnings:
            logger.warning(warning)
        if self.warnings and self.screen and not self.lab:
            while not keys.take_presses(["space"]):
                self.screen.show("\n\n".join([*self.warnings, "Space goes on. Escape ends."]))

    def _note_devices(self) -> None:
        notes: dict[str, Any] = {
            "timing_priority": self.devices.controller.priority,
            "start_warnings": self.warnings,
        }
        if self.screen:
            notes["refresh_hz"] = self.screen.refresh_hz
        if backend := sound.backend_in_use():
            notes["sound_backend"] = backend
        if (eeg := self.devices.eeg) and "eeg_stream" not in self.folder.info["notes"]:
            notes["eeg_stream"] = {"name": eeg.inlet.name, "source_id": eeg.inlet.source_id}
            notes["eeg_delay_s"] = eeg.inlet.delay_s
        self.folder.note(**notes)
        self.folder.update(check=self.launch.check)
        self.devices.controller.listen(Delay, lambda m: self.events.log("eeg_delay", m.delay_s))
        self.devices.on_eeg_lost.append(lambda last_lsl: self.events.log("eeg_lost", last_lsl))
