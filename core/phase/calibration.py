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
    """Fit a phase predictor to one participant's resting EEG.

    Parameters
    ----------
    rest_uv : array-like, shape (n_times,) or (n_channels, n_times)
        Raw resting EEG in microvolts, with the target channel first. Give at least 5 s, and a
        minute or more for the best accuracy. Offset, drift and mains hum may stay in. Flat
        stretches, NaN and artefacts are left out of the fit.
    sfreq : float
        The sampling rate, in Hz.
    method : {"wiener", "ar", "echt", "paper"}
        The forecasting method. Only `"wiener"` uses other channels: the seven that are most like
        the target.
    peak_hz : float, optional
        The rhythm's frequency, in Hz. The default is the peak that `screen_rhythm` finds.
    band : {"alpha", "mu", "theta", "beta"} or tuple of float
        Where to look for that peak, by name or as two edges in Hz.
    weights : array-like, shape (n_channels,), optional
        A spatial filter. The weighted sum of the channels is then the target.

    Returns
    -------
    Predictor
        Its buffer is empty, so push half a second of EEG before the first forecast.

    Raises
    ------
    InputError
        If an argument is wrong.

    Examples
    --------
    A simulated 10 Hz rhythm is at its trough 50 ms after a peak:

    >>> import numpy as np
    >>> from phasekit.core.phase import calibrate
    >>> times_s = np.arange(5001) / 250
    >>> noise_uv = np.random.default_rng(0).normal(0, 2, len(times_s))
    >>> eeg_uv = 20 * np.cos(2 * np.pi * 10 * times_s) + noise_uv
    >>> predictor = calibrate(eeg_uv[:4000], sfreq=250)
    >>> predictor.push(eeg_uv[4000:])  # The newest sample is at a peak.
    >>> phase_deg = np.angle(predictor.forecast(0.05), deg=True) % 360
    >>> bool(abs(phase_deg - 180) < 10)
    True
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
    """Fit a predictor again on newer EEG, with its peak frequency and its expected errors.

    The channels, the spatial filter and the limits for artefacts stay those of the rest.

    Parameters
    ----------
    predictor : Predictor
        The predictor in use, which is not changed.
    eeg_uv : ndarray, shape (n_channels, n_times)
        At least 5 s of the calibrated channels, in microvolts. Put NaN wherever EEG must be left
        out, such as after a stimulus.
    band : {"alpha", "mu", "theta", "beta"} or tuple of float
        Where to look for the peak, by name or as two edges in Hz.

    Returns
    -------
    Predictor
        A new predictor, to pass to `TriggerRule.adopt`.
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
