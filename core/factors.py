"""A study's own conditions: a table whose rows are dealt out to the trials."""

import keyword
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from phasekit.core.errors import InputError
from phasekit.core.run_folder import TRIAL_COLUMNS
from phasekit.core.tables import Row, load_table

FILE_NAMES = ("extra_conditions.csv", "extra_conditions.xlsx")

# Columns that a run or its reader adds, and names that `trial.NAME` would take for a dict's own.
_RESERVED = {*TRIAL_COLUMNS, *dir(dict), "new_stage", "new_block", "dropped_frames"}
_RESERVED |= {"part", "simulated", "participant", "session", "run"}


class Factors:
    """Deals the rows of a folder's table in shuffled rounds, within each stage.

    It has its own generator, so adding a table changes none of a protocol's other draws. With no
    table, or none but its header, every trial gets an empty row.
    """

    def __init__(self, folder: Path, seed: int) -> None:
        found = [path for name in FILE_NAMES if (path := folder / name).is_file()]
        if len(found) > 1:
            raise InputError(f"{folder} has both {' and '.join(FILE_NAMES)}. Remove one.")
        self._path = found[0] if found else None
        self._rows = _read(found[0]) if found else []
        self._rng = np.random.default_rng([seed, 2])
        self._left: dict[str, list[int]] = defaultdict(list)

    def deal(self, stage: str, taken: Iterable[str] = ()) -> Row:
        """Return the next row for a trial of this stage, which has the columns `taken` already."""
        if not self._rows:
            return {}
        if clash := sorted(self._rows[0].keys() & {*taken, *_RESERVED}):
            raise InputError(f"{self._path}: the name '{clash[0]}' is taken. Rename that column.")
        if not (left := self._left[stage]):
            left += self._rng.permutation(len(self._rows)).tolist()
        return self._rows[left.pop()]


def _read(path: Path) -> list[Row]:
    table = load_table(path)
    names = [re.sub(r"[\s-]+", "_", name.strip().lower()) for name in table.header]
    for name, typed in zip(names, table.header, strict=True):
        if not name.isidentifier() or keyword.iskeyword(name) or names.count(name) > 1:
            raise InputError(
                f"{path}: Builder could not reach the column '{typed}' as trial.{name}. Give it a "
                "name of its own, of letters, digits and underscores."
            )
    # A row of units or a spreadsheet's error would otherwise be dealt, and crash that trial.
    for typed, *cells in zip(table.header, *table.rows, strict=True):
        texts = [cell for cell in cells if isinstance(cell, str)]
        if texts and any(isinstance(cell, int | float) for cell in cells):
            raise InputError(
                f"{path}: the column '{typed}' has numbers, and also the text '{texts[0]}'. Keep "
                "to one header row, and to one kind of value in a column."
            )
    return [dict(zip(names, row, strict=True)) for row in table.rows]
