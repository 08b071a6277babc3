"""Reject a session's trials for artefacts, and keep the reason for each.

A rule that has no channel to look at does not run, and says so in the warnings. So does one
whose channels are too noisy to show an ordinary blink or saccade.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from phasekit.analysis.eeg import artefacts, cleaning
from phasekit.analysis.eeg.record import CLEAN, Example
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.eeg.sessions import Session
from phasekit.core.arrays import Array
from phasekit.core.signals.channels import channel_key, find_channels

SACCADE_UV, SACCADE_Z = 25.0, 5.0
POP_UV, POP_Z = 40.0, 7.0
_ORDINARY_UV = 100.0  # Blinks and saccades of this size are common, and should be found.
_HORIZONTAL = re.compile(r"h[\W_]*eog|eog[\W_]*h")
_VERTICAL = re.compile(r"v[\W_]*eog|eog[\W_]*v|^[is]o[12]?$")
_ACROSS_THE_EYES = (("LO1", "LO2"), ("F9", "F10"), ("F7", "F8"), ("AF7", "AF8"), ("FT9", "FT10"))
_FEWEST_FOR_A_MEAN = 8
_EXAMPLE_S = (-1.0, 1.5)
_EXAMPLE_MARGIN_S = 0.3


class Rejection:
    """The verdict on each trial: `CLEAN`, or the first reason that was found against it."""

    def __init__(self, session: Session, onsets_s: Array) -> None:
        self.session, self.onsets_s = session, onsets_s
        self.verdicts = np.full(len(onsets_s), CLEAN, dtype=object)
        session.record.verdicts[session.name] = self.verdicts

    @property
    def kept(self) -> Array:
        return self.verdicts == CLEAN

    def flag(
        self,
        reason: str,
        faulty: Array,
        rule: str = "",
        seen_in: Recording | None = None,
        rows: Sequence[int] | None = None,
        *,
        window_s: tuple[float, ArrayLike] = _EXAMPLE_S,
    ) -> None:
        """Reject the `faulty` trials.

        `rule` completes "Trials were rejected for …" in the Methods. The report shows the first
        such trial in `seen_in`, over the `window_s` that the rule read.
        """
        new = faulty & self.kept
        self.verdicts[new] = reason
        if rule:
            self.session.did(f"Trials were rejected for {rule}", new.sum(), "trial")
        if seen_in is not None and new.any() and reason not in self.session.record.examples:
            first = new.argmax()
            span_s = window_s[0], float(np.broadcast_to(window_s[1], new.shape)[first])
            example = _example(seen_in, self.onsets_s[first], span_s, rows)
            self.session.record.examples[reason] = example

    def blinks(self, eyes: Recording, tmin_s: float, tmax_s: ArrayLike) -> None:
        """Reject blinks, judged against the session's own noise."""
        if not (eyes := working(eyes)).labels:
            self.session.warn("With no EOG or forehead channel, blinks were not rejected.")
            return
        faulty = artefacts.has_blink(eyes, self.onsets_s, tmin_s, tmax_s)
        self.flag(
            "blink", faulty, f"a blink in {', '.join(eyes.labels)}", eyes, window_s=(tmin_s, tmax_s)
        )
        self._warn_of_noise("blinks", eyes, artefacts.blink_limit_uv(eyes))

    def saccades(self, sideways: Recording, tmin_s: float, tmax_s: ArrayLike) -> None:
        """Reject the steps that saccades make in `horizontal_eog`."""
        if not (sideways := working(sideways)).labels:
            self.session.warn(
                "With no horizontal EOG and no F7 and F8, saccades were not rejected."
            )
            return
        window = self.onsets_s, tmin_s, tmax_s
        faulty = artefacts.has_step(sideways, *window, least_uv=SACCADE_UV, z=SACCADE_Z)
        self.flag(
            "saccade",
            faulty,
            f"a saccade in {', '.join(sideways.labels)}",
            sideways,
            window_s=(tmin_s, tmax_s),
        )
        self._warn_of_noise("saccades", sideways, SACCADE_Z * artefacts.step_sd_uv(sideways))

    def _warn_of_noise(self, what: str, channels: Recording, limit_uv: float) -> None:
        if limit_uv > _ORDINARY_UV:
            self.session.warn(
                f"The noise in {', '.join(channels.labels)} hides {what} under about "
                f"{limit_uv:.0f} µV, so trials with smaller ones were kept."
            )

    def pops(
        self,
        eeg: Recording,
        tmin_s: float,
        tmax_s: ArrayLike,
        reason: str = "pop",
        *,
        rows: Sequence[int] | None = None,
    ) -> None:
        """Reject the sudden jumps of an electrode that loses contact for a moment."""
        rows = artefacts.rows_or_all(eeg, rows)
        window = self.onsets_s, tmin_s, tmax_s
        steps = partial(artefacts.has_step, eeg, *window, least_uv=POP_UV, z=POP_Z, rows=rows)
        faulty = steps()
        if len(rows) >= _FEWEST_FOR_A_MEAN:
            # In raw EEG most of the noise is common to all electrodes, and hides a pop in one.
            faulty |= steps(common=sum(eeg.data[row] for row in rows) / len(rows))
        self.flag(
            reason,
            faulty,
            "a sudden jump, such as an electrode pop",
            eeg,
            rows,
            window_s=(tmin_s, tmax_s),
        )

    def muscle(
        self, brain: Recording, tmin_s: float, tmax_s: float, *, rows: Sequence[int] | None = None
    ) -> None:
        """Reject muscle activity, if the sampling rate reaches its frequencies."""
        if brain.sfreq / 2 <= artefacts.MUSCLE_HZ[0]:
            self.session.warn("The sampling rate is too low to show muscle activity.")
            return
        faulty = artefacts.has_muscle(brain, self.onsets_s, tmin_s, tmax_s, rows=rows)
        self.flag("muscle", faulty, "muscle activity", brain, rows, window_s=(tmin_s, tmax_s))


def working(channels: Recording) -> Recording:
    """Leave out the channels that never change, as when nothing is plugged in."""
    moves = [(np.abs(np.diff(trace)) > 1e-3).any() for trace in channels.data]
    return channels if all(moves) else channels.pick(np.flatnonzero(moves).tolist())


def horizontal_eog(recording: Recording) -> Recording:
    """Return the channels that best show horizontal eye movements. There may be none.

    That is the horizontal EOG, else the difference of two electrodes beside the eyes, else any
    EOG that is not named as vertical.
    """
    keys = [channel_key(label) for label in recording.labels]
    named = working(recording.pick([i for i, key in enumerate(keys) if _HORIZONTAL.search(key)]))
    if named.labels:
        return named
    for names in _ACROSS_THE_EYES:
        pair = working(recording.pick(find_channels(recording.labels, names)[0]))
        if len(pair.labels) == 2:
            difference = pair.data[:1] - pair.data[1:]
            return replace(pair, data=difference, labels=[" − ".join(pair.labels)], kinds=["eog"])
    eog = cleaning.eog_rows(recording)
    return recording.pick([i for i in eog if not _VERTICAL.search(keys[i])])


def _example(
    recording: Recording, onset_s: float, span_s: tuple[float, float], rows: Sequence[int] | None
) -> Example:
    """Return the channel that jumps most within 0.1 s, over a span around an onset."""
    first_s, last_s = onset_s + span_s[0], onset_s + span_s[1]
    part = recording.crop(first_s - _EXAMPLE_MARGIN_S, last_s + _EXAMPLE_MARGIN_S)
    part = part.pick(artefacts.rows_or_all(part, rows))
    n = max(round(artefacts.STEP_S * part.sfreq), 1)
    jumps = np.nan_to_num(np.abs(part.data[:, n:] - part.data[:, :-n]))
    row = int(jumps.max(axis=1, initial=0).argmax())
    return Example(part.labels[row], part.times - onset_s, part.data[row].copy())
