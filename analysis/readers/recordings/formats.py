"""Find recording files, and open one whatever its format."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.recordings import limits, xdf
from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.recordings.xdf_file import open_xdf
from phasekit.core.errors import InputError, PhasekitError
from phasekit.core.files.text import check_size

logger = logging.getLogger(__name__)

FORMATS = {
    ".xdf": "XDF",
    ".xdfz": "XDF",
    ".xdf.gz": "XDF",
    ".vhdr": "BrainVision",
    ".edf": "EDF",
    ".bdf": "BDF",
    ".set": "EEGLAB",
    ".fif": "FIF",
    ".fif.gz": "FIF",
    ".ds": "CTF",
    ".rhd": "Intan",
    ".rhs": "Intan",
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def format_of(path: Path) -> str | None:
    """Return the name of a recording's format, going by its file name."""
    return next((name for end, name in FORMATS.items() if path.name.lower().endswith(end)), None)


def main_file(path: Path) -> Path:
    """Return the file to open, given any of the files that make up one recording."""
    if format_of(path):
        return path
    suffix = path.suffix.lower()
    if suffix in (".meg4", ".res4"):
        return path.parent
    headers = [path.with_suffix(_HEADER_OF[suffix])] if suffix in _HEADER_OF else []
    folder = path.parent if suffix == ".dat" else path
    headers += [folder / "info.rhd", folder / "info.rhs"]
    return next((header for header in headers if header.is_file()), path)


def find_recordings(folder: Path) -> list[Path]:
    """Return the recordings in a folder and in the folders just inside it."""
    found = []
    for path in sorted([*folder.glob("*"), *folder.glob("*/*")]):
        is_output = path.parent != folder and (path.parent / "results.json").exists()
        hidden = path.name.startswith(".") or format_of(path.parent)
        if format_of(path) and not (hidden or is_later_split(path) or is_output):
            found.append(path)
    return found


def is_later_split(path: Path) -> bool:
    """Whether a file continues a FIF recording, which is opened by its first file."""
    first = path.with_name(re.sub(r"-\d+(?=\.fif$)", "", path.name))
    return first != path and first.exists()


def open_source(path: Path, stream: str | Mapping[str, str] | None = None) -> Source:
    """Open a recording. `stream` chooses among the EEG streams of an XDF file."""
    logger.debug("Opening the recording %s.", path)
    path = main_file(path)
    name = format_of(path)
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    if name is None:
        raise InputError(f"{path} is not a recording that phasekit reads: {', '.join(FORMATS)}.")
    if name == "XDF":
        return _open_xdf(path, stream)
    if name != "CTF":
        check_size(path, limits.MAX_RECORDING_MB)
    # MNE and neo take seconds to import, and most runs need neither.
    if name == "Intan":
        from phasekit.analysis.readers.recordings.intan import open_intan as open_file
    else:
        from phasekit.analysis.readers.recordings.mne_files import open_raw as open_file
    with _blaming_the_file(path, name):
        source = open_file(path, name)

    def read(indices: Sequence[int]) -> Recording:
        with _blaming_the_file(path, name):
            return source.read(indices)

    return replace(source, read=read)


@contextmanager
def _blaming_the_file(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except (PhasekitError, ModuleNotFoundError):
        raise
    except Exception as error:  # On a damaged file these libraries raise nearly every kind.
        reason = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {name}: {reason}. Check that it was copied whole, with "
            "the files that belong to it, under their first names."
        ) from error


def _open_xdf(path: Path, stream: str | Mapping[str, str] | None) -> Source:
    with open_xdf(path) as file:
        chosen = xdf.choose(file, "EEG", stream)
        times_s, texts = xdf.read_markers(file)
        whole = xdf.read_recording(file, chosen) if chosen else None
        file.warnings += xdf.remarks(file, chosen)
    if whole is None:
        whole = Recording(times_s[:0].reshape(0, 0), times_s[:0], 1.0, [], [])
        return Source(path, [], [], 0.0, 0, whole.pick, times_s, texts, [], file.warnings)
    size = (chosen[0].sfreq or whole.sfreq, len(whole.times))
    if len(times_s) and np.isnan(whole.position(times_s)).all():
        file.warnings.append(
            f"All {len(times_s)} events lie outside the EEG. The two may be on different clocks."
        )
    read = partial(whole.pick, copy=False)
    return Source(path, whole.labels, whole.kinds, *size, read, times_s, texts, [], file.warnings)
