"""One participant: behaviour, cleaning, and the electrode × band map of phase against RT."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from phasekit.analysis import cleaning
from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.eeg.rejection import Rejection, working
from phasekit.analysis.eeg.sessions import Session, split_sessions
from phasekit.analysis.job import Job
from phasekit.analysis.light import with_recorded_light
from phasekit.analysis.pvt import behaviour, onset_phase, timing
from phasekit.analysis.pvt.options import Estimate, Options
from phasekit.analysis.readers.runs import Person
from phasekit.analysis.recording import Recording
from phasekit.analysis.stats import phase_kl
from phasekit.analysis.stats.inference import with_shuffles, z_scores
from phasekit.core.arrays import Array
from phasekit.core.channels import are_pins, channel_key, find_channel
from phasekit.core.errors import NotEnoughData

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


def measure(person: Person, job: Job[Options]) -> Measures:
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
    result: Measures, person: Person, recording: Recording, job: Job[Options]
) -> None:
    options, trials = job.options, result.trials
    if options.high_hz >= recording.sfreq / 2:
        raise NotEnoughData(f"EEG at {recording.sfreq:g} Hz is too slow for high_hz")
    recording = _without_dropouts(recording)
    eeg = recording.of_kind("eeg", copy=False)
    sides = None if job.primary_only else _sides(eeg.labels, options, person)
    sessions = split_sessions(person, recording, result.record)
    for session in sessions:
        result.bad_channels |= session.find_bad_channels()
    result.bad_channels = {k: v for k, v in result.bad_channels.items() if k in eeg.labels}
    good = [i for i, label in enumerate(eeg.labels) if label not in result.bad_channels]
    if not good:
        raise NotEnoughData("every EEG channel is bad")
    if result.bad_channels:
        eeg = eeg.pick(good, copy=False)
        result.record.did("Bad channels were left out", len(result.bad_channels), "channel")
    result.channels = eeg.labels
    if sides is not None:
        result.sides = sides[good]

    onsets_s = trials["onset_lsl"].to_numpy()
    epochs, recorded = onset_phase.cut(eeg, onsets_s, options.low_hz)
    verdicts = np.select([~trials["valid"], ~recorded], ["no_valid_response", "no_eeg"], CLEAN)
    verdicts = verdicts.astype(object)
    for session in sessions:
        own = session.holds(onsets_s)
        verdicts[own] = _judge(session, eeg, trials[own], verdicts[own], options)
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
        design = person.trials.reindex(index=trials.index[clean], columns=["session", "wait_s"])
        result.clean_rt_ms = _without_drift(result.clean_rt_ms, numbers, design, result.record)
    kept = clean[recorded]
    epochs = replace(epochs, data=epochs.data[:, kept], lead_s=epochs.lead_s[kept])
    # One set of shuffles serves every electrode and band, so that each shuffled map is as smooth
    # as the real one.
    rts_ms = with_shuffles(result.clean_rt_ms, options.n_shuffles, job.rng("shuffles"))
    for estimate in [options.phase_estimate] if job.primary_only else get_args(Estimate):
        phase_deg = onset_phase.phases_deg(epochs, options.edges_hz, estimate)
        kl = phase_kl.kl_divergence(
            phase_deg, rts_ms, n_bins=options.n_bins, half_width_deg=options.half_width_deg
        )
        z = z_scores(kl)
        result.maps[estimate] = PhaseMap(phase_deg, z[0].copy(), significant(z).mean(axis=1))


def _without_dropouts(recording: Recording) -> Recording:
    """Some amplifiers fill lost samples with NaN. That is a gap, and no fault of the channels."""
    there = np.zeros(len(recording.times), dtype=bool)
    for channel, kind in zip(recording.data, recording.kinds, strict=True):
        if kind == "eeg":
            there |= np.isfinite(channel)
    if there.all() or not there.any():
        return recording
    return replace(recording, data=recording.data[:, there], times=recording.times[there])


def _judge(
    session: Session, eeg: Recording, trials: pd.DataFrame, so_far: Array, options: Options
) -> Array:
    """Return the verdict on each of a session's trials. `eeg` holds the good channels."""
    rejection = Rejection(session, trials["onset_lsl"].to_numpy())
    rejection.verdicts[:] = so_far
    if not rejection.kept.any():
        return rejection.verdicts
    eeg = eeg.crop(session.start_s, session.stop_s)
    if options.reject_blinks:
        rejection.blinks(_eyes(session, eeg), *BLINK_WINDOW_S)
    if options.reject_muscle:
        rejection.muscle(eeg, *MUSCLE_WINDOW_S)
    rejection.pops(eeg, *POP_WINDOW_S)
    rt_ms = trials["rt_ms"].where(rejection.kept)
    slow = ((rt_ms - rt_ms.mean()) / rt_ms.std() > options.max_rt_z).to_numpy()
    rejection.flag("slow_outlier", slow, f"a reaction time above z = {options.max_rt_z:g}")
    return rejection.verdicts


def _eyes(session: Session, eeg: Recording) -> Recording:
    """Return the channels in which to look for blinks. Frontal arrays see them unaided."""
    eyes, bad = cleaning.eye_channels(session.recording), session.record.bad_channels[session.name]
    eyes = working(eyes.pick([i for i, label in enumerate(eyes.labels) if label not in bad]))
    # An electrode with no known place is taken to be part of a frontal array, as in the paper.
    rows = np.flatnonzero(~(cleaning.positions_m(eeg.labels)[:, 1] < _FRONTAL_Y_M))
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
    wait_s = pd.to_numeric(design["wait_s"], errors="coerce").to_numpy(float)
    if np.isfinite(wait_s).all() and np.ptp(wait_s) > 0:
        columns += [wait_s, wait_s**2]
        record.did(f"{text} and a parabola in the wait were removed from the reaction times")
    else:
        record.did(f"{text} was removed from the reaction times")
    basis = np.transpose(columns)
    return np.maximum(rt_ms - basis @ np.linalg.lstsq(basis, rt_ms)[0] + rt_ms.mean(), 1.0)


def _sides(labels: list[str], options: Options, person: Person) -> Array:
    if options.left_channels:
        sides = np.zeros(len(labels), dtype=int)
        sides[[find_channel(labels, name) for name in options.left_channels]] = -1
        sides[[find_channel(labels, name) for name in options.right_channels]] = 1
        return sides
    if are_pins(labels):
        person.warnings.append(
            "the labels name pins, not places, so no side is known. Name the cap (eeg.cap), or set "
            "left_channels and right_channels."
        )
        return np.zeros(len(labels), dtype=int)
    sides = np.array([side_of(label) for label in labels])
    if len(labels) == 2 * GRID_CHANNELS and np.count_nonzero(sides) < GRID_CHANNELS:
        person.warnings.append(
            f"the channel labels give no side, so the first {GRID_CHANNELS} were taken as the left "
            "array. If that is wrong, set left_channels and right_channels."
        )
        return np.repeat([-1, 1], GRID_CHANNELS)
    return sides
