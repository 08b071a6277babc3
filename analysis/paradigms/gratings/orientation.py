"""Decoding of a grating's orientation for one cued side: overall, from gaze, and by phase."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from phasekit.analysis.eeg import timefreq
from phasekit.analysis.paradigms.gratings import decoding
from phasekit.analysis.paradigms.gratings.decoding import Binning, Split
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals import circular

if TYPE_CHECKING:
    from phasekit.analysis.paradigms.gratings.epochs import Epochs

SIDES = ("left", "right")
PHASE_CYCLES = 2
_ROUNDS_AT_CHANCE = 5


@dataclass(frozen=True)
class Side:
    """The correct trials of one cue, with all that a piece of work needs.

    Attributes
    ----------
    data, gaze
        Trials × times × channels, within the decoding window.
    attended, unattended
        For each trial, whether that grating was at 45°.
    signals
        Sources × trials × times, over the whole epoch; `window` picks the decoding window.
    splits, shifts
        The same for every source and frequency, so that the null keeps their correlation. The
        first shift is none.
    """

    data: Array
    gaze: Array | None
    attended: Array
    unattended: Array
    signals: Array
    window: slice
    sfreq: float
    splits: list[Split]
    shifts: Array
    options: Options
    seed: int

    @classmethod
    def of(
        cls, epochs: "Epochs", cue: str, weights: Array, options: Options, rng: np.random.Generator
    ) -> "Side":
        """Pick one cue's trials. `weights` is sources × channels."""
        own = epochs.where((epochs.trials["cue_side"] == cue).to_numpy())
        attended, unattended = (
            (own.trials[f"{side}_ori_deg"].astype(float) % 180 < 90).to_numpy()
            for side in (SIDES if cue == "left" else SIDES[::-1])
        )
        fewest = min(_smaller_class(attended), _smaller_class(unattended))
        if fewest < 2 * options.n_folds:
            raise NotEnoughData(
                f"decoding needs {2 * options.n_folds} clean, correct trials of each orientation "
                f"for each cue, and the {cue} cue has {fewest}."
            )
        window = own.between(*options.window_s)
        data = _centred(own.data[..., window].transpose(0, 2, 1))
        shifts = rng.integers(options.n_bins, size=(options.n_shifts + 1, len(data)))
        shifts[0] = 0
        signals = weights.astype(np.float32) @ own.data
        if options.controls:
            # An evoked response ties phase to the time in the trial, and decoding varies with that.
            for members in (attended, ~attended):
                signals[members] -= signals[members].mean(axis=0)
        return cls(
            data,
            None if own.gaze is None else _centred(own.gaze),
            attended,
            unattended,
            np.ascontiguousarray(signals.transpose(1, 0, 2)),
            window,
            own.sfreq,
            [_split(data, attended, options, rng) for _ in range(options.n_bin_repeats)],
            shifts,
            options,
            int(rng.integers(2**62)),
        )


def by_phase(side: Side, source: int, hz: float) -> Array:
    """Return shifts × bins of the accuracy for the attended grating."""
    options = side.options
    phase = phase_deg(side.signals[source], side.sfreq, [hz], side.window)[:, 0]
    binning = Binning(circular.phase_bin(phase, options.n_bins), side.shifts, options.n_bins)
    rng = np.random.default_rng([side.seed, source, round(1000 * hz)])
    repeats = [
        _accuracy(side.data, side.attended, split, binning, options, rng) for split in side.splits
    ]
    return np.mean(repeats, axis=0).astype(np.float32)


def phase_deg(signals: Array, sfreq: float, freqs_hz: list[float], keep: slice | Array) -> Array:
    """Return `... × frequencies × times` of phase, from a two-cycle Hann window."""
    waves = timefreq.hann(signals, sfreq, freqs_hz, n_cycles=PHASE_CYCLES, keep=keep)
    return np.angle(waves, deg=True)


def overall(side: Side, contrast: str) -> Array:
    """Return the accuracy, its chance level and the share of trials left out, for one contrast.

    That is `attended`, `unattended`, `gaze` (the attended grating, from gaze alone) or
    `gaze_control` (from the brain, without the trials whose gaze gives the orientation away).
    """
    rng = np.random.default_rng([side.seed, *contrast.encode()])
    data, labels = side.data, side.unattended if contrast == "unattended" else side.attended
    if side.gaze is not None and contrast == "gaze":
        data = side.gaze
    elif side.gaze is not None and contrast == "gaze_control":
        kept = _without_telling_gaze(side.gaze, labels, side.options, rng)
        data, labels = data[kept], labels[kept]
    accuracy, chance = _with_chance(data, labels, side.options, rng).mean(axis=0)
    return np.array([accuracy, chance, 1 - len(labels) / len(side.attended)])


def _with_chance(data: Array, labels: Array, options: Options, rng: np.random.Generator) -> Array:
    """Return repeats × (accuracy, accuracy with the trials' labels shuffled)."""
    binning, repeats = Binning.single(data), []
    for _ in range(options.n_repeats):
        split = _split(data, labels, options, rng)
        # Shuffling within folds keeps each fold's share of the classes.
        folds = split.folds[:, 0] * (options.folds == "trials")
        shuffled = np.empty_like(labels)
        shuffled[np.argsort(folds, kind="stable")] = labels[
            np.lexsort((rng.random(len(labels)), folds))
        ]
        repeats.append(
            [
                _accuracy(data, own, split, binning, options, rng).item()
                for own in (labels, shuffled)
            ]
        )
    return np.array(repeats)


def _without_telling_gaze(
    gaze: Array, labels: Array, options: Options, rng: np.random.Generator
) -> Array:
    """Drop the trials whose gaze best predicts the class, until gaze is at chance five times
    running.
    """
    kept, at_chance = np.arange(len(labels)), 0
    while at_chance < _ROUNDS_AT_CHANCE and _smaller_class(labels[kept]) > options.n_folds:
        data, own = gaze[kept], labels[kept]
        split = _split(data, own, options, rng)
        if not _accuracy(data, own, split, Binning.single(data), options, rng).item() > 0.5:
            at_chance += 1
            continue
        at_chance = 0
        whitened = data.mean(axis=1) @ split.whiteners[0]
        score = whitened @ (whitened[own].mean(axis=0) - whitened[~own].mean(axis=0))
        telling = np.where(own, score, -np.inf).argmax(), np.where(own, np.inf, score).argmin()
        kept = np.delete(kept, telling)
    return kept


def _split(data: Array, labels: Array, options: Options, rng: np.random.Generator) -> Split:
    return decoding.split(
        data,
        labels,
        rng,
        n_folds=options.n_folds,
        variance=options.variance,
        by_trial=options.folds == "trials",
    )


def _accuracy(
    data: Array,
    labels: Array,
    split: Split,
    binning: Binning,
    options: Options,
    rng: np.random.Generator,
) -> Array:
    group = options.group_size
    if options.classifier == "svm":
        return decoding.svm_accuracy(
            data, labels, split, binning, rng, group=group, c=options.svm_c
        )
    return decoding.closed_form_accuracy(data, labels, split, binning, group=group)


def _centred(data: Array) -> Array:
    """Remove the common offset, which would cost accuracy in single precision."""
    return np.ascontiguousarray(data - data.mean(axis=(0, 1), dtype=float), dtype=np.float32)


def _smaller_class(labels: Array) -> int:
    return int(min(labels.sum(), (~labels).sum()))
