"""One participant's map of how well phase predicts the outcome.

Every step, the choice of channels and trials too, sees only the samples before each event.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import stats

from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.eeg.recording import NEURAL_KINDS, Recording
from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.paradigms.phase import outcome
from phasekit.analysis.paradigms.phase.options import Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.stats.phase_regression import PhaseRegression
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, NotEnoughData
from phasekit.core.signals.channels import find_channel

ARTEFACT_RATIO = 5.0
ARTEFACT_SHARE = 0.1
LEAST_OF_A_KIND = 5

_MAINS_HZ, _MAINS_SFREQ = (50, 60), 200  # At lower rates a short window has too few samples.


@dataclass
class Measures:
    """One participant.

    Attributes
    ----------
    outcome, values
        The outcome's name, and its value in each trial that was used.
    counts
        All trials, and those that each step left out.
    z
        Shuffles × channels × frequencies × times. The first row is as observed.
    phase_deg
        Channels × frequencies × times × trials, at the end of each window.
    locked
        Channels × frequencies × times: where phase is locked to the event.
    rhythm_hz
        Channels × frequencies × times: how fast the phase that goes with the outcome turns. A
        window also passes the frequencies beside its own, and this tells which it was.
    """

    id: str
    outcome: str
    values: Array
    counts: dict[str, int]
    channels: list[str]
    z: Array
    phase_deg: Array
    locked: Array
    rhythm_hz: Array
    n_waits: int


def measure(person: Participant, job: Job[Options]) -> Measures:
    options = job.options
    if (recording := person.recording()) is None:
        raise InputError("The phase analysis needs EEG. Give the recording as well as the trials.")
    if options.high_hz > 0.4 * recording.sfreq:
        raise InputError(f"The EEG's rate is too low. Set high_hz={0.4 * recording.sfreq:.0f}.")
    person = with_recorded_light(person, recording)
    trials = person.task_trials()
    name, scores = outcome.outcome_of(trials, options)
    onsets_s = person.onsets(trials)
    if options.event:
        onsets_s = _clock_column(trials, options.event)

    kernels, earlier, lags_s = _kernels(options, recording.sfreq)
    index, whole = _windows(recording, onsets_s, len(kernels))
    counts = {"n_trials": len(trials), "no_outcome": int(scores.isna().sum())}
    counts["no_eeg"] = int((scores.notna() & ~whole).sum())
    used = np.flatnonzero(scores.notna() & whole)
    _require(len(used), counts, options)
    rows, is_clean = _clean(recording, index[used], options, person.warnings)
    used, counts["artefact"] = used[is_clean], int((~is_clean).sum())
    _require(len(used), counts, options)

    trials, values = trials.iloc[used], scores.to_numpy(float)[used]
    if len(values) - np.unique(values, return_counts=True)[1].max() < LEAST_OF_A_KIND:
        raise Excluded(f"the outcome, {name}, is the same in nearly every trial.")
    ranks = stats.rankdata(values)
    waits = outcome.waits_s(person, trials, onsets_s[used])
    try:
        # Not seeded by ID: the same data give the same p, whatever their file is called.
        model = PhaseRegression(
            ranks,
            outcome.nuisance(trials, ranks, waits, options),
            options.n_permutations,
            job.rng("shuffles"),
        )
    except NotEnoughData as reason:
        raise Excluded(str(reason)) from reason
    grid = (len(rows), len(options.freqs_hz), len(options.times_s))
    z = np.empty((1 + options.n_permutations, *grid), np.float16)
    phase_deg, locked = np.empty((*grid, len(used)), np.int16), np.empty(grid, bool)
    rhythm_hz = np.empty(grid)
    # A slow potential that predicts the outcome leaks into every frequency, so it is a covariate.
    slow = legendre.legvander(np.linspace(-1, 1, len(kernels)), 3)[:, 1:]
    for k, row in enumerate(rows):
        epochs = recording.data[row][index[used]].astype(float)
        epochs -= epochs.mean(axis=1, keepdims=True)
        angles = np.angle(epochs @ kernels).T
        scores_z, is_locked = model.test(angles, epochs @ slow)
        z[:, k], locked[k] = scores_z.reshape(-1, *grid[1:]), is_locked.reshape(grid[1:])
        now, before = model.drawn_to(angles), model.drawn_to(np.angle(epochs @ earlier).T)
        turns = np.angle(now * before.conj()) / (2 * np.pi) % 1
        rhythm_hz[k] = turns.reshape(grid[1:]) / lags_s[:, None]
        phase_deg[k] = np.degrees(angles).round().reshape(*grid[1:], -1)
    channels = [recording.labels[row] for row in rows]
    counts["n_used"] = len(used)
    return Measures(
        person.id, name, values, counts, channels, z, phase_deg, locked, rhythm_hz, len(waits)
    )


def _clock_column(trials: pd.DataFrame, header: str) -> Array:
    column = outcome.column_of(trials, header)
    if not str(column.name).endswith("_lsl"):
        raise InputError(f"event must name a column of times that ends in _lsl, not '{header}'.")
    return column.to_numpy(float)


def _require(n_left: int, counts: dict[str, int], options: Options) -> None:
    if n_left < options.min_trials:
        raise Excluded(
            f"{n_left} of {counts['n_trials']} trials have an outcome and clean EEG before them, "
            f"and min_trials is {options.min_trials}."
        )


def _kernels(options: Options, sfreq: float) -> tuple[Array, Array, Array]:
    """Return samples × cells: the weights on an epoch that give each window's complex amplitude.

    Its angle is the phase at the window's end, with 0 at the positive peak. An offset, a slope and
    mains hum give none. The weights rise to the end, since the newest samples tell most.
    Also returns the weights of windows about half a cycle earlier, and each frequency's lag.
    """
    lengths = np.round(options.n_cycles * sfreq / options.freqs_hz).astype(int)
    backs = np.round(-options.times_s * sfreq).astype(int)
    lags = np.round(sfreq / options.freqs_hz / 2).astype(int)
    kernels = np.zeros(
        (lengths.max() + backs.max() + lags.max(), len(lengths), len(backs)), complex
    )
    for f, (hz, length) in enumerate(zip(options.freqs_hz, lengths, strict=True)):
        x = (np.arange(length) + 0.5) / length
        taper = np.sin(np.pi / 2 * x)
        hums = [mains for mains in _MAINS_HZ if sfreq >= _MAINS_SFREQ and abs(mains - hz) > 10]
        waves = np.exp(-2j * np.pi * np.outer(np.arange(-length, 0), [hz, *hums]) / sfreq)
        design = np.column_stack([waves.view(float), x**0, x])
        fit = np.linalg.pinv(design * taper[:, None]) * taper
        for t, back in enumerate(backs):
            stop = len(kernels) - back
            kernels[stop - length : stop, f, t] = fit[0] + 1j * fit[1]
    earlier = np.stack([np.roll(kernels[:, f], -lag, axis=0) for f, lag in enumerate(lags)], axis=1)
    return kernels.reshape(len(kernels), -1), earlier.reshape(len(kernels), -1), lags / sfreq


def _windows(recording: Recording, onsets_s: Array, length: int) -> tuple[Array, Array]:
    """Return the indices of the samples before each onset, and whether no gap breaks them."""
    # An onset that was rounded to just after its own sample must not let that sample in.
    stops = np.searchsorted(recording.times, onsets_s - 0.25 / recording.sfreq)
    is_near = onsets_s - recording.times[stops - 1] < 2 / recording.sfreq
    whole = np.zeros(len(stops), dtype=bool)
    for segment in recording.segments:
        whole |= (stops - length >= segment.start) & (stops <= segment.stop)
    return stops[:, None] + np.arange(-length, 0), whole & is_near


def _clean(
    recording: Recording, index: Array, options: Options, warnings: list[str]
) -> tuple[list[int], Array]:
    """Return the rows of the channels to use, and which trials are free of large artefacts."""
    rows = [find_channel(recording.labels, label) for label in dict.fromkeys(options.channels)]
    rows = rows or [row for row, kind in enumerate(recording.kinds) if kind in NEURAL_KINDS]
    ranges = np.array([np.ptp(recording.data[row][index], axis=1) for row in rows], ndmin=2)
    is_live = (ranges > 0).mean(axis=1) > 0.8 if rows else np.zeros(0, bool)
    if not is_live.any():
        raise Excluded("the recording has no EEG or MEG channel with a signal.")
    if dead := [recording.labels[row] for row in np.array(rows)[~is_live]]:
        warnings.append(f"Left out as flat or missing: {', '.join(dead)}.")
    ranges = ranges[is_live]
    large = ranges > ARTEFACT_RATIO * np.nanmedian(ranges, axis=1, keepdims=True)
    is_clean = (ranges > 0).all(axis=0) & (large.mean(axis=0) < ARTEFACT_SHARE)
    return np.array(rows)[is_live].tolist(), is_clean
