"""Clean each session separately, since the cap is fitted anew each day and has its own faults.

Each method does one step, and notes it in the participant's `Record` if it ran.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from phasekit.analysis.eeg import cleaning, filters
from phasekit.analysis.eeg.record import Record
from phasekit.analysis.eeg.recording import Recording
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

if TYPE_CHECKING:
    from phasekit.analysis.readers.runs.participant import Participant


@dataclass
class Session:
    """The part of a recording from `start_s` up to `stop_s`. Each step replaces `recording`.

    With `in_place` the steps overwrite its samples, so that they are never in memory twice.
    """

    name: str
    recording: Recording
    record: Record
    warnings: list[str]
    start_s: float = -np.inf
    stop_s: float = np.inf
    in_place: bool = False

    def holds(self, onsets_s: Array) -> Array:
        """Return which onsets belong to this session."""
        return (onsets_s >= self.start_s) & (onsets_s < self.stop_s)

    def did(self, text: str, n: int = 0, things: str = "") -> None:
        self.record.did(text, n, things, session=self.name)

    def warn(self, text: str) -> None:
        is_only = np.isinf([self.start_s, self.stop_s]).all()
        self.warnings.append(text if is_only else f"Session {self.name}: {text}")

    def keep(self, *kinds: str) -> None:
        """Leave out the channels of other kinds."""
        self.pick([row for row, kind in enumerate(self.recording.kinds) if kind in kinds])

    def pick(self, rows: Sequence[int]) -> None:
        """Leave out all channels but those at these rising indices."""
        whole = self.recording
        self.recording = whole.close_up(rows) if self.in_place else whole.pick(rows, copy=False)

    def resample(self, sfreq: float) -> None:
        before = self.recording
        self.recording = filters.resampled(before, sfreq, in_place=self.in_place)
        if self.recording is not before:
            self.did(f"The data were resampled to {self.recording.sfreq:.4g} Hz")

    def notch(self, mains_hz: float) -> None:
        before = self.recording
        self.recording = cleaning.notch(before, mains_hz, in_place=self.in_place)
        if self.recording is not before:
            self.did(f"The mains ({mains_hz:g} Hz) was notched out")

    def find_bad_channels(self) -> dict[str, str]:
        """Return the fault of each bad channel, and leave the recording as it is."""
        bad = self.record.bad_channels[self.name] = cleaning.bad_channels(self.recording)
        self.did("Each session was searched for flat and noisy channels")
        return bad

    def interpolate_bads(self) -> list[str]:
        """Interpolate the bad channels, or else leave them out. Returns those interpolated."""
        bad = self.find_bad_channels()
        self.recording, dropped = cleaning.repair(self.recording, list(bad), in_place=self.in_place)
        mended = [label for label in bad if label not in dropped]
        for done, labels in (("interpolated", mended), ("left out", dropped)):
            if labels:
                self.did(f"Bad channels were {done}", len(labels), "channel")
        for warning in cleaning.repair_warnings(bad, dropped):
            self.warn(warning)
        return mended

    def remove_components(self, rng: np.random.Generator, purpose: str = "") -> int:
        """Remove eye components, and the heart's if there is an ECG, by ICA. Returns
        their number.
        """
        eyes, sources = cleaning.eye_channels(self.recording), []
        if eyes.labels:
            sources.append(f"the eyes ({', '.join(eyes.labels)})")
        if "ecg" in self.recording.kinds:
            sources.append("the heart (ECG)")
        try:
            self.recording, n_removed = cleaning.remove_components(
                self.recording, rng, in_place=self.in_place
            )
        except NotEnoughData as reason:
            self.warn(f"No components of the eyes or heart were removed: {reason}")
            return 0
        followed = f"that followed {' or '.join(sources)}{purpose}"
        if n_removed:
            self.did(f"ICA (FastICA) removed the components {followed}", n_removed, "component")
        else:
            self.did(f"ICA (FastICA) found no component {followed}")
        return n_removed


def split_sessions(
    person: "Participant", recording: Recording, record: Record, *, in_place: bool = False
) -> list[Session]:
    """Cut a participant's recording where the session changes, without copying it.

    A session with no samples is left out. With `in_place`, cleaning the sessions spoils
    `recording`, unless the participant would give that same one again.
    """
    onsets_s = np.asarray(person.trials.get("onset_lsl", []), dtype=float)
    names = np.asarray(person.trials.get("session", ["1"] * len(onsets_s)), dtype=str)
    in_order = np.argsort(onsets_s)[: np.isfinite(onsets_s).sum()]
    names, onsets_s = names[in_order], onsets_s[in_order]
    firsts = np.flatnonzero(names[1:] != names[:-1]) + 1
    cuts_s = [-np.inf, *(_cut_s(recording, *onsets_s[i - 1 : i + 1]) for i in firsts), np.inf]
    in_place = in_place and person.reads_afresh
    sessions: list[Session] = []
    for k, name in enumerate(names[[0, *firsts]].tolist() if len(names) else ["1"]):
        span_s = cuts_s[k], cuts_s[k + 1]
        part = recording.crop(*span_s) if len(firsts) else recording
        session = Session(name, part, record, person.warnings, *span_s, in_place=in_place)
        if any(other.name == name for other in sessions):  # Resumed after another session.
            session = replace(session, name=f"{name} ({k + 1})")
        if len(part.times):
            sessions.append(session)
    return sessions


def _cut_s(recording: Recording, before_s: float, after_s: float) -> float:
    """Return the middle of the longest pause in the recording between two trials."""
    times = np.r_[before_s, recording.crop(before_s, after_s).times, after_s]
    pauses_s = np.diff(times)
    if pauses_s.max() < 1:
        return (before_s + after_s) / 2
    return float(times[pauses_s.argmax()] + pauses_s.max() / 2)
