"""A continuous recording in memory, and the joining of several."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from phasekit.core.arrays import Array
from phasekit.core.signals.channels import channel_key, find_channel

GAP_SAMPLES = 2.5
VOLTAGE_KINDS = ("eeg", "eog", "ecg", "emg")


@dataclass
class Recording:
    """Regularly sampled channels. Time may jump, where samples were lost or a run was resumed.

    Attributes
    ----------
    data
        Channels × samples. EEG, EOG, ECG and EMG are in microvolts, MEG in femtotesla (per cm for
        planar gradiometers), and the rest as recorded.
    times
        The time of each sample, in seconds, rising.
    kinds
        Each channel's type as MNE names it: `eeg`, `eog`, `mag`, `grad`, `stim`, `misc`...
    mne_info
        The file's own `mne.Info`, with sensor positions, where it had one.
    units
        By label, the unit of a channel that is kept as recorded, where the file names it.
    bad_labels, bad_samples
        The channels that the file marks as bad, and a flag for each sample in a span so marked.
        `Participant.recording` leaves both out.
    """

    data: Array
    times: Array
    sfreq: float
    labels: list[str]
    kinds: list[str]
    mne_info: object | None = field(default=None, repr=False)
    units: dict[str, str] = field(default_factory=dict, repr=False)
    bad_labels: tuple[str, ...] = field(default=(), repr=False)
    bad_samples: Array | None = field(default=None, repr=False)

    def channel(self, label: str) -> Array:
        """Return one channel, however its label is spelt."""
        return self.data[find_channel(self.labels, label)]

    def pick(self, indices: Sequence[int], *, copy: bool = True) -> "Recording":
        """Return the channels at these indices. Without `copy`, neighbours share this memory."""
        rows: list[int] | slice = list(indices)
        if not copy and len(indices) and indices[0] >= 0 and (np.diff(indices) == 1).all():
            rows = slice(indices[0], indices[-1] + 1)
        return replace(
            self,
            data=self.data[rows],
            labels=[self.labels[i] for i in indices],
            kinds=[self.kinds[i] for i in indices],
        )

    def close_up(self, indices: Sequence[int]) -> "Recording":
        """Return the channels at these rising indices, moved together in this memory.

        This recording is spoilt by it. It is for one that is too large to be held twice.
        """
        for new, old in enumerate(indices):
            if new != old:
                self.data[new] = self.data[old]
        return replace(
            self,
            data=self.data[: len(indices)],
            labels=[self.labels[i] for i in indices],
            kinds=[self.kinds[i] for i in indices],
        )

    def of_kind(self, *kinds: str, copy: bool = True) -> "Recording":
        """Return the channels of these kinds."""
        return self.pick([i for i, kind in enumerate(self.kinds) if kind in kinds], copy=copy)

    def crop(self, start_s: float, stop_s: float) -> "Recording":
        """Return the samples from `start_s` up to `stop_s`, without copying them."""
        part = slice(*np.searchsorted(self.times, [start_s, stop_s]))
        marked = None if self.bad_samples is None else self.bad_samples[part]
        return replace(self, data=self.data[:, part], times=self.times[part], bad_samples=marked)

    @cached_property
    def segments(self) -> list[slice]:
        """The stretches without a gap. Filter each by itself."""
        jumps = np.flatnonzero(np.diff(self.times) > GAP_SAMPLES / self.sfreq) + 1
        return [slice(*ends) for ends in pairwise([0, *jumps.tolist(), len(self.times)])]

    def position(self, times_s: ArrayLike) -> Array:
        """Return fractional sample indices; NaN for a time in a gap or outside the recording."""
        times = np.atleast_1d(np.asarray(times_s, dtype=float))
        index = np.interp(times, self.times, np.arange(len(self.times)), left=np.nan, right=np.nan)
        for segment in self.segments[1:]:
            index[(index > segment.start - 1) & (index < segment.start)] = np.nan
        return index

    def epochs(
        self, onsets_s: ArrayLike, tmin_s: float, tmax_s: float
    ) -> tuple[Array, Array, Array]:
        """Cut epochs at the sample nearest each onset.

        Returns
        -------
        data
            Epochs × channels × times, for the kept onsets only.
        times_s
            Time within the epoch, both ends included.
        kept
            For each onset, whether its epoch lies whole inside one stretch without a gap.
        """
        lags = np.arange(round(tmin_s * self.sfreq), round(tmax_s * self.sfreq) + 1)
        centres = np.round(self.position(onsets_s))
        kept = np.zeros(len(centres), dtype=bool)
        for segment in self.segments:
            first, last = centres + min(lags[0], 0), centres + max(lags[-1], 0)
            kept |= (first >= segment.start) & (last < segment.stop)
        index = centres[kept].astype(int)[:, None] + lags
        return self.data[:, index].transpose(1, 0, 2), lags / self.sfreq, kept


def join(parts: Sequence[Recording], warnings: list[str], *, consume: bool = False) -> Recording:
    """Join recordings that follow one another, on the channels and the rate that they share.

    What had to be left out is added to `warnings`. With `consume`, each part gives up its samples
    once they are copied, so that not all are in memory twice.
    """
    main = max(parts, key=lambda part: len(part.times))
    keys = [channel_key(label) for label in main.labels]
    fitting = []
    for part in parts:
        shares_channels = set(keys) & set(map(channel_key, part.labels))
        if abs(part.sfreq / main.sfreq - 1) < 0.005 and shares_channels:
            fitting.append(part)
        else:
            warnings.append(
                f"{len(part.times) / part.sfreq:.0f} s recorded at {part.sfreq:g} Hz are left "
                f"out: the rate or the channels differ from the rest ({main.sfreq:g} Hz)."
            )
    if len(fitting) == 1:
        return main
    everywhere = set.intersection(*(set(map(channel_key, part.labels)) for part in fitting))
    shared = [index for index, key in enumerate(keys) if key in everywhere]
    labels = [main.labels[index] for index in shared]
    if lost := {x for part in fitting for x in part.labels if channel_key(x) not in everywhere}:
        warnings.append(f"Left out, as not every recording has them: {', '.join(sorted(lost))}.")
    times = np.concatenate([part.times for part in fitting])
    data = np.empty((len(labels), len(times)), np.result_type(*(part.data for part in fitting)))
    ends = np.cumsum([0, *(len(part.times) for part in fitting)])
    for part, (start, stop) in zip(fitting, pairwise(ends), strict=True):
        for row, label in zip(data, labels, strict=True):
            row[start:stop] = part.channel(label)
        if consume:
            part.data = np.empty((0, 0))
    bad = {channel_key(label) for part in fitting for label in part.bad_labels}
    marked = [
        np.zeros(len(p.times), bool) if p.bad_samples is None else p.bad_samples for p in fitting
    ]
    return replace(
        main,
        data=data,
        times=times,
        labels=labels,
        kinds=[main.kinds[i] for i in shared],
        bad_labels=tuple(label for label in labels if channel_key(label) in bad),
        bad_samples=np.concatenate(marked),
    )
