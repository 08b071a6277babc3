"""Find the signals whose phase is tested: sensor groups, virtual channels or atlas parcels.

Each is a fixed weighted sum of the channels.
"""

import glob
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy import spatial
from scipy.signal import windows

from phasekit.analysis.paradigms.gratings.epochs import Epochs
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.power import gamma_windows
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, NotEnoughData

USUAL_GAMMA_HZ = (45.0, 65.0)
_BASELINE_S = 0.1
_LABEL_REACH_M = 0.01


@dataclass(frozen=True)
class Source:
    """A signal whose phase is tested. `position_mm` is in head coordinates, if it has one."""

    name: str
    weights: Array
    position_mm: Array | None = None


def find_sources(
    person: Participant, epochs: Epochs, options: Options, gamma_hz: tuple[float, float] | None
) -> list[Source]:
    """Return the signals that the options ask for. `gamma_hz` is the participant's own band."""
    if len(epochs.data) < 2:
        raise NotEnoughData("there are fewer than 2 clean, correct trials.")
    covariance = _covariance(epochs, options)
    if options.forward is None:
        return _sensor_groups(person, epochs, covariance, options)
    forward = _read_forward(Path(options.forward.replace("{participant}", person.id)).expanduser())
    with mne.use_log_level("error"):
        model = _Beamformers(epochs, forward, options.regularisation)
        if options.labels:
            pattern = options.labels.replace("{participant}", glob.escape(person.id))
            return _parcels(person, model, covariance, pattern)
        band_hz = options.gamma_band_hz or gamma_hz
        if band_hz is None:
            band_hz = USUAL_GAMMA_HZ
            person.warnings.append(
                f"There is no clear gamma peak, so the virtual channels were placed by "
                f"{band_hz[0]:g}–{band_hz[1]:g} Hz. Check their positions, or set gamma_band_hz."
            )
        return _gamma_maxima(model, epochs, covariance, band_hz, options)


class _Beamformers:
    """MNE's beamformers, each as one matrix of dipoles × channels."""

    def __init__(self, epochs: Epochs, forward: Any, regularisation: float) -> None:
        names = epochs.info["ch_names"]
        self.rows = [row for row, name in enumerate(names) if name in forward["info"]["ch_names"]]
        if len(self.rows) < max(len(names) / 2, 4):
            raise InputError(
                f"The forward model has only {len(self.rows)} of the recording's {len(names)} "
                f"channels ({', '.join(names[:3])}...). Compute it for this recording."
            )
        self.forward, self._n_channels = forward, len(names)
        info = mne.pick_info(epochs.info, self.rows)
        # A filter applied to the identity matrix gives its own weights, projections included.
        self._probe = mne.EvokedArray(np.eye(len(self.rows)), info)
        is_eeg = "eeg" in self._probe
        if is_eeg:
            self._probe.set_eeg_reference(projection=True)
        self._settings = {
            "reg": regularisation,
            "pick_ori": None if mne.forward.is_fixed_orient(forward) else "max-power",
            "weight_norm": "unit-noise-gain",
            "depth": None,
            "rank": "info",
            # MEG hardly sees a radial dipole, and in a sphere not at all.
            "reduce_rank": not is_eeg and not mne.forward.is_fixed_orient(forward),
        }

    def lcmv(self, covariance: Array) -> Array:
        info = self._probe.info
        own = covariance[np.ix_(self.rows, self.rows)]
        matrix = mne.Covariance(own, info["ch_names"], [], info["projs"], nfree=1)
        filters = mne.beamformer.make_lcmv(info, self.forward, matrix, **self._settings)
        return self._weights(mne.beamformer.apply_lcmv, filters)

    def dics(self, cross_spectrum: Array, hz: float) -> Array:
        info = self._probe.info
        upper = cross_spectrum[np.ix_(self.rows, self.rows)][np.triu_indices(len(self.rows))]
        matrix = mne.time_frequency.CrossSpectralDensity(
            upper[:, None], info["ch_names"], [hz], n_fft=1, projs=info["projs"]
        )
        filters = mne.beamformer.make_dics(info, self.forward, matrix, **self._settings)
        return self._weights(mne.beamformer.apply_dics, filters)

    def _weights(self, apply: Callable[..., Any], filters: Any) -> Array:
        weights = np.zeros((self.forward["nsource"], self._n_channels))
        weights[:, self.rows] = apply(self._probe, filters).data.real
        return weights


def _sensor_groups(
    participant: Participant, epochs: Epochs, covariance: Array, options: Options
) -> list[Source]:
    groups = options.sensor_groups or {
        "left": options.left_channels,
        "right": options.right_channels,
    }
    sources = []
    for name, labels in groups.items():
        rows = epochs.channels(labels)
        if not rows:
            raise NotEnoughData(
                f"no channel of the sensor group '{name}' was recorded. Set left_channels and "
                f"right_channels, or sensor_groups, from: {', '.join(epochs.info.ch_names[:40])}."
            )
        if options.sensor_groups and len(rows) < len(labels):
            participant.warnings.append(
                f"Sensor group '{name}' has {len(rows)} of its {len(labels)}."
            )
        sources.append(Source(name, _first_component(np.eye(len(covariance))[rows], covariance)))
    return sources


def _gamma_maxima(
    model: _Beamformers,
    epochs: Epochs,
    covariance: Array,
    band_hz: tuple[float, float],
    options: Options,
) -> list[Source]:
    """Put an LCMV channel where DICS finds each hemisphere's largest rise in gamma."""
    before, during = gamma_windows(epochs, options)
    n_samples, hz = during.stop - during.start, sum(band_hz) / 2
    half_bandwidth = max((band_hz[1] - band_hz[0]) / 2 * n_samples / epochs.sfreq, 1.0)
    tapers = windows.dpss(n_samples, half_bandwidth, int(2 * half_bandwidth) - 1)
    kernels = (tapers * np.exp(-2j * np.pi * hz * np.arange(n_samples) / epochs.sfreq)).T
    kernels -= kernels.mean(axis=0)
    # Trials × windows × channels × tapers.
    spectra = np.array([[trial[:, w] @ kernels for w in (before, during)] for trial in epochs.data])
    dics = model.dics(np.tensordot(spectra, spectra.conj(), axes=([0, 1, 3], [0, 1, 3])), hz)
    power = [((dics @ own.view(float)) ** 2).sum(axis=-1) for own in np.ascontiguousarray(spectra)]
    baseline, rise = np.array(power)[:, 0], np.diff(power, axis=1)[:, 0]
    # The paper's t levels off where gamma is strong, and then favours a mix of both hemispheres.
    scale = rise.std(axis=0) if options.gamma_statistic == "t" else baseline.mean(axis=0)
    score = rise.mean(axis=0) / np.maximum(scale, np.finfo(float).tiny)
    lcmv, positions = model.lcmv(covariance), model.forward["source_rr"]
    spaces = model.forward["src"]
    on_left = positions[:, 0] < 0
    if spaces.kind == "surface":
        on_left = np.arange(len(score)) < spaces[0]["nuse"]
    sources = []
    for name, own in (("left", on_left), ("right", ~on_left)):
        if not own.any():
            raise InputError(f"The forward model has no dipole in the {name} hemisphere.")
        best = np.flatnonzero(own)[score[own].argmax()]
        sources.append(Source(name, lcmv[best], 1000 * positions[best]))
    return sources


def _parcels(
    participant: Participant, model: _Beamformers, covariance: Array, pattern: str
) -> list[Source]:
    """Take the first principal component of the LCMV channels within each label."""
    paths = sorted(glob.glob(str(Path(pattern).expanduser())))
    if not paths:
        raise InputError(f"No file matches labels = '{pattern}'. Give FreeSurfer .label files.")
    lcmv, sources = model.lcmv(covariance), []
    for path in paths:
        try:
            label = mne.read_label(path)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot read {path}: {error}. Give FreeSurfer labels, named like lh.FEF.label."
            ) from error
        if len(dipoles := _dipoles_of(label, model.forward)):
            centre_mm = 1000 * model.forward["source_rr"][dipoles].mean(axis=0)
            weights = _first_component(lcmv[dipoles], covariance)
            sources.append(Source(Path(path).stem, weights, centre_mm))
        else:
            participant.warnings.append(f"{Path(path).name} holds no dipole of the forward model.")
    if not sources:
        raise InputError(f"No label of '{pattern}' holds a dipole. Are they of the same brain?")
    return sources


def _dipoles_of(label: Any, forward: Any) -> Array:
    """Match by vertex on a cortical surface, and by position in a volume."""
    spaces = forward["src"]
    if spaces.kind == "surface":
        right = label.hemi == "rh"
        inside = np.isin(spaces[int(right)]["vertno"], label.vertices)
        return np.flatnonzero(inside) + right * spaces[0]["nuse"]
    places = mne.transforms.apply_trans(forward["mri_head_t"], label.pos)
    distance_m, nearest = spatial.KDTree(forward["source_rr"]).query(places)
    return np.unique(nearest[distance_m <= _LABEL_REACH_M])


def _read_forward(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no forward model {path}. Check the setting 'forward'.")
    try:
        return mne.read_forward_solution(path, verbose="error")
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is not an MNE forward model (-fwd.fif): {error}") from error


def _covariance(epochs: Epochs, options: Options) -> Array:
    baseline = epochs.between(-_BASELINE_S, 0)
    span = epochs.between(-_BASELINE_S, options.window_s[1])
    total = np.zeros((epochs.data.shape[1],) * 2)
    for trial in epochs.data:
        corrected = trial[:, span] - trial[:, baseline].mean(axis=1, keepdims=True, dtype=float)
        total += corrected @ corrected.T
    return total / (len(epochs.data) * (span.stop - span.start))


def _first_component(weights: Array, covariance: Array) -> Array:
    """Combine signals without letting those of opposite polarity cancel, as a mean would."""
    component = np.linalg.eigh(weights @ covariance @ weights.T)[1][:, -1]
    return np.copysign(1, component.sum()) * component @ weights
