"""One participant's behaviour: threshold, movement times, and rhythms in accuracy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phasekit.analysis.paradigms.dual_task.options import BEHAVIOUR_HZ, Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.tables.values import numeric_column
from phasekit.analysis.stats.logistic import phase_fits
from phasekit.core.arrays import Array
from phasekit.core.design.psychometric import Psychometric, fit_psychometric
from phasekit.core.errors import NotEnoughData

_NUMBERS = ["rt_s", "interval_s", "contrast", "correct", "movement_lsl", "dropped_frames"]
_MOST_MISSED = 0.1


@dataclass(frozen=True)
class Behaviour:
    """What one participant did.

    Attributes
    ----------
    main
        The main trials. `lag_s` is the Gabor's time from movement onset, and `used` says whether
        the trial enters the regressions.
    slopes, primary_slope
        The complex slopes of `phase_fits`, at each of `BEHAVIOUR_HZ` and at `primary_hz`.
    """

    familiarisation: pd.DataFrame
    main: pd.DataFrame
    slopes: Array
    primary_slope: complex

    @property
    def used(self) -> pd.DataFrame:
        return self.main[self.main["used"]]

    def psychometric(self) -> Psychometric | None:
        """Fit the familiarisation trials; None if they do not give a threshold."""
        try:
            return fit_psychometric(
                self.familiarisation["contrast"], self.familiarisation["correct"]
            )
        except NotEnoughData:
            return None


def measure_behaviour(person: Participant, options: Options, *, scan: bool = True) -> Behaviour:
    """Fit `primary_hz`, and with `scan` each of `BEHAVIOUR_HZ` too."""
    trials = person.trials.reindex(
        columns=list(dict.fromkeys([*person.trials, *_NUMBERS, "interval", "timing"]))
    )
    for name in _NUMBERS:
        if trials[name].dtype != float:
            trials[name] = numeric_column(trials, name)
    answered = trials[trials["correct"].notna()]
    main = answered[answered["stage"] == "main"].copy()
    main["gabor_lsl"] = person.onsets(main)
    main["lag_s"] = main["gabor_lsl"] - main["movement_lsl"]
    main["used"] = main["lag_s"].abs() <= options.max_lag_s

    used = main[main["used"]]
    frequencies_hz = np.append(BEHAVIOUR_HZ if scan else [], options.primary_hz)
    phases = 2 * np.pi * frequencies_hz[:, None, None] * used["lag_s"].to_numpy()
    slopes = phase_fits(phases, used["correct"], min_trials=options.min_trials)[:, 0]

    if len(used) < options.min_trials:
        person.warnings.append(
            f"{len(used)} main trials had the Gabor within {options.max_lag_s:g} s of a push, and "
            f"a regression needs {options.min_trials}."
        )
    elif failed := frequencies_hz[np.isnan(slopes)].tolist():
        where = ", ".join(f"{hz:g}" for hz in sorted(set(failed)))
        person.warnings.append(f"the regression did not converge at {where} Hz, and is left out.")
    if (missed := main["movement_lsl"].isna().sum()) > _MOST_MISSED * len(main):
        person.warnings.append(f"no push was found in {missed} of {len(main)} main trials.")
    if late := (main["dropped_frames"] > 0).sum():
        person.warnings.append(f"{late} of {len(main)} main trials dropped frames.")
    return Behaviour(
        answered[answered["stage"] == "familiarisation"], main, slopes[:-1], slopes[-1]
    )
