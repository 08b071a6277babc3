"""Accuracy and reaction time: by the cue's validity, and by the phase before the rotation."""

import numpy as np
import pandas as pd
from scipy import stats

from phasekit.analysis.job import Excluded
from phasekit.analysis.paradigms.gratings.epochs import Epochs
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.orientation import SIDES, phase_deg
from phasekit.analysis.readers.runs.conduct import fixating
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.stats.inference import with_shuffles
from phasekit.analysis.stats.modulation import cosine_fit, in_windows
from phasekit.analysis.stats.phase_kl import bin_centres_deg
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, NotEnoughData

PHASE_WINDOW_DEG = 90
_MIN_TRIALS = 20
_TRIALS_TO_JUDGE = 50
_COLUMNS = [
    *("cue_side", "valid", "duration_s", "left_ori_deg", "right_ori_deg"),
    *("rotation_deg", "correct"),
]


def main_trials(person: Participant, *, may_exclude: bool) -> pd.DataFrame:
    """Return the trials of the commonest duration, without any session at chance."""
    trials = fixating(person.trials[person.trials["stage"] == "main"])
    missing = [name for name in _COLUMNS if name not in trials]
    if missing and len(trials):
        raise InputError(f"trials.csv of {person.id} lacks the columns {', '.join(missing)}.")
    trials = trials.reindex(columns=[*trials.columns, *missing])
    trials = trials.assign(
        valid=trials["valid"].eq(True),
        correct=trials["correct"].eq(True),
        # The rotation is taken to have the same flip-to-light lag as the gratings' onset.
        rt_s=trials["rt_s"].astype(float)
        - (person.onsets(trials) - trials["onset_lsl"].astype(float)),
    )
    if not len(trials):
        if may_exclude:
            raise Excluded("there are no trials.")
        return trials
    trials = trials[trials["duration_s"] == trials["duration_s"].mode().iloc[0]]
    guessed = [
        session
        for session, correct in trials[trials["valid"]].groupby("session")["correct"]
        if len(correct) >= _TRIALS_TO_JUDGE
        and stats.binomtest(int(correct.sum()), len(correct), alternative="greater").pvalue > 0.05
    ]
    kept = trials[~trials["session"].isin(guessed)]
    if not len(kept):
        if may_exclude:
            raise Excluded("accuracy on valid trials was not above chance.")
        person.warnings.append("Accuracy on valid trials was not above chance.")
        return trials
    person.warnings += [f"Session {name} was left out: accuracy was at chance." for name in guessed]
    return kept


def by_validity(trials: pd.DataFrame) -> dict[str, float]:
    """Return accuracy (a miss is an error) and the mean correct reaction time for each cue."""
    values: dict[str, float] = {"n_trials": len(trials)}
    for name, own in (("valid", trials[trials["valid"]]), ("invalid", trials[~trials["valid"]])):
        values[f"{name}_accuracy"] = own["correct"].astype(float).mean()
        values[f"{name}_rt_ms"] = 1000 * own.loc[own["correct"], "rt_s"].mean()
    values["rotation_deg"] = trials["rotation_deg"].astype(float).median()
    return values


def by_phase(
    epochs: Epochs, weights: Array, measure: str, options: Options, rng: np.random.Generator
) -> Array:
    """Return the cosine amplitude of `rt` (ms) or `accuracy` (percentage points).

    The result is shuffles × sides × sources × frequencies, and shuffle 0 is the observed one. Phase
    is taken one cycle before the rotation, so that its window ends as the rotation begins.
    """
    trials = epochs.trials
    if measure == "rt":
        values = 1000 * trials["rt_s"].where(trials["correct"]).to_numpy()
    else:
        values = 100 * trials["correct"].to_numpy(dtype=float)
    signals = weights.astype(np.float32) @ epochs.data
    rotation_s = float(trials["duration_s"].iloc[0])
    if rotation_s > epochs.times_s[-1]:
        raise NotEnoughData(f"set window_s to end at the rotation, {rotation_s:g} s.")
    centres_deg = bin_centres_deg(options.n_bins)
    amplitudes = np.empty((options.n_shifts + 1, len(SIDES), len(weights), len(options.freqs_hz)))
    for s, side in enumerate(SIDES):
        own = (trials["cue_side"] == side).to_numpy() & ~np.isnan(values)
        if (n := int(own.sum())) < _MIN_TRIALS:
            raise NotEnoughData(
                f"this needs {_MIN_TRIALS} clean trials for each cue, and the {side} cue has {n}."
            )
        draws = with_shuffles(values[own], options.n_shifts, rng)
        for f, hz in enumerate(options.freqs_hz):
            sample = int(np.searchsorted(epochs.times_s, rotation_s - 1 / hz + 1e-6)) - 1
            phase = phase_deg(signals[own], epochs.sfreq, [hz], slice(sample, sample + 1))
            near = in_windows(phase[:, :, 0, 0].T, centres_deg, PHASE_WINDOW_DEG / 2)
            counts = near.sum(axis=-1)
            means = np.tensordot(draws, near, axes=(1, 2)) / np.where(counts, counts, np.nan)
            amplitudes[:, s, :, f] = np.abs(cosine_fit(means))
    return amplitudes
