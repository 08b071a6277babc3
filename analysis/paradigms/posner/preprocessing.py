"""Clean a participant's recording, and select equally many trials for each cued side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import cleaning, filters
from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.eeg.recording import Recording, join
from phasekit.analysis.eeg.rejection import Rejection, horizontal_eog, working
from phasekit.analysis.eeg.sessions import Session, split_sessions
from phasekit.analysis.paradigms.posner.options import Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, NotEnoughData
from phasekit.core.signals.channels import find_channels

CUE_EPOCH_S = (-0.5, 1.5)
TARGET_EPOCH_S = (-0.6, 0.6)
MAX_SFREQ = 250.0
MIN_TRIALS_A_SIDE = 3


@dataclass(frozen=True)
class Selection:
    """The trials for the EEG analyses, in time order, and how many were left at each step."""

    cues_s: Array
    targets_s: Array
    attend_right: Array
    counts: dict[str, int]


def load(person: Participant, record: Record | None = None) -> Recording:
    """Return the EEG and EOG at no more than 250 Hz, with each session's bad channels repaired."""
    recording = person.recording()
    if recording is None or "eeg" not in recording.kinds or not len(recording.times):
        raise NotEnoughData("no EEG was recorded.")
    sessions = split_sessions(person, recording, record or Record(), in_place=True)
    for session in sessions:
        session.resample(min(recording.sfreq, MAX_SFREQ))
        session.interpolate_bads()
    return join([session.recording for session in sessions], person.warnings)


def cluster(recording: Recording, name: str, options: Options, warnings: list[str]) -> list[str]:
    """Return the recording's labels for the cluster that the setting `name` gives."""
    found, missing = find_channels(recording.labels, getattr(options, name))
    labels = [recording.labels[i] for i in found]
    if not labels:
        raise InputError(
            f"The recording has no usable electrode of the cluster {name} ({', '.join(missing)}). "
            f'Choose others with --set \'{name}=["A", "B"]\' from: {", ".join(recording.labels)}.'
        )
    if missing:
        warnings.append(
            f"The cluster {name} lacks {', '.join(missing)}, and goes on with {', '.join(labels)}."
        )
    return labels


def pick(recording: Recording, labels: Sequence[str]) -> Recording:
    """Return these channels, in this order."""
    return recording.pick(find_channels(recording.labels, labels)[0])


def band_limited(recording: Recording, options: Options, record: Record | None = None) -> Recording:
    """Apply the notch and the paper's two-pass Butterworth filters, of order 5 and 16."""
    whole = Session("", recording, record or Record(), [])
    whole.notch(options.mains_hz)
    recording = filters.filtered(whole.recording, options.high_pass_hz, None, order=5)
    whole.did(f"A two-pass Butterworth high-pass at {options.high_pass_hz:g} Hz was applied")
    if options.low_pass_hz >= 0.49 * recording.sfreq:
        return recording
    whole.did(f"A two-pass Butterworth low-pass at {options.low_pass_hz:g} Hz was applied")
    return filters.filtered(recording, None, options.low_pass_hz, order=16)


def select(
    person: Participant,
    trials: pd.DataFrame,
    recording: Recording,
    options: Options,
    rng: np.random.Generator,
    record: Record | None = None,
) -> Selection:
    """Keep cued hits that were recorded whole with still eyes, and equalise the two sides."""
    trials = trials[trials["valid"] & trials["hit"]]
    if trials.empty:
        raise NotEnoughData("no cued target of the main task was hit.")
    cues_s, targets_s = trials["cue_lsl"].to_numpy(float), person.onsets(trials)
    right = (trials["cue_side"] == "right").to_numpy(bool)
    counts = {"cued_hits": len(trials)}

    length_s = targets_s - cues_s + TARGET_EPOCH_S[1]
    verdicts = np.full(len(trials), "not_recorded", dtype=object)
    for session in split_sessions(person, recording, record or Record()):
        own = session.holds(cues_s)
        verdicts[own] = _judge(session, cues_s[own], targets_s[own], options)
    kept = verdicts == CLEAN
    counts["recorded"] = int((verdicts != "not_recorded").sum())
    counts["eyes_still"] = int((kept | (verdicts == "pop")).sum())
    counts["without_pops"] = int(kept.sum())
    if kept.sum() < len(kept) / 2:
        person.warnings.append(
            f"Of {len(kept)} cued hits, {counts['recorded']} were recorded whole, "
            f"{counts['eyes_still']} of those had still eyes (see eog_limit_uv), and {kept.sum()} "
            "had no electrode pop either."
        )
    if (length_s[kept] - TARGET_EPOCH_S[1] < CUE_EPOCH_S[1]).any():
        person.warnings.append(
            f"Some targets came within {CUE_EPOCH_S[1]:g} s of the cue, so the later cue-locked "
            "windows hold responses to the target."
        )

    sides = [np.flatnonzero(kept & ~right), np.flatnonzero(kept & right)]
    n = min(map(len, sides))
    if n < MIN_TRIALS_A_SIDE:
        raise NotEnoughData(
            f"the EEG analyses need {MIN_TRIALS_A_SIDE} clean, cued hits on each side, and there "
            f"are {len(sides[0])} on the left and {len(sides[1])} on the right."
        )
    chosen = np.sort(np.concatenate([rng.choice(side, n, replace=False) for side in sides]))
    return Selection(cues_s[chosen], targets_s[chosen], right[chosen], counts | {"used": 2 * n})


def _judge(session: Session, cues_s: Array, targets_s: Array, options: Options) -> Array:
    """Return the verdict on each trial, from 0.2 s before its cue to 0.6 s after its target."""
    recording, rejection = session.recording, Rejection(session, cues_s)
    window_s = -0.2, targets_s - cues_s + TARGET_EPOCH_S[1]
    probe = recording.pick([0])
    whole = probe.epochs(cues_s, *CUE_EPOCH_S)[2] & probe.epochs(targets_s, *TARGET_EPOCH_S)[2]
    lost = np.zeros(len(recording.times), dtype=bool)
    for trace, kind in zip(recording.data, recording.kinds, strict=True):
        if kind == "eeg":
            lost |= ~np.isfinite(trace)
    ends = np.searchsorted(recording.times, [cues_s + CUE_EPOCH_S[0], cues_s + window_s[1]])
    n_lost = np.diff(np.r_[0, np.cumsum(lost)][ends], axis=0)[0]
    rejection.flag("not_recorded", ~whole | (n_lost > 0))

    if (eog := working(recording.pick(cleaning.eog_rows(recording)))).labels:
        eog = band_limited(eog, options)
        rule = f"exceeding {options.eog_limit_uv:g} µV in {', '.join(eog.labels)}"
        large = cleaning.over_limit(eog, cues_s, *window_s, options.eog_limit_uv)
        rejection.flag("eyes", large, rule, eog, window_s=window_s)
    else:
        # Forehead EEG exceeds the EOG's fixed limit by itself, so it is judged by its own noise.
        rejection.blinks(pick(recording, cleaning.FOREHEAD), *window_s)
        rejection.saccades(horizontal_eog(recording), *window_s)
    clusters = [*options.frontal, *options.parietal_left, *options.parietal_right]
    rejection.pops(pick(recording, clusters), *window_s)
    return rejection.verdicts
