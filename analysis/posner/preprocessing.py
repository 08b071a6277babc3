"""From a participant's recording to clean, equally many trials for each cued side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from phasekit.analysis import cleaning, filters
from phasekit.analysis.posner.options import Options
from phasekit.analysis.readers.runs import Person
from phasekit.analysis.recording import Recording
from phasekit.core.arrays import Array
from phasekit.core.channels import find_channels
from phasekit.core.errors import InputError, NotEnoughData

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


def load(person: Person) -> Recording:
    """Return the EEG and EOG at no more than 250 Hz, with bad channels repaired."""
    recording = person.recording()
    if recording is None or "eeg" not in recording.kinds or not len(recording.times):
        raise NotEnoughData("no EEG was recorded.")
    recording = filters.resampled(recording, min(recording.sfreq, MAX_SFREQ))
    return cleaning.mend_channels(recording, person.warnings)[0]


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


def band_limited(recording: Recording, options: Options) -> Recording:
    """Apply the notch and the paper's two-pass Butterworth filters, of order 5 and 16."""
    recording = cleaning.notch(recording, options.mains_hz)
    recording = filters.filtered(recording, options.high_pass_hz, None, order=5)
    if options.low_pass_hz >= 0.49 * recording.sfreq:
        return recording
    return filters.filtered(recording, None, options.low_pass_hz, order=16)


def select(
    person: Person,
    trials: pd.DataFrame,
    recording: Recording,
    options: Options,
    rng: np.random.Generator,
) -> Selection:
    """Keep cued hits that were recorded whole with still eyes, and equalise the two sides."""
    trials = trials[trials["valid"] & trials["hit"]]
    if trials.empty:
        raise NotEnoughData("no cued target of the main task was hit.")
    cues_s, targets_s = trials["cue_lsl"].to_numpy(float), person.onsets(trials)
    right = (trials["cue_side"] == "right").to_numpy(bool)
    counts = {"cued_hits": len(trials)}

    probe = recording.pick([0])
    kept = probe.epochs(cues_s, *CUE_EPOCH_S)[2] & probe.epochs(targets_s, *TARGET_EPOCH_S)[2]
    length_s = targets_s - cues_s + TARGET_EPOCH_S[1]
    kept &= ~cleaning.over_limit(recording.of_kind("eeg"), cues_s, CUE_EPOCH_S[0], length_s, np.inf)
    counts["recorded"] = int(kept.sum())

    eyes = cleaning.eye_channels(recording)
    if not eyes.labels:
        person.warnings.append("There is no EOG or forehead channel, so no trial was rejected.")
    elif "eog" not in eyes.kinds:
        person.warnings.append(f"Eye movements were judged from {', '.join(eyes.labels)}.")
    eyes = band_limited(eyes, options)
    kept &= ~cleaning.over_limit(eyes, cues_s, -0.2, length_s, options.eog_limit_uv)
    counts["eyes_still"] = int(kept.sum())
    if kept.sum() < len(kept) / 2:
        person.warnings.append(
            f"Of {len(kept)} cued hits, {counts['recorded']} were recorded whole and "
            f"{kept.sum()} of those stayed within eog_limit_uv = {options.eog_limit_uv:g}."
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
