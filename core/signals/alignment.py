"""Match logged events to recorded ones, across clock offset and drift."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

MIN_PAIRS = 3
_N_ANCHORS = 10
_WINDOW = 8  # Events on each side of an anchor that vote on an offset.
_CLEAR_LEAD = 3  # A fit with this many fewer pairs than the best is not a serious alternative.
_CLEARLY_CLOSER = 4  # Nor is one with a residual this many times larger.
_CHANCE = 0.001


class AlignmentError(InputError):
    """Two lists of events do not fit, or fit in more than one way."""


@dataclass(frozen=True)
class Alignment:
    """The clock map `recorded = offset_s + (1 + drift) * logged`, and the pairs it was fitted to.

    Attributes
    ----------
    logged, recorded
        Indices of the pairs in the two lists as they were given, in order of time.
    residuals_s
        For each pair, the recorded time less the mapped logged time.
    """

    logged: Array
    recorded: Array
    offset_s: float
    drift: float
    residuals_s: Array

    @property
    def residual_s(self) -> float:
        """The root mean square of the residuals."""
        return float(np.sqrt(np.mean(self.residuals_s**2)))

    def to_recorded(self, logged_s: ArrayLike) -> Array:
        return self.offset_s + (1 + self.drift) * np.asarray(logged_s, dtype=float)

    def to_logged(self, recorded_s: ArrayLike) -> Array:
        return (np.asarray(recorded_s, dtype=float) - self.offset_s) / (1 + self.drift)


def align(
    logged_s: ArrayLike,
    recorded_s: ArrayLike,
    *,
    codes: tuple[ArrayLike, ArrayLike] | None = None,
    tolerance_s: float = 0.02,
    max_drift: float = 0.002,
    min_fraction: float = 0.5,
) -> Alignment:
    """Match logged events with recorded ones, across an offset and a drift between two clocks.

    Either list may lack events that the other has. The intervals around a few logged events suggest
    offsets. Each suggestion is extended outward while a line is refitted, and the one that pairs
    the most events wins.

    Parameters
    ----------
    logged_s : array-like, shape (n_logged,)
        Event times on one clock, in seconds and in any order. NaN is ignored.
    recorded_s : array-like, shape (n_recorded,)
        Event times on the other clock.
    codes : tuple of two array-likes, optional
        A code for each logged and each recorded event. Only equal codes are paired.
    tolerance_s : float
        How far a pair may lie from the fitted line, in seconds.
    max_drift : float
        The largest difference in the clocks' rates. 0.002 is 2,000 parts per million.
    min_fraction : float
        The least share of the logged events that must be paired.

    Returns
    -------
    Alignment
        The map `recorded = offset_s + (1 + drift) * logged`, which `to_recorded(times_s)` applies.
        `logged` and `recorded` hold the indices of the pairs, and `residual_s` is their root mean
        square error.

    Raises
    ------
    AlignmentError
        If too few events pair, if chance would pair as many, or if another offset fits as well.

    Examples
    --------
    >>> import numpy as np
    >>> from phasekit.core import align
    >>> logged_s = np.cumsum(np.random.default_rng(0).uniform(1, 3, 30))
    >>> fit = align(logged_s, logged_s[2:] + 12.5)  # The first two were not recorded.
    >>> round(float(fit.offset_s), 3), len(fit.logged)
    (12.5, 28)
    """
    matcher = _Matcher(logged_s, recorded_s, codes, tolerance_s, max_drift)
    n_logged, n_recorded = len(matcher.x), len(matcher.y)
    fits = matcher.grow_all(matcher.proposals())
    if fits:
        fits += matcher.grow_all(matcher.neighbours(_leaders(fits)[0]))
    leaders = _leaders(fits)
    n_pairs = len(leaders[0].logged) if leaders else 0
    if n_pairs < max(MIN_PAIRS, min_fraction * n_logged) or matcher.by_chance(leaders[0]):
        raise AlignmentError(
            f"The {n_recorded} recorded events do not fit the {n_logged} logged ones: at best "
            f"{n_pairs} agree within {1000 * tolerance_s:g} ms, which is too few to trust."
        )
    best = leaders[0]
    for rival in leaders[1:]:
        complete = n_pairs == n_logged == n_recorded > len(rival.logged)
        as_close = rival.residual_s < _CLEARLY_CLOSER * best.residual_s + tolerance_s / 1000
        apart_s = np.abs(rival.to_recorded(matcher.x) - best.to_recorded(matcher.x))[best.logged]
        if as_close and not complete and apart_s.min() > tolerance_s:
            raise AlignmentError(
                f"The recorded events fit the logged ones in two ways, {apart_s.min():.3f} s "
                "apart: they are too evenly spaced, or the same sequence was recorded twice."
            )
    logged, recorded = matcher.x_index[best.logged], matcher.y_index[best.recorded]
    return Alignment(logged, recorded, best.offset_s, best.drift, best.residuals_s)


def _leaders(fits: list[Alignment]) -> list[Alignment]:
    """Return the fits that pair about the most events, the best first."""
    most = max((len(fit.logged) for fit in fits), default=0)
    leaders = [fit for fit in fits if len(fit.logged) > max(most - _CLEAR_LEAD, 0.7 * most)]
    loose_s = _CLEARLY_CLOSER * (min((fit.residual_s for fit in leaders), default=0.0) + 1e-6)
    return sorted(leaders, key=lambda fit: (fit.residual_s > loose_s, -len(fit.logged)))


def _in_order(times_s: ArrayLike) -> tuple[Array, Array]:
    times = np.asarray(times_s, dtype=float).ravel()
    index = np.argsort(times, kind="stable")
    index = index[np.isfinite(times[index])]
    return times[index], index


class _Matcher:
    """The logged times `x` and the recorded times `y`, both sorted."""

    def __init__(
        self,
        logged_s: ArrayLike,
        recorded_s: ArrayLike,
        codes: tuple[ArrayLike, ArrayLike] | None,
        tolerance_s: float,
        max_drift: float,
    ) -> None:
        self.x, self.x_index = _in_order(logged_s)
        self.y, self.y_index = _in_order(recorded_s)
        self.tolerance_s, self.max_drift = tolerance_s, max_drift
        if min(len(self.x), len(self.y)) < MIN_PAIRS:
            raise AlignmentError(
                f"There are {len(self.x)} logged and {len(self.y)} recorded events, and aligning "
                f"needs at least {MIN_PAIRS} of each."
            )
        ranks: Array = np.zeros(len(self.x) + len(self.y))
        if codes is not None:
            both = np.r_[np.asarray(codes[0])[self.x_index], np.asarray(codes[1])[self.y_index]]
            ranks = np.unique(both, return_inverse=True)[1]
        # Each code is shifted to its own distant range of times, so one search handles all the
        # codes.
        lanes = ranks * 4 * (np.ptp(self.x) + np.ptp(self.y) + tolerance_s)
        self.x_lane, self.y_lane = lanes[: len(self.x)], lanes[len(self.x) :]
        self.key_index = np.argsort(self.y + self.y_lane, kind="stable")
        self.keys = (self.y + self.y_lane)[self.key_index]

    def nearest(self, logged: Array, expected_s: Array) -> tuple[Array, Array]:
        """Return the recorded event nearest each expected time, and how far off it is."""
        keys = expected_s + self.x_lane[logged]
        after = np.searchsorted(self.keys, keys).clip(1, len(self.keys) - 1)
        found = after - (keys - self.keys[after - 1] < self.keys[after] - keys)
        return self.key_index[found], np.abs(self.keys[found] - keys)

    def slack_s(self, distance_s: Array) -> Array:
        """Return the allowed error for an event at this distance from an anchor pair."""
        return 2 * self.tolerance_s + self.max_drift * np.abs(distance_s)

    def proposals(self) -> list[tuple[int, int]]:
        """Return pairs of events whose neighbours agree too."""
        n = len(self.x)
        spread = np.linspace(0, n - 1, _N_ANCHORS).round().astype(int)
        breaks = np.argsort(np.diff(self.x))[-3:]  # Evenly spaced events differ only at breaks.
        pairs = []
        for anchor in np.unique(np.r_[spread, breaks]):
            options = np.flatnonzero(self.y_lane == self.x_lane[anchor])
            near = np.arange(max(anchor - _WINDOW, 0), min(anchor + _WINDOW + 1, n))
            lags_s = self.x[near] - self.x[anchor]
            errors_s = self.nearest(near, self.y[options, None] + lags_s)[1]
            votes = np.clip(1 - errors_s / self.slack_s(lags_s), 0, None).sum(axis=1)
            strong = options[votes >= 0.9 * votes.max(initial=0)]
            chosen = np.r_[options[np.argsort(-votes)[:3]], strong[:1], strong[-1:]]
            pairs += [(int(anchor), int(j)) for j in np.unique(chosen)]
        return pairs

    def neighbours(self, fit: Alignment) -> list[tuple[int, int]]:
        """Return pairs that shift a fit by a few events of one code: its likeliest rivals."""
        middle = len(fit.logged) // 2
        anchor = int(fit.logged[middle])
        options = np.flatnonzero(self.y_lane == self.x_lane[anchor])
        at = int(np.searchsorted(options, fit.recorded[middle]))
        return [(anchor, int(j)) for j in options[max(at - 6, 0) : at + 7]]

    def grow_all(self, seeds: list[tuple[int, int]]) -> list[Alignment]:
        fits: list[Alignment] = []
        for i, j in seeds:
            known = any(j in fit.recorded[fit.logged == i] for fit in fits if len(fit.logged) > 30)
            if not known and (fit := self.grow(i, j)) is not None:
                fits.append(fit)
        return fits

    def grow(self, i: int, j: int) -> Alignment | None:
        """Fit outward from one pair, doubling the number of events at each step."""
        lags_s = self.x - self.x[i]
        by_distance = np.argsort(np.abs(lags_s), kind="stable")
        near = by_distance[: 2 * _WINDOW]
        fit = self.pair(near, self.y[j] + lags_s[near], self.slack_s(lags_s[near]))
        while fit is not None and len(near) < len(self.x):
            near = by_distance[: 2 * len(near)]
            first_s, last_s = self.x[fit.logged[[0, -1]]]
            beyond_s = self.x[near] - self.x[near].clip(first_s, last_s)
            # A slope from a short stretch is unsure, so there is more slack far beyond it.
            doubt = min(self.max_drift, self.tolerance_s / max(last_s - first_s, 1e-9))
            slack_s = self.tolerance_s + 2 * doubt * np.abs(beyond_s)
            fit = self.pair(near, fit.to_recorded(self.x[near]), slack_s)
        for _ in range(2):
            if fit is not None:
                fit = self.pair(near, fit.to_recorded(self.x[near]), self.tolerance_s)
        return fit

    def pair(self, logged: Array, expected_s: Array, slack_s: Array | float) -> Alignment | None:
        """Pair events one to one where they are expected, and fit a line that ignores strays."""
        recorded, errors_s = self.nearest(logged, expected_s)
        close = np.flatnonzero(errors_s <= slack_s)
        close = close[np.argsort(errors_s[close], kind="stable")]
        close = close[np.unique(recorded[close], return_index=True)[1]]
        if len(close) < MIN_PAIRS:
            return None
        close = close[np.argsort(logged[close])]
        x, y = self.x[logged[close]], self.y[recorded[close]]
        used = np.ones(len(x), dtype=bool)
        for _ in range(3):
            centre_s, shift_s = x[used].mean(), (y - x)[used].mean()
            dx = x[used] - centre_s
            slope = dx @ ((y - x)[used] - shift_s) / max(dx @ dx, 1e-12)
            drift = float(np.clip(slope, -self.max_drift, self.max_drift))
            residuals_s = y - x - shift_s - drift * (x - centre_s)
            used = np.abs(residuals_s) <= 5 * np.median(np.abs(residuals_s)) + 1e-9
        offset_s = float(shift_s - drift * centre_s)
        return Alignment(logged[close], recorded[close], offset_s, drift, residuals_s)

    def by_chance(self, fit: Alignment) -> bool:
        """Whether unrelated events, as dense as the recorded ones, could pair as well."""
        reach_s = min(3 * fit.residual_s + 1e-6, self.tolerance_s)
        covered_s = np.minimum(np.diff(self.keys), 2 * reach_s).sum() / len(set(self.y_lane))
        # Long breaks hold no events of either list, so they must not dilute the density.
        gaps_s = np.diff(self.y)
        busy_s = np.minimum(gaps_s, 3 * np.quantile(gaps_s, 0.9)).sum()
        hit = min(covered_s / max(busy_s, 1e-9), 1.0)
        expected_s = fit.to_recorded(self.x)
        inside = int(np.count_nonzero((expected_s >= self.y[0]) & (expected_s <= self.y[-1])))
        n_pairs = len(fit.logged)
        n_slopes = max(1.0, self.max_drift * np.ptp(self.x[fit.logged]) / reach_s)
        n_tries = len(self.x) * len(self.y) * n_slopes
        # The pair that set the offset is not counted as evidence.
        return bool(n_tries * bdtrc(n_pairs - 2, max(inside, n_pairs) - 1, hit) > _CHANCE)
