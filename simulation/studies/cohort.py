"""Simulated studies: whole runs, through the paradigm's own protocol and with no window.

`phasekit.simulation.paradigms.NAME`, or a study's own `simulation.py`, provides:

`Options`
    A settings model with defaults, reached by `--set simulation.NAME=VALUE`.
`simulate(run)`
    Plays one `SimulatedRun` to its end.
`describe(effect, options) -> str`
    What is planted, and how large it is.
`Participant`
    The participant of the live virtual lab; see `phasekit.simulation.lab.participant`.
`NULLS` (optional)
    What each hard null plants, by name; see `phasekit.simulation.studies.nulls`.
`DIFFICULT` (optional)
    The kinds of difficult participant that it plays; see `phasekit.simulation.studies.difficult`.
`PUBLISHED` (optional)
    The effect that matches the paper's, and a sentence on how it was matched.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.design.alerts import EEG_WINDOW_S, Alert, Watch
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.protocol import BaseProtocol, Trial
from phasekit.core.design.review import Review
from phasekit.core.design.settings import validate
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.files.tables import Row
from phasekit.core.progress import progress
from phasekit.simulation.studies.background import Background
from phasekit.simulation.studies.difficult import LOOSE_UV, Difficulties, Habits, loose_electrode
from phasekit.simulation.studies.nulls import COHORT_NULLS, EXTREME_EFFECT, Rival, check_null
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf

logger = logging.getLogger(__name__)

MAX_PARTICIPANTS = 1000
MAX_EFFECT = 10.0


@dataclass
class SimulatedRun:
    """One simulated participant's run. The function `simulate(run)` of a study plays it.

    Loop over `trials`, and call `record` once for each. Simulated time starts at `START_S`, in
    seconds on the LSL clock.

    Parameters
    ----------
    protocol : BaseProtocol
        The study's protocol. Its `settings` are the run's.
    folder : RunFolder
        Where the run is written.
    effect : float
        The size of the effect to plant, as a multiple of the usual one. 0 plants none.
    options : Model
        The simulation's own settings, as an instance of its class `Options`.
    rng : numpy.random.Generator
        The source of every random choice.
    rival : Rival
        The hard null to plant, if any.
    background : Background, optional
        Real EEG to lay the study over.
    background_index : int
        Which of those recordings this participant gets.
    habits : Habits
        How a difficult participant behaves.
    """

    START_S = 1000.0

    protocol: BaseProtocol[Any]
    folder: RunFolder
    effect: float
    options: Any
    rng: np.random.Generator
    _markers: list[tuple[float, str]] = field(default_factory=list)
    rival: Rival = field(default_factory=Rival, kw_only=True)
    background: Background | None = field(default=None, kw_only=True)
    background_index: int = field(default=0, kw_only=True)
    habits: Habits = field(default_factory=Habits, kw_only=True)

    def __post_init__(self) -> None:
        self.alerts: list[Alert] = []
        self._watch = Watch(self.protocol)
        self._unjudged: list[Row] = []
        self._ends: list[tuple[float, Row]] = []  # The time of each trial's last event.

    def real_eeg(self, labels: Sequence[str], n_samples: int, sfreq: float) -> Array | None:
        """Return labels × samples of real EEG to use in place of noise; None if none was given."""
        if self.background is None:
            return None
        return self.background.take(self.background_index, labels, n_samples, sfreq, self.rng)

    def trials(self) -> Iterator[Trial]:
        """Go through the protocol's trials. Call `record` once for each.

        Yields
        ------
        Trial
            The planned values, as attributes such as `trial.block`.
        """
        while True:
            trial = self.protocol.next_trial()
            # As in a live run, a row is judged once the protocol has chosen what follows it.
            while self._unjudged:
                self.alerts += self._watch.add_trial(self._unjudged.pop(0))
            if trial is None:
                return
            yield trial

    def record(self, **outcome: Any) -> Row:
        """Score and save the current trial.

        Parameters
        ----------
        **outcome
            The columns that a live run would measure, such as `rt_s` in seconds.

        Returns
        -------
        dict
            The row that was written to `trials.csv`.
        """
        self.habits.does("loses_electrode")  # Notes the trial in which it comes loose.
        row = self.protocol.record(outcome)
        self.folder.add_trial(row)
        self._unjudged.append(row)
        self._ends.append((self._markers[-1][0] if self._markers else self.START_S, row))
        return row

    def mark(self, time_lsl: float, name: str, code: int | None = None, value: Any = None) -> None:
        """Log an event, as a Marker does.

        Parameters
        ----------
        time_lsl : float
            The simulated time, in seconds.
        name : str
            The event's name.
        code : int, optional
            Its TTL code.
        value : object, optional
            A value to store with it in `events.csv`.
        """
        trial = self.protocol.trial.trial if self.protocol.trial else None
        ttl_lsl = time_lsl if code else None
        self.folder.add_event(time_lsl, name, trial=trial, code=code, value=value, ttl_lsl=ttl_lsl)
        self._markers.append((time_lsl, name))

    def save_recording(self, streams: Sequence[Stream]) -> None:
        """Write `recording.xdf`, with the markers so far."""
        for stream in streams:
            if stream.type == "EEG":
                self._watch_electrodes(stream)
        write_xdf(self.folder.recording, streams, sorted(self._markers))

    def _watch_electrodes(self, eeg: Stream) -> None:
        """Loosen an electrode if this participant loses one, and raise the EEG's alerts."""
        rows = [i for i in range(len(eeg.labels)) if not eeg.kinds or eeg.kinds[i] == "EEG"]
        labels, n_window = [eeg.labels[i] for i in rows], round(EEG_WINDOW_S * eeg.sfreq)
        for time_s, row in self._ends:
            end = min(round((time_s - eeg.start_s) * eeg.sfreq), eeg.data.shape[1])
            if self.habits.kind == "loses_electrode" and row["trial"] == self.habits.since_trial:
                loose = eeg.data[rows[loose_electrode(labels)], end:]
                loose += self.habits.rng.normal(0, LOOSE_UV, len(loose))
            if end >= n_window and self._watch.wants_eeg(time_s):
                window = eeg.data[rows, end - n_window : end]
                self.alerts += self._watch.add_eeg(row, time_s, window, eeg.sfreq, labels)


def nulls_of(simulator: ModuleType) -> dict[str, str]:
    """Return what each of a simulator's hard nulls plants, by name."""
    own = getattr(simulator, "NULLS", {})
    known = {
        n: text
        for n, text in COHORT_NULLS.items()
        if n != "unequal" or hasattr(simulator, "TRIALS_SETTING")
    }
    return own | {name: f"{text} {own.get(name, '')}".strip() for name, text in known.items()}


def simulate(
    what: str | Path,
    out: Path,
    *,
    participants: int,
    effect: float,
    seed: int = 0,
    preset: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    null: str | None = None,
    background: Background | None = None,
) -> list[Path]:
    """Write a study of simulated runs, as `phasekit simulate` does.

    Parameters
    ----------
    what : str or Path
        The name of one of phasekit's paradigms, a study's folder, or a `.psyexp` file.
    out : Path
        The study folder to write to.
    participants : int
        The number of participants, from 1 to 1000.
    effect : float
        The size of the planted effect, from 0 to 10, as a multiple of the simulation's usual one. 0
        plants none.
    seed : int
        The seed of all random choices.
    preset : str, optional
        One or more presets of `settings.toml`, with commas between them.
    overrides : mapping, optional
        Settings to change. The table `simulation` changes the simulation's own.
    null : str, optional
        The name of a hard null to plant as well, such as `"drift"`.
    background : Background, optional
        Real EEG to lay the study over, as `--eeg` gives it.

    Returns
    -------
    list of Path
        The run folder of each participant.

    Examples
    --------
    >>> from pathlib import Path
    >>> from phasekit.simulation import simulate
    >>> (run,) = simulate("pvt", Path("data"), participants=1, effect=1, preset="demo")
    >>> (run / "trials.csv").is_file()
    True
    """
    if not 1 <= participants <= MAX_PARTICIPANTS:
        raise InputError(f"--participants must be 1 to {MAX_PARTICIPANTS}, not {participants}.")
    if not 0 <= effect <= MAX_EFFECT:
        raise InputError(f"--effect must be 0 to {MAX_EFFECT:g}, not {effect:g}.")
    experiment = Experiment.find(what)
    module = experiment.simulation()
    changes = dict(overrides or {})
    values = dict(changes.pop("simulation", {}))
    asked = {name: values.pop(name) for name in Difficulties.model_fields if name in values}
    difficulties = validate(Difficulties, asked, "Simulation settings")
    options = validate(module.Options, values, "Simulation settings")
    settings, analysis = experiment.settings(preset, changes)
    review = Review(experiment, settings)
    settings, design = review.settings, review.details()
    shown = {name: design["settings"][name] for name in design["planned_settings"]}
    simulation = {"effect": effect, "planted": module.describe(effect, options), "seed": seed}
    if null is not None:
        null = check_null(null, nulls_of(module), experiment.paradigm)
        planted = f"{simulation['planted']} Hard null '{null}': {nulls_of(module)[null]}"
        simulation |= {"null": null, "planted": planted}
    if background is not None and not getattr(options, "eeg", True):
        raise InputError("--eeg has no use with simulation.eeg = false. Leave one of them out.")
    difficulties.check(module, experiment.paradigm, options)
    usual, first_recording = settings, int(np.random.default_rng(seed).integers(2**31))
    folders = []
    for number in progress(range(1, participants + 1), "Simulating"):
        rng = np.random.default_rng([seed, number])
        participant, run_seed = f"sim{number:02d}", int(rng.integers(2**31))
        rival = Rival(null or "", seed, number)
        if null == "unequal":
            amount = getattr(usual, module.TRIALS_SETTING) * rival.rng.uniform(0.5, 1.5)
            settings = usual.model_copy(update={module.TRIALS_SETTING: max(round(amount), 1)})
        own_effect = EXTREME_EFFECT if null == "extreme" and number == 1 else effect
        index = first_recording + number
        if background is not None:
            simulation["background"] = background.name(index)
        protocol = experiment.protocol(settings, seed=run_seed, participant=participant)
        if protocol is None:
            raise InputError(f"{experiment.folder} has no protocol.py to simulate.")
        folder = RunFolder.create(
            out,
            participant=participant,
            session="1",
            paradigm=experiment.paradigm,
            durable=False,
            simulated=True,
            seed=run_seed,
            **design | {"settings": settings.model_dump(mode="json") | shown},
            analysis=analysis,
            rig={},
            simulation=simulation | options.model_dump(mode="json"),
        )
        folder.update(study=review.study(folder.path))
        run = SimulatedRun(
            protocol,
            folder,
            own_effect,
            options,
            rng,
            rival=rival,
            background=background,
            background_index=index,
            habits=difficulties.habits(number, protocol, seed),
        )
        logger.debug("Simulating %s into %s.", participant, folder.path)
        module.simulate(run)
        folder.note(**protocol.notes)
        alerts = [alert.to_json() for alert in sorted(run.alerts, key=lambda alert: alert.trial)]
        planted_in = {"difficult": run.habits.kind, "difficult_since_trial": run.habits.since_trial}
        folder.update(alerts=alerts, simulation=folder.info["simulation"] | planted_in)
        folder.finish()
        folders.append(folder.path)
    return folders
