"""Read `participants.tsv`, which gives facts about each participant, such as their group."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from phasekit.analysis.readers.runs.participant import EXTRA, Participant
from phasekit.analysis.readers.tables.foreign import read_frame
from phasekit.analysis.readers.tables.headers import ID_HEADERS, first_of
from phasekit.core.errors import InputError


def read_participants(paths: Sequence[Path]) -> pd.DataFrame:
    """Return the rows of these tables by ID. Our own export has each ID as typed, too."""
    tables = [pd.DataFrame()]
    for path in paths:
        table, _ = read_frame(path, (*ID_HEADERS, "source_id"))
        if not (header := first_of(table.columns, ["source_id", *ID_HEADERS])):
            raise InputError(f"{path} needs a column named participant.")
        ids = table.pop(header).astype(str).str.removeprefix("sub-")
        tables.append(table.set_axis(ids))
    whole = pd.concat(tables)
    return whole[~whole.index.duplicated()]


def add_facts(person: Participant, participants: pd.DataFrame) -> None:
    """Add a participant's row of the table to their trials, except columns that they have."""
    row = participants.reindex([person.id.removeprefix("sub-")]).iloc[0]
    known = {name.removeprefix(EXTRA).casefold() for name in person.trials}
    facts = {f"{EXTRA}{name}": row[name] for name in row.index if name.casefold() not in known}
    person.trials = person.trials.assign(**facts)
