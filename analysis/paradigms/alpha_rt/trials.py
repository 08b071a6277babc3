"""The measures that are kept of each participant, and tables made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from phasekit.analysis.readers.tables.values import numeric_column
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.phase.screening import as_band

T = TypeVar("T")

# The verdicts of the protocol, in the order in which it applies them.
VERDICTS = {
    "trigger_timeout": "the trigger did not fire",
    "no_light": "no-light trial",
    "false_start": "a press before the flash",
    "no_response": "no press",
    "rt_out_of_range": "RT out of range",
    "no_phase": "no EEG to check the phase",
    "low_amplitude": "alpha too weak",
    "practice": "valid, in training",
    "excess": "valid, but its bin was full",
    "outside_zone": "valid, but too far from the target",
    "shared_bin": "valid, but in a bin of both zones",
    "hit": "kept: in the target bin",
    "relocated": "kept: moved to the bin that was hit",
    "neighbour": "kept: beside the target bin",
}
KEPT = ("hit", "relocated", "neighbour")

_FLAGS = ("fired", "light", "valid", "screening_overridden")
_TEXTS = ("stage", "verdict", "condition")
_NUMBERS = (
    *("onset_lsl", "planned_lsl", "response_lsl", "rest_end_lsl", "rt_s", "wait_s", "lead_s"),
    *("target_phase_deg", "measured_phase_deg", "hit_bin", "block_time_s"),
    *("peak_hz", "expected_sd_deg"),
)
_FROM_EEG = ("error_deg", "forward_phase_deg", "frequency_error_hz", "power_uv2")


@dataclass
class Measures:
    """The measures of one participant.

    Attributes
    ----------
    rests, trials
        The rows of `trials.csv` from rest and from the task. `trials` also has `rt_ms`, and
        columns from the EEG that are NaN where there is none.
    started
        When the run began, in ISO form: the stopping rule takes participants in that order.
    spectra
        Frequencies and relative power, for each period ("rest", "task") and site ("cluster",
        "channel").
    waves_uv
        The mean narrow-band wave of "fast" and "slow" trials, at `eeg.CYCLES`.
    replayed, looped
        The file that a virtual amplifier replayed, if any, and whether it ran out.
    """

    id: str
    settings: dict[str, Any]
    rests: pd.DataFrame
    trials: pd.DataFrame
    started: str = ""
    spectra: dict[tuple[str, str], tuple[Array, Array]] = field(default_factory=dict)
    waves_uv: dict[str, Array] = field(default_factory=dict)
    replayed: str | None = None
    looped: bool = False
    trigger_was_modelled: bool = False

    @property
    def peak_hz(self) -> float:
        """The frequency of interest from the latest screening; NaN if there was none."""
        peaks_hz = self.rests["peak_hz"].dropna()
        return float(peaks_hz.iloc[-1]) if len(peaks_hz) else np.nan

    @property
    def band_hz(self) -> tuple[float, float]:
        """The band in which the trigger's peak was looked for."""
        return as_band(self.settings.get("band", "alpha"))

    def kept(self, stage: str) -> pd.DataFrame:
        """Return the trials of a stage that the planned analyses use."""
        return self.trials[(self.trials["stage"] == stage) & self.trials["verdict"].isin(KEPT)]

    def median_split(self) -> pd.DataFrame:
        """Return the valid trials of Stage 1, with `fast` for an RT below their median."""
        valid = self.trials[(self.trials["stage"] == "stage1") & self.trials["valid"]]
        return valid.assign(fast=valid["rt_ms"] < valid["rt_ms"].median())


def tidy_trials(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rest rows and the task rows, with every column present however short the run."""
    names = dict.fromkeys([*table.columns, *_FLAGS, *_TEXTS, *_NUMBERS, *_FROM_EEG])
    rows = table.reindex(columns=list(names)).reset_index(drop=True)
    rows = rows.astype(dict.fromkeys(_TEXTS, object)).assign(
        **{name: rows[name].isin([True]) for name in _FLAGS},
        **{name: numeric_column(rows, name) for name in _NUMBERS},
    )
    rows["rt_ms"] = 1000 * rows["rt_s"]
    is_rest = rows["stage"] == "rest"
    return rows[is_rest], rows[~is_rest].reset_index(drop=True)


def pooled_trials(measures: Sequence[Measures]) -> pd.DataFrame:
    """Return everyone's task trials in one table, with `participant`."""
    tables = [m.trials.assign(participant=m.id) for m in measures]
    return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)


def for_each(measures: Sequence[Measures], compute: Callable[[Measures], T]) -> dict[str, T]:
    """Return a result for each participant with enough data; `NotEnoughData` if none has."""
    results, shortage = {}, NotEnoughData("no participant is left.")
    for participant in measures:
        try:
            results[participant.id] = compute(participant)
        except NotEnoughData as error:
            shortage = error
    if not results:
        raise shortage
    return results


def by_participant(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """Return a table with a row for each participant."""
    return pd.DataFrame([{"participant": name, **row} for name, row in rows.items()])
