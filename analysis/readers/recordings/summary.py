"""Summarise a file for `phasekit inspect`."""

from pathlib import Path
from typing import Any

from phasekit.analysis.eeg.recording import NEURAL_KINDS
from phasekit.analysis.readers.events import listing, name_events
from phasekit.analysis.readers.recordings.formats import (
    find_recordings,
    format_of,
    main_file,
    open_source,
)
from phasekit.analysis.readers.recordings.source import Source
from phasekit.analysis.readers.recordings.triggers import count_events, find_triggers
from phasekit.analysis.readers.runs.run import load_run
from phasekit.core.errors import InputError
from phasekit.core.files.tables import TABLE_SUFFIXES, load_table
from phasekit.core.signals.channels import is_photodiode
from phasekit.core.signals.photodiode import find_flashes


def summarise(path: Path, stream: str | None = None) -> tuple[dict[str, Any], list[str]]:
    """Describe a recording, a table or a run folder.

    Returns
    -------
    summary
        `eeg` (or None), `n_events` and `warnings`. Trigger channels count as events, not as EEG.
    details
        Further lines for a reader.
    """
    path = main_file(path)
    if path.is_dir() and not format_of(path):
        return _folder(path, stream)
    if path.suffix.lower() in (*TABLE_SUFFIXES, ".psydat"):
        table = load_table(path, is_log=True)
        details = [f"A table of {len(table.rows)} rows.", f"Columns: {', '.join(table.header)}"]
        return {"eeg": None, "n_events": len(table.rows), "warnings": table.warnings}, details
    return _recording(open_source(path, stream))


def _recording(source: Source) -> tuple[dict[str, Any], list[str]]:
    kinds = dict(zip(source.labels, source.kinds, strict=True))
    # A channel that only its unit speaks against is still listed with the EEG.
    labels = [x for x, kind in kinds.items() if kind in NEURAL_KINDS or x in source.odd_units]
    eeg = {
        "n_channels": len(labels),
        "n_samples": source.n_samples,
        "sfreq": source.sfreq,
        "labels": labels,
    }
    sets = find_triggers(source)
    details = [f"  in the {found.origin}: {len(found.times_s)}" for found in sets]
    if sets:
        details.append(listing(name_events(source, sets)))
    for index in (i for i, label in enumerate(source.labels) if is_photodiode(label)):
        trace = source.read([index])
        flashes = find_flashes(trace.data[0], trace.sfreq, times_s=trace.times)
        details.append(f"Flashes in the channel '{trace.labels[0]}': {len(flashes.onsets_s)}")
    if others := {label: kind for label, kind in kinds.items() if kind != "eeg"}:
        told = ", ".join(f"{label} ({kind})" for label, kind in others.items())
        details.append(f"Channels taken as EEG: {source.kinds.count('eeg')}")
        details.append(f"Not taken as EEG: {told}")
    n_events, warnings = count_events(sets, source.sfreq), list(dict.fromkeys(source.warnings))
    return {"eeg": eeg if labels else None, "n_events": n_events, "warnings": warnings}, details


def _folder(folder: Path, stream: str | None) -> tuple[dict[str, Any], list[str]]:
    paths = find_recordings(folder)
    if not (folder / "run.json").exists():
        if len(paths) == 1:
            return _recording(open_source(paths[0], stream))
        raise InputError(f"{folder} is not a run folder or a recording. Name one file in it.")
    run = load_run(folder, stream=stream)
    paths = [piece.path for piece in run.pieces] or paths
    summary: dict[str, Any] = {"eeg": None, "warnings": []}
    details = [
        f"{run.info['paradigm']}, {run.info['participant']}, {run}: {len(run.trials)} trials."
    ]
    if paths:
        summary, more = _recording(
            open_source(paths[0], stream or run.info["notes"].get("eeg_stream"))
        )
        details += [f"The recording described is {paths[0].name}.", *more]
    for piece in run.pieces:
        details.append(
            "{file} is aligned by {method}: {n_matched} of {n_logged} events, residual "
            "{residual_ms:.2f} ms, drift {drift_ppm:.0f} ppm.".format(**piece.summary())
        )
    warnings = run.warnings + summary["warnings"]
    if not run.info.get("finished"):
        warnings.append("The run was not finished.")
    return {"eeg": summary["eeg"], "n_events": len(run.events), "warnings": warnings}, details
