"""Many small logistic regressions on phase at once, by Newton's method."""

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array

_MAX_STEPS = 30
_LAST_STEP = 1e-4  # Newton's method squares the error, which leaves about 1e-8 after this step.
_LAST_STEP_SINGLE = 2e-3
_STEEP = 4.0
_VALUES_AT_ONCE = 2**16  # Keeps the working arrays in the processor's cache.


def phase_fits(phases_rad: ArrayLike, outcome: ArrayLike, *, min_trials: int = 1) -> Array:
    """Fit logit P(outcome) = b0 + b_cos·cos(phase) + b_sin·sin(phase) by maximum likelihood.

    Parameters
    ----------
    phases_rad
        Any leading axes × phases × trials. Each point of the leading axes is a model, and its
        phases enter it together. A trial with a NaN is left out of that model. Phases in single
        precision are fitted in it, which is twice as fast and right to about 1e-5.
    outcome
        One 0 or 1 for each trial.

    Returns
    -------
    slopes
        Leading axes × phases, as b_cos + i·b_sin. The size is the depth of the modulation in log
        odds, and the angle is the phase at which the outcome is likeliest. NaN for a model that
        has under `min_trials` trials or does not converge, as when the outcomes can be separated.
    """
    phases, y = np.asarray(phases_rad), np.asarray(outcome, dtype=float)
    dtype = np.float32 if phases.dtype == np.float32 else np.float64
    *shape, n_phases, n_trials = phases.shape
    phases = phases.reshape(int(np.prod(shape)), n_phases, n_trials)
    slopes = np.empty(phases.shape[:2], dtype=complex)
    at_once = max(_VALUES_AT_ONCE // max(n_trials, 1), 1)
    for first in range(0, len(phases), at_once):
        piece = phases[first : first + at_once]
        design = np.empty((len(piece), 1 + 2 * n_phases, n_trials), dtype)
        design[:, 0] = 1
        np.cos(piece, out=design[:, 1::2])
        np.sin(piece, out=design[:, 2::2])
        used = np.asarray(np.isfinite(piece).all(axis=1))
        fewest = max(min_trials, design.shape[1] + 1)
        beta = _newton(design, used, y.astype(dtype), fewest)
        # Single precision cannot tell a very steep slope from outcomes that can be separated.
        if dtype == np.float32 and (steep := ~(np.abs(beta).max(axis=1) < _STEEP)).any():
            beta[steep] = _newton(design[steep].astype(float), used[steep], y, fewest)
        slopes[first : first + at_once] = beta[:, 1::2] + 1j * beta[:, 2::2]
    return slopes.reshape(*shape, n_phases)


def _newton(design: Array, used: Array, y: Array, min_trials: int) -> Array:
    if not used.all():
        # A row of zeros, intercept included, adds nothing to the gradient or the curvature.
        design = np.where(used[:, None], design, 0.0)
    n_used, n_hits = used.sum(axis=1), design[:, 0] @ y
    result = np.full(design.shape[:2], np.nan)
    active = np.flatnonzero((n_used >= min_trials) & (n_hits > 0) & (n_hits < n_used))
    if len(active) < len(design):
        design = design[active]
    beta = np.zeros(design.shape[:2], design.dtype)
    beta[:, 0] = np.log(n_hits[active] / (n_used - n_hits)[active])
    last_step = _LAST_STEP if design.dtype == np.float64 else _LAST_STEP_SINGLE
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        p = -beta[:, None] @ design
        with np.errstate(over="ignore"):
            np.exp(p, out=p)
        p += 1
        np.reciprocal(p, out=p)
        # Column by column, which is several times faster than a product of such thin matrices.
        curvature = ((design * (p * (1 - p)))[:, None] @ design[..., None])[..., 0].astype(float)
        gradient = design @ (y - p).transpose(0, 2, 1)
        scale = np.diagonal(curvature, axis1=1, axis2=2).prod(axis=1)
        singular = ~(np.linalg.det(curvature) > 1e-12 * scale)
        curvature[singular] = np.eye(design.shape[1])
        step = np.linalg.solve(curvature, gradient)[..., 0]
        beta += step
        converged = (np.abs(step).max(axis=1) < last_step) & ~singular
        result[active[converged]] = beta[converged]
        if not (going := ~(converged | singular)).all():
            active, beta, design = active[going], beta[going], design[going]
    return result
