"""A simulated observer whose threshold follows the true alpha phase."""

from typing import Any

import numpy as np
from scipy.special import expit

from phasekit.simulation import SimulatedRun, SimulatedTrigger, VirtualParticipant

TRIALS_SETTING = "trials_per_phase"
SWING_DB = 1.0
BEST_PHASE_DEG = 180.0


def describe(effect: float, options: Any) -> str:
    if not effect:
        return "Planted: nothing. The threshold drifts, but does not follow the phase."
    return (
        f"Planted: the threshold swings by ± {effect * SWING_DB:g} dB with alpha phase, and is "
        f"lowest near {BEST_PHASE_DEG:g}°."
    )


class Observer:
    """People differ in threshold and best phase, and their attention wanders over trials."""

    def __init__(self, effect: float, rng: np.random.Generator) -> None:
        self.effect, self.rng = effect, rng
        self.threshold = 0.08 * 10 ** (rng.normal(0, 1.5) / 20)
        self.best_deg = BEST_PHASE_DEG + rng.normal(0, 30)
        self.wander_db = 0.0

    def reaction_time_s(self, contrast: float, phase_deg: float) -> float | None:
        """Return when they press, or None if they see nothing."""
        self.wander_db = 0.95 * self.wander_db + self.rng.normal(0, 0.3)
        gain_db = self.effect * SWING_DB * np.cos(np.radians(phase_deg - self.best_deg))
        above_db = 20 * np.log10(max(contrast, 1e-6) / self.threshold) + gain_db + self.wander_db
        seen = self.rng.random() < 0.03 + 0.95 * expit(above_db / 2)
        return self.rng.uniform(0.25, 0.5) if seen else None


def simulate(run: SimulatedRun) -> None:
    trigger, observer = SimulatedTrigger(run), Observer(run.effect, run.rng)
    timeout_s = run.protocol.settings.response_timeout_s
    for trial in run.trials():
        shown = trigger.fire(trial.target_phase_deg, after_s=timeout_s + trial.delay_s)
        run.record(**shown.columns, rt_s=observer.reaction_time_s(trial.contrast, shown.phase_deg))


class Participant(VirtualParticipant):
    """The same observer in the virtual lab, where the phase is that of the streamed EEG."""

    def __init__(self, lab: Any) -> None:
        super().__init__(lab)
        self.observer = Observer(self.effect, self.rng)

    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        super().on_marker(name, time_lsl, trial)
        if name == "target":
            light_lsl = self.lab.light_lsl(time_lsl)
            phase_deg = self.lab.true_phase_deg(light_lsl)
            if rt_s := self.observer.reaction_time_s(trial.contrast, phase_deg):
                self.lab.press("response", light_lsl + rt_s)
