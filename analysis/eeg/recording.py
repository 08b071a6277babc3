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
BRAIN_KINDS = ("eeg", "mag", "grad")
NEURAL_KINDS = (*BRAIN_KINDS, "ecog", "seeg")  # With electrodes inside the skull.
VOLTAGE_KINDS = ("eeg", "eog", "ecg", "emg")
# From MNE's SI units to those of a `Recording`: µV, fT and fT/cm.
PER_SI_UNIT = dict.fromkeys(VOLTAGE_KINDS, 1e6) | {"mag": 1e15, "ref_meg": 1e15, "grad": 1e13}


@dataclass
class Recording:
    """Regularly sampled channels, as `Participant.recording` returns them.

    Time may jump where samples were lost or a run was resumed.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_times)
        EEG, EOG, ECG and EMG are in microvolts, and MEG is in femtotesla (per centimetre for planar
        gradiometers). Other channels are as recorded.
    times : ndarray, shape (n_times,)
        The time of each sample, in seconds, rising.
    sfreq : float
        The sampling rate, in Hz.
    labels : list of str
        The channels' names.
    kinds : list of str
        Each channel's type as MNE names it, such as `"eeg"`, `"eog"`, `"mag"` or `"stim"`.
    mne_info : mne.Info, optional
        The file's own description, with the sensors' positions, if it had one.
    units : dict of str to str
        By label, the unit of a channel that is kept as recorded, if the file names it.
    bad_labels : tuple of str
        The channels that the file marks as bad.
    bad_samples : ndarray of bool, shape (n_times,), optional
        The samples that the file marks as bad. `Participant.recording` leaves out both these and
        the bad channels.

    Examples
    --------
    >>> import numpy as np
    >>> from phasekit.analysis import Recording
    >>> eeg = Recording(np.zeros((2, 1000)), np.arange(1000) / 100, 100, ["O1", "O2"], ["eeg"] * 2)
    >>> epochs, times_s, kept = eeg.epochs([0.1, 3.0, 6.0], -0.5, 0.5)
    >>> epochs.shape, kept.tolist()
    ((2, 2, 101), [False, True, True])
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
        """Get one channel by its name.

        Parameters
        ----------
        label : str
            The name. Differences of spelling, such as in case, do not matter.

        Returns
        -------
        ndarray, shape (n_times,)
            The channel's samples, in the unit of `data`.
        """
        return self.data[find_channel(self.labels, label)]

    def pick(self, indices: Sequence[int], *, copy: bool = True) -> "Recording":
        """Select channels by position.

        Parameters
        ----------
        indices : sequence of int
            The rows of `data` to keep.
        copy : bool
            If False, a run of neighbouring channels shares this recording's memory.

        Returns
        -------
        Recording
            Those channels, in that order.
        """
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
        """Select channels by type.

        Parameters
        ----------
        *kinds : str
            The types to keep, such as `"eeg"`.
        copy : bool
            As for `pick`.

        Returns
        -------
        Recording
            The channels of those types.
        """
        return self.pick([i for i, kind in enumerate(self.kinds) if kind in kinds], copy=copy)

    def crop(self, start_s: float, stop_s: float) -> "Recording":
        """Select a span of time, without copying the samples.

        Parameters
        ----------
        start_s, stop_s : float
            The span, in seconds on the clock of `times`. A sample at `stop_s` is left out.

        Returns
        -------
        Recording
            The samples in that span.
        """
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
        """Cut an epoch around the sample that is nearest to each onset.

        Parameters
        ----------
        onsets_s : array-like, shape (n_onsets,)
            The onsets, in seconds on the clock of `times`, as `Participant.onsets` gives them.
        tmin_s, tmax_s : float
            The start and the end of an epoch, in seconds from its onset. Both are included.

        Returns
        -------
        data : ndarray, shape (n_kept, n_channels, n_times)
            The epochs of the kept onsets.
        times_s : ndarray, shape (n_times,)
            The time within an epoch, in seconds.
        kept : ndarray of bool, shape (n_onsets,)
            Whether each onset's epoch lies wholly inside the recording, with no gap in it.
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
