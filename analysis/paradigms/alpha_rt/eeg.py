"""Measure each trial's phase and power, and the participant's spectra, from the recording."""

from contextlib import suppress
from pathlib import PurePath

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import filters, targeting
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.paradigms.alpha_rt.trials import Measures
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.phase.screening import alpha_spectrum
from phasekit.core.phase.truth import REACH_S
from phasekit.core.signals import circular
from phasekit.core.signals.channels import find_channels

CYCLES = np.linspace(-2, 3, 126)
SOURCE_TIME = "SourceTime"
REPLAY_MARGIN_S = 0.6
_AFTER_RESPONSE_S = 0.5
_MIN_EPOCH_S = 0.5


def add_eeg(measures: Measures, person: Participant) -> None:
    """Fill in all that needs the recording, and warn of what is missing from it."""
    recording = person.recording()
    if recording is None or not len(recording.times):
        person.warnings.append("There is no EEG recording, so only behaviour is analysed.")
        return
    try:
        target = targeting.followed(person, recording, measures.settings["channel"])
    except InputError as error:
        person.warnings.append(f"Only behaviour is analysed. {error}")
        return
    present, missing = find_channels(recording.labels, measures.settings["cluster"])
    if missing:
        person.warnings.append(f"The recording lacks {', '.join(missing)} of the cluster.")
    _add_spectra(measures, {"cluster": recording.pick(present), "channel": target})
    unscorable = _note_replay(measures, person, recording)
    trials = measures.trials
    if np.isnan(measures.peak_hz) or not trials["fired"].any():
        return

    onsets_s = trials["onset_lsl"].where(trials["fired"]).to_numpy()
    true_deg = targeting.true_phase_deg(target, trials, onsets_s, measures.peak_hz)
    if lost := int((np.isnan(true_deg) & trials["fired"]).sum()):
        person.warnings.append(f"{lost} triggered trial(s) have missing or flat EEG around them.")
    true_deg[unscorable] = np.nan
    trials["error_deg"] = circular.wrap_deg(true_deg - trials["target_phase_deg"])

    band_hz = max(measures.peak_hz - 5, 1.0), measures.peak_hz + 5
    forward = filters.filtered(target, *band_hz, order=2, zero_phase=False)
    phase_deg = filters.phase_at(filters.analytic(forward), onsets_s, margin_s=REACH_S)
    trials["forward_phase_deg"] = phase_deg[0]
    # Filtered forward and with no Hilbert transform, the response to the flash cannot leak in.
    before_uv, _, kept = forward.epochs(onsets_s, -0.5, 0)
    trials.loc[kept, "power_uv2"] = np.mean(before_uv[:, 0].astype(float) ** 2, axis=1)
    trials["frequency_error_hz"] = (
        _frequency_before_hz(target, onsets_s, measures.band_hz) - measures.peak_hz
    )
    _add_waves(measures, filters.filtered(target, *band_hz, order=2))


def _note_replay(measures: Measures, participant: Participant, recording: Recording) -> Array:
    """Note a replayed recording, and return the trials near its seams or its calibration data."""
    onsets_s = measures.trials["onset_lsl"].to_numpy()
    unscorable = np.zeros(len(onsets_s), dtype=bool)
    if SOURCE_TIME not in recording.labels:
        return unscorable
    virtual = participant.info.get("rig", {}).get("virtual") or {}
    measures.replayed = PurePath(virtual.get("eeg") or "a recording").name
    source = np.round(recording.channel(SOURCE_TIME).astype(float) * recording.sfreq)
    seam = np.diff(source, prepend=-np.inf) < 0
    seam[[segment.start for segment in recording.segments]] = False  # A resumed run starts anew.
    measures.looped = bool(seam.any())
    first = np.searchsorted(recording.times, onsets_s - REPLAY_MARGIN_S)
    last = np.searchsorted(recording.times, onsets_s + REPLAY_MARGIN_S, side="right")
    # Each trial's predictor was calibrated on the latest rest before it.
    for rest in measures.rests.itertuples():
        resting = (recording.times >= rest.onset_lsl) & (recording.times <= rest.rest_end_lsl)
        n_spoilt = np.r_[0, np.cumsum(seam | np.isin(source, source[resting]))]
        later = onsets_s > rest.onset_lsl
        unscorable[later] = (n_spoilt[last] > n_spoilt[first])[later]
    participant.warnings.append(
        f"The EEG was replayed from {measures.replayed}, which "
        f"{'ran out and was looped' if measures.looped else 'did not loop'}. It cannot react to "
        f"the flashes. Phase accuracy leaves out {unscorable.sum()} trial(s) within "
        f"{REPLAY_MARGIN_S} s of a seam or of samples that calibrated the predictor."
    )
    return unscorable


def _add_spectra(measures: Measures, sites: dict[str, Recording]) -> None:
    periods = {
        "rest": measures.rests[["onset_lsl", "rest_end_lsl"]].to_numpy()[-1:],
        "task": _between_trials_s(measures.trials, measures.settings["response_timeout_s"]),
    }
    for site, recording in sites.items():
        for period, spans_s in periods.items():
            pieces = _cut(recording, spans_s)
            # No channel, no epoch or a flat signal: the report shows this spectrum as missing.
            with suppress(InputError):
                measures.spectra[period, site] = alpha_spectrum(pieces, recording.sfreq)


def _between_trials_s(trials: pd.DataFrame, timeout_s: float) -> Array:
    """Return spans from 0.5 s after the LED went off to the next onset of the same block."""
    dark_s = trials["response_lsl"].fillna(trials["onset_lsl"] + timeout_s * trials["light"])
    blocks = [name for name in ("session", "run", "part", "stage", "block") if name in trials]
    next_s = trials.groupby(blocks, dropna=False)["onset_lsl"].shift(-1)
    return np.column_stack([dark_s + _AFTER_RESPONSE_S, next_s])


def _cut(recording: Recording, spans_s: Array) -> list[Array]:
    """Return the unbroken pieces of each span that are long enough for a spectrum."""
    ends = np.searchsorted(recording.times, spans_s[np.isfinite(spans_s).all(axis=1)])
    pieces = (
        recording.data[:, max(start, segment.start) : min(stop, segment.stop)]
        for start, stop in ends
        for segment in recording.segments
    )
    return [piece for piece in pieces if piece.shape[1] > _MIN_EPOCH_S * recording.sfreq]


def _frequency_before_hz(target: Recording, onsets_s: Array, band_hz: tuple[float, float]) -> Array:
    """Return the mean instantaneous frequency of the second before each onset."""
    alpha = filters.filtered(target, *band_hz, order=2, zero_phase=False)
    epochs, _, kept = filters.analytic(alpha).epochs(onsets_s, -1, 0)
    turns = np.angle(epochs[:, 0, 1:] * epochs[:, 0, :-1].conj()) / (2 * np.pi)
    frequency_hz = np.full(len(onsets_s), np.nan)
    frequency_hz[kept] = turns.mean(axis=1) * target.sfreq
    return frequency_hz


def _add_waves(measures: Measures, narrow: Recording) -> None:
    trials = measures.median_split()
    for name, chosen in (("fast", trials["fast"]), ("slow", ~trials["fast"])):
        epochs, times_s, _ = narrow.epochs(trials.loc[chosen, "onset_lsl"], -0.2, 0.3)
        epochs = epochs[np.isfinite(epochs).all(axis=(1, 2)), 0]
        if len(epochs):
            wave_uv = epochs.mean(axis=0) - epochs[:, times_s <= 0].mean()
            cycles = times_s * measures.peak_hz
            measures.waves_uv[name] = np.interp(CYCLES, cycles, wave_uv, np.nan, np.nan)
