"""Export runs as a BIDS data set. See docs/data.md."""

import gzip
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import mne_bids
import numpy as np
import pandas as pd

from phasekit.analysis.eeg.recording import BRAIN_KINDS, Recording
from phasekit.analysis.export import bids_tables
from phasekit.analysis.export.brain import write_brain
from phasekit.analysis.export.privacy import without_paths
from phasekit.analysis.readers.bids.exported import CLOCK_KEY, RUN_KEY, RUN_TIME
from phasekit.analysis.readers.runs.participant import Participant, join_runs
from phasekit.analysis.readers.study import Found, find_study
from phasekit.core.arrays import Array, spans
from phasekit.core.errors import InputError
from phasekit.core.files.writer import write_file
from phasekit.core.progress import progress

_OTHER_STREAMS = ("DAQ", "Force", "Gaze")
_RUN_FACTS = ("participant", "session", "run", "seed", "pilot", "conditions")
_CLOCK_ERROR_S = 1e-5
_README = """{name}

{origin}

Each run has a table of all its finished trials under beh/. Where brain activity was recorded, it
is under eeg/ or meg/, and events.tsv gives each trial and event on the recording's own time axis.
A `boundary` event marks missing samples or a resumed run, and `BAD_marked` a span that the
recording marked as bad. The JSON file beside each table says what its columns mean, and holds the
settings of the run.
"""


@dataclass
class Export:
    """How many runs were written, and what was skipped or odd."""

    n_runs: int = 0
    warnings: list[str] = field(default_factory=list)


def export(
    paths: Iterable[Path], out: Path, *, stream: str | None = None, pilots: bool = False
) -> Export:
    """Write all runs under `paths` into the new or empty folder `out`."""
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"{out} is not empty. Give a new folder, so that nothing is overwritten.")
    study = find_study(paths, pilots=pilots)
    result = Export(warnings=study.prefer_real_runs())
    if not study.runs:
        reason = next(iter(study.skipped.values()), "Give the folder that `phasekit run` wrote.")
        raise InputError(f"There is no run to export. {reason}")
    study.assign_recordings(stream)
    subjects, sessions, tasks = (
        _labels(str(run.info[key]) for run in study.runs)
        for key in ("participant", "session", "paradigm")
    )
    counts: Counter[tuple[str, str, str]] = Counter()
    try:
        for order, found in enumerate(progress(study.runs, "Exporting")):
            info = found.info
            key = (
                subjects[info["participant"]],
                sessions[str(info["session"])],
                tasks[info["paradigm"]],
            )
            where = mne_bids.BIDSPath(*key, run=counts[key] + 1, root=out)
            try:
                result.warnings += [
                    f"{found.folder}: {w}" for w in _write_run(found, order, where, stream)
                ]
            except InputError as error:
                study.skipped[found.folder] = str(error)
            else:
                counts[key] += 1
        skipped = [f"{path} was skipped: {reason}" for path, reason in study.skipped.items()]
        if not counts:
            raise InputError(f"There is no run to export. {skipped[0]}")
        written = {name: x for name, x in subjects.items() if any(key[0] == x for key in counts)}
        _write_top_files(out, written, simulated=bool(study.runs[0].info.get("simulated")))
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}.") from error
    return Export(counts.total(), skipped + result.warnings)


def _labels(names: Iterable[str]) -> dict[str, str]:
    """Give each name its own label of ASCII letters and digits, which is all that BIDS allows."""
    labels: dict[str, str] = {}
    for name in sorted(
        set(names), key=lambda name: (not (name.isascii() and name.isalnum()), name)
    ):
        label = plain = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name)) or "x"
        number = 1
        while label.lower() in map(str.lower, labels.values()):
            label = f"{plain}x{(number := number + 1)}"
        labels[name] = label
    return labels


def _write_run(found: Found, order: int, where: Any, stream: str | None) -> list[str]:
    """Write one run, and return its warnings. All is read before anything is written."""
    participant = join_runs([found.load(stream)])
    if participant.trials.empty:
        raise InputError("It has no finished trial.")
    brain = participant.recording(keep_marked=True)
    if brain is not None and not set(BRAIN_KINDS) & set(brain.kinds):
        brain = None
    others = {name: r for name in _OTHER_STREAMS if (r := participant.recording(name)) is not None}
    paradigm, about = participant.info["paradigm"], _about(participant)
    times_s = pd.concat([participant.events["time_lsl"], participant.trials["onset_lsl"]]).astype(
        float
    )
    origin_s = times_s.min()
    trials = bids_tables.trial_table(participant)
    trials[RUN_TIME] = (participant.trials["onset_lsl"] - origin_s).round(9)
    behaviour = where.copy().update(datatype="beh", suffix="beh", extension=".tsv")
    sidecar = about | bids_tables.describe(trials, paradigm)
    bids_tables.write_table(
        behaviour.fpath, trials, sidecar | {RUN_KEY: _as_run(participant.info, order)}
    )
    if brain is None:
        where = behaviour
        # With no recording, time is a straight line from the first thing logged to the last.
        knots = np.array([0, times_s.max() - origin_s + 1])
        clock_s = knots + origin_s
        events = bids_tables.event_table(participant, lambda t: t - clock_s[0], None, [])
    else:
        about |= _describe_eeg(participant) | {CLOCK_KEY: _clock(brain, origin_s)}
        where = write_brain(brain, where, about)
        knots, clock_s = np.arange(len(brain.times)) / brain.sfreq, brain.times
        seams_s = [knots[segment.start] for segment in brain.segments[1:]]
        bad_s = () if brain.bad_samples is None else spans(brain.bad_samples) / brain.sfreq
        events = bids_tables.event_table(
            participant, lambda t: brain.position(t) / brain.sfreq, brain.sfreq, seams_s, bad_s
        )
    if len(events):
        shown = {
            "SoftwareName": "PsychoPy",
            "SoftwareVersion": about["Versions"].get("psychopy", "n/a"),
        }
        sidecar = bids_tables.describe(events, paradigm) | {"StimulusPresentation": shown}
        path = where.copy().update(suffix="events", extension=".tsv").fpath
        bids_tables.write_table(path, events, sidecar | {"TaskName": paradigm})
        for name, other in others.items():
            _write_physio(other, name, where, knots[-1], lambda t: np.interp(t, knots, clock_s))
    return participant.warnings


def _about(participant: Participant) -> dict[str, Any]:
    simulated = " The data are simulated." if participant.simulated else ""
    paradigm = participant.info["paradigm"]
    return {
        "TaskName": paradigm,
        "TaskDescription": f"The {paradigm} task, run with phasekit.{simulated}",
        "Simulated": participant.simulated,
        "Finished": bool(participant.info.get("finished")),
        "Settings": participant.settings,
        "Versions": participant.info.get("versions", {}),
        "MeasuredTiming": {
            **{
                key: participant.notes[key]
                for key in ("eeg_delay_s", "refresh_hz")
                if key in participant.notes
            },
            "alignment": [
                {key: value for key, value in piece.summary().items() if key != "file"}
                for piece in participant.runs[0].pieces
            ],
        },
    }


def _as_run(info: dict[str, Any], order: int) -> dict[str, Any]:
    """Return the parts of `run.json` that an analysis needs, without details of the lab."""
    kept = {name: info[name] for name in _RUN_FACTS if name in info}
    notes = {name: x for name, x in info["notes"].items() if not isinstance(x, dict | list)}
    monitor = info.get("rig", {}).get("monitor") or {}
    return kept | {
        "order": order,
        "analysis": {name: x for name, x in info["analysis"].items() if without_paths(x) == x},
        "notes": notes,
        "rig": {"monitor": {"light_lag_ms": monitor.get("light_lag_ms")}},
    }


def _describe_eeg(participant: Participant) -> dict[str, Any]:
    run = participant.runs[0]
    if (described := run.eeg_description(run.parts[0])) is None:
        return {}
    return {
        "EEGReference": described.reference or "n/a",
        "EEGDescription": described.model_dump(exclude={"stream", "source_id", "remarks"}),
    }


def _clock(brain: Recording, origin_s: float) -> list[list[float]]:
    """Return (file time, run time) pairs, between which the clock map is a straight line."""
    knots = {end for part in brain.segments for end in (part.start, part.stop - 1)}
    todo = [(part.start, part.stop - 1) for part in brain.segments]
    while todo:
        first, last = todo.pop()
        off_s = np.linspace(brain.times[first], brain.times[last], last - first + 1)
        if np.abs(off_s - brain.times[first : last + 1]).max() > _CLOCK_ERROR_S:
            knots.add(middle := (first + last) // 2)
            todo += [(first, middle), (middle, last)]
    return [[knot / brain.sfreq, brain.times[knot] - origin_s] for knot in sorted(knots)]


def _write_physio(
    stream: Recording, name: str, where: Any, duration_s: float, to_clock: Callable[[Array], Array]
) -> None:
    """Write a force, gaze or DAQ stream at its own rate, on the time axis of the events."""
    nearest = stream.position(to_clock(np.arange(0, duration_s, 1 / stream.sfreq))).round()
    values = stream.data[:, np.nan_to_num(nearest).astype(int)]
    values[:, np.isnan(nearest)] = np.nan
    stem = where.copy().update(suffix=None, extension=None).basename
    path = where.directory / f"{stem}_recording-{name.lower()}_physio.json"
    table = pd.DataFrame(values.T)
    text = table.to_csv(sep="\t", na_rep="n/a", header=False, index=False, lineterminator="\n")
    write_file(path.with_suffix(".tsv.gz"), gzip.compress(text.encode(), compresslevel=1, mtime=0))
    sidecar = {"SamplingFrequency": stream.sfreq, "StartTime": 0, "Columns": stream.labels}
    meanings = {x: {"Description": f"Channel {x} of the {name} stream."} for x in stream.labels}
    bids_tables.write_json(path, meanings | sidecar)


def _write_top_files(out: Path, subjects: dict[str, str], *, simulated: bool) -> None:
    name = f"{'Simulated runs' if simulated else 'Runs'} of phasekit experiments"
    mne_bids.make_dataset_description(
        path=out,
        name=name,
        generated_by=[
            {"Name": "phasekit", "Version": metadata.version("psychopy-phasekit")},
            {"Name": "MNE-BIDS", "Version": mne_bids.__version__},
        ],
        overwrite=True,
        verbose="error",
    )
    origin = "Exported by `phasekit bids`, through MNE-BIDS (Appelhoff et al. 2019)."
    if simulated:
        origin += " The data are simulated, and say nothing about real people."
    write_file(out / "README", _README.format(name=name, origin=origin))
    participants = pd.DataFrame(
        {
            "participant_id": [f"sub-{label}" for label in subjects.values()],
            "source_id": [*subjects],
        }
    )
    meanings = {
        "participant_id": {"Description": "The participant's label in this data set."},
        "source_id": {"Description": "The ID that was typed when the experiment was run."},
    }
    bids_tables.write_table(
        out / "participants.tsv", participants.sort_values("participant_id"), meanings
    )
