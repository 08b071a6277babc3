"""Choose the channels, the band and the spatial filter that a phase trigger follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest
from phasekit.core.phase import spatial
from phasekit.core.phase.screening import (
    ALPHA_BAND_HZ,
    Band,
    Screening,
    as_band,
    screen_alpha,
    screen_rhythm,
)
from phasekit.core.signals.channels import find_channel, find_channels

SCREENINGS = ("background", "paper")
_N_NEIGHBOURS = 7


def default_screening(gate: float | None, max_error_deg: float | None) -> str:
    """Return the default screening rule: "paper" with an amplitude gate, else "background"."""
    return "background" if gate is None and max_error_deg is not None else "paper"


@dataclass(frozen=True)
class Site:
    """The site that a trigger follows, in one cap's labels. Make it with `Site.choose`.

    Attributes
    ----------
    labels
        The channels that are read, with the site's own first.
    cluster
        The user's cluster; empty if it lies elsewhere on the head.
    missing
        The names in the cluster that the cap lacks.
    spatial_filter
        "none", "ssd", or weights by label.
    moved
        The user's cluster lies elsewhere, so the site's own neighbours are read in its place.
    """

    labels: list[str]
    cluster: list[str]
    missing: list[str]
    band_hz: tuple[float, float]
    spatial_filter: str | dict[str, float]
    moved: bool

    @classmethod
    def choose(
        cls,
        cap: Sequence[str],
        channel: str,
        cluster: Sequence[str] = (),
        band: Band = "alpha",
        spatial_filter: spatial.SpatialFilter | None = None,
    ) -> "Site":
        """Find the channels among a cap's labels, or raise an `InputError` if one is missing."""
        own = cap[find_channel(cap, channel)]
        found, missing = find_channels(cap, cluster)
        around = [cap[i] for i in found]
        chosen = spatial.as_spatial_filter(spatial_filter)
        if chosen == "hjorth":
            chosen = spatial.hjorth(own, cap)
        elsewhere = bool(cluster) and not spatial.lies_among(own, cluster)
        if elsewhere:
            around, missing = [], []
        labels = [own, *around]
        if isinstance(chosen, dict):
            chosen = {cap[find_channel(cap, name)]: weight for name, weight in chosen.items()}
            labels += chosen
        if elsewhere or chosen == "ssd":
            labels += spatial.neighbours(own, cap, _N_NEIGHBOURS)
        return cls(list(dict.fromkeys(labels)), around, missing, as_band(band), chosen, elsewhere)

    def learn(
        self, rest_uv: Array, sfreq: float, rule: str = "background"
    ) -> tuple[Array | None, Screening]:
        """Return the weights for `calibrate` and the screening, from a rest of `labels` × samples.

        The rule "paper" is `screen_alpha` on the cluster. It holds only for unfiltered alpha.
        """
        if rule not in SCREENINGS:
            raise InputError(f"There is no screening '{rule}'. {suggest(rule, SCREENINGS)}")
        weights = None
        if isinstance(self.spatial_filter, dict):
            weights = np.array([self.spatial_filter.get(label, 0.0) for label in self.labels])
        elif self.spatial_filter == "ssd":
            weights = spatial.ssd(
                rest_uv, sfreq, screen_rhythm(rest_uv[0], sfreq, self.band_hz).peak_hz
            )
        if rule == "paper" and weights is None and self.band_hz == ALPHA_BAND_HZ:
            rows = [self.labels.index(label) for label in self.cluster] or [0]
            return None, screen_alpha(rest_uv[rows], sfreq)
        return weights, screen_rhythm(spatial.target_signal(rest_uv, weights), sfreq, self.band_hz)

    def notes(self, weights: Array | None, screening: Screening) -> dict[str, object]:
        """Return what a run stores, so that its analysis follows the same signal."""
        shares = [1.0] if weights is None else weights.tolist()
        return {
            "peak_hz": screening.peak_hz,
            "trigger_channels": self.labels,
            "trigger_band_hz": list(self.band_hz),
            "trigger_weights": {n: w for n, w in zip(self.labels, shares, strict=False) if w},
        }
