"""The base class of phase predictors: the sample buffer, the signal's state and the leads."""

import cmath
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.phase.rest import Rest
from phasekit.core.phase.spatial import with_target
from phasekit.core.phase.window import LEAD_STEP_S, LEADS_S, MAX_LEAD_S
from phasekit.core.signals.samples import LARGEST_UV, as_channels, check_range

__all__ = ["LEADS_S", "LEAD_STEP_S", "MAX_LEAD_S", "REVISION_STEPS", "Predictor", "Usual"]

# A trigger rule looks at the forecast at each step, and compares it with that of two steps ago.
_STEP_S = 0.02
REVISION_STEPS = 2
_MOST_PROBES = 600
_PROBES_APART_S = 0.08


@dataclass(frozen=True)
class Usual:
    """The typical errors and revisions of a predictor on its calibration data.

    Attributes
    ----------
    error_uv
        For each of `LEADS_S`, the RMS size of the forecast's error on held-out EEG.
    revision_uv2, agreement_uv2, power_uv2
        The means of |new - old|², new × conj(old) and |old|², for `Predictor.revision`'s pairs.
    """

    error_uv: Array
    revision_uv2: float
    agreement_uv2: complex
    power_uv2: float


class Predictor(ABC):
    """Forecast a rhythm's phase and amplitude from the newest EEG. Make one with `calibrate`.

    A forecast depends only on the samples that were pushed, never on how they were split into
    chunks.

    Parameters
    ----------
    rest : Rest
        The resting EEG, as `calibrate` prepares it.
    memory_s : float
        How many seconds of EEG to keep, if the method needs more than the usual half second.

    Attributes
    ----------
    sfreq, peak_hz : float
        The sampling rate and the rhythm's frequency, in Hz.
    n_channels : int
        The number of channels that each chunk must have.
    weights : ndarray of shape (n_channels,), or None
        The spatial filter. With None, the first channel is followed.
    usual : Usual
        The errors that it made on the rest.
    """

    usual: Usual
    # The ratio of the error on held-out EEG to the error on the EEG that was fitted.
    _optimism = 1.0

    def __init__(self, rest: Rest, *, memory_s: float = 0.0) -> None:
        self.sfreq, self.peak_hz = rest.sfreq, rest.peak_hz
        self.n_channels, self.weights = rest.n_channels, rest.weights
        self.checks, self._window, self._inputs = rest.checks, rest.window, rest.inputs
        self._channels, self._quality, self._rails = rest.checks
        self.n_step = round(_STEP_S * rest.sfreq)
        self._n_revision = REVISION_STEPS * self.n_step
        self._n_kept = max(round(memory_s * rest.sfreq), rest.window.n_samples)
        # Spare room means that the samples move only now and then, not on each push.
        self._buffer = np.zeros((len(self._channels), 3 * self._n_kept))
        self._means: Array | None
        self._judged: tuple[Array, Array] | None
        self._trajectory: Array | None
        self.reset()

    def reset(self) -> None:
        """Forget all pushed samples, as after a gap in the stream. The calibration stays."""
        self._end = self._n_kept
        self._n_pushed = 0
        self._n_unbroken = 0
        self._forget_results()

    def push(self, chunk_uv: ArrayLike) -> None:
        """Add new samples.

        Parameters
        ----------
        chunk_uv : array-like, shape (n_times,) or (n_channels, n_times)
            Raw EEG of any length, in microvolts, with the channels in the order of the calibration.
        """
        chunk = self.check_chunk(chunk_uv)
        if not chunk.size:
            return
        self._n_pushed += chunk.shape[1]
        if self._inputs:
            self._inputs.push(chunk)
        chunk = with_target(chunk[:, -self._n_kept :], self.weights)
        if len(self._channels) < self.n_channels:
            chunk = chunk[self._channels]
        n_new = chunk.shape[1]
        self._n_unbroken = min(self._n_unbroken + n_new, self._n_kept)
        if not np.abs(chunk).max() < LARGEST_UV:
            present = np.abs(chunk) < LARGEST_UV
            chunk = np.where(present, chunk, np.nan)
            if not present[0].all():
                self._n_unbroken = int(present[0, ::-1].argmin())
        if self._end + n_new > self._buffer.shape[1]:
            self._buffer[:, : self._n_kept] = self._newest(self._n_kept)
            self._end = self._n_kept
        self._buffer[:, self._end : self._end + n_new] = chunk
        self._end += n_new
        self._forget_results()

    def check_chunk(self, chunk_uv: ArrayLike) -> Array:
        """Return a chunk as channels × samples, or raise an `InputError` if it does not fit."""
        chunk = as_channels(chunk_uv, "The chunk")
        if chunk.size and len(chunk) != self.n_channels:
            raise InputError(
                f"The chunk has shape {np.shape(chunk_uv)}, but the predictor was calibrated on "
                f"{self.n_channels} channel(s). Give the same channels, as channels × samples."
            )
        return chunk

    def forecast(self, lead_s: float) -> complex:
        """Forecast the rhythm at a moment after the newest sample.

        Parameters
        ----------
        lead_s : float
            How far ahead to look, from 0 to 0.5 s.

        Returns
        -------
        complex
            The analytic signal. Its angle is the phase, with 0 at the positive peak, and its
            absolute value is the amplitude in microvolts. It is 0 until half a second of EEG has
            come in since the start, a reset or a NaN.
        """
        if not (isinstance(lead_s, float) and 0 <= lead_s <= MAX_LEAD_S):
            check_range(lead_s, "lead_s", 0, MAX_LEAD_S, "s")
        return self._between_leads(self.trajectory(), float(lead_s))

    def revision(self, earlier: Array) -> tuple[complex, complex]:
        """Return two forecasts of the present: the newest, and the one in `earlier`.

        `earlier` is the `trajectory` of `REVISION_STEPS` steps ago.
        """
        return self.forecast(0.0), self._between_leads(earlier, self._n_revision / self.sfreq)

    def continue_from(self, other: "Predictor") -> None:
        """Copy the sample buffer from `other`, the predictor that this one replaces."""
        self._buffer, self._end = other._buffer.copy(), other._end
        self._n_pushed, self._n_unbroken = other._n_pushed, other._n_unbroken
        self._forget_results()

    def measure_errors(self, rest: Rest) -> None:
        """Set `usual`, from forecasts at moments spread over the rest."""
        rows = np.flatnonzero(rest.trusted)
        rows = rows[:: max(round(_PROBES_APART_S / rest.step_s), -(-len(rows) // _MOST_PROBES), 1)]
        trajectories, pairs = [], []
        for end in rest.newest[rows] + 1:
            trajectories.append(self._look_at(rest.samples_uv[:, :end]))
            self._look_at(rest.samples_uv[:, : end + self._n_revision])
            pairs.append(self.revision(trajectories[-1]))
        self.reset()
        future = rest.future[rows]
        known = future != 0
        forecasts = np.array(trajectories) * known
        # Rescale first, because only the default method shrinks an uncertain forecast enough.
        power = np.sum(np.abs(forecasts) ** 2, axis=0) + 1e-30
        gain = np.sum(future * forecasts.conj(), axis=0) / power + 1e-30
        squares = np.sum(np.abs(future / gain - forecasts) ** 2, axis=0)
        new, old = np.array(pairs).T
        self.usual = Usual(
            self._optimism * np.sqrt(squares / np.maximum(known.sum(axis=0), 1)) + 1e-12,
            float(np.mean(np.abs(new - old) ** 2)) + 1e-24,
            complex(np.mean(new * old.conj())) + 1e-24,
            float(np.mean(np.abs(old) ** 2)) + 1e-24,
        )

    def trajectory(self) -> Array:
        """Return the forecasts for leads of 0, 10, 20 … ms."""
        if self._trajectory is None:
            filled = self._n_unbroken >= self._window.n_samples
            self._trajectory = self._predict() if filled else np.zeros(len(LEADS_S), complex)
        return self._trajectory

    @property
    def state(self) -> str:
        """The target channel's last half second: "ok", "warming up", "flat" or "artefact"."""
        n_window = self._window.n_samples
        if self._n_unbroken < n_window:
            return "warming up" if self._n_unbroken == self._n_pushed else "artefact"
        target_uv = self._buffer[0, self._end - n_window : self._end]
        flat, artefact = self._verdicts()
        if flat[0] or self._rails.stuck(target_uv) or (self._inputs and self._inputs.stuck):
            return "flat"
        return "artefact" if artefact[0] or self._rails.clipped(target_uv) else "ok"

    @abstractmethod
    def _predict(self) -> Array:
        """Return the analytic signal at each of `LEADS_S`."""

    def _between_leads(self, trajectory: Array, lead_s: float) -> complex:
        position = lead_s / LEAD_STEP_S
        index = min(int(position), len(LEADS_S) - 2)
        share = position - index
        before, after = trajectory[index : index + 2].tolist()
        # Interpolate with the rhythm's own rotation removed, as what is left changes slowly.
        turn = 2j * math.pi * self.peak_hz * LEAD_STEP_S
        return ((1 - share) * before + share * after * cmath.exp(-turn)) * cmath.exp(turn * share)

    def _look_at(self, kept_uv: Array) -> Array:
        """Fill the buffer with the end of the kept channels, and return the trajectory."""
        recent = kept_uv[:, -self._n_kept :]
        missing = np.flatnonzero(np.isnan(recent[0]))
        self._end = recent.shape[1]
        self._n_unbroken = self._end - (missing[-1] + 1 if len(missing) else 0)
        self._buffer[:, : self._end] = recent
        self._forget_results()
        return self.trajectory()

    def _newest(self, n_samples: int) -> Array:
        return self._buffer[:, self._end - n_samples : self._end]

    def _bin_means(self) -> Array:
        if self._means is None:
            self._means = self._window.means(self._newest(self._window.n_samples))
        return self._means

    def _verdicts(self) -> tuple[Array, Array]:
        if self._judged is None:
            self._judged = self._quality.judge(self._bin_means())
        return self._judged

    def _forget_results(self) -> None:
        self._means = self._judged = self._trajectory = None
