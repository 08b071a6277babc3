"""Fit a phase predictor to resting EEG."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest
from phasekit.core.phase.predictor import Predictor
from phasekit.core.phase.published import ArPredictor, EchtPredictor, PaperPredictor
from phasekit.core.phase.rest import MIN_REST_S, Rest
from phasekit.core.phase.screening import Band, screen_rhythm
from phasekit.core.phase.spatial import target_signal
from phasekit.core.phase.truth import check_peak
from phasekit.core.phase.wiener import WienerPredictor
from phasekit.core.signals.samples import as_recording

_PREDICTORS: dict[str, Callable[[Rest], Predictor]] = {
    "paper": PaperPredictor,
    "echt": EchtPredictor,
    "ar": ArPredictor,
    "wiener": WienerPredictor,
}
METHODS = tuple(_PREDICTORS)
_WIENER_CHANNELS = 8
# The peak frequency defines the true phase, so a refit moves it only if the shift is larger than
# the spectrum's noise.
_LEAST_SHIFT_HZ = 0.75
# A peak further off than this is another rhythm.
_MOST_SHIFT_HZ = 2.0


def calibrate(
    rest_uv: ArrayLike,
    sfreq: float,
    method: str = "wiener",
    *,
    peak_hz: float | None = None,
    band: Band = "alpha",
    weights: ArrayLike | None = None,
) -> Predictor:
    """Make a phase predictor for one participant.

    Parameters
    ----------
    rest_uv
        Raw resting EEG: 1-D, or channels × samples with the target channel first. Give at least
        5 s, and a minute or more for the best accuracy. Offset, drift and hum may stay in; flat
        stretches, NaN and artefacts are left out of the fit.
    sfreq
        Samples a second.
    method
        One of `METHODS`. Only "wiener" uses extra channels: the seven most like the target.
    peak_hz
        The rhythm's frequency. By default, the target's peak in `band`, over its 1/f background.
    band
        "alpha", "mu", "theta", "beta", or two edges in Hz.
    weights
        A spatial filter, with one weight for each channel. Its output is then the target. See
        `phasekit.core.phase.spatial`.

    Returns
    -------
    Predictor
        With an empty buffer: push half a second of EEG before the first forecast.
    """
    if method not in METHODS:
        raise InputError(f"There is no phase method {method!r}. {suggest(str(method), METHODS)}")
    samples_uv = as_recording(rest_uv, sfreq, "The rest", min_s=MIN_REST_S)
    if weights is not None:
        weights = np.asarray(weights, dtype=float)
        if weights.shape != (len(samples_uv),) or not (
            np.isfinite(weights).all() and weights.any()
        ):
            raise InputError(
                f"Give one finite weight for each of the {len(samples_uv)} channels, not all 0."
            )
    if peak_hz is None:
        peak_hz = screen_rhythm(target_signal(samples_uv, weights), sfreq, band).peak_hz
    check_peak(peak_hz, sfreq)
    max_channels = _WIENER_CHANNELS if method == "wiener" else 1
    rest = Rest(samples_uv, float(sfreq), float(peak_hz), max_channels, weights)
    predictor = _PREDICTORS[method](rest)
    predictor.measure_errors(rest)
    return predictor


def refit(predictor: Predictor, eeg_uv: Array, band: Band = "alpha") -> Predictor:
    """Return the predictor fitted anew, with its peak and its errors, for `TriggerRule.adopt`.

    The channels, the spatial filter and the limits for artefacts stay those of the rest.

    Parameters
    ----------
    eeg_uv
        The channels of the calibration × samples, with NaN for whatever must be left out.
    """
    sfreq, peak_hz = predictor.sfreq, predictor.peak_hz
    samples_uv = as_recording(predictor.check_chunk(eeg_uv), sfreq, "The EEG", min_s=MIN_REST_S)
    found = screen_rhythm(target_signal(samples_uv, predictor.weights), sfreq, band)
    if found.passed and _LEAST_SHIFT_HZ <= abs(found.peak_hz - peak_hz) <= _MOST_SHIFT_HZ:
        peak_hz = found.peak_hz
    rest = Rest(samples_uv, sfreq, peak_hz, 0, predictor.weights, predictor.checks)
    fresh = type(predictor)(rest)
    fresh.measure_errors(rest)
    return fresh
