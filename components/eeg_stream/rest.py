"""A resting recording. It is saved with the run, so that a resumed run calibrates the same."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.files.writer import FileLocked, newest, write_file
from phasekit.core.signals.channels import find_channel

_FILE = "rest.npz"


@dataclass(frozen=True)
class Rest:
    """Channels × samples in microvolts. A column of NaN marks each loss of samples."""

    data_uv: Array
    sfreq: float
    labels: list[str]

    def channels(self, labels: Sequence[str]) -> Array:
        return self.data_uv[[find_channel(self.labels, label) for label in labels]].astype(float)

    def save(self, folder: Path) -> None:
        packed = io.BytesIO()
        np.savez(packed, data_uv=self.data_uv, sfreq=self.sfreq, labels=self.labels)
        with contextlib.suppress(FileLocked):  # `load` finds it beside the locked file.
            write_file(folder / _FILE, packed.getvalue(), durable=True)

    @classmethod
    def load(cls, folder: Path) -> "Rest | None":
        if not (path := newest(folder / _FILE)).exists():
            return None
        with np.load(path, allow_pickle=False) as saved:
            return cls(saved["data_uv"], float(saved["sfreq"]), saved["labels"].tolist())
