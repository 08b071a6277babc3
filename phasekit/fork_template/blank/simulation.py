"""The simulated participant.

`phasekit demo` uses the class, and `simulate` and `power` the rest.
"""

from typing import Any

import numpy as np

from phasekit.simulation import SimulatedRun, SimulatedTrigger, VirtualParticipant

TRIALS_SETTING = "n_trials"
SWING_S = 0.02


def describe(effect: float, options: Any) -> str:
    return f"Planted: reaction time swings by ± {1000 * effect * SWING_S:g} ms with alpha phase."


def reaction_time_s(phase_deg: float, effect: float, rng: np.random.Generator) -> float:
    swing_s = effect * SWING_S * np.cos(np.radians(phase_deg))
    return rng.normal(0.26, 0.025) + rng.exponential(0.04) + swing_s


def simulate(run: SimulatedRun) -> None:
    trigger, timeout_s = SimulatedTrigger(run), run.protocol.settings.response_timeout_s
    for trial in run.trials():
        shown = trigger.fire(trial.target_phase_deg, after_s=timeout_s + trial.delay_s)
        rt_s = reaction_time_s(shown.phase_deg, run.effect, run.rng)
        run.record(**shown.columns, rt_s=rt_s if rt_s < timeout_s else None)


class Participant(VirtualParticipant):
    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        super().on_marker(name, time_lsl, trial)
        if name == "target":
            light_lsl = self.lab.light_lsl(time_lsl)
            rt_s = reaction_time_s(self.lab.true_phase_deg(light_lsl), self.effect, self.rng)
            self.lab.press("response", light_lsl + rt_s)
