"""A recording file of any format, opened but not yet read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.recordings.limits import check_memory
from phasekit.core.arrays import Array

_BLOCK_VALUES = 1 << 20


@dataclass
class Source:
    """What a file holds. Times are on the file's own clock.

    Attributes
    ----------
    read
        Reads the channels at the given indices.
    markers_s, markers
        The time and text of the events that the file lists apart from its channels.
    breaks_s
        Where the file says that recording was paused for an unknown time.
    odd_units
        The channels whose labels could be EEG, but whose units are no voltages.
    """

    path: Path
    labels: list[str]
    kinds: list[str]
    sfreq: float
    n_samples: int
    read: Callable[[Sequence[int]], Recording]
    markers_s: Array = field(default_factory=lambda: np.empty(0))
    markers: list[str] = field(default_factory=list)
    breaks_s: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    odd_units: list[str] = field(default_factory=list)

    def read_all(self) -> Recording:
        return self.read(range(len(self.labels)))


def read_in_blocks(
    path: Path, n_channels: int, n_samples: int, read: Callable[[int, int], Array]
) -> Array:
    """Fill a float32 array from `read(start, stop)`, so that it is never held at double size."""
    check_memory(path, n_samples * (4 * n_channels + 16))
    data = np.empty((n_channels, n_samples), dtype=np.float32)
    step = max(_BLOCK_VALUES // max(n_channels, 1), 1)
    for start in range(0, n_samples, step):
        data[:, start : start + step] = read(start, min(start + step, n_samples))
    return data
