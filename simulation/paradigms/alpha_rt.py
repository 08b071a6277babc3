"""Simulated participants for the closed-loop alpha experiment.

The screening and the phase check are the real ones. The trigger is not: it knows the true phase
and misses it by a stated error, which is many times faster than forecasting every chunk.
"""

from typing import Any

import numpy as np
from pydantic import Field

from phasekit.core.design.protocol import Trial
from phasekit.core.design.settings import Model
from phasekit.core.phase import DEFAULT_GATE
from phasekit.core.phase.reference import measure_onset
from phasekit.core.phase.site import Site, default_screening
from phasekit.core.signals.channels import channel_key
from phasekit.core.signals.circular import wrap_deg
from phasekit.experiments.alpha_rt.protocol import PHASE_CHECK_S
from phasekit.simulation import signals
from phasekit.simulation.studies.cohort import SimulatedRun
from phasekit.simulation.studies.reactions import (
    MEAN_RT_S,
    MODULATION_S,
    reaction_time_s,
    with_habits,
)
from phasekit.simulation.studies.xdf_writer import Stream

QUICK = {"training_trials": 0, "simulation": {"eeg": False}}
TRIALS_SETTING = "stage2_trials_per_bin"
DIFFICULT = ("anticipates", "dozes", "no_alpha")
PUBLISHED = (
    0.5,
    "Stage 2 then shows about 8 ms between the slow and the fast phase, which is what Callaway and "
    "Yeager (1960) found. Vigué-Guix et al. (2022) found no effect.",
)
NULLS = {
    "transient": "Reaction time differs by 30 ms for flashes at one moment of the wait.",
    "step": "Reaction time changes by 30 ms from one moment of the wait on.",
    "trend": "Reaction time changes smoothly with the length of the wait.",
    "power": "Reaction time follows the amplitude of alpha, and not its phase.",
    "evoked": "The flash evokes a burst of alpha, larger before a fast response, and the key "
    "press evokes another.",
    "drift": "Reaction time wanders over minutes (SD 20 ms), and carries over between trials.",
}

_BREAK_S = 5.0
_HISTORY_S = 10.0


class Options(Model):
    """Settings of the simulation, changed with `--set simulation.NAME=VALUE`."""

    eeg: bool = True
    sfreq: float = Field(default=250, ge=100, le=2000)
    trigger_sd_deg: float = Field(default=20, ge=0, le=180)
    evoked_uv: float = Field(default=6, ge=0, le=100)


def describe(effect: float, options: Options) -> str:
    """Return a description of the planted effect."""
    planted = (
        f"RT follows the cosine of alpha phase, {2000 * MODULATION_S * effect:g} ms from the "
        "fastest phase to the slowest, which differ between people."
        if effect
        else "RT does not depend on alpha phase."
    )
    return f"{planted} The trigger is given an error of SD {options.trigger_sd_deg:g}°."


def simulate(run: SimulatedRun) -> None:
    """Play one participant's run to its end."""
    settings, rng = run.protocol.settings, run.rng
    traits = {"slowest_deg": rng.uniform(-180, 180), "mean_s": rng.normal(MEAN_RT_S, 0.009)}
    brain = (_Eeg if run.options.eeg else _NoEeg)(run, peak_hz=rng.uniform(9, 11.5))
    now_s = run.START_S
    for trial in run.trials():
        if trial.new_block:
            now_s += _BREAK_S
        if trial.stage == "rest":
            outcome = _rest(run, brain, now_s)
            now_s += settings.rest_s
        else:
            outcome, now_s = _trial(run, brain, trial, now_s, traits)
        run.record(**outcome)
    brain.save(now_s + _BREAK_S)


class _NoEeg:
    """Draws at random what would be measured from the EEG. Times are on the LSL clock."""

    def __init__(self, run: SimulatedRun, peak_hz: float) -> None:
        self.run, self.peak_hz = run, peak_hz
        self.settings, self.rng = run.protocol.settings, run.rng

    def screen(self, start_s: float, end_s: float) -> tuple[float, bool]:
        """Return the peak frequency, and whether it passed."""
        return round(4 * self.peak_hz) / 4, not self.run.habits.does("no_alpha")

    def wait_for(self, phase_deg: float, armed_s: float) -> tuple[float, float]:
        """Return when the phase next comes in a burst (maybe never), and the amplitude then."""
        return armed_s + self.rng.exponential(0.6), self.rng.lognormal(3, 0.3)

    def flash(self, onset_s: float) -> None:
        """Add the response to a flash."""

    def burst(self, onset_s: float, size_uv: float) -> None:
        """Add a burst of alpha that an event evokes."""

    def check(self, onset_s: float, phase_deg: float) -> tuple[float, float]:
        """Return the phase and amplitude ratio that the online check measures."""
        return float(wrap_deg(phase_deg + self.rng.normal(0, 12))), self.rng.lognormal(0.4, 0.3)

    def save(self, end_s: float) -> None:
        """Write the recording."""


class _Eeg(_NoEeg):
    """Alpha on 1/f noise, made a few minutes at a time because a run's length is not known."""

    def __init__(self, run: SimulatedRun, peak_hz: float) -> None:
        super().__init__(run, peak_hz)
        self.sfreq = run.options.sfreq
        target = self.settings.channel
        others = [c for c in self.settings.cluster if channel_key(c) != channel_key(target)]
        self.labels = [target, *others]
        self.gains = np.r_[1, self.rng.uniform(0.5, 1, len(others))].astype(np.float32)
        self.alpha = np.ones(0, dtype=complex)
        self.data = np.zeros((len(self.labels), 0), dtype=np.float32)
        self.found_hz = peak_hz

    def screen(self, start_s: float, end_s: float) -> tuple[float, bool]:
        span = self._span(start_s, end_s)
        s = self.settings.model_dump()  # A fork may be older than some settings.
        site = Site.choose(self.labels, s["channel"], s["cluster"], s.get("band", "alpha"))
        rule = s.get("screening") or default_screening(s["amplitude_gate"], s.get("max_error_deg"))
        rows = [self.labels.index(label) for label in site.labels]
        _, screening = site.learn(self.data[rows, span], self.sfreq, rule)
        self.found_hz = screening.peak_hz
        return screening.peak_hz, screening.passed

    def wait_for(self, phase_deg: float, armed_s: float) -> tuple[float, float]:
        before = self._span(armed_s - _HISTORY_S, armed_s)
        span = self._span(armed_s, armed_s + self.settings.trigger_timeout_s)
        gate = self.settings.amplitude_gate
        gate_uv = np.quantile(np.abs(self.alpha[before]), DEFAULT_GATE if gate is None else gate)
        turned = self.alpha[span] * np.exp(-1j * np.radians(phase_deg))
        past = np.angle(turned)
        due = np.flatnonzero((past[:-1] < 0) & (past[1:] >= 0))
        # A forecast of the amplitude is noisy, so some weaker cycles pass the gate too.
        due = due[np.abs(turned[due]) * self.rng.lognormal(0, 0.4, len(due)) >= gate_uv]
        if not len(due):
            return np.inf, np.nan
        i = due[0]
        position = span.start + i + past[i] / (past[i] - past[i + 1])
        return self.run.START_S + position / self.sfreq, abs(turned[i])

    def flash(self, onset_s: float) -> None:
        span = self._span(onset_s + 0.06, onset_s + 0.36)
        times_s = np.arange(span.stop - span.start) / self.sfreq
        wave = np.sin(2 * np.pi * 8 * times_s) * np.exp((0.03 - times_s) / 0.08)
        self.data[:, span] += self.run.options.evoked_uv * self.gains[:, None] * wave

    def burst(self, onset_s: float, size_uv: float) -> None:
        span = self._span(onset_s, onset_s + 0.5)
        lags_s = np.arange(span.stop - span.start) / self.sfreq
        wave = self.run.rival.burst(lags_s, self.peak_hz, 0.05, 0.2)
        self.data[:, span] += size_uv * self.gains[:, None] * wave

    def check(self, onset_s: float, phase_deg: float) -> tuple[float, float]:
        span = self._span(onset_s - _HISTORY_S, onset_s + PHASE_CHECK_S)
        position = (onset_s - self.run.START_S) * self.sfreq - span.start
        method = self.settings.phase_check
        return measure_onset(self.data[0, span], self.sfreq, self.found_hz, position, method)

    def save(self, end_s: float) -> None:
        span = self._span(self.run.START_S, end_s)
        stream = Stream("EEG", self.data[:, span], self.sfreq, self.run.START_S, self.labels)
        self.run.save_recording([stream])

    def _span(self, start_s: float, end_s: float) -> slice:
        """Return the samples between two times, having made them if need be."""
        start, stop = (int(np.ceil((t - self.run.START_S) * self.sfreq)) for t in (start_s, end_s))
        while len(self.alpha) < stop:
            n_new = round(240 * self.sfreq)
            alpha = signals.rhythm(n_new + 1, self.sfreq, self.rng, peak_hz=self.peak_hz)
            if len(self.alpha):
                alpha *= np.exp(1j * np.angle(self.alpha[-1] / alpha[0]))
            if (data := self.run.real_eeg(self.labels, n_new, self.sfreq)) is None:
                data = signals.pink_noise(len(self.labels), n_new, self.sfreq, self.rng)
            if not self.run.habits.does("no_alpha"):
                data += self.gains[:, None] * alpha[1:].real
            self.alpha, self.data = np.r_[self.alpha, alpha[1:]], np.hstack([self.data, data])
        return slice(max(start, 0), stop)


def _rest(run: SimulatedRun, brain: _NoEeg, start_s: float) -> dict[str, Any]:
    end_s = start_s + run.protocol.settings.rest_s
    run.mark(start_s, "rest_start")
    run.mark(end_s, "rest_end")
    peak_hz, passed = brain.screen(start_s, end_s)
    return {
        "onset_lsl": start_s,
        "rest_end_lsl": end_s,
        "peak_hz": peak_hz,
        "screening_passed": passed,
        "expected_sd_deg": run.options.trigger_sd_deg,
        "screening_overridden": False,
    }


def _with_rival(
    run: SimulatedRun,
    brain: _NoEeg,
    rt_s: float,
    onset_s: float,
    wait_s: float,
    amplitude_uv: float,
) -> float:
    """Return the reaction time under a hard null, and add what the null evokes."""
    rival, settings = run.rival, run.protocol.settings
    rt_s += 0.03 * float(rival.course(wait_s, settings.iti_min_s, settings.iti_max_s + 0.5))
    rt_s += 0.02 * float(rival.drift(onset_s))
    if rival.name == "power":
        rt_s += 0.05 * np.log(amplitude_uv / 20)
    elif rival.name == "evoked":
        brain.burst(onset_s, 20 * np.clip(1 - (rt_s - MEAN_RT_S) / 0.05, 0, 2))
        brain.burst(onset_s + rt_s, 20)
    return max(rt_s, 0.001)


def _trial(
    run: SimulatedRun, brain: _NoEeg, trial: Trial, start_s: float, traits: dict[str, float]
) -> tuple[dict[str, Any], float]:
    """Return a trial's outcome, and the time at which it ends."""
    settings, rng = run.protocol.settings, run.rng
    armed_s = start_s + trial.iti_s
    phase_deg = trial.target_phase_deg + rng.normal(0, run.options.trigger_sd_deg)
    onset_s, amplitude_uv = brain.wait_for(phase_deg, armed_s)
    fired = bool(onset_s - armed_s < settings.trigger_timeout_s)
    rt_s = None
    if fired:
        run.mark(onset_s, "flash" if trial.light else "no_light")
    if fired and trial.light:
        brain.flash(onset_s)
        rt_s = reaction_time_s(phase_deg, run.effect, rng, **traits)
        rt_s = _with_rival(run, brain, rt_s, onset_s, onset_s - start_s, amplitude_uv)
        rt_s = with_habits(rt_s, run.habits)
        if rt_s <= settings.response_timeout_s:
            run.mark(onset_s + rt_s, "response")
        else:
            rt_s = None
    measured_deg, ratio = brain.check(onset_s, phase_deg) if fired else (None, None)
    outcome = {
        "fired": fired,
        "onset_lsl": onset_s if fired else None,
        "planned_lsl": onset_s if fired else None,
        "wait_s": min(onset_s - armed_s, settings.trigger_timeout_s),
        "lead_s": rng.uniform(0.01, 0.02) if fired else None,
        "forecast_amplitude_uv": amplitude_uv if fired else None,
        "expected_error_deg": run.options.trigger_sd_deg if fired else None,
        "fallback": False if fired else None,
        "stimulated": fired and trial.light,
        "phase_error_deg": float(wrap_deg(phase_deg - trial.target_phase_deg)) if fired else None,
        "measured_phase_deg": measured_deg,
        "amplitude_ratio": ratio,
        "response_lsl": onset_s + rt_s if rt_s else None,
        "rt_s": rt_s,
        "false_start": False,
    }
    if not fired:
        return outcome, armed_s + settings.trigger_timeout_s
    lit_s = (rt_s or settings.response_timeout_s) if trial.light else 0.0
    return outcome, onset_s + max(lit_s, PHASE_CHECK_S)
