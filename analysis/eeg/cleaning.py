"""Cleaning of EEG and MEG: bad channels, mains, the Hjorth filter and ICA.

Functions return a new `Recording` and leave theirs alone, unless `in_place` lets them take its
memory. MNE works out each spatial operator on a small array, and the operator is then applied in
the recording's own precision: a two-hour recording is never copied into a float64 `Raw`.

Scripts can import the tests of `artefacts` and the converters of `mne_bridge` from here too.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from scipy import fft, signal, stats

from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.artefacts import has_blink, has_muscle, over_limit
from phasekit.analysis.eeg.mne_bridge import (
    SI_PER_UNIT,
    from_mne,
    has_position,
    matrix_of,
    mne_info,
    positions_m,
    si_per_unit,
    to_mne,
)
from phasekit.analysis.eeg.recording import BRAIN_KINDS, Recording
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.channels import channel_key, find_channels

__all__ = [
    "BRAIN_KINDS",
    "FOREHEAD",
    "bad_channels",
    "eye_channels",
    "from_mne",
    "has_blink",
    "has_muscle",
    "hjorth",
    "interpolate_bads",
    "mne_info",
    "notch",
    "over_limit",
    "positions_m",
    "remove_components",
    "repair",
    "to_mne",
    "try_ica",
]

FOREHEAD = ("Fp1", "Fp2", "Fpz", "AF7", "AF8")

_EOG_LABEL = re.compile(r"eog|^(io|so|lo)[12]$")
_LEAST_FOR_REPAIR = 8
_VALUES_AT_ONCE = 2**15
_EXCERPT_S = 2.0
_EXCERPT_SFREQ = 100.0


def bad_channels(recording: Recording) -> dict[str, str]:
    """Find brain channels that are flat, noisy or unrelated to all the others.

    The criteria follow PREP (Bigdely-Shamlo et al. 2015), on 1–40 Hz excerpts from the whole
    recording. Each is judged at the median excerpt, so blinks do not condemn a channel.

    Returns
    -------
    dict
        The reason for each bad channel, by label.
    """
    bad = {}
    excerpts = _excerpts(recording, 150)
    for kind in BRAIN_KINDS:
        rows = np.flatnonzero((np.array(recording.kinds) == kind) & ~_is_eog(recording)).tolist()
        if not rows or not len(excerpts):
            continue
        waves = excerpts[:, rows]
        sd = waves.std(axis=2)
        flat = (sd <= 0.02 * np.median(sd)).mean(axis=0) > 0.25
        reasons = {"flat": flat}
        if (~flat).sum() >= 4:
            fast = np.diff(waves, n=2).std(axis=2)
            reasons["noisy"] = _outlying(sd, ~flat) | _outlying(fast, ~flat)
            unit = waves / np.maximum(np.linalg.norm(waves, axis=2, keepdims=True), 1e-30)
            r = np.abs(unit @ unit.transpose(0, 2, 1)) * (1 - np.eye(len(rows)))
            nearest = np.median(r.max(axis=2), axis=0)
            # In a sparse montage many good channels have no close neighbour.
            dense = np.quantile(nearest[~flat], 0.2) > 0.7
            reasons["unrelated to the others"] = (nearest < 0.4) & dense
        # If most channels drop out at once, the amplifier is at fault and no channel is.
        recorded = sum(np.isfinite(recording.data[row]).astype(np.int16) for row in rows)
        for k, row in enumerate(rows):
            if (~np.isfinite(recording.data[row]) & (recorded > len(rows) / 2)).any():
                bad[recording.labels[row]] = "missing samples"
            elif found := [reason for reason, which in reasons.items() if which[k]]:
                bad[recording.labels[row]] = found[0]
    return bad


def repair(
    recording: Recording, bad: Sequence[str], *, in_place: bool = False
) -> tuple[Recording, list[str]]:
    """Interpolate bad channels with MNE: spherical splines for EEG, field mapping for MEG.

    Returns
    -------
    recording
    dropped
        The bad channels that were removed instead, for want of a position or of good neighbours.
    """
    if not bad:
        return recording, []
    info = mne_info(recording)
    is_bad, placed = np.isin(recording.labels, list(bad)), has_position(info)
    mended = np.zeros(len(is_bad), dtype=bool)
    data = recording.data.astype(np.result_type(recording.data, np.float32), copy=not in_place)
    data[is_bad] = 0
    for kinds in (("eeg",), ("mag", "grad")):
        rows = np.flatnonzero(np.isin(recording.kinds, kinds) & placed)
        targets = rows[is_bad[rows]]
        if not len(targets) or len(rows) - len(targets) < _LEAST_FOR_REPAIR:
            continue
        part = mne.pick_info(info, rows)
        part["bads"] = [info["ch_names"][i] for i in targets]
        matrix = matrix_of(
            lambda raw: raw.interpolate_bads(origin=(0, 0, 0.04), verbose="error"), part
        )
        _mix(data, targets, matrix[is_bad[rows]], rows)
        mended[targets] = True
    kept = ~is_bad | mended
    repaired = replace(recording, data=data)
    dropped = [label for label, keep in zip(recording.labels, kept, strict=True) if not keep]
    return repaired.close_up(np.flatnonzero(kept).tolist()), dropped


def interpolate_bads(recording: Recording, warnings: list[str]) -> tuple[Recording, list[str]]:
    """Find and `repair` bad channels, with `warnings`. Also returns the labels interpolated."""
    bad = bad_channels(recording)
    recording, dropped = repair(recording, list(bad))
    warnings += repair_warnings(bad, dropped)
    return recording, [label for label in bad if label not in dropped]


def repair_warnings(bad: dict[str, str], dropped: Sequence[str]) -> list[str]:
    """Name each bad channel, its fault, and what `repair` did with it."""
    texts = []
    for done, labels in (("interpolated", bad.keys() - dropped), ("left out", dropped)):
        if listed := ", ".join(f"{label} ({bad[label]})" for label in sorted(labels)):
            texts.append(f"Bad channels were {done}: {listed}.")
    return texts


def notch(recording: Recording, mains_hz: float, *, in_place: bool = False) -> Recording:
    """Remove the mains frequency and its next two harmonics, at zero phase."""
    harmonics = [f for f in mains_hz * np.arange(1, 4) if f < 0.49 * recording.sfreq]
    if not harmonics:
        return recording
    sos = np.array([np.concatenate(signal.iirnotch(f, f / 2, recording.sfreq)) for f in harmonics])

    def apply(data: Array) -> Array:
        return signal.sosfiltfilt(sos, data, padlen=min(len(data) - 1, round(recording.sfreq)))

    return filters.by_stretch(recording, apply, np.float32, kinds=SI_PER_UNIT, in_place=in_place)


def hjorth(recording: Recording, labels: Sequence[str], n_neighbours: int = 4) -> Recording:
    """Return these EEG channels, each less the mean of its nearest neighbours (Hjorth 1975)."""
    info = mne_info(recording)
    rows = np.flatnonzero(has_position(info) & (np.array(recording.kinds) == "eeg"))
    wanted, _ = find_channels(recording.labels, labels)
    if len(rows) <= 2 * n_neighbours or not np.isin(wanted, rows).all():
        raise NotEnoughData(
            f"the Hjorth filter needs over {2 * n_neighbours} electrodes with known positions."
        )
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    result = recording.pick(wanted)
    result.data = result.data.astype(np.result_type(result.data, np.float32))
    for channel, row in zip(result.data, wanted, strict=True):
        by_distance = rows[np.argsort(np.linalg.norm(places[rows] - places[row], axis=1))]
        channel -= recording.data[by_distance[1 : n_neighbours + 1]].mean(axis=0)
    return result


def remove_components(
    recording: Recording,
    rng: np.random.Generator,
    *,
    n_components: int = 20,
    in_place: bool = False,
) -> tuple[Recording, int]:
    """Remove the independent components of eye movements and heartbeat from the brain channels.

    FastICA is fitted through MNE on up to five minutes of 1–40 Hz excerpts. A component goes if it
    correlates above 0.5 with an EOG or ECG channel. With no EOG the forehead electrodes stand in,
    and the component must then be as spiky as blinks are. Repair bad channels first.

    Returns
    -------
    recording
    n_removed
    """
    rows = np.flatnonzero(np.isin(recording.kinds, BRAIN_KINDS) & ~_is_eog(recording))
    guides = [*_eye_rows(recording), *np.flatnonzero(np.array(recording.kinds) == "ecg")]
    if len(rows) < 4 or not guides:
        raise NotEnoughData("ICA needs 4 brain channels, and an EOG, ECG or forehead channel.")
    excerpts = _excerpts(recording, 150)
    if len(excerpts) < 10:
        raise NotEnoughData(f"ICA needs {10 * _EXCERPT_S:g} s of recording.")
    waves = np.concatenate(excerpts, axis=1)
    kinds = [recording.kinds[i] for i in rows]
    info = mne.create_info(len(rows), _EXCERPT_SFREQ, kinds)
    raw = mne.io.RawArray(waves[rows] * si_per_unit(kinds), info, verbose="error")
    spread = np.maximum(waves[rows].std(axis=1, keepdims=True), 1e-30)
    rank = np.linalg.matrix_rank(np.cov(waves[rows] / spread), rtol=1e-8, hermitian=True)
    if rank < 2:
        raise NotEnoughData("ICA needs channels that differ from one another.")
    ica = mne.preprocessing.ICA(
        int(min(n_components, rank)), rng=rng, max_iter=100, verbose="error"
    )
    with warnings.catch_warnings():
        # Near-Gaussian background components never converge, but the artefacts do early on.
        warnings.filterwarnings("ignore", "FastICA did not converge")
        ica.fit(raw, verbose="error")
    sources = ica.get_sources(raw).get_data()
    spiky = stats.kurtosis(sources, axis=1) > 3
    remove = np.zeros(len(sources), dtype=bool)
    for guide in guides:
        if waves[guide].any():
            alike = np.abs(np.corrcoef(waves[guide], sources)[0, 1:]) > 0.5
            remove |= alike & spiky if guide in rows else alike
    if not remove.any():
        return recording, 0
    exclude = np.flatnonzero(remove).tolist()
    matrix = matrix_of(lambda raw: ica.apply(raw, exclude=exclude, verbose="error"), info)
    data = recording.data.astype(np.result_type(recording.data, np.float32), copy=not in_place)
    _mix(data, rows, matrix, rows)
    return replace(recording, data=data), len(exclude)


def try_ica(
    recording: Recording, rng: np.random.Generator, warnings: list[str]
) -> tuple[Recording, int]:
    """Apply `remove_components`; where the recording does not allow it, warn and go on without."""
    try:
        return remove_components(recording, rng)
    except NotEnoughData as reason:
        warnings.append(f"No components of the eyes or heart were removed: {reason}")
        return recording, 0


def eye_channels(recording: Recording) -> Recording:
    """Return the EOG channels, by kind or label; failing those, any forehead electrodes."""
    return recording.pick(_eye_rows(recording))


def eog_rows(recording: Recording) -> list[int]:
    """Return the indices of the EOG channels, by kind or label."""
    return np.flatnonzero(_is_eog(recording)).tolist()


def _is_eog(recording: Recording) -> Array:
    named = [bool(_EOG_LABEL.search(channel_key(label))) for label in recording.labels]
    return np.array(named, dtype=bool) | (np.array(recording.kinds) == "eog")


def _eye_rows(recording: Recording) -> list[int]:
    return eog_rows(recording) or find_channels(recording.labels, FOREHEAD)[0]


def _excerpts(recording: Recording, most: int) -> Array:
    """Return excerpts × channels × times, evenly spread, at 1–40 Hz and resampled to 100 Hz."""
    n, n_out = round(_EXCERPT_S * recording.sfreq), round(_EXCERPT_S * _EXCERPT_SFREQ)
    starts = [i for part in recording.segments for i in range(part.start, part.stop - n + 1, n)]
    chosen = np.linspace(0, len(starts) - 1, min(most, len(starts))).astype(int)
    hz = fft.rfftfreq(n, 1 / recording.sfreq)
    taper = signal.windows.tukey(n, 0.2)
    line = np.linspace(-1, 1, n) / np.linalg.norm(np.linspace(-1, 1, n))
    excerpts = np.zeros((len(chosen), len(recording.labels), n_out))
    at_once = max(_VALUES_AT_ONCE // max(n * len(recording.labels), 1), 1)
    for first in range(0, len(chosen), at_once):
        block = (starts[i] for i in chosen[first : first + at_once])
        waves = np.array([recording.data[:, i : i + n] for i in block], dtype=float)
        waves[~np.isfinite(waves)] = 0
        waves -= waves[..., :1].copy()  # A flat channel becomes exactly zero.
        waves -= waves.mean(axis=2, keepdims=True) + (waves @ line)[..., None] * line
        spectrum = fft.rfft(waves * taper) * ((hz >= 1) & (hz <= 40))
        excerpts[first : first + at_once] = fft.irfft(spectrum, n_out) * (n_out / n)
    return excerpts


def _outlying(sd: Array, among: Array) -> Array:
    """Return which channels are far larger than the rest, both as a robust z and as a ratio."""
    size = np.log(np.maximum(np.median(sd, axis=0), 1e-30))
    spread = stats.median_abs_deviation(size[among], scale="normal")
    return size - np.median(size[among]) > max(3 * spread, np.log(4))


def _mix(data: Array, targets: Array, matrix: Array, sources: Array) -> None:
    """Set `data[targets] = matrix @ data[sources]`, a piece at a time to spare memory."""
    for first in range(0, data.shape[1], 2**14):
        piece = data[:, first : first + 2**14]
        piece[targets] = matrix @ piece[sources]
