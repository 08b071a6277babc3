"""Measure from the live EEG the phase at which a stimulus really came."""

import numpy as np

from phasekit.core.phase import Predictor
from phasekit.core.phase.reference import measure_onset
from phasekit.core.phase.spatial import target_signal
from phasekit.core.signals.circular import wrap_deg
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.inlet import History

_BEFORE_S = 10.0
_AFTER_S = 0.56
_WAIT_S = 1.5


def check_onset(
    history: History,
    channels: list[int],
    predictor: Predictor,
    stimulus_lsl: float,
    target_deg: float,
    method: str,
) -> dict[str, float] | None:
    """Return the columns of the phase check: {} if EEG is missing, and None if it is too early.

    `method` is used for `measured_phase_deg`, by which trials are sorted. `phase_error_deg` always
    uses the zero-phase filter.
    """
    if history.newest_lsl < stimulus_lsl + _AFTER_S:
        return None if lsl.now() < stimulus_lsl + _WAIT_S else {}
    past = history.since(stimulus_lsl - _BEFORE_S)
    if past.times[0] >= stimulus_lsl - 1.0:
        return {}
    position = float(np.interp(stimulus_lsl, past.times, np.arange(len(past.times))))
    wave_uv = target_signal(past.data[channels], predictor.weights)
    onset = (wave_uv, predictor.sfreq, predictor.peak_hz, position)
    measured_deg, ratio = measure_onset(*onset, method)
    true_deg, _ = measure_onset(*onset, "zero_phase")
    return {
        "measured_phase_deg": measured_deg,
        "amplitude_ratio": ratio,
        "phase_error_deg": float(wrap_deg(true_deg - target_deg)),
    }
