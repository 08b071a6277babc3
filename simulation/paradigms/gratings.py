"""Simulated participants of the drifting-grating task.

Every participant has a cueing benefit, lateralised alpha, induced gamma, and a scalp pattern for
each grating's orientation. `--effect` sets only how much the phase of one occipital rhythm
modulates the attended grating's pattern and the behaviour.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from phasekit.core.arrays import Array
from phasekit.core.design.settings import Model
from phasekit.core.files.tables import Row
from phasekit.experiments.gratings.protocol import BUTTON, CW_DEG, OTHER_SIDE
from phasekit.simulation.lab.participant import VirtualParticipant
from phasekit.simulation.signals import blinks, pink_noise, rhythm, slow_noise
from phasekit.simulation.studies.cohort import SimulatedRun
from phasekit.simulation.studies.difficult import gaze_columns
from phasekit.simulation.studies.nulls import SHAPES, add_at
from phasekit.simulation.studies.vision import threshold_factor
from phasekit.simulation.studies.xdf_writer import Stream

if TYPE_CHECKING:
    from phasekit.simulation.lab.lab import VirtualLab

TRIALS_SETTING = "trials_per_block"
DIFFICULT = ("swaps_keys", "guesses", "anticipates", "dozes", "follows_cue")
QUICK = {
    "practice_trials": 0,
    "n_blocks": 1,
    "trials_per_block": 128,
    "durations_s": [1.0],
    "duration_shares": [1.0],
    "valid_share": 1.0,
    # A stronger pattern makes up for the missing channels, so that it decodes about as well.
    "simulation": {"n_channels": 6, "sfreq": 64.0, "gaze": False, "orientation_uv": 2.2},
    "analysis": {
        "freqs_hz": [6, 8, 10, 12, 14],
        "n_shifts": 30,
        "bin_repeats": 1,
        "reject_muscle": False,
    },
}
PUBLISHED = (
    0.12,
    "Decoding then truly swings by about 1 percentage point. van Es et al. (2021) found 1.0 to "
    "1.4 points, which include what chance gives.",
)
_WITH = "0.5 to 0.9 s after onset, together with a potential of 15 µV."
NULLS = {
    "transient": f"The attended pattern changes briefly by 80%, {_WITH}",
    "step": f"The attended pattern steps by 80%, {_WITH}",
    "trend": "The attended pattern and a slow potential rise, fall or bend over the trial.",
    "power": "The attended pattern follows the amplitude of the rhythm, and not its phase.",
    "shared_source": "The rhythm has the same scalp pattern as an orientation has.",
    "evoked": "The gratings evoke a burst at the rhythm's frequency, which is larger for one "
    "orientation.",
    "eyes": "The eyes move a little towards the cue, and further for one orientation.",
    "drift": "The pattern, the rhythm and the EEG's baseline wander together over minutes.",
    "unequal": "One orientation is answered wrongly on a further quarter of its trials.",
}

# What `--effect 1` plants: the amplitude of each cosine of phase.
PATTERN_DEPTH = 0.25
RT_DEPTH_S = 0.05
SENSITIVITY_DEPTH = 0.4

# Electrodes seen from above, with the ears at x = ±1. A smaller cap keeps the first ones.
_CAP = {
    "O1": (-0.31, -0.95),
    "O2": (0.31, -0.95),
    "P3": (-0.42, -0.53),
    "P4": (0.42, -0.53),
    "Pz": (0.0, -0.5),
    "Cz": (0.0, 0.0),
    "PO7": (-0.59, -0.81),
    "PO8": (0.59, -0.81),
    "PO3": (-0.33, -0.75),
    "PO4": (0.33, -0.75),
    "Oz": (0.0, -1.0),
    "POz": (0.0, -0.75),
    "P7": (-0.81, -0.59),
    "P8": (0.81, -0.59),
    "C3": (-0.5, 0.0),
    "C4": (0.5, 0.0),
    "F3": (-0.42, 0.53),
    "F4": (0.42, 0.53),
    "Fp1": (-0.31, 0.95),
    "Fp2": (0.31, 0.95),
}
_OCCIPITAL = {"left": (-0.45, -0.85), "right": (0.45, -0.85)}
_EYES = (0.0, 1.2)
_GAZE_SFREQ = 60.0
_PLAIN_CONTRAST = 0.1  # At fixation, more contrast than this does not sharpen orientation.
_BUTTONS = tuple(BUTTON.values())
_FRAME_S = 1 / 60
_LIGHT_LAG_S = 0.012
_BREAK_S = 10.0
_MARGIN_S = 3.0
_READING_S = 0.6


class Options(Model):
    """Settings of the simulation, changed with `--set simulation.NAME=VALUE`."""

    eeg: bool = True
    gaze: bool = True
    n_channels: int = Field(len(_CAP), ge=2, le=len(_CAP))
    sfreq: float = Field(200.0, ge=64, le=2000)
    frequency_hz: float = Field(10.0, ge=2, le=30)
    source: Literal["left", "right"] = "right"
    gamma_hz: float = Field(58.0, ge=30, le=90)
    orientation_uv: float = Field(0.6, ge=0, le=100)
    gaze_bias_deg: float = Field(0.02, ge=0, le=1)


def describe(effect: float, options: Options) -> str:
    """Return a description of the planted effect."""
    always = (
        f"Each grating's orientation adds a pattern of {options.orientation_uv:g} µV RMS, and the "
        f"attended one shifts the gaze by ±{options.gaze_bias_deg:g}°."
    )
    if not effect:
        return f"{always} No phase modulates anything."
    return (
        f"{always} The {options.frequency_hz:g} Hz phase of the {options.source} occipital source "
        f"modulates the attended pattern by ±{effect * PATTERN_DEPTH:.0%}, the reaction time by "
        f"±{1000 * effect * RT_DEPTH_S:g} ms and the log sensitivity by "
        f"±{effect * SENSITIVITY_DEPTH:g}."
    )


@dataclass
class Observer:
    """Judges the rotation through Gaussian noise, which is larger on the uncued side."""

    rng: np.random.Generator
    noise_deg: float
    usual_rt_s: float

    @classmethod
    def draw(cls, rng: np.random.Generator, settings: Any = None) -> "Observer":
        """Return an observer, whose noise grows near the limit of their vision."""
        noise_deg = 2.5 * rng.lognormal(0, 0.4)
        if s := settings:
            factor = threshold_factor(s.cycles_per_deg, s.grating_x_deg, s.grating_y_deg)
            noise_deg *= max(_PLAIN_CONTRAST * factor / s.contrast, 1)
        return cls(rng, noise_deg, usual_rt_s=rng.uniform(0.5, 0.7))

    def answer(self, turn_deg: float, valid: bool, readiness: float = 0.0) -> tuple[str, float]:
        """Return the button and the reaction time. A clockwise turn is positive."""
        noise_deg = self.noise_deg * (1 if valid else 1.8) * np.exp(-SENSITIVITY_DEPTH * readiness)
        seen_deg = self.rng.normal(turn_deg, noise_deg)
        rt_s = self.usual_rt_s * self.rng.lognormal(0, 0.2) + (0.0 if valid else 0.03)
        return BUTTON["cw" if seen_deg > 0 else "ccw"], max(rt_s - RT_DEPTH_S * readiness, 0.15)


class Participant(VirtualParticipant):
    """The live participant, who keeps still in front of a virtual eye tracker."""

    def __init__(self, lab: "VirtualLab") -> None:
        super().__init__(lab)
        self.observer = Observer.draw(self.rng, self.settings)
        self.add_eye_tracker()

    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        super().on_marker(name, time_lsl, trial)
        if name in ("instructions", "break"):
            self.lab.press("right", time_lsl + _READING_S)
        elif name == "cue" and self.habits.does("follows_cue"):
            self.look(trial.cue_side, self.settings.grating_x_deg, time_lsl + 0.3, 1.0)
        elif name == "gratings" and self.habits.does("anticipates"):
            self.lab.press("right", time_lsl + 0.7 * trial.duration_s)
        elif name == "rotation" and not self.habits.does("dozes"):
            turn_deg = trial.left_turn_deg + trial.right_turn_deg
            button, rt_s = self.observer.answer(turn_deg, trial.valid)
            self.lab.press(self.habits.key(button, _BUTTONS), time_lsl + rt_s)


def simulate(run: SimulatedRun) -> None:
    """Play one run, and record its EEG and gaze."""
    options: Options = run.options
    best_phase = np.exp(2j * np.pi * run.rng.random())
    rows, source, duration_s = _play(run, best_phase)
    streams = []
    eog_uv = blinks(round(duration_s * options.sfreq), options.sfreq, run.rng, per_minute=1.5)
    if options.eeg:
        streams.append(_eeg(run, rows, source[: len(eog_uv)], best_phase, eog_uv))
    if options.gaze:
        streams.append(_gaze(run, rows, duration_s, eog_uv))
    run.save_recording(streams)


def _play(run: SimulatedRun, best_phase: complex) -> tuple[list[Row], Array, float]:
    """Return the trials' rows, the modulating rhythm (analytic) and the length of the run."""
    s: Any = run.protocol.settings
    sfreq = run.options.sfreq
    observer = Observer.draw(run.rng, s)
    rows, source, now = [], np.empty(0, complex), run.START_S + _MARGIN_S
    for trial in run.trials():
        break_s = _BREAK_S if trial.new_block and trial.block > 1 else 0.0
        now += break_s + s.iti_s
        onset = now + s.fixation_s + s.cue_s
        rotation = onset + trial.duration_s
        offset = rotation + s.after_rotation_s
        while (
            len(source) < (offset + s.response_s + s.miss_s + 2 * _MARGIN_S - run.START_S) * sfreq
        ):
            source = np.append(source, _rhythm(run, round(300 * sfreq)))
        at_rotation = source[round((rotation + _LIGHT_LAG_S - run.START_S) * sfreq)]
        readiness = run.effect * np.cos(np.angle(at_rotation / best_phase))
        turn_deg = trial.left_turn_deg + trial.right_turn_deg
        if run.rival.name == "unequal" and _clockwise(trial) and run.rival.rng.random() < 0.25:
            turn_deg = -turn_deg
        button, rt_s = observer.answer(turn_deg, trial.valid, readiness)
        button, early = run.habits.key(button, _BUTTONS), run.habits.does("anticipates")
        missed = rt_s > s.after_rotation_s + s.response_s or run.habits.does("dozes")
        looked = run.options.gaze and run.habits.looks()
        run.mark(now, "fixation", 1)
        run.mark(now + s.fixation_s, "cue", trial.cue_code)
        run.mark(onset, "gratings", trial.gratings_code)
        if early:
            run.mark(onset + 0.7 * trial.duration_s, "false_start")
        run.mark(rotation, "rotation", trial.rotation_code)
        run.mark(offset, "offset", 6)
        if not missed:
            run.mark(rotation + rt_s, "response")
        row = run.record(
            onset_lsl=onset,
            light_lsl=onset + _LIGHT_LAG_S,
            rotation_lsl=rotation,
            button=None if missed else button,
            rt_s=None if missed else rt_s,
            response_lsl=None if missed else rotation + rt_s,
            false_starts=int(early),
            dropped_frames=0,
            **gaze_columns(looked, s if run.options.gaze else None),
        )
        rows.append(row | {"looked": looked})
        end = offset + s.response_s + s.miss_s if missed else max(rotation + rt_s, offset)
        now += np.ceil((end - now) / _FRAME_S) * _FRAME_S
    return rows, source, now + _MARGIN_S - run.START_S


def _clockwise(row: Row) -> bool:
    return row[f"{row['cue_side']}_ori_deg"] == CW_DEG


def _rival_waves(run: SimulatedRun, rows: list[Row], source: Array) -> tuple[Array, Array]:
    """Return a hard null's gain on the attended pattern, and the potential that it adds."""
    rival, sfreq = run.rival, run.options.sfreq
    state = rival.drift(np.arange(len(source)) / sfreq)
    gain, potential_uv = np.exp(0.3 * state), 30 * state
    starts = [(row["light_lsl"] - run.START_S) * sfreq for row in rows]
    sizes = np.array([1.25 if _clockwise(row) else 0.75 for row in rows])
    lags_s = np.arange(round(1.3 * sfreq)) / sfreq
    if rival.name in SHAPES:
        course = rival.course(lags_s, 0.5, 0.9)
        add_at(gain, starts, 0.8 * course.clip(-1, 1))
        add_at(potential_uv, starts, 15 * course)
    elif rival.name == "evoked":
        burst = rival.burst(lags_s, run.options.frequency_hz, 0.5, 0.9)
        add_at(potential_uv, starts, 15 * burst, sizes)
    elif rival.name == "eyes":
        towards = np.array([1 if row["cue_side"] == "right" else -1 for row in rows])
        for start, size in zip(starts, towards * sizes, strict=True):
            add_at(
                potential_uv,
                start + rival.rng.uniform(0.2, 0.8) * sfreq,
                np.full(round(0.7 * sfreq), 20.0),
                size,
            )
    elif rival.name == "power":
        gain = np.abs(source) / np.abs(source).mean()
    return gain, potential_uv


def _rhythm(run: SimulatedRun, n_samples: int) -> Array:
    options = run.options
    return rhythm(n_samples, options.sfreq, run.rng, peak_hz=options.frequency_hz, amplitude_uv=6.0)


def _eeg(run: SimulatedRun, rows: list[Row], source: Array, best: complex, eog_uv: Array) -> Stream:
    options: Options = run.options
    s: Any = run.protocol.settings
    rng, sfreq, n_samples = run.rng, options.sfreq, len(source)
    labels = list(_CAP)[: options.n_channels]
    places = np.array([_CAP[label] for label in labels])

    def spread(centre: Any, width: float) -> Array:
        return np.exp(-0.5 * ((places - centre) ** 2).sum(axis=1) / width**2)

    # What each hemisphere does: alpha falls opposite the cue, and the gratings induce gamma.
    shown, cued_left = np.zeros(n_samples), np.zeros(n_samples)
    tilts = {side: np.zeros(n_samples) for side in _OCCIPITAL}
    real, whole_rhythm = run.real_eeg(labels, n_samples, sfreq), source
    if real is not None:
        # Real EEG has a rhythm of its own there, and the pattern follows the two together.
        at_source = spread(_OCCIPITAL[options.source], 0.35)
        site = at_source / (at_source @ at_source) @ real
        whole_rhythm = source + _analytic_band(site, sfreq, options.frequency_hz)
    gain = 1 + run.effect * PATTERN_DEPTH * np.cos(np.angle(whole_rhythm / best))
    rival_gain, potential_uv = _rival_waves(run, rows, whole_rhythm)
    gain *= rival_gain
    for row in rows:
        light_s = row["light_lsl"] - run.START_S
        stop = round((light_s + row["duration_s"] + s.after_rotation_s) * sfreq)
        span = slice(round((light_s + 0.05) * sfreq), stop)
        shown[span] = 1
        cued = slice(round((light_s - 0.8 * s.cue_s) * sfreq), stop)
        cued_left[cued] = 1 if row["cue_side"] == "left" else -1
        for side, tilt in tilts.items():
            sign = 1 if row[f"{side}_ori_deg"] == CW_DEG else -1
            tilt[span] = sign * (gain[span] if side == row["cue_side"] else 0.8)
    topographies, waves = [spread(_EYES, 0.6)], [eog_uv]
    if run.rival.name:
        sideways = places[:, 0] * spread(_EYES, 1.2)
        topographies.append(sideways if run.rival.name == "eyes" else spread((0, -0.85), 0.6))
        waves.append(potential_uv)
    for side, centre in _OCCIPITAL.items():
        alpha = source if side == options.source else _rhythm(run, n_samples)
        wave = alpha.real * (1 + (0.1 if side == "left" else -0.1) * cued_left)
        if run.rival.name == "drift":
            wave *= rival_gain
        if options.gamma_hz < 0.45 * sfreq:
            gamma = rhythm(
                n_samples, sfreq, rng, peak_hz=options.gamma_hz, amplitude_uv=1.5, drift_hz=3.0
            )
            wave += shown * gamma.real
        pattern = rng.standard_normal(len(labels)) * spread(centre, 0.8)
        if run.rival.name == "shared_source":
            pattern = spread(centre, 0.35)
        topographies += [spread(centre, 0.35), pattern / np.sqrt(np.mean(pattern**2))]
        waves += [wave, options.orientation_uv * tilts[OTHER_SIDE[side]]]

    smear = np.array([spread(place, 0.4) for place in places]) + np.eye(len(places))
    smear /= np.linalg.norm(smear, axis=1, keepdims=True)
    if real is None:
        data = pink_noise(len(labels) + 1, n_samples, sfreq, rng)
        data[:-1] = smear.astype(np.float32) @ data[:-1]
    else:
        data = np.vstack([real, pink_noise(1, n_samples, sfreq, rng)])
    data[:-1] += np.array(topographies, np.float32).T @ np.array(waves, np.float32)
    data[-1] = 0.5 * data[-1] + eog_uv
    kinds = ["EEG"] * len(labels) + ["EOG"]
    return Stream("EEG", data, sfreq, run.START_S, [*labels, "VEOG"], kinds)


def _analytic_band(wave: Array, sfreq: float, hz: float) -> Array:
    n_fft = fft.next_fast_len(len(wave))
    near = np.abs(fft.fftfreq(n_fft, 1 / sfreq) - hz) < 0.25 * hz
    return fft.ifft(2 * fft.fft(wave, n_fft) * near)[: len(wave)]


def _gaze(run: SimulatedRun, rows: list[Row], duration_s: float, eog_uv: Array) -> Stream:
    """Fixational drift, a bias by orientation, a few glances at the cued side, and blinks."""
    n_samples = int(duration_s * _GAZE_SFREQ)
    gaze = 0.15 * np.array(
        [slow_noise(n_samples, _GAZE_SFREQ, run.rng, scale_s=1.0) for _ in range(2)]
    )
    for row in rows:
        start = round((row["light_lsl"] - run.START_S) * _GAZE_SFREQ)
        span = gaze[0, start : start + round(row["duration_s"] * _GAZE_SFREQ)]
        span += run.options.gaze_bias_deg * (1 if _clockwise(row) else -1)
        if row["looked"]:
            span[len(span) // 2 :] += 3.5 if row["cue_side"] == "right" else -3.5
    closed = eog_uv[(np.arange(n_samples) * run.options.sfreq / _GAZE_SFREQ).astype(int)] > 50
    gaze[:, closed] = np.nan
    return Stream("Gaze", gaze, _GAZE_SFREQ, run.START_S, ["x", "y"], unit="degrees")
