"""Read real recordings for the simulators, which may not import the file readers."""

from collections.abc import Sequence
from pathlib import Path

from phasekit.analysis.eeg.mne_bridge import positions_m
from phasekit.analysis.readers.recordings.formats import find_recordings, format_of, open_source
from phasekit.core.errors import InputError
from phasekit.simulation.lab.eeg import Replay
from phasekit.simulation.studies.background import Background


def read_background(paths: Sequence[str | Path]) -> Background | None:
    """Read the EEG of these files, or of the recordings in these folders. None if none is given."""
    recordings = []
    for path in map(Path, paths):
        files = find_recordings(path) if path.is_dir() and not format_of(path) else [path]
        if not files:
            raise InputError(f"There is no recording in {path}.")
        for file in files:
            eeg = open_source(file).read_all().of_kind("eeg")
            if not eeg.labels:
                raise InputError(f"{file} holds no EEG channel.")
            recordings.append(Replay(file.name, eeg.data, eeg.sfreq, eeg.labels, eeg.kinds))
    return Background(recordings, positions_m) if recordings else None
