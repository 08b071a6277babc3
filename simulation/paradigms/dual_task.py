"""Simulated participants of the dual task.

The planted effect is two bursts of theta before each push: an early frontal one and a late
parietal one. Each is locked to the push's onset, with its own jitter from trial to trial, and
sensitivity to the Gabor follows the phase that each would have reached when the Gabor shows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from phasekit.core.arrays import Array
from phasekit.core.design.protocol import Trial
from phasekit.core.design.psychometric import Psychometric
from phasekit.core.design.settings import Model
from phasekit.core.signals.force import BASELINE_S, DIRECTIONS, PushDetector
from phasekit.simulation import force, signals
from phasekit.simulation.lab.participant import VirtualParticipant
from phasekit.simulation.studies.cohort import SimulatedRun
from phasekit.simulation.studies.difficult import Habits
from phasekit.simulation.studies.xdf_writer import Stream

TRIALS_SETTING = "block_trials"
DIFFICULT = ("swaps_keys", "guesses", "anticipates", "dozes")
QUICK = {
    "familiarisation_trials": 0,
    "example_trials": 0,
    "practice_trials": 0,
    "start_contrast": 0.04,
    "simulation": {"eeg": False, "force": False},
}
PUBLISHED = (
    0.2,
    "The text of Tomassini et al. (2017) gives no size. This is a small effect that their test "
    "finds reliably in their 17 people with 600 trials each.",
)
NULLS = {
    "transient": "Sensitivity changes once by 3 dB, briefly, within 0.2 s of the push.",
    "step": "Sensitivity changes by 3 dB within 0.2 s of the push, and stays there.",
    "plateau": "Sensitivity is changed by 3 dB for 0.24 to 0.5 s around the push.",
    "trend": "Sensitivity rises, falls or bends smoothly around the push, by about 3 dB in 0.4 s.",
    "drift": "Sensitivity (SD 2 dB) and the timing of the push (SD 0.1 s) wander together.",
}

# 45 channels, as in the paper, row by row from the front, and from left to right in a row.
_ROWS = (
    "AF3 AF4",
    "F5 F3 F1 Fz F2 F4 F6",
    "FC5 FC3 FC1 FCz FC2 FC4 FC6",
    "C5 C3 C1 Cz C2 C4 C6",
    "CP5 CP3 CP1 CPz CP2 CP4 CP6",
    "P5 P3 P1 Pz P2 P4 P6",
    "PO7 PO3 POz PO4 PO8",
    "O1 Oz O2",
)
_EEG_SFREQ, _FORCE_SFREQ = 100.0, 250.0
_FRAME_S, _LIGHT_LAG_S = 1 / 120, 0.009
_MISSED_SHARE = 0.01
_RHYTHM_HZ = 4.0
_DEPTH_DB = 1.5
_THETA_UV = 8.0
_JITTER_DEG = 45.0
# The centre and SD of each burst in seconds from the push, and the row of channels under it.
_BURSTS = ((-1.4, 0.2, 1.5), (-0.1, 0.25, 5.5))


class Options(Model):
    """Settings of the simulation, changed with `--set simulation.NAME=VALUE`."""

    eeg: bool = True
    force: bool = True  # False logs the true onsets, with no trace and no detector.
    rhythm_hz: float = Field(_RHYTHM_HZ, gt=0, le=30)


def describe(effect: float, options: Options) -> str:
    if not effect:
        return "Nothing is planted: no rhythm is locked to the push, and none bears on seeing."
    return (
        f"Planted: two {options.rhythm_hz:g} Hz bursts of {effect * _THETA_UV:g} µV, locked to the "
        f"push ({_JITTER_DEG:g}° of jitter) and centred 1.4 and 0.1 s before it. Each moves "
        f"contrast sensitivity by ± {effect * _DEPTH_DB:g} dB, and it is best at 0°."
    )


@dataclass(frozen=True)
class Observer:
    """One simulated participant's contrast sensitivity and timing."""

    seeing: Psychometric
    timing_sd: float
    rng: np.random.Generator

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Observer":
        seeing = Psychometric(0.04 * 10 ** rng.normal(0, 0.12), rng.uniform(0.11, 0.19))
        return cls(seeing, rng.uniform(0.08, 0.13), rng)

    def wait_s(self, interval_s: float) -> float:
        """Return when they push. Timing grows less exact in proportion to the interval."""
        return interval_s * self.rng.normal(0.985, self.timing_sd)

    def key(self, trial: Trial, settings: Any, gain_db: float = 0.0) -> str:
        """Return the key for their answer, with sensitivity raised by `gain_db`."""
        correct = self.rng.random() < self.seeing.p_correct(trial.contrast * 10 ** (gain_db / 20))
        clockwise = (trial.tilt_deg > 0) == correct
        return settings.key_clockwise if clockwise else settings.key_counterclockwise


class Participant(VirtualParticipant):
    """The virtual lab's participant. Sensitivity follows the push, but the EEG has no theta."""

    def __init__(self, lab: Any) -> None:
        super().__init__(lab)
        self._observer = Observer.draw(self.rng)
        self._push_lsl: float | None = None
        self._gain_db = 0.0

    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        super().on_marker(name, time_lsl, trial)
        if name == "cue_off":
            self._push_lsl, self._gain_db = None, 0.0
            if trial.direction and not self.habits.does("dozes"):
                wait_s = self._observer.wait_s(_interval_meant_s(trial, self.habits))
                self._push_lsl = self.lab.light_lsl(time_lsl) + wait_s
                self.lab.joystick.push(trial.direction, self._push_lsl)
        elif name == "gabor" and self._push_lsl:
            lag_s = self.lab.light_lsl(time_lsl) - self._push_lsl
            self._gain_db = self.effect * _DEPTH_DB * np.cos(2 * np.pi * _RHYTHM_HZ * lag_s)
        elif name == "question":
            key = self._observer.key(trial, self.settings, self._gain_db)
            self.lab.press_key(_typed(key, self.settings, self.habits), time_lsl + 0.3)


def _interval_meant_s(trial: Trial, habits: Habits) -> float:
    return trial.interval_s * (0.4 if habits.does("anticipates") else 1)


def _typed(key: str, settings: Any, habits: Habits) -> str:
    return habits.key(key, (settings.key_clockwise, settings.key_counterclockwise))


def simulate(run: SimulatedRun) -> None:
    settings, rng = run.protocol.settings, run.rng
    observer = Observer.draw(rng)
    own_phase = rng.normal(0, 0.3)
    pushes: list[tuple[float, Array]] = []
    traces: list[Array] = []
    now = run.START_S
    for trial in run.trials():
        if trial.stage == "review":
            run.record(key="space")
            continue
        began = now
        start = now + (3.0 if trial.new_block else 0) + (settings.arrow_s if trial.arrow else 0)
        row = _show(run, trial, start)
        cue_off = row["cue_off_light_lsl"]
        ends = [row.get("light_lsl", cue_off + trial.interval_s)]
        push_s, gain_db = None, 0.0
        if trial.direction and rng.random() > _MISSED_SHARE and not run.habits.does("dozes"):
            state = float(run.rival.drift(now))
            push_s = cue_off + observer.wait_s(_interval_meant_s(trial, run.habits)) + 0.1 * state
            phases = own_phase + np.radians(rng.normal(0, _JITTER_DEG, len(_BURSTS)))
            pushes.append((push_s, phases))
            turned = 2 * np.pi * run.options.rhythm_hz * (ends[0] - push_s)
            gain_db = run.effect * _DEPTH_DB * np.cos(phases + turned).sum()
            gain_db += 3 * float(run.rival.course(ends[0] - push_s, -0.2, 0.2)) + 2 * state
        if trial.direction:
            ends.append(push_s or cue_off + settings.movement_timeout_s)
        question = max(ends) + settings.question_delay_s
        n_samples = round((question + rng.uniform(0.7, 1.3) - began) * _FORCE_SFREQ)
        now = began + n_samples / _FORCE_SFREQ
        if run.options.force:
            times = began + np.arange(n_samples) / _FORCE_SFREQ
            traces.append(_force(times, trial.direction, push_s, rng))
            if trial.direction:
                during = (times >= row["cue_on_lsl"] - BASELINE_S) & (times <= question)
                row |= _detect(times[during], traces[-1][:, during], trial, settings)
        elif push_s:
            row["movement_lsl"] = push_s
        if row.get("movement_lsl"):
            run.mark(row["movement_lsl"], "movement")
        if trial.tilt_deg:
            run.mark(question, "question", 4)
            row["key"] = _typed(observer.key(trial, settings, gain_db), settings, run.habits)
            row["undone"] = False
        run.record(**row)
    streams = []
    if run.options.eeg and now > run.START_S:
        streams.append(_eeg(run, now - run.START_S, pushes))
    if traces:
        streams.append(
            Stream("Force", np.hstack(traces), _FORCE_SFREQ, run.START_S, "xy", unit="volts")
        )
    if streams:
        run.save_recording(streams)


def _show(run: SimulatedRun, trial: Trial, start: float) -> dict[str, Any]:
    """Return the flips and photodiode onsets of a trial that starts at `start`."""
    cue_off_s = trial.fixation_s + run.protocol.settings.cue_s
    flashes = [("cue_on", 1, "cue_on_", trial.fixation_s), ("cue_off", 2, "cue_off_", cue_off_s)]
    if trial.gabor_at_s:
        flashes.append(("gabor", 3, "", cue_off_s + trial.gabor_at_s))
    row: dict[str, Any] = {"dropped_frames": 0}
    for name, code, prefix, planned_s in flashes:
        flip = start + round(planned_s / _FRAME_S) * _FRAME_S
        row[f"{prefix or 'onset_'}lsl"] = flip
        row[f"{prefix}light_lsl"] = flip + run.rng.normal(_LIGHT_LAG_S, 0.0004)
        run.mark(flip, name, code)
    return row


def _force(
    times: Array, direction: str | None, push_s: float | None, rng: np.random.Generator
) -> Array:
    trace = np.array([force.resting_hand(len(times), _FORCE_SFREQ, rng) for _ in "xy"])
    if direction and push_s:
        trace += np.outer(DIRECTIONS[direction], force.push(times - push_s, *force.draw_push(rng)))
    return trace.astype(np.float32)


def _detect(times: Array, trace: Array, trial: Trial, settings: Any) -> dict[str, float]:
    detector = PushDetector(settings.onset_method, force.MIN_PUSH_V)
    push = detector.find(times, DIRECTIONS[trial.direction] @ trace)
    return {"movement_lsl": push.onset_s, "peak_force": push.peak} if push else {}


def _eeg(run: SimulatedRun, duration_s: float, pushes: list[tuple[float, Array]]) -> Stream:
    rng, n_samples = run.rng, round(duration_s * _EEG_SFREQ)
    rows = [row.split() for row in _ROWS]
    labels = [label for row in rows for label in row]
    front_to_back = np.array([i for i, row in enumerate(rows) for _ in row])
    sideways = np.concatenate([np.arange(len(row)) - (len(row) - 1) / 2 for row in rows])

    def pattern(row: float, side: float = 0.0) -> Array:
        return np.exp(-((front_to_back - row) ** 2 + (sideways - side) ** 2) / 8).astype(np.float32)

    if (data := run.real_eeg(labels, n_samples, _EEG_SFREQ)) is None:
        mixing = np.array([pattern(row, side) for row in (0, 2, 4, 6) for side in (-2, 0, 2)])
        data = mixing.T @ signals.pink_noise(len(mixing), n_samples, _EEG_SFREQ, rng)
        data += signals.pink_noise(len(labels), n_samples, _EEG_SFREQ, rng, sd_uv=3.0)
        alpha = signals.rhythm(n_samples, _EEG_SFREQ, rng, amplitude_uv=6.0).real
        data += np.outer(pattern(7), alpha.astype(np.float32))
    times = run.START_S + np.arange(n_samples) / _EEG_SFREQ
    for k, (centre_s, sd_s, row) in enumerate(_BURSTS):
        theta = np.zeros(n_samples, dtype=np.float32)
        for push_s, phases in pushes:
            near = slice(*np.searchsorted(times, push_s + centre_s + 4 * sd_s * np.array([-1, 1])))
            since = times[near] - push_s
            wave = np.cos(2 * np.pi * run.options.rhythm_hz * since + phases[k])
            theta[near] += wave * np.exp(-0.5 * ((since - centre_s) / sd_s) ** 2)
        data += np.outer(pattern(row), run.effect * _THETA_UV * theta)
    blinks = signals.blinks(n_samples, _EEG_SFREQ, rng, per_minute=8)
    data += np.outer(0.6 * pattern(-1.5), blinks)
    eog = blinks + signals.pink_noise(1, n_samples, _EEG_SFREQ, rng, sd_uv=4.0)
    kinds = ["EEG"] * len(labels) + ["EOG"]
    return Stream("EEG", np.vstack([data, eog]), _EEG_SFREQ, run.START_S, [*labels, "VEOG"], kinds)
