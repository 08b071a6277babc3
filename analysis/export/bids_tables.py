"""A run's trials and events as BIDS tables, with what their columns mean."""

import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.export.privacy import without_paths
from phasekit.analysis.readers.bids.exported import BAD_SPAN, FROM_ONSET, RESERVED, RUN_TIME
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.arrays import Array
from phasekit.core.files.cells import to_cell
from phasekit.core.files.run_folder import to_json
from phasekit.core.files.writer import write_file

_EVENTS = {
    "trial": "A trial, at its stimulus: when the light was measured, or else when it was sent.",
    "fixation": "The fixation mark appeared.",
    "cue": "The cue began.",
    "cue_on": "The cue appeared.",
    "cue_off": "The cue disappeared.",
    "target": "The target was sent to the screen.",
    "gabor": "The Gabor patch was sent to the screen.",
    "gratings": "The two gratings were sent to the screen.",
    "rotation": "A grating rotated.",
    "offset": "The gratings disappeared.",
    "flash": "The LED was lit.",
    "no_light": "The trigger fired on a trial with no light.",
    "response": "The participant responded.",
    "detection": "The participant said whether they saw the target.",
    "discrimination": "The participant said which way the target was tilted.",
    "movement": "The hand movement began.",
    "false_start": "A press came before the target.",
    "rest_start": "A rest recording began.",
    "rest_end": "A rest recording ended.",
    "pause": "The run was paused.",
    "resume": "The run went on after a pause.",
    "eeg_lost": "The amplifier's stream had closed; event_value has its last time stamp.",
    "eeg_delay": "The amplifier's delay was measured; event_value has it in seconds.",
    "boundary": "Samples are missing here: the two sides do not follow on in time.",
    BAD_SPAN: "The amplifier's own file marks this span as bad.",
}
_COLUMNS = {
    "onset": "When it happened, from the first sample (or, with no recording, the first event).",
    "duration": "How long a bad span lasts. All other events are instants.",
    RUN_TIME: "When the stimulus was sent, from the first thing that the run logged.",
    "trial_type": "What happened.",
    "sample": "The nearest sample, counted from 0.",
    "value": "The trigger code.",
    "event_value": "What was logged with the event; for a trigger, its pulse's length in ms.",
    "response_time": "Reaction time.",
    "ttl_lag_ms": "Measured: from the event to its trigger pulse.",
    "light_lag_ms": "Measured: from the screen's flip to the light at the photodiode.",
    "dropped_frames": "Measured: frames that came late during the trial.",
    "trial": "The trial's number in the run, from 1.",
    "stage": "The stage of the experiment, such as rest, practice or main.",
    "block": "The block's number within its stage, from 1.",
    "part": "The part of the run: 1, and one more each time that it or its recorder was resumed.",
    "simulated": "True if no person took part.",
    "correct": "Whether the answer was right.",
    "valid": "Whether the cue was valid; in alpha_rt, whether the trial counts.",
    "target_phase_deg": "The phase aimed at. 0 is the positive peak.",
}
_UNITS = {"s": "s", "ms": "ms", "hz": "Hz", "deg": "deg", "uv": "uV"}
_IN_SECONDS = ("onset", "duration", "response_time")


def trial_table(person: Participant) -> pd.DataFrame:
    """Return the trials, with each clock time given from the trial's own onset."""
    trials = person.trials.drop(
        columns=["session", "run", "new_stage", "new_block"], errors="ignore"
    )
    onsets_s = person.onsets(trials)
    table = {}
    for name in trials.columns.drop("onset_lsl"):
        if name == "light_lsl":
            table["light_lag_ms"] = 1000 * (trials[name] - trials["onset_lsl"]).round(9)
        elif name.endswith("_lsl"):
            table[name.removesuffix("_lsl") + FROM_ONSET] = (trials[name] - onsets_s).round(9)
        elif name == "rt_s":
            table["response_time"] = trials[name]
        else:
            prefix = "trial_" if name in RESERVED else ""
            table[prefix + re.sub(r"\W", "_", name)] = trials[name]
    return pd.DataFrame(table)


def event_table(
    person: Participant,
    to_onset: Callable[[Array], Array],
    sfreq: float | None,
    seams_s: list[float],
    bad_s: Iterable[Array] = (),
) -> pd.DataFrame:
    """Return a row for each trial, logged event, gap and bad span within the recording."""
    log = person.events
    events = pd.DataFrame(
        {
            "onset": to_onset(log["time_lsl"].to_numpy(float)),
            "trial_type": log["name"],
            "value": log["code"],
            "event_value": log["value"],
            "ttl_lag_ms": 1000 * (log["ttl_lsl"] - log["time_lsl"]).round(9),
            "trial": log["trial"],
        }
    )
    trials = trial_table(person)
    trials = trials.assign(onset=to_onset(person.onsets(person.trials)), trial_type="trial")
    seams = pd.DataFrame({"onset": seams_s, "trial_type": "boundary"})
    bad = pd.DataFrame(
        [(a, b - a, BAD_SPAN) for a, b in bad_s], columns=["onset", "duration", "trial_type"]
    )
    table = pd.concat(
        [part.astype(object) for part in (events, trials, seams, bad)], ignore_index=True
    )
    table["onset"] = table["onset"].astype(float).round(9)
    table = table.dropna(subset="onset").sort_values("onset", kind="stable")
    table.insert(1, "duration", table.pop("duration").astype(float).fillna(0))
    if sfreq:
        table.insert(3, "sample", (table["onset"] * sfreq).round())
    return table.loc[:, table.notna().any() | table.columns.isin(["onset", "duration"])]


def describe(table: pd.DataFrame, paradigm: str) -> dict[str, Any]:
    """Return the sidecar of a table."""
    sidecar: dict[str, Any] = {}
    for name in table.columns:
        meaning = _COLUMNS.get(name, f"The column {name} of trials.csv: see {paradigm}'s README.")
        if name.endswith(FROM_ONSET):
            meaning = f"Measured: from the trial's onset to its {name.removesuffix(FROM_ONSET)}."
        sidecar[name] = {"Description": meaning}
        if unit := "s" if name in _IN_SECONDS else _UNITS.get(name.rpartition("_")[2]):
            sidecar[name]["Units"] = unit
    if "trial_type" in table:
        sidecar["trial_type"]["Levels"] = {
            _cell(name): _EVENTS.get(name, f"The experiment's marker '{name}'.")
            for name in table["trial_type"].unique()
        }
    return sidecar


def tsv_lines(rows: Iterable[Iterable[Any]]) -> Iterable[str]:
    return ("\t".join(map(_cell, row)) + "\n" for row in rows)


def write_table(path: Path, table: pd.DataFrame, sidecar: dict[str, Any]) -> None:
    """Write a `.tsv` file and the `.json` beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, "".join(tsv_lines([table.columns, *table.itertuples(index=False)])))
    write_json(path.with_suffix(".json"), sidecar)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_file(path, json.dumps(without_paths(to_json(content)), indent=2) + "\n")


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float | np.floating):
        return f"{value:.14g}"
    if isinstance(value, str):  # Tidied first, so that no space can hide the start of a formula.
        value = " ".join(without_paths(value).split())
    text = to_cell(value) or "n/a"
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text
