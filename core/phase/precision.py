"""How far to trust a forecast, judged by how forecasts get revised as new samples come in.

Nothing here waits for the true phase, so it is never more than 40 ms out of date.
"""

import cmath
import math

import numpy as np
from scipy import special

from phasekit.core.arrays import Array
from phasekit.core.phase.predictor import LEAD_STEP_S, LEADS_S, Predictor

# How long the brain's response to a stimulus is taken to last.
RESPONSE_S = 0.8
# The error grows with the size of the revisions: the time constant and the power of their mean
# square, over a moment and over a stretch. The powers sum to a half, so that EEG which is twice
# as large has twice the error, and the same precision.
_MOMENT, _STRETCH = (0.4, 0.3), (10.0, 0.2)
# The rule fires when the estimate is at its lowest, which is partly luck.
_SELECTION = 1.05
_FREQUENCY_S = 3.0
# Half of what defines the true phase lies ahead, so even a forecast of the present extrapolates.
_HIDDEN_LEAD_S = 0.05


def error_deg(clarity: float) -> float:
    """Return the circular SD of the phase of a forecast z with normal errors of RMS size σ.

    `clarity` is |z| / σ. For a clear forecast, the SD is close to σ / (√2 |z|) radians.
    """
    half = clarity * clarity / 2
    length = math.sqrt(math.pi) / 2 * clarity * (special.i0e(half) + special.i1e(half))
    return math.degrees(math.sqrt(abs(2 * math.log(min(max(length, 0.01), 1)))))


class Tracker:
    """Follows the revisions of one predictor's forecasts.

    Large revisions mean that the EEG is harder to forecast than it was at rest. Revisions that keep
    turning one way mean that the rhythm is faster or slower than the filter expects. That is what
    biases a weak rhythm: the less the samples say, the more the filter leans on the frequency at
    rest.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self._step_s = predictor.n_revision / predictor.sfreq
        self._moment_uv2 = self._stretch_uv2 = predictor.usual.revision_uv2
        self._agreement_uv2 = predictor.usual.agreement_uv2
        self._earlier: Array | None = None
        self._responding_s = 0.0
        self._derive()

    def adopt(self, predictor: Predictor) -> None:
        """Go on with a refit of the predictor."""
        self._predictor, self._earlier = predictor, None
        self._derive()

    def note_stimulus(self) -> None:
        """Leave the frequency alone while the response to a stimulus lasts."""
        self._responding_s = RESPONSE_S

    def update(self, *, usable: bool) -> None:
        """Take in the forecast. Call it after each `n_revision` samples."""
        earlier, self._earlier = self._earlier, self._predictor.trajectory() if usable else None
        self._responding_s -= self._step_s
        if earlier is None or not usable:
            return
        new, old = self._predictor.revision(earlier)
        square_uv2 = abs(new - old) ** 2
        self._moment_uv2 += (square_uv2 - self._moment_uv2) * self._step_s / _MOMENT[0]
        self._stretch_uv2 += (square_uv2 - self._stretch_uv2) * self._step_s / _STRETCH[0]
        if self._responding_s <= 0:
            change_uv2 = new * old.conjugate() - self._agreement_uv2
            self._agreement_uv2 += change_uv2 * self._step_s / _FREQUENCY_S
        self._derive()

    def correction(self, lead_s: float) -> complex:
        """Return the turn that allows for the rhythm's present frequency, as a unit factor."""
        return cmath.exp(1j * self._faster_rad_s * (lead_s + _HIDDEN_LEAD_S))

    def clarity(self, amplitude_uv: float, lead_s: float) -> float:
        """Return a forecast's amplitude over the RMS size of its error."""
        row = min(int(lead_s / LEAD_STEP_S), len(LEADS_S) - 2)
        before_uv, after_uv = self._error_uv[row : row + 2].tolist()
        return amplitude_uv / (before_uv + (after_uv - before_uv) * (lead_s / LEAD_STEP_S - row))

    def clarities(self) -> Array:
        """Return the clarity of the present forecast at each of `LEADS_S`."""
        return np.abs(self._predictor.trajectory()) / self._error_uv

    def _derive(self) -> None:
        usual = self._predictor.usual
        moment, stretch = (
            uv2 / usual.revision_uv2 + 1e-12 for uv2 in (self._moment_uv2, self._stretch_uv2)
        )
        scale = _SELECTION * moment ** _MOMENT[1] * stretch ** _STRETCH[1]
        self._error_uv = scale * usual.error_uv
        turn = cmath.phase(self._agreement_uv2 * usual.agreement_uv2.conjugate())
        self._faster_rad_s = turn / self._step_s
