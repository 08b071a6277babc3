"""Find the trials of another program's log in a recording."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from phasekit.analysis.readers import events as recorded
from phasekit.analysis.readers.events import NAME, TIME
from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.rivals import share_near, twin_lags_s
from phasekit.analysis.readers.runs.participant import EXTRA
from phasekit.analysis.readers.runs.placement import BY_FLASHES, MAX_RESIDUAL_S, Piece, place
from phasekit.analysis.readers.tables.values import listed, numeric_column
from phasekit.core.arrays import Array, nearest
from phasekit.core.signals.alignment import Alignment, AlignmentError

_TOLERANCE_S = 0.02
_AGREE = 0.9
_LEAST_TRIALS = 8


@dataclass
class Match:
    """When each trial of a log began in a recording: NaN for those that lie outside it."""

    onsets_s: Array
    pieces: list[Piece]
    warnings: list[str] = field(default_factory=list)


def match_log(
    log: pd.DataFrame, source: Source, events: pd.DataFrame, named: recorded.Named, in_order: bool
) -> Match:
    """Pair a log's trials with events, by their onsets or else by their reaction times.

    With `in_order`, the user vouches that the log has one trial for each target. Raises
    `AlignmentError` unless exactly one pairing fits.
    """
    own = None
    if recorded.target_names(named):
        own = recorded.trials_from(source.path, events, named, source.breaks_s)
    if "onset" in log and not in_order:
        match = _by_onsets(log, source, events, own)
    elif own is None:
        raise AlignmentError(
            f"Nothing says when the log's trials began in {source.path}. Name the log's column of "
            "stimulus times with --column onset=HEADER, or the events with --event target=NAME "
            f"--event response=NAME. {recorded.listing(events)}"
        )
    else:
        match = _by_order(log, source, own, in_order)
    if own is not None and "rt" in own and "rt" in log:
        at, off_s = nearest(match.onsets_s, own["onset_lsl"].to_numpy())
        seen_s = np.where(off_s < 1e-6, own["rt"].to_numpy()[at.clip(0, len(own) - 1)], np.nan)
        agree = _agreeing(log["rt"].to_numpy(float), seen_s)
        if len(agree) >= _LEAST_TRIALS and agree.mean() < 0.5:
            match.warnings.append(
                f"Only {agree.sum()} of {len(agree)} reaction times agree between the log and "
                f"{source.path.name}. The log's are used: check both --column rt and --event."
            )
    return match


def _by_onsets(
    log: pd.DataFrame, source: Source, events: pd.DataFrame, own: pd.DataFrame | None
) -> Match:
    logged_s = _seconds(log["onset"])
    rt_s = numeric_column(log, "rt").to_numpy()
    # A log's clock restarts with each session, and in some programs with each block.
    parts = 1 + np.cumsum(pd.Series(logged_s).ffill().diff().to_numpy() < 0)
    if parts[-1] > len(log) / 3 or np.nanstd(logged_s) == 0:
        raise AlignmentError(
            "The log's stimulus times do not rise from trial to trial. Name a column that does "
            "with --column onset=HEADER."
        )
    candidates = events if own is None else events.loc[own.index]
    times_s = candidates[TIME].to_numpy()
    trials = pd.DataFrame({"onset_lsl": logged_s, "part": parts})
    both = pd.DataFrame({"time_lsl": np.r_[logged_s, logged_s + rt_s], "part": np.tile(parts, 2)})
    both = both.reindex(columns=[*both, "name", "code", "value", "ttl_lsl"])
    # The trigger channels are decoded already. Flashes may stand in unless events were named.
    hidden = ("stim",) if own is None else ("stim", "misc")
    kinds = ["other" if kind in hidden else kind for kind in source.kinds]
    labels = source.labels if own is None else []
    seen = replace(source, markers_s=times_s, markers=["event"] * len(times_s))
    try:
        pieces = place(replace(seen, kinds=kinds, labels=labels), trials, both, is_run=False)
    except AlignmentError as error:
        raise AlignmentError(
            f"{error} Check --column onset=HEADER and --event target=NAME. "
            f"{recorded.listing(events)}"
        ) from error
    onsets_s = np.full(len(log), np.nan)
    for piece in pieces:
        mapped_s = piece.fit.to_recorded(logged_s)
        inside = (mapped_s > piece.start_s - _TOLERANCE_S) & (
            mapped_s < piece.stop_s + _TOLERANCE_S
        )
        inside &= (parts == piece.part) & _covered(mapped_s, source, events)
        onsets_s[inside] = mapped_s[inside]
    if pieces[0].method.startswith(BY_FLASHES):
        return Match(onsets_s, pieces)
    at, off_s = nearest(onsets_s, times_s)
    paired = off_s <= _TOLERANCE_S
    if paired.sum() < np.isfinite(onsets_s).sum() / 2 or not paired.any():
        raise AlignmentError(
            f"Only {paired.sum()} of the log's {len(log)} stimuli have an event in {source.path}. "
            f"{recorded.listing(events)}"
        )
    # The trigger is on the EEG's own clock, so it is the onset wherever there is one.
    onsets_s[paired] = times_s[at[paired]]
    names = listed(candidates[NAME].iloc[at[paired]], 4)
    if own is None:
        _refuse_twins(onsets_s[paired], rt_s[paired], source, events, names)
    return Match(onsets_s, [replace(piece, method=f"the events {names}") for piece in pieces])


def _covered(times_s: Array, source: Source, events: pd.DataFrame) -> Array:
    """Return which times lie in the recording, whose clock need not begin at 0."""
    duration_s = source.n_samples / (source.sfreq or np.inf)
    ends_s = [0.0, duration_s, *events[TIME].iloc[[0, -1] if len(events) else []]]
    return (times_s >= min(ends_s) - _TOLERANCE_S) & (times_s <= max(ends_s) + _TOLERANCE_S)


def _refuse_twins(
    onsets_s: Array, rt_s: Array, source: Source, events: pd.DataFrame, names: str
) -> None:
    """Refuse a match that a cue at a fixed lag would fit too, unless the responses settle it."""
    events_s = events[TIME].to_numpy()
    lags_s = twin_lags_s(onsets_s, events_s)
    answered = [share_near(onsets_s + lag_s + rt_s, events_s, 0.03) for lag_s in (0, *lags_s)]
    if lags_s and not answered[0] > 0.7 > max(answered[1:]):
        raise AlignmentError(
            f"The log fits the events {names} of {source.path}, and as well those "
            f"{abs(lags_s[0]):.3f} s from them. Say which is the stimulus with --event "
            f"target=NAME. {recorded.listing(events)}"
        )


def _by_order(log: pd.DataFrame, source: Source, own: pd.DataFrame, in_order: bool) -> Match:
    """Pair the log's rows with the targets in order, if reaction times or intervals confirm it."""
    targets_s = own["onset_lsl"].to_numpy()
    if in_order and len(log) == len(own):
        return Match(targets_s, [], [f"The log is assumed to follow {source.path.name} in order."])
    if not in_order and "rt" in log and "rt" in own:
        logged_s, seen_s = log["rt"].to_numpy(float), own["rt"].to_numpy(float)
        fits = []
        for shift in range(min(len(own) - len(log), 0), max(len(own) - len(log), 0) + 1):
            rows = np.arange(max(-shift, 0), min(len(log), len(own) - shift))
            agree = _agreeing(logged_s[rows], seen_s[rows + shift])
            by_chance = _agreeing(logged_s[rows], np.roll(seen_s[rows + shift], 1))
            if len(agree) >= _LEAST_TRIALS and agree.mean() > _AGREE and by_chance.mean() < 0.7:
                fits.append((rows, rows + shift))
        if len(fits) == 1:
            rows, targets = fits[0]
            onsets_s = np.full(len(log), np.nan)
            onsets_s[rows] = targets_s[targets]
            piece = _piece(
                source, "reaction times", rows, logged_s[rows], seen_s[targets], len(log)
            )
            return Match(onsets_s, [piece])
    if not in_order and len(log) == len(own) >= _LEAST_TRIALS:
        for header, clock_s in _clocks(log):
            # Intervals that vary, and agree, tie each row to its target.
            steps_s = np.diff(clock_s), np.diff(targets_s)
            by_chance = _agreeing(steps_s[0], np.roll(steps_s[1], 1))
            if len(by_chance) and _agreeing(*steps_s).mean() > _AGREE > 0.7 > by_chance.mean():
                piece = _piece(source, f"intervals of '{header}'", np.arange(1, len(log)), *steps_s)
                return Match(targets_s, [replace(piece, n_logged=len(log))])
    message = (
        f"Nothing ties the log's {len(log)} trials to the {len(own)} targets of {source.path}. "
        "Name the log's column of stimulus times with --column onset=HEADER, or the responses "
        "with --event response=NAME."
    )
    if len(log) == len(own):
        message += " If you know them to be in the same order, add --column onset=order"
    raise AlignmentError(message)


def _clocks(log: pd.DataFrame) -> list[tuple[str, Array]]:
    """Return each column that could be a clock, read at the stimulus or at the response."""
    rt_s = numeric_column(log, "rt").to_numpy()
    found = []
    for name in log.filter(regex=f"^{re.escape(EXTRA)}").select_dtypes("number"):
        if (np.diff(log[name].dropna()) > 0).mean() > _AGREE:
            header, clock_s = name.removeprefix(EXTRA), _seconds(log[name])
            found += [(header, clock_s), (header, clock_s - rt_s)]
    return found


def _agreeing(a_s: Array, b_s: Array) -> Array:
    """Return for each known pair whether they agree, apart from a lag that all share."""
    off_s = (a_s - b_s)[np.isfinite(a_s - b_s)]
    return np.abs(off_s - np.median(off_s)) <= 1.5 * MAX_RESIDUAL_S if len(off_s) else off_s > 0


def _piece(
    source: Source, method: str, rows: Array, logged_s: Array, seen_s: Array, n_logged: int = 0
) -> Piece:
    off_s = (seen_s - logged_s)[np.isfinite(seen_s - logged_s)]
    off_s = off_s[_agreeing(seen_s, logged_s)] - np.median(off_s)
    fit = Alignment(rows, rows, 0.0, 0.0, off_s)
    return Piece(source.path, 1, method, fit, -np.inf, np.inf, n_logged)


def _seconds(clock: pd.Series) -> Array:
    """Return a clock column in seconds.

    The gaps between trials, 0.2 s to minutes, give its unit.
    """
    times = pd.to_numeric(clock, errors="coerce").astype(float)
    step = times.dropna().diff().median()
    return times.to_numpy() / (1e6 if step >= 2e5 else 1e3 if step >= 200 else 1)
