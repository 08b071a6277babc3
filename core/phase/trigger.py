"""The rule that decides when to fire. The live timing process and the offline replay share it."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.phase.precision import Tracker
from phasekit.core.phase.predictor import LEAD_STEP_S, LEADS_S, MAX_LEAD_S, Predictor
from phasekit.core.phase.published import PaperPredictor
from phasekit.core.phase.window import WINDOW_S
from phasekit.core.signals.samples import check_range

DEFAULT_GATE = 0.75
DEFAULT_MAX_ERROR_DEG = 18.0
# A forecast further ahead of the newest sample than this is too stale to fire on.
STALE_S = 0.25
# The gate compares with two spans. With the last 10 s alone, it would fire on the best moments of a
# poor stretch, and those make the worst trials.
_RECENT_S = 10.0
_HISTORY_S = 30.0
_MIN_HISTORY_S = 2.0
# A moment counts as one of the participant's best if waiting would gain little: over the history,
# the squared error was lower than now by at most this share of the squared limit, on average.
# Unlike a quantile, this waits longer for a participant who has far better moments.
_SMALL_GAIN = 0.042
# The share doubles after this long without such a moment, and goes on growing. Otherwise a lasting
# drop in the rhythm would shut the trigger until the history had forgotten it.
_LULL_S = 10.0
# Trials that time out sooner than this need a larger share, in proportion.
_PATIENT_S = 4.0
_LATE_DEG = 5.0
_PAPER_GUARD_DEG = 72.0


@dataclass(frozen=True)
class Plan:
    """A moment to fire, `lead_s` after the newest sample, and the forecast for that moment.

    Attributes
    ----------
    final
        Later chunks will not move it, as with the `paper` method.
    expected_error_deg
        The circular SD of the phase error among plans like this one.
    fallback
        It does not reach `max_error_deg`, but is one of this participant's best moments.
    """

    lead_s: float
    amplitude_uv: float
    phase_deg: float
    final: bool = False
    expected_error_deg: float = math.nan
    fallback: bool = False


class TriggerRule:
    """Decide, chunk by chunk, whether and when to fire at a target phase.

    Give `max_error_deg` or `gate`, not both. With neither, the gate is 0.75. The method `"paper"`
    ignores both, and applies its published criterion.

    Parameters
    ----------
    predictor : Predictor
        From `calibrate`. The rule resets it, and pushes samples to it from then on.
    gate : float, optional
        Fire when the forecast amplitude is above this quantile (0 to 0.99) of both the last 10 s
        and the last 30 s of clean signal. 0 fires on every cycle.
    max_error_deg : float, optional
        Fire when the expected phase error (an SD, in degrees) is at most this. 18 suits most
        studies. If the rhythm is too weak for that, fire at the best moments of the last 30 s, and
        mark the plan as a `fallback`.

    Attributes
    ----------
    state : {"ok", "warming up", "flat", "artefact"}
        The state of the signal. There are plans only while it is `"ok"`.

    Examples
    --------
    A simulated 10 Hz rhythm reaches 90° about 25 ms after a peak:

    >>> import numpy as np
    >>> from phasekit.core.phase import TriggerRule, calibrate
    >>> times_s = np.arange(5001) / 250
    >>> noise_uv = np.random.default_rng(0).normal(0, 2, len(times_s))
    >>> eeg_uv = 20 * np.cos(2 * np.pi * 10 * times_s) + noise_uv
    >>> rule = TriggerRule(calibrate(eeg_uv[:4000], sfreq=250), max_error_deg=18)
    >>> rule.push(eeg_uv[4000:])  # The newest sample is at a peak.
    >>> plan = rule.plan(90, earliest_s=0.005, latest_s=0.05)
    >>> bool(abs(plan.lead_s - 0.025) < 0.003)
    True
    """

    def __init__(
        self, predictor: Predictor, *, gate: float | None = None, max_error_deg: float | None = None
    ) -> None:
        if max_error_deg is None:
            gate = DEFAULT_GATE if gate is None else gate
            check_range(gate, "gate", 0, 0.99)
        elif gate is None:
            check_range(max_error_deg, "max_error_deg", 1, 180, "°")
        else:
            raise InputError("Give max_error_deg or gate, not both.")
        self.predictor, self.gate, self.max_error_deg = predictor, gate, max_error_deg
        published = isinstance(predictor, PaperPredictor)
        self._gated = bool(gate) and not published
        self._precise = max_error_deg is not None and not published
        self._limit_deg = max_error_deg or math.inf
        self.reset()

    def reset(self) -> None:
        """Start afresh, as after a gap in the stream."""
        self.predictor.reset()
        self.state = "warming up"
        self._now_s = 0.0
        self._flat_until_s = 0.0
        self._history = _History(self.predictor.n_step / self.predictor.sfreq)
        self._tracker = Tracker(self.predictor)
        self._n_to_step = self.predictor.n_step
        self._lull_s = 0.0
        self._promise: tuple[float, float, Plan] | None = None

    def push(self, chunk_uv: ArrayLike) -> None:
        """Add new samples.

        Parameters
        ----------
        chunk_uv : array-like, shape (n_times,) or (n_channels, n_times)
            Raw EEG of any length, in microvolts, with the channels in the order of the calibration.
        """
        chunk = self.predictor.check_chunk(chunk_uv)
        if not chunk.size:
            return
        # A chunk goes in piece by piece, so that the history and the state see all of it.
        while n_piece := min(chunk.shape[1], self._n_to_step):
            self.predictor.push(chunk[:, :n_piece])
            chunk = chunk[:, n_piece:]
            self._advance(n_piece)

    def adopt(self, predictor: Predictor) -> None:
        """Change over to a refitted predictor, with no warming up.

        Parameters
        ----------
        predictor : Predictor
            What `refit` returned for this rule's predictor.
        """
        predictor.continue_from(self.predictor)
        self.predictor = predictor
        self._tracker.adopt(predictor)

    def note_stimulus(self) -> None:
        """Note that a stimulus just came, so that the evoked response is not taken for rhythm."""
        self._tracker.note_stimulus()

    def plan(
        self, target_deg: float, earliest_s: float, latest_s: float, timeout_s: float = math.inf
    ) -> Plan | None:
        """Find the first moment in a span at which the target phase is due.

        Ask again after each chunk: the new answer replaces the old one. The method `"paper"` looks
        a whole cycle past its 72° guard, whatever `latest_s` is, and then keeps to that moment.

        Parameters
        ----------
        target_deg : float
            The target phase, in degrees.
        earliest_s, latest_s : float
            The span, in seconds after the newest sample. If the phase is due up to 5° before
            `earliest_s`, the plan is for `earliest_s`.
        timeout_s : float
            The trial's time-out, in seconds. With a short one, the rule falls back more readily.

        Returns
        -------
        Plan or None
            Fire `lead_s` seconds after the newest sample. The plan also has `amplitude_uv`,
            `phase_deg`, `expected_error_deg` and `fallback`. None if the phase is not due in the
            span, or the signal is not good enough.
        """
        _check_finite(target_deg=target_deg, earliest_s=earliest_s, latest_s=latest_s)
        earliest_s = max(earliest_s, 0.0)
        if self.state != "ok" or earliest_s > min(STALE_S, latest_s):
            return None
        if isinstance(self.predictor, PaperPredictor):
            return self._plan_as_published(self.predictor, target_deg, earliest_s)
        lead_s = self._crossing_s(target_deg, earliest_s, min(latest_s, MAX_LEAD_S))
        return None if lead_s is None else self._if_fit(lead_s, timeout_s)

    def plan_at(
        self, target_deg: float, lead_s: float, tolerance_s: float, timeout_s: float = math.inf
    ) -> Plan | None:
        """Decide whether to fire at one fixed moment, such as a screen's next frame.

        Parameters
        ----------
        target_deg : float
            The target phase, in degrees.
        lead_s : float
            The moment, in seconds after the newest sample.
        tolerance_s : float
            How far from that moment the target phase may be due, in seconds, on either side.
        timeout_s : float
            As for `plan`.

        Returns
        -------
        Plan or None
            As for `plan`. `max_error_deg` limits only the forecast's error, but the plan's
            `expected_error_deg` also counts the distance from the target.
        """
        _check_finite(target_deg=target_deg, lead_s=lead_s, tolerance_s=tolerance_s)
        if self.state != "ok" or not 0 <= lead_s <= STALE_S:
            return None
        miss_deg = self._past_deg(target_deg, lead_s)
        if abs(miss_deg) > 360 * self.predictor.peak_hz * tolerance_s:
            return None
        if isinstance(self.predictor, PaperPredictor) and not self.predictor.strong_enough():
            return None
        if (plan := self._if_fit(lead_s, timeout_s)) is None:
            return None
        return replace(plan, expected_error_deg=math.hypot(plan.expected_error_deg, miss_deg))

    def _advance(self, n_samples: int) -> None:
        elapsed_s = n_samples / self.predictor.sfreq
        self._now_s += elapsed_s
        self.state = self.predictor.state
        if self.state == "flat":
            self._flat_until_s = self._now_s + WINDOW_S
        elif self._now_s < self._flat_until_s:
            self.state = "flat"
        if self.state != "ok":
            self._promise = None
        self._n_to_step -= n_samples
        if not self._n_to_step:
            self._n_to_step = self.predictor.n_step
            self._step()
        if self.state == "ok" and (self._gated or self._precise) and not self._history.ready:
            self.state = "warming up"

    def _step(self) -> None:
        self._tracker.update(usable=self.state == "ok")
        if self.state == "ok" and self._gated:
            self._history.record(np.abs(self.predictor.trajectory()))
        elif self.state == "ok" and self._precise:
            errors_deg = self._tracker.errors_deg()
            self._history.record(errors_deg**2)
            good = errors_deg[0] <= self._limit_deg or self._among_best(errors_deg[0], 0.0)
            self._lull_s = 0.0 if good else self._lull_s + self._history.step_s

    def _among_best(self, error_deg: float, lead_s: float, haste: float = 1.0) -> bool:
        gain = self._history.shortfall(error_deg**2, lead_s)
        return gain <= haste * _SMALL_GAIN * self._limit_deg**2

    def _forecast(self, lead_s: float) -> complex:
        z = self.predictor.forecast(lead_s)
        return z * self._tracker.correction(lead_s) if self._precise else z

    def _past_deg(self, target_deg: float, lead_s: float) -> float:
        """Return how far past the target the forecast is at a lead, from -180° to 180°."""
        phase_deg = math.degrees(cmath.phase(self._forecast(lead_s)))
        return (phase_deg - target_deg + 180) % 360 - 180

    def _crossing_s(self, target_deg: float, start_s: float, end_s: float) -> float | None:
        before_deg = self._past_deg(target_deg, start_s)
        if 0 <= before_deg <= _LATE_DEG:
            return start_s
        while start_s < end_s:
            next_s = min(start_s + LEAD_STEP_S, end_s)
            after_deg = self._past_deg(target_deg, next_s)
            if before_deg < 0 <= after_deg < before_deg + 180:
                return start_s + (next_s - start_s) * before_deg / (before_deg - after_deg)
            start_s, before_deg = next_s, after_deg
        return None

    def _if_fit(self, lead_s: float, timeout_s: float = math.inf) -> Plan | None:
        z = self._forecast(lead_s)
        if not z or (self._gated and not self._through_gate(lead_s)):
            return None
        expected_deg = self._tracker.error_deg(lead_s)
        fallback = self._precise and expected_deg > self._limit_deg
        haste = max(1 + (self._lull_s / _LULL_S) ** 2, _PATIENT_S / max(timeout_s, 1e-3))
        if fallback and not self._among_best(expected_deg, lead_s, haste):
            return None
        return Plan(lead_s, abs(z), math.degrees(cmath.phase(z)), False, expected_deg, fallback)

    def _through_gate(self, lead_s: float) -> bool:
        amplitude_uv = abs(self.predictor.trajectory()[_row(lead_s)])
        ranks = (self._history.rank(amplitude_uv, lead_s, span) for span in (_RECENT_S, _HISTORY_S))
        return min(ranks) >= (self.gate or 0)

    def _plan_as_published(
        self, predictor: PaperPredictor, target_deg: float, earliest_s: float
    ) -> Plan | None:
        cycle_s = 1 / predictor.peak_hz
        if self._promise is not None:
            promised_deg, due_s, plan = self._promise
            lead_s = due_s - self._now_s
            if promised_deg == target_deg and lead_s >= earliest_s - cycle_s * _LATE_DEG / 360:
                return replace(plan, lead_s=max(lead_s, earliest_s))
        self._promise = None
        if not predictor.strong_enough():
            return None
        start_s = max(earliest_s, cycle_s * _PAPER_GUARD_DEG / 360)
        lead_s = start_s + cycle_s * (-self._past_deg(target_deg, start_s) % 360) / 360
        fresh = self._if_fit(lead_s)
        if fresh is not None:
            fresh = replace(fresh, final=True)
            self._promise = (target_deg, self._now_s + lead_s, fresh)
        return fresh


class _History:
    """Past amplitudes or squared errors. Both depend on the lead, so each lead has its own row."""

    def __init__(self, step_s: float) -> None:
        self.step_s = step_s
        self._values = np.zeros((len(LEADS_S), round(_HISTORY_S / step_s)))
        self._n_recorded = 0

    @property
    def ready(self) -> bool:
        return self._n_recorded * self.step_s >= _MIN_HISTORY_S

    def record(self, values: Array) -> None:
        self._values[:, self._n_recorded % self._values.shape[1]] = values
        self._n_recorded += 1

    def shortfall(self, value: float, lead_s: float) -> float:
        """Return the mean of how far past values lay below this one; those above count as 0."""
        past = self._values[_row(lead_s), : self._n_recorded]
        return value - float(np.minimum(past, value).sum()) / len(past)

    def rank(self, value: float, lead_s: float, span_s: float) -> float:
        """Return the share of the last `span_s` of values that are no larger than this one."""
        # Without the slack, the filter's ripple could shut the gate on a steady test signal.
        below = self._values[_row(lead_s), : self._n_recorded] <= value * 1.005
        end = self._n_recorded % self._values.shape[1]
        n_span = min(round(span_s / self.step_s), len(below))
        n_below = np.count_nonzero(below[max(end - n_span, 0) : end])
        if end < n_span:
            n_below += np.count_nonzero(below[end - n_span :])
        return float(n_below / max(n_span, 1))


def _row(lead_s: float) -> int:
    return round(lead_s / LEAD_STEP_S)


def _check_finite(**values: float) -> None:
    for name, value in values.items():
        if not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
