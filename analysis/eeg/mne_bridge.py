"""Convert a `Recording` to and from MNE's objects, with sensor positions and units."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import mne
import numpy as np

from phasekit.analysis.eeg.recording import PER_SI_UNIT, Recording
from phasekit.core.arrays import Array
from phasekit.core.signals.channels import are_pins, channel_key

SI_PER_UNIT = {kind: 1 / factor for kind, factor in PER_SI_UNIT.items()}
_MONTAGE = "colin27_1005"


def positions_m(labels: Sequence[str]) -> Array:
    """Return each electrode's place in the 10–05 system (x right, y forward, z up), or NaN."""
    known = {} if are_pins(labels) else _standard_positions()
    unknown = np.full(3, np.nan)
    return np.array([known.get(channel_key(label), unknown) for label in labels]).reshape(-1, 3)


def mne_info(recording: Recording) -> Any:
    """Return an `mne.Info`, with the file's sensor positions or else those of the labels."""
    own: Any = recording.mne_info
    if own is not None and set(recording.labels) <= set(own["ch_names"]):
        info = mne.pick_info(own, [own["ch_names"].index(label) for label in recording.labels])
        if info["sfreq"] != recording.sfreq:
            # MNE lets the rate of an Info change only by resampling.
            stub = mne.io.RawArray(np.zeros((info["nchan"], 256)), info, verbose="error")
            info = stub.resample(recording.sfreq, verbose="error").info
        info["bads"] = []
    else:
        known = mne.io.get_channel_type_constants()
        kinds = [kind if kind in known else "misc" for kind in recording.kinds]
        info = mne.create_info(list(recording.labels), recording.sfreq, kinds, verbose="error")
    eeg = mne.pick_types(info, eeg=True)
    if len(eeg) and not has_position(info)[eeg].any():
        places = positions_m(recording.labels)
        found = {info["ch_names"][i]: places[i] for i in eeg if np.isfinite(places[i]).all()}
        if found:
            montage = mne.channels.make_dig_montage(found, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def to_mne(recording: Recording) -> Any:
    """Return an `mne.io.RawArray` in SI units. Each gap is marked, so MNE's filters stop at it."""
    data = recording.data * si_per_unit(recording.kinds)
    raw = mne.io.RawArray(data, mne_info(recording), verbose="error")
    for segment in recording.segments[1:]:
        raw.annotations.append(segment.start / recording.sfreq, 0, "EDGE boundary")
    return raw


def from_mne(raw: Any, times: Array | None = None) -> Recording:
    """Return a `Raw` as a `Recording`, at `times` or else at the `Raw`'s own."""
    kinds = raw.get_channel_types()
    data = (raw.get_data() / si_per_unit(kinds)).astype(np.float32)
    at = raw.times if times is None else times
    return Recording(data, at, raw.info["sfreq"], list(raw.ch_names), kinds, raw.info)


def si_per_unit(kinds: Sequence[str]) -> Array:
    """Return, as a column, what turns each channel's values into SI units."""
    return np.array([SI_PER_UNIT.get(kind, 1.0) for kind in kinds])[:, None]


def has_position(info: Any) -> Array:
    """Return for each channel of an `mne.Info` whether its place is known."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    return np.isfinite(places).all(axis=1) & places.any(axis=1)


def matrix_of(operation: Callable[[Any], Any], info: Any) -> Array:
    """Return the matrix of a spatial operation on a `Raw`, in the units of a `Recording`."""
    scale = si_per_unit(info.get_channel_types())
    # The column of zeros shows any constant that the operation adds.
    probe = np.eye(len(scale), len(scale) + 1) * scale
    answer = operation(mne.io.RawArray(probe, info, verbose="error")).get_data() / scale
    return answer[:, :-1] - answer[:, -1:]


@cache
def _standard_positions() -> dict[str, Array]:
    montage = mne.channels.make_standard_montage(_MONTAGE)
    places = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
    return {channel_key(label): place for label, place in places.items()}
