"""Write the report's cleaning section and Methods sentences from each participant's record."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.reporting.report import Report, format_count

Records = Mapping[str, Record]
_MOST_ROWS = 60
_MOST_NAMED = 4
_MARKERS = "oxs^D+v*"


def describe_steps(records: Records) -> str:
    """Return a sentence for each step that ran, with what it removed, and for whom if not all."""
    records = {name: record for name, record in records.items() if record.steps}
    order: list[str] = []
    for record in records.values():
        place = 0  # A step that only some had goes after the one that it followed for them.
        for step in record.steps:
            if step.text not in order:
                order.insert(place, step.text)
            place = order.index(step.text) + 1
    steps = _steps(records)
    sessions = {(row.participant, row.session) for row in steps.itertuples() if row.session}
    sentences = []
    for text in order:
        own, notes = steps[steps["text"] == text], []
        if things := own["things"].iloc[0]:
            notes.append(format_count(own["n"].sum(), things))
        n_sessions = len(own.drop_duplicates(["participant", "session"]))
        if (n_participants := own["participant"].nunique()) < len(records):
            notes.append(f"{n_participants} of {len(records)} participants")
        elif own["session"].all() and n_sessions < len(sessions):
            notes.append(f"{n_sessions} of {len(sessions)} sessions")
        sentences.append(f"{text} ({'; '.join(notes)})." if notes else f"{text}.")
    return " ".join(sentences)


def write_cleaning(records: Records, report: Report) -> None:
    """Add the figures of what was removed and why, and save the record as tables."""
    report.table("cleaning_steps", _steps(records))
    sessions = [(name, session) for name, record in records.items() for session in record.verdicts]
    if not sessions:
        return
    rows = []
    for name, session in sessions:
        verdicts, bad = records[name].verdicts[session], records[name].bad_channels.get(session, {})
        row = {"participant": name, "session": session}
        row["bad_channels"] = ", ".join(f"{label} ({fault})" for label, fault in bad.items())
        rows.append(row | {CLEAN: 0} | pd.Series(verdicts).value_counts().to_dict())
    table = pd.DataFrame(rows).fillna(0).convert_dtypes()
    reasons = list(table.columns[4:])
    caption = (
        "What cleaning removed. Each row is a session, and each mark a rejected trial, by the "
        "first reason found. On the right are the share of trials kept, and the bad channels."
    )
    if len(sessions) > _MOST_ROWS:
        sessions, caption = sessions[:_MOST_ROWS], f"{caption} The first {_MOST_ROWS} sessions."
    with report.figure(caption, height_in=1.3 + 0.24 * len(sessions)) as figure:
        axes = figure.subplots()
        _draw_verdicts(axes, records, sessions, reasons)
        if reasons:
            figure.legend(loc="outside upper center", ncols=min(len(reasons), 6))
    examples = {
        reason: (name, example)
        for name, record in reversed(list(records.items()))
        for reason, example in record.examples.items()
    }
    if examples:
        caption = "The first trial that each rule rejected, in the channel that jumps most."
        width_in = min(1 + 3 * len(examples), 9)
        with report.figure(caption, width_in=width_in, height_in=2.3) as figure:
            panels = figure.subplots(1, len(examples), squeeze=False)[0]
            for axes, (reason, (name, example)) in zip(panels, examples.items(), strict=True):
                trace = example.trace - np.nanmedian(example.trace)
                axes.plot(example.lags_s, trace, f"C{reasons.index(reason) % 7}", linewidth=0.8)
                axes.set(title=f"{reason}\n{name}, {example.label}", xlabel="Time in the trial (s)")
            panels[0].set_ylabel("µV (MEG: fT)")
    report.table("cleaning_by_session", table, "Trials, by the first reason that removed them")


def _steps(records: Records) -> pd.DataFrame:
    rows = [
        {"participant": name, **asdict(step)}
        for name, record in records.items()
        for step in record.steps
    ]
    return pd.DataFrame(rows, columns=["participant", "session", "text", "n", "things"])


def _draw_verdicts(
    axes: Axes, records: Records, sessions: list[tuple[str, str]], reasons: list[str]
) -> None:
    verdicts = [records[name].verdicts[session] for name, session in sessions]
    rows = np.arange(len(sessions))
    axes.hlines(rows, 1, [len(own) for own in verdicts], color="0.88", linewidth=5)
    for k, reason in enumerate(reasons):
        trials = [np.flatnonzero(own == reason) + 1 for own in verdicts]
        style = {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 3.5, "linestyle": "none"}
        heights = np.repeat(rows, [len(own) for own in trials])
        label = reason.replace("_", " ")
        axes.plot(np.concatenate(trials), heights, color=f"C{k % 7}", label=label, **style)
    notes = []
    for (name, session), own in zip(sessions, verdicts, strict=True):
        bad = list(records[name].bad_channels.get(session, {}))
        named = " ".join(bad) if len(bad) <= _MOST_NAMED else f"{len(bad)} bad channels"
        notes.append(f"{(own == CLEAN).sum() / max(len(own), 1):.0%} {named}")
    axes.set_yticks(rows, [f"{name}, session {session}" for name, session in sessions])
    axes.secondary_yaxis("right").set_yticks(rows, notes)
    axes.set(xlabel="Trial", ylim=(len(rows) - 0.5, -0.5))
