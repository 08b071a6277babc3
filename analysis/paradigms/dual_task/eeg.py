"""One participant's EEG: how well its phase predicts seeing, and how it locks to the push."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import cleaning, filters
from phasekit.analysis.eeg.record import Record
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.eeg.rejection import Rejection
from phasekit.analysis.eeg.sessions import Session, split_sessions
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.dual_task import options as fixed
from phasekit.analysis.paradigms.dual_task.options import Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.stats.locking import split_half_correlation
from phasekit.analysis.stats.logistic import phase_fits
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.progress import progress
from phasekit.core.signals.channels import channel_key

_SFREQ, _SWEEP_SFREQ = 100.0, 40.0
_EPOCH_S = (-2.0, 0.5)
_PADDING_S = 10.0
_MOST_REJECTED = 0.25


@dataclass(frozen=True)
class Eeg:
    """One participant's EEG measures.

    Attributes
    ----------
    maps
        Complex arrays with channels first, by name. All but `coherence` hold `phase_fits` slopes.
        On `TIMES_S`: `movement`, `short`, `long` and `coherence` (the mean unit vector of phase).
        On `CONTROL_TIMES_S`: `forward_only`, `stimulus` and `pre_movement`. `early_late` has the
        two phases of one model. `sweep_movement` and `sweep_stimulus` are on `SWEEP_HZ` ×
        `SWEEP_TIMES_S`.
    locking
        The split-half correlation on `TIMES_S`.
    """

    labels: list[str]
    maps: dict[str, Array]
    locking: Array
    n_trials: int
    repaired: list[str]
    n_components: int
    record: Record = field(default_factory=Record)


@dataclass(frozen=True)
class _Day:
    """One session, cleaned by itself because the cap is fitted anew each day."""

    recording: Recording
    trials: pd.DataFrame
    repaired: list[str]
    n_components: int


def measure_eeg(person: Participant, trials: pd.DataFrame, job: Job[Options]) -> Eeg:
    """Analyse the EEG of these trials, or raise `NotEnoughData`."""
    options = job.options
    record = Record()
    days = _clean_days(person, trials, job, record)
    labels = [
        name for name in days[0].recording.labels if all(name in d.recording.labels for d in days)
    ]
    days = [replace(day, recording=_with_channels(day.recording, labels)) for day in days]
    kept = pd.concat([day.trials for day in days])
    if len(kept) < options.min_trials or not labels:
        raise NotEnoughData(
            f"{len(kept)} trials have clean EEG, and a regression needs {options.min_trials}."
        )
    if len(kept) < (1 - _MOST_REJECTED) * len(trials):
        person.warnings.append(f"only {len(kept)} of {len(trials)} trials have clean EEG.")
    lag_s = kept["lag_s"].to_numpy()

    def fit(phases: Array, where: Array | bool = True) -> Array:
        chosen = np.where(where, phases, np.float32(np.nan))[..., None, :]
        return phase_fits(chosen, kept["correct"], min_trials=options.min_trials)[..., 0]

    def extrapolated(phases: Array, hz: float, times_s: Array) -> Array:
        return phases + (2 * np.pi * (hz * (lag_s - times_s[:, None]) % 1)).astype(np.float32)

    hz = options.primary_hz
    [theta] = _bands(days, [hz], options)
    locked = _phases(theta, "movement_lsl", fixed.TIMES_S)
    at_gabor = extrapolated(locked, hz, fixed.TIMES_S)
    before_gabor = _phases(theta, "gabor_lsl", fixed.CONTROL_TIMES_S)
    pair_s = np.array([options.early_s, options.late_s])
    pair = extrapolated(_phases(theta, "movement_lsl", pair_s), hz, pair_s)
    is_short = (kept["interval"] == "short").to_numpy()
    unit = np.exp(1j * locked)
    maps = {
        "movement": fit(at_gabor),
        "short": fit(at_gabor, is_short),
        "long": fit(at_gabor, ~is_short),
        "forward_only": fit(
            at_gabor[:, -len(fixed.CONTROL_TIMES_S) :], lag_s > fixed.CONTROL_TIMES_S[:, None]
        ),
        "stimulus": fit(before_gabor),
        "pre_movement": fit(before_gabor, lag_s < 0),
        "early_late": phase_fits(pair, kept["correct"], min_trials=options.min_trials),
        "coherence": unit.mean(axis=-1),
    }
    if failed := np.isnan(maps["movement"]).sum():
        person.warnings.append(
            f"{failed} of {maps['movement'].size} EEG regressions did not converge."
        )
    locking = split_half_correlation(
        np.nan_to_num(unit * _amplitudes(theta)),
        job.rng("splits", person.id),
        n_splits=options.splits,
    )

    if options.sweep:
        coarse = [replace(d, recording=filters.resampled(d.recording, _SWEEP_SFREQ)) for d in days]
        by_movement, by_gabor = [], []
        bands = _bands(coarse, fixed.SWEEP_HZ.tolist(), options)
        for hz, band in zip(progress(fixed.SWEEP_HZ, "Frequencies"), bands, strict=True):
            phases = _phases(band, "movement_lsl", fixed.SWEEP_TIMES_S)
            by_movement.append(fit(extrapolated(phases, hz, fixed.SWEEP_TIMES_S)))
            by_gabor.append(fit(_phases(band, "gabor_lsl", fixed.SWEEP_TIMES_S)))
        maps["sweep_movement"] = np.stack(by_movement, axis=1)
        maps["sweep_stimulus"] = np.stack(by_gabor, axis=1)
    repaired = sorted({label for day in days for label in day.repaired})
    n_components = sum(day.n_components for day in days)
    return Eeg(labels, maps, locking, len(kept), repaired, n_components, record)


def _clean_days(
    person: Participant, trials: pd.DataFrame, job: Job[Options], record: Record
) -> list[_Day]:
    recording = person.recording()
    if recording is None or "eeg" not in recording.kinds:
        raise NotEnoughData("no EEG was recorded.")
    days = []
    for session in split_sessions(person, recording, record, in_place=True):
        rows = trials[session.holds(trials["movement_lsl"].to_numpy())]
        first_s, last_s = rows["movement_lsl"].min(), rows["movement_lsl"].max()
        session.recording = session.recording.crop(first_s - _PADDING_S, last_s + _PADDING_S)
        if len(session.recording.times) > recording.sfreq * np.ptp(_EPOCH_S):
            days.append(_clean(session, rows, job.options, job.rng("ica", person.id, session.name)))
    if not days:
        raise NotEnoughData("no main trial with a push lies inside the EEG recording.")
    return days


def _clean(
    session: Session, trials: pd.DataFrame, options: Options, rng: np.random.Generator
) -> _Day:
    """Repair bad channels, remove the eyes and the heart, and reject what is still too large."""
    session.keep("eeg", "eog", "ecg")
    session.resample(_SFREQ)
    mended = session.interpolate_bads()
    n_components = session.remove_components(rng) if options.ica else 0
    # The rim channels are dropped only now, as forehead electrodes may have served as the EOG.
    rim = {channel_key(label) for label in options.exclude_channels}
    session.keep("eeg")
    keys = [channel_key(label) for label in session.recording.labels]
    session.pick([i for i, key in enumerate(keys) if key not in rim and "eog" not in key])
    # A copy, so that the memory of the whole recording can be freed.
    scalp = replace(session.recording, data=session.recording.data.copy())
    if not scalp.labels:
        raise NotEnoughData("every EEG channel is bad or in exclude_channels.")
    onsets = trials["movement_lsl"].to_numpy()
    rejection = Rejection(session, onsets)
    rejection.flag("not_recorded", ~scalp.pick([0]).epochs(onsets, *_EPOCH_S)[2])
    passed = filters.filtered(session.recording, 1, 25, in_place=session.in_place)
    large = cleaning.over_limit(passed, onsets, *_EPOCH_S, options.reject_uv)
    rule = f"exceeding {options.reject_uv:g} µV (1–25 Hz) from −2 to 0.5 s"
    rejection.flag("amplitude", large, rule, passed, window_s=_EPOCH_S)
    repaired = [label for label in mended if label in scalp.labels]
    return _Day(scalp, trials[rejection.kept], repaired, n_components)


def _with_channels(recording: Recording, labels: list[str]) -> Recording:
    return recording.pick([recording.labels.index(label) for label in labels], copy=False)


def _bands(days: list[_Day], centres_hz: list[float], options: Options) -> Iterator[list[_Day]]:
    """Yield the analytic signal of the band around each frequency."""
    edges = [(hz - fixed.HALF_BAND_HZ, hz + fixed.HALF_BAND_HZ) for hz in centres_hz]
    how: dict[str, Any] = {"order": fixed.FILTER_ORDER, "zero_phase": options.zero_phase}
    by_day = (filters.analytic_bands(day.recording, edges, overwrite=True, **how) for day in days)
    for band in zip(*by_day, strict=True):
        yield [replace(day, recording=own) for day, own in zip(days, band, strict=True)]


def _phases(days: list[_Day], event: str, times_s: Array) -> Array:
    """Return the phase in radians at times from an event, as channels × times × trials."""
    parts = []
    for day in days:
        when = times_s[:, None] + day.trials[event].to_numpy()
        degrees = filters.phase_at(day.recording, when.ravel())
        parts.append(np.radians(degrees, dtype=np.float32).reshape(len(degrees), *when.shape))
    return np.concatenate(parts, axis=-1)


def _amplitudes(days: list[_Day]) -> Array:
    """Return the amplitude on `TIMES_S` from movement onset, as channels × times × trials."""
    parts = []
    for day in days:
        when = fixed.TIMES_S[:, None] + day.trials["movement_lsl"].to_numpy()
        parts.append(np.abs(day.recording.data[:, np.searchsorted(day.recording.times, when)]))
    return np.concatenate(parts, axis=-1)
