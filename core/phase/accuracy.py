"""Phase accuracy of a trigger. The experimenter's screen and the report both use this measure.

A trial's error is the true phase at its stimulus (`reference_analytic`) minus its target. A causal
filter would not do: it sees the same noise as the forecast did, and so agrees with it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasekit.core.arrays import Array
from phasekit.core.signals import circular

_LEAST_TRIALS = 5
_LEAST_FOR_PULL = 20
# It is tested again after each trial, so the level is strict.
_PULL_P = 0.001


@dataclass(frozen=True)
class Accuracy:
    """The circular mean and SD of `n` phase errors. A positive error is late.

    Attributes
    ----------
    n_stimulated
        How many had a stimulus, whose response also reaches the filter that measures the phase.
    unstimulated
        The accuracy of the others, if there are both kinds and enough of them.
    pull_deg
        If the stimulated trials' errors lean towards one phase whatever the target, as a response
        makes them do: the most that a trial is moved.
    """

    n: int
    mean_deg: float
    sd_deg: float
    n_stimulated: int = 0
    unstimulated: "Accuracy | None" = None
    pull_deg: float | None = None

    @property
    def text(self) -> str:
        """The mean and the SD in words."""
        if not self.n:
            return "not measured yet"
        return f"mean {self.mean_deg:+z.0f}°, SD {self.sd_deg:.0f}°"

    @property
    def caveat(self) -> str:
        """A warning that the evoked response may bias the figures, or "" if it cannot."""
        if not self.n_stimulated:
            return ""
        if self.pull_deg is None:
            doubt = "The response to the stimulus may bias this."
        else:
            doubt = (
                f"The response to the stimulus seems to bias this by up to {self.pull_deg:.0f}°."
            )
        if self.unstimulated is None:
            return f"{doubt} Trials with no stimulus would tell."
        return f"{doubt} With no stimulus ({self.unstimulated.n}): {self.unstimulated.text}."


def accuracy(error_deg: ArrayLike, target_deg: ArrayLike, stimulated: ArrayLike = True) -> Accuracy:
    """Summarise the phase errors of trials. Those whose error is NaN are left out."""
    errors, targets, shown = np.broadcast_arrays(
        np.asarray(error_deg, float), np.asarray(target_deg, float), np.asarray(stimulated, bool)
    )
    errors, targets, shown = (values[np.isfinite(errors)] for values in (errors, targets, shown))
    if not len(errors):
        return Accuracy(0, math.nan, math.nan)
    both = shown.any() and (~shown).sum() >= _LEAST_TRIALS
    return Accuracy(
        len(errors),
        float(circular.mean_deg(errors)),
        float(circular.sd_deg(errors)),
        int(shown.sum()),
        accuracy(errors[~shown], targets[~shown], False) if both else None,
        _pull_deg(errors[shown], targets[shown]),
    )


def summarise(rows: Iterable[Mapping[str, Any]]) -> Accuracy:
    """Sum up how closely a Phase Trigger met its targets.

    Parameters
    ----------
    rows : iterable of mapping
        Rows of `trials.csv`, with `phase_error_deg` and `target_phase_deg`. Rows whose error is
        None are left out.

    Returns
    -------
    Accuracy
        The number of trials `n`, the circular `mean_deg` and `sd_deg` of the error in degrees, and
        the same in words as `text`. A positive error is late.
    """
    measured = [row for row in rows if row.get("phase_error_deg") is not None]
    return accuracy(
        [row["phase_error_deg"] for row in measured],
        [row["target_phase_deg"] for row in measured],
        [bool(row.get("stimulated", True)) for row in measured],
    )


def _pull_deg(errors_deg: Array, targets_deg: Array) -> float | None:
    """Return how far the error varies with the target phase, or None if an F test finds no link."""
    n = len(errors_deg)
    if n < _LEAST_FOR_PULL:
        return None
    angles = np.radians(targets_deg)
    design = np.column_stack([np.cos(angles), np.sin(angles)])
    centred = circular.wrap_deg(errors_deg - circular.mean_deg(errors_deg))
    centred -= centred.mean()
    # Directions in which the targets hardly vary cannot be told from a constant error.
    directions, spreads, _ = np.linalg.svd(design - design.mean(axis=0), full_matrices=False)
    directions = directions[:, spreads > 0.2 * math.sqrt(n)]
    if not (rank := directions.shape[1]):
        return None
    fitted = directions @ (directions.T @ centred)
    noise = np.sum((centred - fitted) ** 2) / (n - rank - 1) + 1e-12
    p = special.fdtrc(rank, n - rank - 1, np.sum(fitted**2) / rank / noise)
    return float(np.abs(fitted).max()) if p < _PULL_P else None
