"""Place a recording from the amplifier's own software on the clock of a run's logs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.recordings.triggers import Triggers, find_triggers
from phasekit.analysis.readers.rivals import share_near, twin_lags_s
from phasekit.core.arrays import Array
from phasekit.core.signals.alignment import Alignment, AlignmentError, align
from phasekit.core.signals.channels import is_photodiode
from phasekit.core.signals.photodiode import find_flashes

MAX_RESIDUAL_S = 0.008
BY_FLASHES = "flashes"
_MIN_SHARE = 0.5
_MIN_EXPLAINED = 0.6
_ENOUGH = 0.9
_MIN_PAIRS_TO_SPLIT = 6
_MAX_PIECES = 30
_MAX_UNNAMED_SENSORS = 8
_PRESS = re.compile(r"(Response/)?R\s*\d+")


@dataclass(frozen=True)
class Piece:
    """A stretch of a recording, from `start_s` to `stop_s` on its own clock, and its fit."""

    path: Path
    part: int
    method: str
    fit: Alignment
    start_s: float
    stop_s: float
    n_logged: int
    doubt: str = ""  # A warning of what had to be assumed.

    def summary(self) -> dict[str, Any]:
        return {
            "file": self.path.name,
            "part": self.part,
            "method": self.method,
            "n_logged": self.n_logged,
            "n_matched": len(self.fit.logged),
            "drift_ppm": 1e6 * self.fit.drift,
            "residual_ms": 1000 * self.fit.residual_s,
            "max_residual_ms": 1000 * float(np.abs(self.fit.residuals_s).max()),
        }


@dataclass(frozen=True)
class _Attempt:
    """Logged and recorded events that may be the same ones."""

    method: str
    logged_s: Array
    parts: Array
    recorded_s: Array
    codes: tuple[Array, Array] | None = None


class _InDoubt(AlignmentError):
    """The triggers fit, but could as well be other events of the log."""


def place(
    source: Source,
    trials: pd.DataFrame,
    events: pd.DataFrame,
    *,
    light_lag_s: float = 0.0,
    is_run: bool = True,
) -> list[Piece]:
    """Align a recording to a run by its triggers, or failing that by its photodiode.

    Each part of a resumed run, and each stretch between pauses in the recording, gets its own
    fit. Where the run saw no light itself, flashes are taken to come `light_lag_s` after their
    flips. Raises `AlignmentError` if nothing fits, which speaks of a run folder if `is_run`.
    """
    faults: list[tuple[int, str]] = []
    may_assume = True
    by_flashes = _by_photodiode(source, trials, light_lag_s)
    for attempts in (_by_triggers(source, trials, events), by_flashes):
        best: list[Piece] = []
        for attempt in attempts:
            try:
                pieces = _against_rivals(_pieces(source, attempt), attempt, trials, events)
                if pieces[0].doubt and not may_assume:
                    continue
            except AlignmentError as error:
                in_doubt = isinstance(error, _InDoubt)
                rank = -1 if in_doubt else int(attempt.codes is not None)
                faults.append((rank, f"By {attempt.method}: {error}"))
                # If the codes suggest other events, do not assume that these are the stimuli.
                may_assume &= not (in_doubt and attempt.codes is not None)
                continue
            # Half of the triggers can fit at the wrong lag, as when each cue is taken for its
            # target. So the search goes on until nearly all is explained.
            if _ENOUGH * _n_pairs(pieces) > _n_pairs(best):
                best = pieces
            if _n_pairs(best) >= _ENOUGH * np.isfinite(attempt.logged_s).sum():
                break
        if best:
            return best
    none = (0, "It has no triggers and no photodiode flashes, or the run logged no times.")
    reason = min(faults, key=lambda fault: fault[0], default=none)[1]
    if not is_run:
        raise AlignmentError(f"{source.path} does not fit the log. {reason}")
    raise AlignmentError(
        f"{source.path} does not fit this run. {reason} If it is not this run's recording, move it "
        "out of the run folder."
    )


def _against_rivals(
    pieces: list[Piece], attempt: _Attempt, trials: pd.DataFrame, events: pd.DataFrame
) -> list[Piece]:
    """Refuse a fit to one kind of event if another kind follows it at a fixed lag.

    Such a fit is accepted if a trigger code confirms it, or if the events are the trials' stimuli.
    """
    piece = max(pieces, key=lambda piece: len(piece.fit.logged))
    codes = set() if attempt.codes is None else set(attempt.codes[0][piece.fit.logged])
    if len(codes) > 1 or attempt.method.startswith(BY_FLASHES):
        return pieces
    matched_s = attempt.logged_s[piece.fit.logged]
    onsets_s = trials["onset_lsl"][trials["part"] == piece.part].to_numpy(float)
    events_s = events["time_lsl"][events["part"] == piece.part].to_numpy(float)
    if not (lags_s := twin_lags_s(matched_s, np.r_[onsets_s, events_s])):
        return pieces
    has_code = bool(codes - {1})  # Any single line gives code 1.
    if has_code and not any(share_near(matched_s + lag_s, onsets_s) > 0.5 for lag_s in lags_s):
        return pieces
    rival = f"{abs(lags_s[0]):.3f} s {'later' if lags_s[0] > 0 else 'earlier'}"
    if share_near(matched_s, onsets_s) < 0.8:
        raise _InDoubt(
            f"The triggers match only {len(matched_s)} of the logged events, and fit as well the "
            f"events that always come {rival}. Nothing says which of the two was recorded."
        )
    doubt = (
        f"The triggers of {piece.path.name} are assumed to mark the stimuli. They fit as well the "
        f"events that always come {rival}: check which were sent to the amplifier."
    )
    return pieces if has_code else [replace(piece, doubt=doubt) for piece in pieces]


def _n_pairs(pieces: list[Piece]) -> int:
    return sum(len(piece.fit.logged) for piece in pieces)


def _by_triggers(source: Source, trials: pd.DataFrame, events: pd.DataFrame) -> Iterator[_Attempt]:
    """Yield the ways to pair logged events with triggers, the surest first."""

    def attempt(
        method: str, log: pd.DataFrame, times_s: pd.Series, recorded_s: Array, codes: Any = None
    ) -> Iterator[_Attempt]:
        if times_s.notna().any() and len(recorded_s):
            parts = log["part"].to_numpy()
            yield _Attempt(method, times_s.to_numpy(float), parts, recorded_s, codes)

    sets = sorted(find_triggers(source), key=lambda triggers: -len(triggers.times_s))
    coded = events[pd.to_numeric(events["code"], errors="coerce").notna()]
    sent_s = coded["ttl_lsl"].fillna(coded["time_lsl"])
    widths_ms = pd.to_numeric(coded["value"], errors="coerce").to_numpy(float)
    for found in sets:
        logged_codes, recorded_codes = coded["code"].to_numpy(float), found.codes
        if found.origin == "markers" and found.indices is not None:
            # BrainVision numbers its response inputs apart: R 1 is not code 1.
            is_press = [bool(_PRESS.fullmatch(source.markers[i])) for i in found.indices]
            pressed = logged_codes[coded["name"] == "response"]
            recorded_codes = np.where(is_press, pressed[0] if len(pressed) else -1, found.codes)
        codes = (logged_codes, recorded_codes)
        yield from attempt(f"codes of the {found.origin}", coded, sent_s, found.times_s, codes)
        if found.widths_s is not None and len(np.unique(widths_ms[widths_ms > 0])) > 1:
            codes = (widths_ms, _nearest_width_ms(found, widths_ms))
            yield from attempt(
                f"pulse lengths of the {found.origin}", coded, sent_s, found.times_s, codes
            )
    for log, times_s, what in (
        (coded, sent_s, ""),
        (trials, trials["onset_lsl"], " as trial onsets"),
        (events, events["time_lsl"], " as events"),
    ):
        for found in sets:
            yield from attempt(f"times of the {found.origin}{what}", log, times_s, found.times_s)


def _nearest_width_ms(pulses: Triggers, logged_ms: Array) -> Array:
    assert pulses.widths_s is not None
    known_ms = np.unique(logged_ms[logged_ms > 0])
    return known_ms[np.searchsorted((known_ms[1:] + known_ms[:-1]) / 2, 1000 * pulses.widths_s)]


def _by_photodiode(source: Source, trials: pd.DataFrame, light_lag_s: float) -> Iterator[_Attempt]:
    """Pair stimuli with flashes in the channels named as light sensors, or in the spare inputs."""
    columns = []
    for light in dict.fromkeys(["light_lsl", *trials.filter(regex="_light_lsl$").columns]):
        flip = "onset_lsl" if light == "light_lsl" else light.replace("_light_lsl", "_lsl")
        columns.append(light if light in trials and trials[light].notna().any() else flip)
    lags_s = [0.0 if column.endswith("light_lsl") else light_lag_s for column in columns]
    logged_s = (trials.reindex(columns=columns).to_numpy(float) + lags_s).ravel()
    parts = trials["part"].to_numpy().repeat(len(columns))
    spare = [index for index, kind in enumerate(source.kinds) if kind == "misc"]
    named = [index for index, label in enumerate(source.labels) if is_photodiode(label)]
    for index in named or spare[:_MAX_UNNAMED_SENSORS]:
        trace = source.read([index])
        flashes_s = find_flashes(trace.data[0], trace.sfreq, times_s=trace.times).onsets_s
        if len(flashes_s) and np.isfinite(logged_s).any():
            yield _Attempt(
                f"{BY_FLASHES} in the channel '{trace.labels[0]}'", logged_s, parts, flashes_s
            )


def _pieces(source: Source, attempt: _Attempt) -> list[Piece]:
    """Fit one stretch of events, then the events left on each side of it, until none fits."""
    logged_s, recorded_s = attempt.logged_s, attempt.recorded_s
    known = np.isfinite(logged_s)
    stretch = np.searchsorted(source.breaks_s, recorded_s, side="right")
    queue = [
        (np.flatnonzero(known & (attempt.parts == part)), np.flatnonzero(stretch == number), True)
        for part in np.unique(attempt.parts[known])
        for number in np.unique(stretch)
    ]
    pieces: list[Piece] = []
    faults = []
    while queue and len(pieces) < _MAX_PIECES:
        logged, recorded, is_first = queue.pop()
        try:
            fit = _fit(attempt, logged, recorded)
        except AlignmentError as error:
            faults.append((min(len(logged), len(recorded)), error))
            continue
        if not is_first and len(fit.logged) < _MIN_PAIRS_TO_SPLIT:
            continue
        x, y = logged_s[fit.logged], recorded_s[fit.recorded]
        part = int(attempt.parts[logged[0]])
        n_logged = int(np.count_nonzero(known & (attempt.parts == part)))
        pieces.append(Piece(source.path, part, attempt.method, fit, y[0], y[-1], n_logged))
        queue += [
            (logged[logged_s[logged] < x[0]], recorded[recorded_s[recorded] < y[0]], False),
            (logged[logged_s[logged] > x[-1]], recorded[recorded_s[recorded] > y[-1]], False),
        ]
    if not pieces:
        raise max(faults, key=lambda fault: fault[0])[1]
    n_pairs = _n_pairs(pieces)
    pieces.sort(key=lambda piece: piece.start_s)
    if n_pairs < _MIN_SHARE * min(known.sum(), len(recorded_s)):
        raise AlignmentError(
            f"Only {n_pairs} of {known.sum()} logged and {len(recorded_s)} recorded events agree."
        )
    # Lost pulses leave logged events unpaired, and stray ones recorded events. Not both at once.
    n_logged = n_recorded = 0
    for piece in pieces:
        span_s = logged_s[piece.fit.logged[[0, -1]]]
        own_s = logged_s[attempt.parts == piece.part]
        n_logged += int(((own_s >= span_s[0]) & (own_s <= span_s[1])).sum())
        n_recorded += int(((recorded_s >= piece.start_s) & (recorded_s <= piece.stop_s)).sum())
    if n_pairs < _MIN_EXPLAINED * min(n_logged, n_recorded):
        raise AlignmentError(
            f"The best fit explains only {n_pairs} of the {n_logged} logged and {n_recorded} "
            "recorded events in its stretch."
        )
    limit_s = MAX_RESIDUAL_S + 0.3 / (source.sfreq or np.inf)  # Sampling alone adds that much.
    if (worst_s := max(piece.fit.residual_s for piece in pieces)) > limit_s:
        raise AlignmentError(
            f"The residual is {1000 * worst_s:.1f} ms, and the limit is {1000 * limit_s:.1f} ms."
        )
    if any(a.stop_s > b.start_s for a, b in pairwise(pieces)):
        raise AlignmentError("Two parts of the run fit the same stretch of the recording.")
    return _widen(pieces, attempt, source.breaks_s)


def _fit(attempt: _Attempt, logged: Array, recorded: Array) -> Alignment:
    """Align some of the events. The result's indices refer to all of them."""
    for _ in range(2):
        codes = attempt.codes and (attempt.codes[0][logged], attempt.codes[1][recorded])
        logged_s, recorded_s = attempt.logged_s[logged], attempt.recorded_s[recorded]
        fit = align(logged_s, recorded_s, codes=codes, min_fraction=0)
        kept = _solid(fit, logged_s, recorded_s)
        fit = replace(fit, logged=logged[fit.logged], recorded=recorded[fit.recorded])
        if len(fit.logged[kept]) == len(fit.logged):
            break
        logged, recorded = fit.logged[kept], fit.recorded[kept]  # The strays have tilted the line.
    return fit


def _solid(fit: Alignment, logged_s: Array, recorded_s: Array) -> slice:
    """Return the longest consistent run of pairs. Past a clock jump, a few still pair by chance."""
    skipped = [
        np.diff(np.searchsorted(np.sort(times_s), times_s[paired])) - 1
        for times_s, paired in ((logged_s, fit.logged), (recorded_s, fit.recorded))
    ]
    # A pair counts for the fit; events unpaired on both sides at once count against it.
    off_s = np.abs(fit.residuals_s)
    gains = np.where(off_s <= 5 * np.median(off_s) + 1e-4, 1.0, -0.01)
    before = np.r_[0, np.cumsum(gains[:-1] - 0.5 * np.minimum(*skipped).clip(0))]
    last = int(np.argmax(before + gains - np.minimum.accumulate(before)))
    return slice(int(np.argmin(before[: last + 1])), last + 1)


def _widen(pieces: list[Piece], attempt: _Attempt, breaks_s: list[float]) -> list[Piece]:
    """Extend each piece past its first and last pair, as far as its clock can be trusted."""
    pauses_s = np.r_[-np.inf, breaks_s, np.inf]

    def edge(piece: Piece, other: Piece | None, side: int) -> float:
        own_s = piece.stop_s if side > 0 else piece.start_s
        pause_s = pauses_s[np.searchsorted(pauses_s, own_s, side="right") - (side < 0)]
        if other is not None:
            other_s = other.start_s if side > 0 else other.stop_s
            if side * other_s < side * pause_s:
                # Within a part, samples were lost somewhere between the two: trust none.
                return own_s if other.part == piece.part else (own_s + other_s) / 2
        # Triggers and logged events that both go on, yet stop agreeing, show a jump too.
        expected_s = piece.fit.to_recorded(attempt.logged_s[attempt.parts == piece.part])
        low_s, high_s = sorted((own_s + side * 0.05, pause_s))
        strays_s = attempt.recorded_s[(attempt.recorded_s > low_s) & (attempt.recorded_s < high_s)]
        unmet_s = expected_s[(expected_s > low_s) & (expected_s < high_s)]
        reach = min(len(strays_s), len(unmet_s))
        return own_s if reach > 1 and np.ptp(np.r_[own_s, unmet_s]) > 5 else float(pause_s)

    neighbours = zip([None, *pieces[:-1]], pieces, [*pieces[1:], None], strict=True)
    return [
        replace(piece, start_s=edge(piece, before, -1), stop_s=edge(piece, after, 1))
        for before, piece, after in neighbours
    ]
