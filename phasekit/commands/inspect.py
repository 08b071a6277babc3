"""`phasekit inspect`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from phasekit.commands.analyze import Stream
from phasekit.commands.options import needs_extras


def inspect(
    file: Annotated[Path, typer.Argument(help="A recording, a table or a run folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    stream: Stream = None,
) -> None:
    """Say what a recording holds: its EEG, its events, and what is odd about it."""
    with needs_extras():
        from phasekit.analysis.readers.recordings.summary import summarise

        summary, details = summarise(file, stream)
    if as_json:
        print(json.dumps(summary))
        return
    if eeg := summary["eeg"]:
        print(
            f"EEG: {eeg['n_channels']} channels × {eeg['n_samples']:,} samples at "
            f"{eeg['sfreq']:g} Hz ({eeg['n_samples'] / eeg['sfreq']:.1f} s)"
        )
        print(f"Channels: {', '.join(eeg['labels'])}")
    else:
        print("EEG: none")
    print(f"Events: {summary['n_events']}", *details, sep="\n")
    for warning in summary["warnings"]:
        print(f"Warning: {warning}")
