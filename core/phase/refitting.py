"""Refit the phase predictor during a run, on the EEG recorded so far."""

import contextlib
from collections.abc import Sequence

import numpy as np

from phasekit.core.arrays import Array, spans
from phasekit.core.errors import InputError
from phasekit.core.phase.calibration import refit
from phasekit.core.phase.precision import RESPONSE_S
from phasekit.core.phase.predictor import Predictor
from phasekit.core.phase.screening import Band
from phasekit.core.phase.truth import REACH_S
from phasekit.core.phase.window import WINDOW_S

# Refit after this much new, usable EEG.
REFIT_EVERY_S = 15.0
_MEMORY_S = 300.0


class Refitter:
    """Keeps the newest five minutes of usable EEG, starting with the rest.

    Parameters
    ----------
    predictor, rest_uv, band
        The result of `calibrate`, and what it was given.
    """

    def __init__(self, predictor: Predictor, rest_uv: Array, band: Band = "alpha") -> None:
        self._predictor, self._band = predictor, band
        self._n_kept = round(_MEMORY_S * predictor.sfreq)
        self._eeg_uv = np.atleast_2d(rest_uv)[:, -self._n_kept :]

    def add(self, *pieces_uv: Array) -> None:
        """Add pieces of EEG as channels × samples. They need not be contiguous."""
        cut = np.full((len(self._eeg_uv), 1), np.nan)
        parts = [part for piece in pieces_uv for part in (cut, piece)]
        self._eeg_uv = np.hstack([self._eeg_uv, *parts])[:, -self._n_kept :]

    def refit(self) -> Predictor:
        """Return a new predictor, or the last one if too little of the EEG is usable."""
        with contextlib.suppress(InputError):
            self._predictor = refit(self._predictor, self._eeg_uv, self._band)
        return self._predictor


def between_stimuli(times_s: Array, stimuli_s: Sequence[float]) -> list[slice]:
    """Return the stretches that hold no response to a stimulus, and are long enough to fit on."""
    free = np.ones(len(times_s), dtype=bool)
    for onset_s in stimuli_s:
        free[slice(*np.searchsorted(times_s, [onset_s, onset_s + RESPONSE_S]))] = False
    ends = spans(free)
    return [slice(a, b) for a, b in ends if times_s[b - 1] - times_s[a] > WINDOW_S + REACH_S]
