"""From a participant's recording to clean epochs around the gratings' onset."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from phasekit.analysis.eeg import cleaning, filters
from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.eeg.rejection import Rejection, horizontal_eog
from phasekit.analysis.eeg.sessions import Session, split_sessions
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.readers.recordings.gaze import in_degrees
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, NotEnoughData
from phasekit.core.signals.channels import find_channels
from phasekit.core.signals.gaze import UnknownGaze

BEFORE_S = 1.0  # Artefacts count, and power is shown, from this long before the gratings.
_POWER_MARGIN_S = 0.25
_TRIALS_AT_ONCE = 64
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

    def close_up(self, chosen: Array) -> "Epochs":
        """Return the trials of a mask, compacted in place. These epochs are invalid afterwards."""
        for new, old in enumerate(np.flatnonzero(chosen)):
            self.data[new] = self.data[old]
        gaze = None if self.gaze is None else self.gaze[chosen]
        return replace(self, data=self.data[: chosen.sum()], trials=self.trials[chosen], gaze=gaze)

    def channels(self, wanted: Sequence[str]) -> list[int]:
        """Return those of these channels that are there. CTF's `MLO11-4304` counts as `MLO11`."""

        def plain(labels: Sequence[str]) -> list[str]:
            return [re.sub(r"^(M[LRZ][A-Z]\d\d)-\d+$", r"\1", label) for label in labels]

        return find_channels(plain(self.info["ch_names"]), plain(wanted))[0]


def clean_epochs(
    person: Participant, trials: pd.DataFrame, job: Job[Options], record: Record | None = None
) -> tuple[Epochs, dict[str, int]]:
    """Clean each session. Returns the clean trials, and how many each rule rejected."""
    options = job.options
    recording = person.recording()
    if recording is None or not len(trials):
        raise NotEnoughData("there is no EEG or MEG, or no valid trial.")
    gaze, kind = _gaze(person, recording, options), _channel_type(person, recording, options)
    sessions = split_sessions(person, recording, record or Record(), in_place=True)
    del recording

    onsets = person.onsets(trials)
    parts, verdicts = [], np.full(len(trials), "not_recorded", dtype=object)
    while sessions:  # Popped, to free each one's memory once it is epoched.
        session = sessions.pop(0)
        if (own := session.holds(onsets)).any():
            rng = job.rng(person.id, "ica", session.name)
            rejection = Rejection(session, onsets[own])
            if part := _clean_session(rejection, trials[own], kind, gaze, options, rng):
                parts.append(part)
            verdicts[own] = rejection.verdicts
    if not parts:
        raise NotEnoughData("no trial lies within the recording.")
    reasons = ["not_recorded", "blink", "saccade", "amplitude", "muscle"]
    counts = {reason: int((verdicts == reason).sum()) for reason in reasons}
    if (n_clean := int((verdicts == CLEAN).sum())) < len(trials) / 2:
        worst = max(counts, key=counts.__getitem__).replace("_", " ")
        person.warnings.append(
            f"Only {n_clean} of {len(trials)} trials are clean; the main cause is '{worst}'."
        )
    return _joined(parts), counts


def _channel_type(participant: Participant, recording: Recording, options: Options) -> str:
    if recording.sfreq <= 2 * options.freqs_hz[-1]:
        raise NotEnoughData(f"{recording.sfreq:g} samples a second are too few for freqs_hz.")
    if options.channel_type == "auto":
        return max(cleaning.BRAIN_KINDS, key=recording.kinds.count)
    if options.channel_type not in recording.kinds:
        found = ", ".join(sorted(set(recording.kinds)))
        raise InputError(
            f"channel_type is '{options.channel_type}', but {participant.id} has only: {found}."
        )
    return options.channel_type


def _clean_session(
    rejection: Rejection,
    trials: pd.DataFrame,
    kind: str,
    gaze: Recording | None,
    options: Options,
    rng: np.random.Generator,
) -> Epochs | None:
    """Return a session's clean epochs; None if none of its trials was recorded."""
    session, onsets, end_s = rejection.session, rejection.onsets_s, options.window_s[1]
    brain, eyes, sideways = _preprocess(session, kind, options, rng)
    margin_s = max(_POWER_MARGIN_S, 1 / options.freqs_hz[0])  # Half of the longest window.
    span_s = -BEFORE_S - margin_s, end_s + margin_s
    _, times_s, recorded = brain.pick([0], copy=False).epochs(onsets, *span_s)
    rejection.flag("not_recorded", ~recorded)
    if not recorded.any():
        return None
    data = np.empty((recorded.sum(), len(brain.labels), len(times_s)), np.float32)
    for first in range(0, len(data), _TRIALS_AT_ONCE):
        batch = slice(first, first + _TRIALS_AT_ONCE)
        data[batch] = brain.epochs(onsets[recorded][batch], *span_s)[0]
    data -= data.mean(axis=2, keepdims=True)
    epochs = Epochs(data, times_s, cleaning.mne_info(brain), trials[recorded])

    checked, why_not = None, ""
    try:
        checked = None if gaze is None else _check_gaze(gaze, onsets, options)
    except UnknownGaze as error:
        why_not = f"The gaze was not used: {error}"
    if eyes.labels or not checked:
        rejection.blinks(eyes, -BEFORE_S, end_s)
    if checked:
        traces, lost, moved = checked
        rejection.flag("blink", lost, "a loss of the gaze signal")
        rejection.flag("saccade", moved, f"a gaze shift over {options.saccade_deg:g}°")
        epochs = replace(epochs, gaze=traces[recorded])
    else:
        rejection.saccades(sideways, -BEFORE_S, end_s)
    if why_not:
        session.warn(why_not)
    spans = np.ptp(data[..., epochs.between(-BEFORE_S, end_s)], axis=2)
    large = ~recorded
    large[recorded] = ~(spans <= options.amplitude_ratio * np.nanmedian(spans, axis=0)).all(axis=1)
    rule = f"over {options.amplitude_ratio:g} times a channel's median range"
    rejection.flag("amplitude", large, rule, brain, window_s=(-BEFORE_S, end_s))
    if kind == "eeg":
        rejection.pops(brain, -BEFORE_S, end_s, "amplitude")
    if options.reject_muscle:
        rejection.muscle(brain, -BEFORE_S, end_s)
    return epochs.close_up(rejection.kept[recorded])


def _preprocess(
    session: Session, kind: str, options: Options, rng: np.random.Generator
) -> tuple[Recording, Recording, Recording]:
    """Return the cleaned brain channels, and from before any ICA the vertical and sideways EOG."""
    session.keep(kind, "eog", "ecg")
    session.interpolate_bads()
    if kind not in session.recording.kinds:
        raise NotEnoughData("no EEG or MEG channel is usable.")
    session.notch(options.mains_hz)
    session.resample(min(options.sfreq, session.recording.sfreq))
    session.recording = filters.filtered(
        session.recording, options.high_pass_hz, None, design="fir", in_place=session.in_place
    )
    session.did(f"A FIR high-pass at {options.high_pass_hz:g} Hz was applied")
    eyes, sideways = cleaning.eye_channels(session.recording), horizontal_eog(session.recording)
    if options.ica:
        session.remove_components(rng)
    # An amplifier may call its EOG channels EEG, and they must not feed the decoder.
    recording, eog = session.recording, cleaning.eog_rows(session.recording)
    session.pick([row for row, own in enumerate(recording.kinds) if own == kind and row not in eog])
    return session.recording, eyes, sideways


def _joined(parts: list[Epochs]) -> Epochs:
    """Join the sessions on the channels that all of them have. Gaze is kept if all have it."""
    first = parts[0]
    if len(parts) == 1:
        return first
    names = [n for n in first.info["ch_names"] if all(n in p.info["ch_names"] for p in parts)]
    if not names:
        raise NotEnoughData("no EEG or MEG channel is usable in every session.")
    rows = [[part.info["ch_names"].index(name) for name in names] for part in parts]
    gazes = [part.gaze for part in parts if part.gaze is not None]
    return Epochs(
        np.concatenate([part.data[:, own] for part, own in zip(parts, rows, strict=True)]),
        first.times_s,
        mne.pick_info(first.info, rows[0]),
        pd.concat([part.trials for part in parts]),
        np.concatenate(gazes) if len(gazes) == len(parts) else None,
    )


def _gaze(participant: Participant, recording: Recording, options: Options) -> Recording | None:
    """Return x and y in degrees, from the gaze stream or from named channels beside the MEG."""
    gaze = participant.recording("Gaze")
    if gaze is None and not options.gaze_channels:
        return None
    try:
        gaze, assumed = in_degrees(
            gaze or recording, participant.info, options.gaze_channels, options.gaze_units_per_deg
        )
    except UnknownGaze as error:
        participant.warnings.append(f"The gaze was not used: {error}. {_GAZE_REMEDY}")
        return None
    participant.warnings += [f"Gaze: {sentence}" for sentence in assumed]
    return gaze


def _check_gaze(gaze: Recording, onsets: Array, options: Options) -> tuple[Array, Array, Array]:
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
        raise UnknownGaze("it is missing from nearly all trials.")
    usual_deg = np.median(reach_deg[~lost])
    if not 0.05 < usual_deg < 5:
        raise UnknownGaze(
            f"it moves by {usual_deg:.3g} in a typical trial, which cannot be degrees. "
            f"{_GAZE_REMEDY}"
        )
    return traces[:, times_s >= options.window_s[0]], lost, reach_deg > options.saccade_deg
