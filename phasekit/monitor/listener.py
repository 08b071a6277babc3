"""Receive the EEG and the run's status for the monitor. Either may start or stop at any time."""

import threading
from dataclasses import dataclass

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData, PhasekitError
from phasekit.core.signals.electrodes import REMEDIES, electrode_states
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Virtual
from phasekit.hardware.streams import lsl, status
from phasekit.hardware.streams.eeg import Amplifier
from phasekit.simulation.lab.eeg import SyntheticEEG
from phasekit.simulation.lab.participant import VirtualParticipant

JUDGED_S = 5.0
_SEARCH_S = 1.5
_SILENT_S = 5 * status.REPEAT_S
_RECENT_TRIALS, _DROPPING_TRIALS = 20, 5


class LiveEEG:
    """The amplifier's EEG channels, not re-referenced, as that would hide a flat one."""

    def __init__(self, rig: Rig) -> None:
        assert rig.eeg is not None
        changes = {"reference": None} | ({"timeout_s": _SEARCH_S} if rig.virtual else {})
        self._amplifier = Amplifier(rig.eeg.model_copy(update=changes), rig.eeg_sensors)
        self.inlet, described = self._amplifier.inlet, self._amplifier.description
        self._rows = described.eeg_rows
        self.labels = [described.labels[row] for row in self._rows]
        self.name, self.sfreq = self.inlet.name, self.inlet.sfreq
        self.notes = [self._amplifier.unit_fault] if self._amplifier.unit_fault else []

    def latest(self, seconds: float) -> Array:
        """Return up to so many seconds of channels × samples; none once the stream has stalled."""
        self._amplifier.poll()
        history = self._amplifier.history
        start_lsl = np.inf if self.inlet.stalled else history.newest_lsl - seconds
        return history.since(start_lsl).data[self._rows]


class PreviewEEG:
    """Simulated EEG to show while no run is on in the virtual lab. It is not streamed."""

    name = "simulated EEG, until a run starts in the virtual lab"

    def __init__(self, config: Virtual) -> None:
        self.labels = [label for label in VirtualParticipant.channels if "EOG" not in label]
        self._source = SyntheticEEG(config, self.labels, np.random.default_rng(0))
        self.sfreq, self._start_lsl = config.sfreq, lsl.now() - 60
        self.notes = ["No run is on in the virtual lab, so this EEG is simulated here."]

    def latest(self, seconds: float) -> Array:
        end = round((lsl.now() - self._start_lsl) * self.sfreq)
        return self._source.samples(np.arange(end - round(seconds * self.sfreq), end))


def open_eeg(rig: Rig) -> LiveEEG | PreviewEEG:
    """Connect to the rig's amplifier. The virtual one streams only during a run."""
    try:
        return LiveEEG(rig)
    except PhasekitError:
        if rig.virtual is None:
            raise
        return PreviewEEG(rig.virtual)


@dataclass(frozen=True)
class Notice:
    """A message for the experimenter. It is `urgent` if something is wrong right now."""

    text: str
    remedy: str = ""
    urgent: bool = True


class Listener:
    """Holds the newest EEG and run status. `update` never waits, as a thread does the connecting.

    Attributes
    ----------
    eeg, run
        The EEG and the last status of the run; None until there is one.
    states
        Each electrode's state; empty while there is too little EEG to tell.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.eeg: LiveEEG | PreviewEEG | None = None
        self.run: status.RunStatus | None = None
        self.states: dict[str, str] = {}
        self._eeg_fault = "Looking for the EEG stream." if rig.eeg else ""
        self._search: threading.Thread | None = None
        self._resolver = lsl.library().ContinuousResolver("type", status.STREAM_TYPE)
        self._status: status.StatusInlet | None = None
        self._heard_lsl, self._n_runs = 0.0, 0

    def update(self) -> None:
        """Find what is missing, take in the run's status, and judge the electrodes."""
        eeg = self.eeg
        connected = isinstance(eeg, LiveEEG) and not eeg.inlet.lost
        if self._rig.eeg and not connected and not (self._search and self._search.is_alive()):
            self._search = threading.Thread(target=self._connect, daemon=True)
            self._search.start()
        try:
            self.states = (
                electrode_states(eeg.latest(JUDGED_S), eeg.sfreq, eeg.labels) if eeg else {}
            )
        except NotEnoughData:
            self.states = {}
        self._follow_run()

    def notices(self) -> list[Notice]:
        """Return what the experimenter should know, the most pressing first."""
        run, eeg, found = self.run, self.eeg, []
        running = run is not None and not run.ended
        if run and running and lsl.now() - self._heard_lsl > _SILENT_S:
            found.append(Notice("The run does not answer.", "Look at the stimulus computer."))
        elif run and running and run.paused:
            found.append(Notice("The run is paused.", run.paused))
        if self._n_runs > 1:
            remedy = "Name this booth's amplifier under [eeg] in the rig file."
            found.append(Notice(f"{self._n_runs} runs are on the network.", remedy))
        if isinstance(eeg, LiveEEG) and eeg.inlet.stalled and (running or not self._rig.virtual):
            found.append(Notice("The EEG has stopped.", "Check the amplifier and its program."))
        elif eeg is None and self._eeg_fault:
            found.append(Notice("There is no EEG.", self._eeg_fault))
        elif isinstance(eeg, LiveEEG):
            found += [Notice("The EEG's size is odd.", note) for note in eeg.notes]
        for state, remedy in REMEDIES.items():
            if labels := [label for label in self.states if self.states[label] == state]:
                found.append(Notice(f"{state.capitalize()}: {', '.join(labels)}.", remedy))
        if run:
            recent = run.trials[-_RECENT_TRIALS:]
            if (n := sum(point.dropped_frames > 0 for point in recent)) >= _DROPPING_TRIALS:
                text = f"Frames were dropped in {n} of the last {len(recent)} trials."
                found.append(Notice(text, "Close other programs on the stimulus computer."))
            for alert in reversed(run.alerts):
                is_recent = alert.trial > run.n_trials - _RECENT_TRIALS
                found.append(Notice(f"Trial {alert.trial}: {alert.text}", alert.remedy, is_recent))
        return found

    def _connect(self) -> None:
        try:
            self.eeg = LiveEEG(self._rig)
        except PhasekitError as error:
            self._eeg_fault = str(error)
            if self._rig.virtual and not isinstance(self.eeg, PreviewEEG):
                self.eeg = PreviewEEG(self._rig.virtual)

    def _follow_run(self) -> None:
        """Follow the run that uses our amplifier, or else the only run that has no EEG."""
        runs = self._resolver.results()
        if self._rig.eeg:
            ours = status.eeg_key(self.eeg.inlet) if isinstance(self.eeg, LiveEEG) else None
            runs = [r for r in runs if r.name() == ours] or [
                r for r in runs if r.name() == status.STREAM_TYPE
            ]
        if self._status and self._status.lost:  # It stays among the results for a few seconds.
            runs = [r for r in runs if r.uid() != self._status.uid]
        self._n_runs = len(runs)
        if len(runs) == 1 and (self._status is None or self._status.uid != runs[0].uid()):
            self._status = status.StatusInlet(runs[0])
        if self._status and (newest := self._status.pull()):
            self.run, self._heard_lsl = newest, lsl.now()
