"""From a participant's recording to clean epochs around the gratings' onset."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis import cleaning, filters
from phasekit.analysis.gratings.options import Options
from phasekit.analysis.job import Job
from phasekit.analysis.readers.gaze import in_degrees
from phasekit.analysis.readers.runs import Person
from phasekit.analysis.recording import Recording
from phasekit.core.arrays import Array
from phasekit.core.channels import find_channels
from phasekit.core.errors import InputError, NotEnoughData
from phasekit.core.signals.gaze import UnknownGaze

BEFORE_S = 1.0  # Artefacts count, and power is shown, from this long before the gratings.
_POWER_MARGIN_S = 0.25
_GAZE_SMOOTHING_S = 0.02
_GAZE_REMEDY = "You can name x and y in gaze_channels, and their scale in gaze_units_per_deg."


@dataclass(frozen=True)
class Epochs:
    """Clean trials of one kind of sensor.

    Attributes
    ----------
    data
        Trials × channels × times, in the units of a `Recording`.
    gaze
        Trials × times × (x, y) in degrees, within the decoding window; None with no eye tracker.
    """

    data: Array
    times_s: Array
    info: Any
    trials: pd.DataFrame
    gaze: Array | None = None

    @property
    def sfreq(self) -> float:
        return float(self.info["sfreq"])

    def between(self, start_s: float, stop_s: float) -> slice:
        """Return the samples from `start_s` up to, but without, `stop_s`."""
        return slice(*np.searchsorted(self.times_s, np.array([start_s, stop_s]) - 1e-6).tolist())

    def where(self, chosen: Array) -> "Epochs":
        """Return the trials of a mask."""
        gaze = None if self.gaze is None else self.gaze[chosen]
        return replace(self, data=self.data[chosen], trials=self.trials[chosen], gaze=gaze)

    def channels(self, wanted: Sequence[str]) -> list[int]:
        """Return those of these channels that are there. CTF's `MLO11-4304` counts as `MLO11`."""

        def plain(labels: Sequence[str]) -> list[str]:
            return [re.sub(r"^(M[LRZ][A-Z]\d\d)-\d+$", r"\1", label) for label in labels]

        return find_channels(plain(self.info["ch_names"]), plain(wanted))[0]


def clean_epochs(
    person: Person, trials: pd.DataFrame, job: Job[Options]
) -> tuple[Epochs, dict[str, int]]:
    """Return the trials that are free of artefacts, and how many each rule took."""
    options = job.options
    recording = person.recording()
    if recording is None or not len(trials):
        raise NotEnoughData("there is no EEG or MEG, or no valid trial.")
    gaze = _gaze(person, recording, options)
    brain, eyes = _preprocess(person, recording, job)
    del recording

    onsets, end_s = person.onsets(trials), options.window_s[1]
    margin_s = max(_POWER_MARGIN_S, 1 / options.freqs_hz[0])  # Half of the longest window.
    data, times_s, recorded = brain.epochs(onsets, -BEFORE_S - margin_s, end_s + margin_s)
    if not recorded.any():
        raise NotEnoughData("no trial lies within the recording.")
    trials, onsets = trials[recorded], onsets[recorded]
    data = np.ascontiguousarray(data, dtype=np.float32)
    data -= data.mean(axis=2, keepdims=True)
    epochs = Epochs(data, times_s, cleaning.mne_info(brain), trials)

    spans = np.ptp(data[..., epochs.between(-BEFORE_S, end_s)], axis=2)
    faults = {"blink": cleaning.has_blink(eyes, onsets, -BEFORE_S, end_s)}
    if gaze is not None and (checked := _check_gaze(person, gaze, onsets, options)):
        traces, lost, faults["saccade"] = checked
        faults["blink"] |= lost
        epochs = replace(epochs, gaze=traces)
    elif not eyes.labels:
        person.warnings.append("With no EOG and no gaze, blinks and saccades were not rejected.")
    faults["amplitude"] = (spans > options.amplitude_ratio * np.median(spans, axis=0)).any(axis=1)
    if options.reject_muscle:
        faults["muscle"] = cleaning.has_muscle(brain, onsets, -BEFORE_S, end_s)

    counts, kept = {"not_recorded": int((~recorded).sum())}, np.ones(len(trials), dtype=bool)
    for name, faulty in faults.items():
        counts[name] = int((faulty & kept).sum())
        kept &= ~faulty
    if kept.sum() < len(recorded) / 2:
        worst = max(counts, key=counts.__getitem__).replace("_", " ")
        person.warnings.append(
            f"Only {kept.sum()} of {len(recorded)} trials are clean; the main cause is '{worst}'."
        )
    return epochs.where(kept), counts


def _preprocess(
    person: Person, recording: Recording, job: Job[Options]
) -> tuple[Recording, Recording]:
    """Return the cleaned brain channels, and the eye channels as they were before any ICA."""
    options = job.options
    kind: str = options.channel_type
    if kind == "auto":
        kind = max(cleaning.BRAIN_KINDS, key=recording.kinds.count)
    elif kind not in recording.kinds:
        found = ", ".join(sorted(set(recording.kinds)))
        raise InputError(f"channel_type is '{kind}', but {person.id} has only: {found}.")
    if recording.sfreq <= 2 * options.freqs_hz[-1]:
        raise NotEnoughData(f"{recording.sfreq:g} samples a second are too few for freqs_hz.")
    recording, _ = cleaning.mend_channels(recording.of_kind(kind, "eog", "ecg"), person.warnings)
    if kind not in recording.kinds:
        raise NotEnoughData("no EEG or MEG channel is usable.")
    recording = cleaning.notch(recording, options.mains_hz)
    recording = filters.resampled(recording, min(options.sfreq, recording.sfreq))
    recording = filters.filtered(recording, options.high_pass_hz, None, design="fir")
    eyes = cleaning.eye_channels(recording)
    if options.ica:
        recording, _ = cleaning.try_ica(recording, job.rng(person.id, "ica"), person.warnings)
    # An amplifier may call its EOG channels EEG, and they must not feed the decoder.
    forehead = find_channels(recording.labels, cleaning.FOREHEAD)[0]
    rows = [
        row
        for row, label in enumerate(recording.labels)
        if recording.kinds[row] == kind and (label not in eyes.labels or row in forehead)
    ]
    return recording.pick(rows), eyes


def _gaze(person: Person, recording: Recording, options: Options) -> Recording | None:
    """Return x and y in degrees, from the gaze stream or from named channels beside the MEG."""
    gaze = person.recording("Gaze")
    if gaze is None and not options.gaze_channels:
        return None
    try:
        gaze, assumed = in_degrees(
            gaze or recording, person.info, options.gaze_channels, options.gaze_units_per_deg
        )
    except UnknownGaze as error:
        person.warnings.append(f"The gaze was not used: {error}. {_GAZE_REMEDY}")
        return None
    person.warnings += [f"Gaze: {sentence}" for sentence in assumed]
    return gaze


def _check_gaze(
    person: Person, gaze: Recording, onsets: Array, options: Options
) -> tuple[Array, Array, Array] | None:
    """Return the decoding window's gaze, and for each trial whether the eye was lost or moved."""
    sfreq = min(gaze.sfreq, options.sfreq)
    times_s = np.arange(round(-BEFORE_S * sfreq), round(options.window_s[1] * sfreq)) / sfreq
    position = gaze.position((onsets[:, None] + times_s).ravel()).reshape(len(onsets), -1)
    traces = gaze.data.T[np.round(np.nan_to_num(position)).astype(int)].astype(np.float32)
    lost = np.isnan(position).any(axis=1) | ~np.isfinite(traces).all(axis=(1, 2))
    traces[lost] = 0
    width = max(round(_GAZE_SMOOTHING_S * sfreq), 1)
    smooth = np.lib.stride_tricks.sliding_window_view(traces, width, axis=1).mean(axis=-1)
    reach_deg = np.linalg.norm(np.ptp(smooth, axis=1), axis=1)
    if lost.mean() > 0.9:
        person.warnings.append("The gaze is missing from nearly all trials, and was not used.")
        return None
    usual_deg = np.median(reach_deg[~lost])
    if not 0.05 < usual_deg < 5:
        person.warnings.append(
            f"The gaze was not used: it moves by {usual_deg:.3g} in a typical trial, which cannot "
            f"be degrees. {_GAZE_REMEDY}"
        )
        return None
    return traces[:, times_s >= options.window_s[0]], lost, reach_deg > options.saccade_deg
