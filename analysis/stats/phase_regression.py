"""A permutation test of whether an outcome follows phase, beyond what other terms explain."""

import numpy as np
from scipy import linalg

from phasekit.analysis.stats.inference import with_shuffles
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

_LEAST_DF = 10
_LOCKED = -np.log(0.05)  # Rayleigh's n × R² at p = 0.05.


class PhaseRegression:
    """An outcome's residuals and their shuffles, to be tested against many sets of phases.

    The residuals are shuffled and then freed of the other terms again, as Freedman and Lane's
    method does. One set of shuffles serves every test, so a shuffled map is as smooth as the real.
    """

    def __init__(
        self, values: Array, nuisance: Array, n_permutations: int, rng: np.random.Generator
    ) -> None:
        """`nuisance` is trials × terms, and must span a constant."""
        self._basis = linalg.orth(nuisance / np.abs(nuisance).max(axis=0).clip(1e-12))
        self.df = len(values) - self._basis.shape[1]
        residuals = self._residuals(np.asarray(values, dtype=float))
        if self.df < _LEAST_DF or residuals.std() <= 1e-6 * np.std(values):
            raise NotEnoughData("time, waits and covariates leave phase nothing to explain.")
        self._rows = _unit(self._residuals(with_shuffles(residuals, n_permutations, rng)))

    def explained(self, angles: Array, own: Array | None = None) -> tuple[Array, Array]:
        """Return the share of variance that phase explains, given cells × trials in radians.

        `own` is trials × further terms, for these cells alone.

        Returns
        -------
        shares
            Shuffles × cells. The first row is as observed.
        locked
            For each cell, whether the phases gather round a mean. A larger evoked potential then
            draws them closer, which is no effect of phase. So only their sine is used.
        """
        mean = np.exp(1j * angles).mean(axis=1, keepdims=True)
        locked = angles.shape[1] * np.abs(mean[:, 0]) ** 2 > _LOCKED
        around = angles - np.angle(mean)
        sine, cosine = self._residuals(np.sin(around)), self._residuals(np.cos(around))
        if own is not None:
            basis = linalg.orth(_unit(self._residuals(own.T)).T)
            sine, cosine = sine - sine @ basis @ basis.T, cosine - cosine @ basis @ basis.T
        sine = _unit(sine)
        cosine = _unit(cosine - (cosine * sine).sum(axis=1, keepdims=True) * sine)
        return (self._rows @ sine.T) ** 2 + (self._rows @ cosine.T) ** 2 * ~locked, locked

    def test(self, angles: Array, own: Array | None = None) -> tuple[Array, Array]:
        """Return `explained`, with the shares as z among all rows."""
        shares, locked = self.explained(angles, own)
        root = np.cbrt(shares)  # The cube root of a chi-square is nearly normal.
        return (root - root.mean(axis=0)) / root.std(axis=0).clip(1e-9), locked

    def drawn_to(self, angles: Array) -> Array:
        """Return, for each cell, a vector towards the phase at which the outcome is highest."""
        return np.exp(1j * angles) @ self._rows[0]

    def _residuals(self, rows: Array) -> Array:
        return rows - rows @ self._basis @ self._basis.T


def _unit(rows: Array) -> Array:
    length = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(length > 1e-6, length, np.inf)
