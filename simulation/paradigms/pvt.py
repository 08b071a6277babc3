"""Simulated PVT runs: reaction time follows the phase of a frontal rhythm at the light's onset."""

from typing import Any

import numpy as np
from pydantic import Field

from phasekit.core.arrays import Array
from phasekit.core.design.settings import Model
from phasekit.simulation import signals
from phasekit.simulation.lab.participant import VirtualParticipant
from phasekit.simulation.studies.cohort import SimulatedRun
from phasekit.simulation.studies.difficult import Habits
from phasekit.simulation.studies.nulls import add_at
from phasekit.simulation.studies.xdf_writer import Stream

EFFECT_MS = 40.0
FAST_PHASE_DEG = 40.0
FATIGUE_MS_PER_MIN = 2.0
FALSE_START_SHARE = 0.02
BREAK_S = 10.0
REFRESH_HZ = 144.0

TRIALS_SETTING = "block_s"
DIFFICULT = ("anticipates", "dozes")
# Short waits give the paper's number of clean trials in a fifth of the EEG.
QUICK = {
    "practice_trials": 0,
    "n_blocks": 1,
    "block_s": 240,
    "wait_min_s": 1,
    "wait_max_s": 3,
    "simulation": {"channels_per_side": 1, "sfreq": 100},
    "analysis": {"n_permutations": 2000},
}
PUBLISHED = (
    0.5,
    "The text of Mentzelopoulos et al. (2023) gives no size in milliseconds. This is about the "
    "smallest effect that their 15 participants show in most studies, without the controls.",
)
_AFTER = "within 0.3 s after the target, and is larger before a fast response."
NULLS = {
    "transient": f"A brief potential of 20 µV arises {_AFTER}",
    "step": f"The EEG steps by 20 µV {_AFTER}",
    "trend": "A slow potential builds up during the wait, more steeply before a fast response, "
    "and responses are faster after a long wait.",
    "power": "Reaction time follows the amplitude of the rhythm, and not its phase.",
    "evoked": "The target evokes a burst at the rhythm's frequency, larger before a fast "
    "response, and the key press evokes another.",
    "eyes": "The eyes drift slowly at random, and responses are slower when they are far off.",
    "drift": "Reaction time, the EEG's baseline and the wait's slow potential wander together.",
}


class Options(Model):
    """Settings of the simulation, changed with `--set simulation.NAME=VALUE`."""

    eeg: bool = True
    channels_per_side: int = Field(16, ge=1, le=64)
    sfreq: float = Field(128, ge=100, le=2000)
    rhythm_hz: float = Field(5.8, ge=2, le=32)
    lag_ms: float = Field(18.6, ge=0, le=200)
    lag_sd_ms: float = Field(5.3, ge=0, le=50)
    other_rhythms_uv: float = Field(6, ge=0)
    motor_uv: float = Field(0, ge=0)


def describe(effect: float, options: Options) -> str:
    if not effect:
        return "Planted: nothing. Reaction time does not depend on the phase of any rhythm."
    return (
        f"Planted: reaction time swings by ± {effect * EFFECT_MS:g} ms with the phase of a "
        f"{options.rhythm_hz:g} Hz rhythm, and is fastest at {FAST_PHASE_DEG:g}°."
    )


class Participant(VirtualParticipant):
    """Presses after the dot, sooner or later by the true phase, and now and then before it."""

    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        super().on_marker(name, time_lsl, trial)
        if name == "fixation" and _starts_early(self.habits, self.rng):
            self.lab.press("response", time_lsl + trial.wait_s * self.rng.uniform(0.1, 0.8))
        elif name == "target" and not self.habits.does("dozes"):
            light_lsl = self.lab.light_lsl(time_lsl)
            phase_deg = self.lab.true_phase_deg(light_lsl)
            self.lab.press("response", light_lsl + _rt_s(0.28, phase_deg, self.effect, self.rng))


def _starts_early(habits: Habits, rng: np.random.Generator) -> bool:
    return rng.random() < FALSE_START_SHARE or habits.does("anticipates")


def _rt_s(usual_s: float, phase_deg: float, effect: float, rng: np.random.Generator) -> float:
    """Draw an ex-Gaussian reaction time. One in 30 is a lapse."""
    rt_s = rng.normal(usual_s, 0.022) + rng.exponential(0.035)
    shift_s = -effect * EFFECT_MS / 1000 * np.cos(np.radians(phase_deg - FAST_PHASE_DEG))
    lapse_s = 0.2 + rng.exponential(0.6) if rng.random() < 1 / 30 else 0.0
    return max(rt_s + shift_s + lapse_s, 0.03)


def simulate(run: SimulatedRun) -> None:
    s, options, rng = run.protocol.settings, run.options, run.rng
    longest_trial_s = s.wait_max_s + s.response_timeout_s + s.blank_s
    # Each wait is rounded to whole frames, which a fifth more time covers at any setting.
    most_s = s.n_blocks * (1.2 * s.block_s + longest_trial_s + BREAK_S) + BREAK_S
    if n_practice := getattr(s, "practice_trials", 0):  # An old fork has none.
        most_s += s.practice_rounds * (n_practice * (longest_trial_s + 0.1) + BREAK_S)
    rhythm = signals.rhythm(
        round(most_s * options.sfreq),
        options.sfreq,
        rng,
        peak_hz=options.rhythm_hz,
        amplitude_uv=6.0,
        drift_hz=0.04 * options.rhythm_hz,
        waxing=0.3,
    )
    usual_s, now_s, block_start_s = rng.normal(0.26, 0.02), 0.0, 0.0
    lights_s, presses_s, timings_s = [], [], []
    rival, gaze = run.rival, np.zeros(len(rhythm))
    if rival.name == "eyes":
        gaze = signals.slow_noise(len(rhythm), options.sfreq, rival.rng, scale_s=2.0)
    for trial in run.trials():
        if trial.new_block:
            block_start_s = now_s = now_s + BREAK_S
        flip_s = now_s + round(trial.wait_s * REFRESH_HZ) / REFRESH_HZ
        light_s = flip_s + max(rng.normal(options.lag_ms, options.lag_sd_ms), 0) / 1000
        sample = round(light_s * options.sfreq)
        phase_deg = np.angle(rhythm[sample], deg=True)
        fatigue_s = FATIGUE_MS_PER_MIN / 1000 * (flip_s - block_start_s) / 60
        slowing = {
            "power": 3 * np.log(abs(rhythm[sample]) / 6),
            "trend": 1 - 2 * trial.wait_s / s.wait_max_s,
            "eyes": abs(gaze[sample]),
        }.get(rival.name, float(rival.drift(light_s)))
        press_s = light_s + _rt_s(usual_s + fatigue_s + 0.04 * slowing, phase_deg, run.effect, rng)
        if run.habits.does("dozes"):
            press_s += s.response_timeout_s
        timings_s.append((now_s, light_s, press_s))
        answered = press_s - flip_s < s.response_timeout_s
        off_s = min(press_s, flip_s + s.response_timeout_s)
        early = _starts_early(run.habits, rng)
        run.mark(run.START_S + now_s, "fixation", s.fixation_code, s.fixation_pulse_ms)
        if early:
            run.mark(run.START_S + rng.uniform(now_s, flip_s), "false_start")
        run.mark(run.START_S + flip_s, "target", s.target_code, s.target_pulse_ms)
        if answered:
            run.mark(run.START_S + press_s, "response", s.response_code, s.response_pulse_ms)
            presses_s.append(press_s)
        run.record(
            fixation_lsl=run.START_S + now_s,
            onset_lsl=run.START_S + flip_s,
            light_lsl=run.START_S + light_s,
            light_lag_s=light_s - flip_s,
            light_duration_s=off_s - flip_s,
            response_lsl=run.START_S + press_s if answered else None,
            false_starts=int(early),
            button="response" if answered else None,
            dropped_frames=0,
        )
        lights_s.append(light_s)
        now_s = off_s + s.blank_s
    if options.eeg:
        wave = rhythm.real[: round((now_s + BREAK_S) * options.sfreq)]
        labels = [f"{side}{n + 1}" for side in "LR" for n in range(options.channels_per_side)]
        wave = wave + _rival_uv(run, np.array(timings_s), len(wave)) + 15 * gaze[: len(wave)]
        real = run.real_eeg(["F3", "F4"], len(wave), options.sfreq)
        data = _arrays(wave, lights_s, presses_s, options, rng, real)
        run.save_recording([Stream("EEG", data, options.sfreq, run.START_S, labels)])


def _rival_uv(run: SimulatedRun, timings_s: Array, n_samples: int) -> Array:
    """Return what a hard null adds to the EEG. `timings_s` is trials × (cross, light, press)."""
    rival, sfreq = run.rival, run.options.sfreq
    trace = 30 * rival.drift(np.arange(n_samples) / sfreq)
    if not rival.name or not len(timings_s):
        return trace
    crosses, lights, presses = np.ceil(timings_s.T * sfreq)
    rts_s = timings_s[:, 2] - timings_s[:, 1]
    readiness = np.clip(1 - (rts_s - np.median(rts_s)) / 0.08, 0, 2)
    lags_s = np.arange(round(0.6 * sfreq)) / sfreq
    if rival.name in ("transient", "step"):
        add_at(trace, lights, 20 * rival.course(lags_s, 0.05, 0.3), readiness)
    elif rival.name == "evoked":
        burst = 20 * rival.burst(lags_s, run.options.rhythm_hz, 0.1, 0.2)
        add_at(trace, lights, burst, readiness)
        add_at(trace, presses - round(0.1 * sfreq), burst)
    elif rival.name in ("trend", "drift"):
        slopes_uv_s = -5 * (readiness if rival.name == "trend" else 1 - rival.drift(lights / sfreq))
        for cross, press, slope in zip(crosses, presses, slopes_uv_s, strict=True):
            add_at(trace, cross, slope * np.arange(press - cross) / sfreq)
    return trace


def _arrays(
    rhythm_uv: Array,
    lights_s: list[float],
    presses_s: list[float],
    options: Options,
    rng: np.random.Generator,
    real: Array | None,
) -> Array:
    """Return two small frontal arrays. Electrodes so close share most of what they record.

    `real` is real EEG for the left and the right array, which then stands in for the noise.
    """
    n, sfreq, per_side = len(rhythm_uv), options.sfreq, options.channels_per_side
    if real is None:
        shared, *sides = signals.pink_noise(3, n, sfreq, rng, sd_uv=6.0)
    else:
        shared, sides = np.zeros(n, np.float32), list(real)
    shared += rhythm_uv + signals.blinks(n, sfreq, rng)
    # A slower and a faster rhythm with no bearing on behaviour, which the analysis must pass over.
    for ratio in (0.7, 1.36) if real is None else ():
        peak_hz, size_uv = ratio * options.rhythm_hz, options.other_rhythms_uv
        shared += signals.rhythm(n, sfreq, rng, peak_hz=peak_hz, amplitude_uv=size_uv).real
    t = np.arange(round(0.4 * sfreq)) / sfreq
    evoked = -6 * np.sin(2 * np.pi * 5 * t) * np.hanning(len(t))
    motor = -options.motor_uv * np.hanning(round(0.2 * sfreq))
    for times_s, shape in ((lights_s, evoked), (np.array(presses_s) - 0.1, motor)):
        add_at(shared, np.multiply(times_s, sfreq), shape)
    data = signals.pink_noise(2 * per_side, n, sfreq, rng, sd_uv=3.0)
    data[:per_side] += shared + sides[0]
    data[per_side:] += shared + sides[1]
    burst = round(0.5 * sfreq)
    for start in rng.integers(n - burst, size=rng.poisson(n / sfreq / 30)):
        data[:, start : start + burst] += np.diff(rng.normal(0, 12, (len(data), burst + 1)))
    return data
