"""Cut resting EEG into the windows that a predictor is fitted on, and mark the bad ones."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.phase.quality import InputWatch, QualityCheck, RailCheck
from phasekit.core.phase.spatial import with_target
from phasekit.core.phase.truth import REACH_S, reference_analytic
from phasekit.core.phase.window import LEADS_S, WINDOW_S, Window

MIN_REST_S = 5.0
_MIN_CLEAN_S = 2.0
_STEP_S = 0.016
_MAX_WINDOWS = 12_000


class Checks(NamedTuple):
    """The channels that a predictor reads, and the limits within which it trusts them."""

    channels: Array
    quality: QualityCheck
    rails: RailCheck


class Rest:
    """Resting EEG, prepared for calibrating any of the predictors.

    Parameters
    ----------
    weights
        A spatial filter, whose output takes the first channel's place as the target.
    checks
        Those of an earlier calibration. A refit keeps them, so that it cannot get used to a fault.

    Attributes
    ----------
    n_channels
        How many channels were given.
    channels
        The indices of those kept, at most `max_channels`: the target, and those most like it.
    samples_uv
        The kept channels × samples.
    newest
        The last sample of each window. They are `step_s` apart.
    means
        Channels × windows × bins.
    clean
        Windows × channels: whether the window holds usable EEG.
    clean_for_s
        For each window, how much longer the target channel stays usable.
    trusted
        For each window, whether that is long enough for the true phase to be known.
    """

    def __init__(
        self,
        samples_uv: Array,
        sfreq: float,
        peak_hz: float,
        max_channels: int,
        weights: Array | None = None,
        checks: Checks | None = None,
    ) -> None:
        self.sfreq, self.peak_hz, self.weights = sfreq, peak_hz, weights
        self.inputs = None if weights is None else InputWatch(samples_uv, weights, sfreq)
        if weights is not None and self.inputs and weights[0] and 0 not in self.inputs.channels:
            raise InputError("The site's own channel is flat. Check its electrode.")
        samples_uv = with_target(samples_uv, weights)
        self.window = Window(sfreq)
        self.n_channels, n_samples = samples_uv.shape
        self.channels = (
            checks.channels if checks else _most_like_target(samples_uv, self.window, max_channels)
        )
        self.samples_uv = samples_uv[self.channels]

        step = max(round(_STEP_S * sfreq), n_samples // _MAX_WINDOWS)
        self.step_s = step / sfreq
        self.newest = np.arange(self.window.n_samples - 1, n_samples, step)
        self.means = self.window.means_at(self.samples_uv, self.newest)

        self.quality = checks.quality if checks else QualityCheck(self.window, peak_hz, self.means)
        flat, artefact = self.quality.judge(self.means.transpose(1, 0, 2))
        # A window that is only partly flat passes the check, but lies next to one that does not.
        n_near = max(round(WINDOW_S / self.step_s), 1)
        self.clean = ~(artefact | ndimage.maximum_filter1d(flat, 2 * n_near + 1, axis=0))
        order = np.arange(len(self.newest))
        bad = np.append(order[~self.clean[:, 0]], len(order))
        self.clean_for_s = (bad[np.searchsorted(bad, order)] - order - 1) * self.step_s
        self.trusted = self.clean_for_s >= REACH_S
        if self.trusted.sum() * self.step_s < _MIN_CLEAN_S:
            raise InputError(
                "The target channel is flat, missing or full of artefacts for nearly all of the "
                "rest. Check its electrode and record the rest again."
            )
        usable = self.newest[self.trusted][::n_near, None] - np.arange(self.window.n_samples)
        self.rails = checks.rails if checks else RailCheck(self.window, samples_uv[0, usable])
        self.checks = Checks(self.channels, self.quality, self.rails)

    @cached_property
    def future(self) -> Array:
        """Windows × leads: the true analytic signal, or 0 where an artefact hides it."""
        truth = reference_analytic(self.samples_uv[0], self.sfreq, self.peak_hz)
        ahead = np.round(LEADS_S * self.sfreq).astype(int)
        future = truth.take(self.newest[:, None] + ahead, mode="clip")
        future[np.isnan(future) | (self.clean_for_s[:, None] < LEADS_S + REACH_S)] = 0
        return future * np.exp(2j * np.pi * self.peak_hz * (LEADS_S - ahead / self.sfreq))


def _most_like_target(samples_uv: Array, window: Window, n_kept: int) -> Array:
    if len(samples_uv) <= n_kept or n_kept == 1:
        return np.arange(min(len(samples_uv), n_kept))
    newest = np.linspace(window.n_samples - 1, samples_uv.shape[1] - 1, 200).astype(int)
    waves = np.nan_to_num(window.means_at(samples_uv, newest) @ window.remover(window.nuisance))
    # Each window counts alike, so that a shared artefact does not decide.
    waves /= np.linalg.norm(waves, axis=-1, keepdims=True) + 1e-30
    likeness = np.abs(np.tensordot(waves[1:], waves[0], 2))
    return np.append(0, 1 + np.sort(np.argsort(-likeness)[: n_kept - 1]))
