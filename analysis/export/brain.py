"""Write a recording into a BIDS data set through MNE-BIDS, a block at a time.

MNE-BIDS converts a recording in memory whole, at several times its size.
"""

import json
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np
import pandas as pd

from phasekit.analysis.eeg.recording import PER_SI_UNIT, VOLTAGE_KINDS, Recording
from phasekit.analysis.export import bids_tables
from phasekit.analysis.export.privacy import plain_label
from phasekit.core.arrays import Array
from phasekit.core.files.writer import write_file

_BLOCK_SAMPLES = 1 << 14
# BIDS spells units as CMIXF does.
_BIDS_UNITS = {"°C": "oC", "C": "oC", "degC": "oC"}


class _LazyRaw(mne.io.BaseRaw):
    """A `Recording` as a `Raw` that is turned into SI units only as it is read."""

    def __init__(self, brain: Recording, info: Any) -> None:
        scales = np.array([[PER_SI_UNIT.get(kind, 1.0)] for kind in brain.kinds])
        extras = [{"data": brain.data, "scales": scales}]
        last = [len(brain.times) - 1]
        super().__init__(info, last_samps=last, raw_extras=extras, verbose="error")

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        extras = self._raw_extras[fi]
        block = (extras["data"][:, start:stop] / extras["scales"])[idx]
        data[:] = block if mult is None else mult @ (block / np.ravel(cals)[idx, None])


def write_brain(brain: Recording, where: Any, about: dict[str, Any]) -> Any:
    """Write the recording with its sidecars, and return its `BIDSPath`."""
    is_meg = bool({"mag", "grad"} & set(brain.kinds))
    own: Any = brain.mne_info
    if own is not None and own["ch_names"] == brain.labels:
        info = own.copy()
        mne.io.anonymize_info(info, verbose="error")
    else:
        info = mne.create_info(brain.labels, brain.sfreq, brain.kinds, verbose="error")
    info.set_meas_date(None)
    info["bads"] = [label for label in brain.labels if label in brain.bad_labels]
    mne.rename_channels(info, plain_label, allow_duplicates=True, verbose="error")
    where = where.copy().update(datatype="meg" if is_meg else "eeg")
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pybv")  # Of units other than microvolts.
        written = (_write_fif if is_meg else _write_brainvision)(brain, info, where)
    path = where.copy().update(suffix=where.datatype, extension=".json").fpath
    sidecar = json.loads(path.read_text(encoding="utf-8-sig")) | about
    sidecar["RecordingType"] = "discontinuous" if len(brain.segments) > 1 else "continuous"
    sidecar["RecordingDuration"] = (len(brain.times) - 1) / brain.sfreq
    if own is None:
        sidecar["Manufacturer"] = "n/a"  # MNE-BIDS names the maker of the file format.
    bids_tables.write_json(path, sidecar)
    return written.update(split=None)


def _write_fif(brain: Recording, info: Any, where: Any) -> Any:
    """Write MEG through a temporary FIF file, which MNE-BIDS copies piece by piece."""
    where.root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=where.root) as folder:
        _LazyRaw(brain, info).save(path := Path(folder, "draft_raw.fif"))
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
        return mne_bids.write_raw_bids(raw, where, overwrite=True)


def _write_brainvision(brain: Recording, info: Any, where: Any) -> Any:
    """Write BrainVision headers for a stub with MNE-BIDS, and then the real samples and units."""
    stub = mne.io.RawArray(np.zeros((len(brain.labels), 2)), info)
    written = mne_bids.write_raw_bids(
        stub, where, allow_preload=True, format="BrainVision", overwrite=True
    )
    with written.fpath.with_suffix(".eeg").open("wb") as file:
        for start in range(0, len(brain.times), _BLOCK_SAMPLES):
            file.write(brain.data[:, start : start + _BLOCK_SAMPLES].T.astype("<f4").tobytes())
    units = [
        "µV" if kind in VOLTAGE_KINDS else plain_label(brain.units.get(label, "n/a"))
        for label, kind in zip(brain.labels, brain.kinds, strict=True)
    ]

    def with_unit(line: re.Match[str]) -> str:
        return f"{line[1]},1,{units[int(line[2]) - 1]}"

    header = written.fpath.read_text(encoding="utf-8")
    write_file(written.fpath, re.sub(r"(?m)^(Ch(\d+)=[^,]*,[^,]*),[^,]*,.*$", with_unit, header))
    path = written.copy().update(suffix="channels", extension=".tsv").fpath
    channels = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, encoding="utf-8-sig")
    channels["units"] = [_BIDS_UNITS.get(unit, unit) for unit in units]
    write_file(path, channels.to_csv(sep="\t", index=False, lineterminator="\n"))
    return written
