"""Estimate a forecast's phase error from how much recent forecasts had to be revised.

The estimate does not wait for the true phase, so it is never more than 20 ms out of date.
"""

import cmath
from collections import deque

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasekit.core.arrays import Array
from phasekit.core.phase.predictor import LEADS_S, REVISION_STEPS, Predictor

# How long the brain's response to a stimulus is taken to last.
RESPONSE_S = 0.8
# The error grows with the mean square of the revisions, which is tracked over a short and a long
# span. Each pair is a time constant in seconds and an exponent. The exponents sum to 0.5, so EEG
# that is twice as large has twice the error in µV and the same error in degrees.
_MOMENT, _STRETCH = (0.4, 0.3), (10.0, 0.2)
# Corrects for selection: the rule fires when the estimate is lowest, which is partly luck.
_SELECTION = 1.05
# The time constant with which the rhythm's frequency and persistence are followed.
_RHYTHM_S = 5.0
# The true phase depends on future EEG, so even a forecast of the present looks this far ahead.
_HIDDEN_LEAD_S = 0.07


def error_deg(clarity: ArrayLike) -> Array:
    """Return the circular SD of the phase of a forecast z with normal errors of RMS size σ.

    `clarity` is |z| / σ. For a clear forecast, the SD is close to σ / (√2 |z|) radians.
    """
    half = np.square(clarity) / 2
    length = np.sqrt(np.pi * half / 2) * (special.i0e(half) + special.i1e(half))
    return np.degrees(np.sqrt(np.abs(2 * np.log(np.maximum(length, 0.01)))))


class Tracker:
    """Follows the revisions of one predictor's forecasts.

    Large revisions mean that the EEG is harder to forecast than it was at rest. Revisions that keep
    shrinking the forecast mean that the rhythm dies away sooner. Revisions that keep turning one
    way mean that it is faster or slower than the filter expects, which biases the phase.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._step_s = predictor.n_step / predictor.sfreq
        usual = predictor.usual
        self._moment_uv2 = self._stretch_uv2 = usual.revision_uv2
        self._agreement_uv2, self._power_uv2 = usual.agreement_uv2, usual.power_uv2
        self._responding_s = 0.0
        self.adopt(predictor)

    def adopt(self, predictor: Predictor) -> None:
        """Go on with a refit of the predictor."""
        self._predictor = predictor
        self._earlier: deque[Array] = deque()
        self._derive()

    def note_stimulus(self) -> None:
        """Pause the learning of the rhythm's frequency during the response to a stimulus."""
        self._responding_s = RESPONSE_S

    def update(self, *, usable: bool) -> None:
        """Take in the forecast. Call it after each `Predictor.n_step` samples."""
        self._responding_s -= self._step_s
        if not usable:
            self._earlier.clear()
            return
        self._earlier.append(self._predictor.trajectory())
        if len(self._earlier) <= REVISION_STEPS:
            return
        new, old = self._predictor.revision(self._earlier.popleft())
        square_uv2 = abs(new - old) ** 2
        self._moment_uv2 += (square_uv2 - self._moment_uv2) * self._step_s / _MOMENT[0]
        self._stretch_uv2 += (square_uv2 - self._stretch_uv2) * self._step_s / _STRETCH[0]
        if self._responding_s <= 0:
            share = self._step_s / _RHYTHM_S
            self._agreement_uv2 += (new * old.conjugate() - self._agreement_uv2) * share
            self._power_uv2 += (abs(old) ** 2 - self._power_uv2) * share
        self._derive()

    def correction(self, lead_s: float) -> complex:
        """Return the unit complex factor that corrects the phase for the present frequency."""
        return cmath.exp(1j * self._faster_rad_s * (lead_s + _HIDDEN_LEAD_S))

    def errors_deg(self) -> Array:
        """Return the expected phase error of the present forecast, at each of `LEADS_S`."""
        return error_deg(np.abs(self._predictor.trajectory()) / self._error_uv)

    def error_deg(self, lead_s: float) -> float:
        """Return the expected phase error of the present forecast, at one lead."""
        error_uv = np.interp(lead_s, LEADS_S, self._error_uv)
        return float(error_deg(abs(self._predictor.forecast(lead_s)) / error_uv))

    def _derive(self) -> None:
        usual = self._predictor.usual
        moment, stretch = (
            uv2 / usual.revision_uv2 + 1e-12 for uv2 in (self._moment_uv2, self._stretch_uv2)
        )
        gain = self._agreement_uv2 / usual.agreement_uv2 * usual.power_uv2 / self._power_uv2
        scale = moment ** _MOMENT[1] * stretch ** _STRETCH[1] / (abs(gain) + 1e-12) ** 0.5
        self._error_uv = _SELECTION * scale * usual.error_uv
        self._faster_rad_s = cmath.phase(gain) / (REVISION_STEPS * self._step_s)
