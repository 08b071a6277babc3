"""Limits on the size of a recording. docs/data.md lists them."""

from pathlib import Path

import psutil

from phasekit.core.errors import InputError

MAX_RECORDING_MB = 64_000
MAX_PACKING = 200  # EEG compresses about twofold. Far more than that is not a recording.
MAX_SHARE_OF_MEMORY = 0.6


def check_memory(path: Path, n_bytes: int) -> None:
    """Refuse to read samples that would not fit in this computer's memory."""
    most = MAX_SHARE_OF_MEMORY * psutil.virtual_memory().total
    if n_bytes > most:
        raise InputError(
            f"{path} needs {n_bytes / 1e9:.1f} GB of memory, and the limit on this computer is "
            f"{most / 1e9:.1f} GB. Export it at a lower rate or with fewer channels."
        )
