"""The closed loop, run offline over a recording."""

from dataclasses import dataclass, field

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.phase.refitting import REFIT_EVERY_S, Refitter
from phasekit.core.phase.spatial import target_signal
from phasekit.core.phase.trigger import Plan, TriggerRule
from phasekit.core.phase.truth import reference_analytic
from phasekit.core.signals.circular import wrap_deg

# Steps of the golden angle spread any number of targets evenly round the circle.
_TARGET_STEP_DEG = 137.508


@dataclass(frozen=True)
class Firings:
    """For each trial of a replay: the true phase minus the target, and the wait for the trigger.

    `expected_error_deg` and `fallback` are those of its plan, and `onset_s` counts from the first
    sample. `n_asked` includes the trials that were still waiting at the end.
    """

    error_deg: Array
    wait_s: Array
    expected_error_deg: Array = field(default_factory=lambda: np.empty(0))
    fallback: Array = field(default_factory=lambda: np.empty(0, bool))
    onset_s: Array = field(default_factory=lambda: np.empty(0))
    target_deg: Array = field(default_factory=lambda: np.empty(0))
    n_asked: int = 0


def replay(
    rule: TriggerRule,
    eeg_uv: Array,
    *,
    lead_s: float = 0.01,
    chunk_s: float = 0.01,
    ask_every_s: float = 0.5,
    refitter: Refitter | None = None,
) -> Firings:
    """Stream a recording through a rule as the live loop does, and score each firing.

    A trial starts every `ask_every_s`, whether or not the earlier ones have fired. Trials so
    begin at moments that owe nothing to the rhythm, as after a long interval between trials, yet
    a short recording yields many. Trials near in time are not independent.

    Parameters
    ----------
    eeg_uv
        Channels × samples, which the predictor was not calibrated on.
    lead_s
        The least time from the newest sample to the stimulus.
    chunk_s
        The time between chunks.
    refitter
        If given, the rule adopts its refits on the EEG so far, and ends with the last of them.
    """
    sfreq = rule.predictor.sfreq
    n_chunk = max(round(chunk_s * sfreq), 1)
    chunk_s = n_chunk / sfreq
    rule.reset()
    waiting: dict[float, float] = {}
    fired = []
    next_ask_s, n_asked, n_pushed, n_learnt = 0.0, 0, 0, 0
    # The true phase needs half a second after the stimulus.
    for end in range(n_chunk, eeg_uv.shape[1] - round((0.75 + lead_s) * sfreq), n_chunk):
        newest_s = (end - 1) / sfreq
        if not waiting and newest_s < next_ask_s:
            continue  # Skip ahead: the chunk size changes no plan, and long chunks are faster.
        rule.push(eeg_uv[:, n_pushed:end])
        n_pushed = end
        if newest_s >= next_ask_s and rule.state != "warming up":
            waiting[n_asked * _TARGET_STEP_DEG % 360] = newest_s + lead_s
            next_ask_s, n_asked = newest_s + ask_every_s, n_asked + 1
            if refitter and end - n_learnt >= REFIT_EVERY_S * sfreq:
                refitter.add(eeg_uv[:, n_learnt:end])
                rule.adopt(refitter.refit())
                n_learnt = end
        for target_deg in list(waiting):
            plan: Plan | None = rule.plan(target_deg, lead_s, lead_s + 1.5 * chunk_s)
            # A later firing time is left to the next chunk, whose forecast will be better.
            if plan is not None and (plan.lead_s < lead_s + chunk_s or plan.final):
                times_s = (waiting.pop(target_deg), newest_s + plan.lead_s)
                quality = (plan.expected_error_deg, plan.fallback, rule.predictor.peak_hz)
                fired.append((target_deg, *times_s, *quality))
    targets_deg, asked_s, onsets_s, expected_deg, fallback, peaks_hz = np.reshape(fired, (-1, 6)).T
    wave_uv = target_signal(eeg_uv, rule.predictor.weights)
    nearest = np.round(onsets_s * sfreq).astype(int)
    true_deg = 360 * peaks_hz * (onsets_s - nearest / sfreq)
    for peak_hz in np.unique(peaks_hz):
        truth = reference_analytic(wave_uv, sfreq, peak_hz)
        true_deg[peaks_hz == peak_hz] += np.angle(truth[nearest[peaks_hz == peak_hz]], deg=True)
    known = np.isfinite(true_deg)
    return Firings(
        wrap_deg(true_deg - targets_deg)[known],
        (onsets_s - asked_s)[known],
        expected_deg[known],
        fallback[known].astype(bool),
        onsets_s[known],
        targets_deg[known],
        n_asked,
    )
