"""One participant's analysis: behaviour, cleaning, and the map of phase against RT."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import cleaning
from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.eeg.rejection import Rejection, working
from phasekit.analysis.eeg.sessions import Session, split_sessions
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.pvt import behaviour, onset_phase, timing
from phasekit.analysis.paradigms.pvt.options import Estimate, Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.tables.values import numeric_column
from phasekit.analysis.stats import phase_kl
from phasekit.analysis.stats.inference import with_shuffles, z_scores
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.channels import are_pins, channel_key, find_channel

BLINK_WINDOW_S = (-0.5, 1.5)
MUSCLE_WINDOW_S = (-0.25, 0.5)
POP_WINDOW_S = (-1.0, 0.0)
TRIALS_PER_BEND = 15
SIGNIFICANT_Z = 2.0
GRID_CHANNELS = 16
_LEAST_FOR_A_MAP = 10
_FRONTAL_Y_M = 0.06


@dataclass(frozen=True)
class PhaseMap:
    """How reaction time depends on one estimate of phase.

    Attributes
    ----------
    phase_deg
        Channels × bands × clean trials.
    z
        The KL divergence against its shuffles, channels × bands.
    band_scores
        The mean over channels of `significant(z)`: a row as observed, then one for each shuffle.
    """

    phase_deg: Array
    z: Array
    band_scores: Array


@dataclass
class Measures:
    """One participant's results. `excluded` says why they are not in the phase tests.

    `sides` is −1 for each channel on the left, 1 on the right, and 0 if it is on neither.
    """

    id: str
    settings: dict[str, Any]
    trials: pd.DataFrame
    scores: dict[str, Any]
    excluded: str = ""
    bad_channels: dict[str, str] = field(default_factory=dict)
    channels: list[str] = field(default_factory=list)
    sides: Array = field(default_factory=lambda: np.empty(0))
    clean_rt_ms: Array = field(default_factory=lambda: np.empty(0))
    maps: dict[Estimate, PhaseMap] = field(default_factory=dict)
    record: Record = field(default_factory=Record)


def measure(person: Participant, job: Job[Options]) -> Measures:
    """Score the behaviour, and relate it to phase where there is EEG."""
    recording = person.recording()
    person = with_recorded_light(person, recording)
    trials = behaviour.scored_trials(person, job.options)
    result = Measures(person.id, person.settings, trials, behaviour.scores(trials))
    if not job.primary_only:
        result.trials = trials.join(timing.lags(person, recording))
    if result.scores["key_mashing"]:
        result.excluded = "key mashing"
        person.warnings.append(
            f"the responses look like key mashing ({result.scores['false_starts']} false starts "
            f"in {len(trials)} trials), so the speed is no measure of vigilance."
        )
    elif recording is None or not len(recording.times) or "eeg" not in recording.kinds:
        result.excluded = "no EEG"
    else:
        try:
            _relate_to_phase(result, person, recording, job)
        except NotEnoughData as reason:
            result.excluded = str(reason)
        if result.excluded:
            person.warnings.append(f"excluded from the phase tests: {result.excluded}.")
    return result


def significant(z: Array) -> Array:
    """Zero the cells that show no effect, as the paper does before it averages."""
    return np.where(z > SIGNIFICANT_Z, z, 0.0)


def detrended(rt_ms: Array, trial: Array) -> Array:
    """Remove the linear trend over trials. The mean stays: a divergence needs positive values."""
    slope = np.polyfit(trial, rt_ms, 1)[0]
    return np.maximum(rt_ms - slope * (trial - trial.mean()), 1.0)


def side_of(label: str) -> int:
    """Return −1 (left), 1 (right) or 0, from a label such as `L7`, `right-02`, `F3` or `F4_12`."""
    key = channel_key(label)
    if grid := re.fullmatch(r"(l|left|r|right)[\W_]*\d+", key):
        return -1 if grid[1].startswith("l") else 1
    for name in (key, re.split(r"[\W_]", key)[0]):
        if abs(x_m := cleaning.positions_m([name])[0, 0]) > 0.005 and not name.endswith("z"):
            return int(np.sign(x_m))
    return 0


def _relate_to_phase(
    result: Measures, participant: Participant, recording: Recording, job: Job[Options]
) -> None:
    options, trials = job.options, result.trials
    if options.high_hz >= recording.sfreq / 2:
        raise NotEnoughData(f"EEG at {recording.sfreq:g} Hz is too slow for high_hz")
    recording = _without_dropouts(recording)
    # Channels are given as rows, because picking them would copy the recording.
    labels = {row: x for row, x in enumerate(recording.labels) if recording.kinds[row] == "eeg"}
    sides = None if job.primary_only else _sides(list(labels.values()), options, participant)
    sessions = split_sessions(participant, recording, result.record)
    for session in sessions:
        result.bad_channels |= session.find_bad_channels()
    result.bad_channels = {k: v for k, v in result.bad_channels.items() if k in labels.values()}
    good = [row for row, label in labels.items() if label not in result.bad_channels]
    if not good:
        raise NotEnoughData("every EEG channel is bad")
    if result.bad_channels:
        result.record.did("Bad channels were left out", len(result.bad_channels), "channel")
    result.channels = [labels[row] for row in good]
    if sides is not None:
        result.sides = sides[np.isin(list(labels), good)]

    onsets_s = trials["onset_lsl"].to_numpy()
    _, recorded = onset_phase.cut(recording.pick(good[:1]), onsets_s, options.low_hz)
    verdicts = np.select([~trials["valid"], ~recorded], ["no_valid_response", "no_eeg"], CLEAN)
    verdicts = verdicts.astype(object)
    for session in sessions:
        own = session.holds(onsets_s)
        verdicts[own] = _judge(session, good, trials[own], verdicts[own], options)
    trials["cleaning"] = verdicts
    clean = verdicts == CLEAN

    if clean.sum() < options.min_trials:
        result.excluded = f"{clean.sum()} clean trials, where {options.min_trials} are needed"
        # Someone analysed alone, as in a demo, still gets their map to look at.
        if job.n_participants > 1 or clean.sum() < _LEAST_FOR_A_MAP:
            return
    result.clean_rt_ms = trials["rt_ms"].to_numpy()[clean]
    numbers = trials["trial"].to_numpy()[clean]
    if options.detrend and options.trend == "linear":
        result.clean_rt_ms = detrended(result.clean_rt_ms, numbers)
        result.record.did("A straight line over trials was removed from the reaction times")
    elif options.detrend:
        design = participant.trials.reindex(
            index=trials.index[clean], columns=["session", "wait_s"]
        )
        result.clean_rt_ms = _without_drift(result.clean_rt_ms, numbers, design, result.record)
    estimates = [options.phase_estimate] if job.primary_only else get_args(Estimate)
    phases_deg = np.empty((len(estimates), len(good), options.n_bands, clean.sum()))
    for k, row in enumerate(good):
        epochs, _ = onset_phase.cut(recording.pick([row]), onsets_s[clean], options.low_hz)
        phases_deg[:, k] = [
            onset_phase.phases_deg(epochs, options.edges_hz, e)[0] for e in estimates
        ]
    # One set of shuffles serves every electrode and band, so that each shuffled map is as smooth
    # as the real one.
    rts_ms = with_shuffles(result.clean_rt_ms, options.n_shuffles, job.rng("shuffles"))
    for estimate, phase_deg in zip(estimates, phases_deg, strict=True):
        kl = phase_kl.kl_divergence(
            phase_deg, rts_ms, n_bins=options.n_bins, half_width_deg=options.half_width_deg
        )
        z = z_scores(kl)
        result.maps[estimate] = PhaseMap(phase_deg, z[0].copy(), significant(z).mean(axis=1))


def _without_dropouts(recording: Recording) -> Recording:
    """Turn the NaN with which some amplifiers fill lost samples into gaps, not bad channels."""
    there = np.zeros(len(recording.times), dtype=bool)
    for channel, kind in zip(recording.data, recording.kinds, strict=True):
        if kind == "eeg":
            there |= np.isfinite(channel)
    if there.all() or not there.any():
        return recording
    return replace(recording, data=recording.data[:, there], times=recording.times[there])


def _judge(
    session: Session, rows: list[int], trials: pd.DataFrame, so_far: Array, options: Options
) -> Array:
    """Return the verdict on each of a session's trials. `rows` are the good channels."""
    rejection = Rejection(session, trials["onset_lsl"].to_numpy())
    rejection.verdicts[:] = so_far
    if not rejection.kept.any():
        return rejection.verdicts
    if options.reject_blinks:
        rejection.blinks(_eyes(session, rows), *BLINK_WINDOW_S)
    if options.reject_muscle:
        rejection.muscle(session.recording, *MUSCLE_WINDOW_S, rows=rows)
    rejection.pops(session.recording, *POP_WINDOW_S, rows=rows)
    rt_ms = trials["rt_ms"].where(rejection.kept)
    slow = ((rt_ms - rt_ms.mean()) / rt_ms.std() > options.max_rt_z).to_numpy()
    rejection.flag("slow_outlier", slow, f"a reaction time above z = {options.max_rt_z:g}")
    return rejection.verdicts


def _eyes(session: Session, good: list[int]) -> Recording:
    """Return the channels in which to look for blinks. A frontal array needs no EOG."""
    eyes, bad = cleaning.eye_channels(session.recording), session.record.bad_channels[session.name]
    eyes = working(eyes.pick([i for i, label in enumerate(eyes.labels) if label not in bad]))
    # An electrode with no known place is taken to be part of a frontal array, as in the paper.
    eeg = session.recording
    forward_m = cleaning.positions_m([eeg.labels[row] for row in good])[:, 1]
    rows = np.array(good)[~(forward_m < _FRONTAL_Y_M)]
    if eyes.labels or not len(rows):
        return eyes
    mean = sum(eeg.data[row] / len(rows) for row in rows)
    return Recording(np.array([mean]), eeg.times, eeg.sfreq, ["the frontal mean"], ["eog"])


def _without_drift(rt_ms: Array, trial: Array, design: pd.DataFrame, record: Record) -> Array:
    """Remove each session's slow curve over trials, and the effect of the wait. The mean stays."""
    columns = []
    sessions = design["session"].astype(str).to_numpy()
    for own in (sessions == name for name in dict.fromkeys(sessions)):
        progress = (trial - trial[own].min()) / max(np.ptp(trial[own]), 1)
        bends = np.arange(1 + own.sum() // TRIALS_PER_BEND)
        columns += [own * progress, *(own * np.cos(np.pi * bends[:, None] * progress))]
    text = f"A slow curve (a line, and a cosine for every {TRIALS_PER_BEND} trials of a session)"
    wait_s = numeric_column(design, "wait_s").to_numpy()
    if np.isfinite(wait_s).all() and np.ptp(wait_s) > 0:
        columns += [wait_s, wait_s**2]
        record.did(f"{text} and a parabola in the wait were removed from the reaction times")
    else:
        record.did(f"{text} was removed from the reaction times")
    basis = np.transpose(columns)
    return np.maximum(rt_ms - basis @ np.linalg.lstsq(basis, rt_ms)[0] + rt_ms.mean(), 1.0)


def _sides(labels: list[str], options: Options, participant: Participant) -> Array:
    if options.left_channels:
        sides = np.zeros(len(labels), dtype=int)
        sides[[find_channel(labels, name) for name in options.left_channels]] = -1
        sides[[find_channel(labels, name) for name in options.right_channels]] = 1
        return sides
    if are_pins(labels):
        participant.warnings.append(
            "the labels name pins, not places, so no side is known. Name the cap (eeg.cap), or set "
            "left_channels and right_channels."
        )
        return np.zeros(len(labels), dtype=int)
    sides = np.array([side_of(label) for label in labels])
    if len(labels) == 2 * GRID_CHANNELS and np.count_nonzero(sides) < GRID_CHANNELS:
        participant.warnings.append(
            f"the channel labels give no side, so the first {GRID_CHANNELS} were taken as the left "
            "array. If that is wrong, set left_channels and right_channels."
        )
        return np.repeat([-1, 1], GRID_CHANNELS)
    return sides
