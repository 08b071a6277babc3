"""Real-time forecasts of the phase of a brain rhythm. 0° is the positive peak.

>>> predictor = calibrate(rest_uv, sfreq)
>>> predictor.push(chunk_uv)
>>> z = predictor.forecast(0.05)  # Phase and amplitude 50 ms after the newest sample.
"""

from phasekit.core.phase.calibration import METHODS, calibrate, refit
from phasekit.core.phase.predictor import MAX_LEAD_S, Predictor
from phasekit.core.phase.trigger import DEFAULT_GATE, DEFAULT_MAX_ERROR_DEG, Plan, TriggerRule

__all__ = [
    "DEFAULT_GATE",
    "DEFAULT_MAX_ERROR_DEG",
    "MAX_LEAD_S",
    "METHODS",
    "Plan",
    "Predictor",
    "TriggerRule",
    "calibrate",
    "refit",
]
