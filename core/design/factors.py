"""Assign the rows of a study's own conditions tables to its trials."""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from phasekit.core.design.conditions import FILE_NAMES, Conditions, find_conditions
from phasekit.core.design.psyexp import Design
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import TRIAL_COLUMNS
from phasekit.core.files.tables import Row

__all__ = ["FILE_NAMES", "Factors"]

MAX_COMBINATIONS = 100_000

# Names that a condition may not have: the columns that a run or its reader adds, and the methods of
# `dict`, which `trial.NAME` would find first.
_RESERVED = {*TRIAL_COLUMNS, *dir(dict), "new_stage", "new_block", "dropped_frames"}
_RESERVED |= {"part", "simulated", "participant", "session", "run"}


class Factors:
    """Deals out the rows of conditions tables like cards, in shuffled rounds within each stage.

    It has its own generator, so adding a table changes none of a protocol's other draws. With no
    table, or none but its header, every trial gets an empty row.

    Parameters
    ----------
    tables
        By default, the folder's `extra_conditions`. Several tables give every combination of rows.
    cross_with
        Columns that the protocol plans. Each combination of their values has rounds of its own.
    """

    def __init__(
        self,
        folder: Path,
        seed: int,
        tables: Sequence[Conditions] | None = None,
        cross_with: Sequence[str] = (),
    ) -> None:
        self.tables = find_conditions(folder, Design()) if tables is None else list(tables)
        self._cross_with = cross_with
        if math.prod(len(table.rows) for table in self.tables) > MAX_COMBINATIONS:
            raise InputError(f"The conditions make over {MAX_COMBINATIONS:,} combinations.")
        for one, other in itertools.combinations(self.tables, 2):
            if shared := sorted(one.rows[0].keys() & other.rows[0].keys()):
                raise InputError(
                    f"{one.path.name} and {other.path.name} both have '{shared[0]}'. Remove one."
                )
        self._rows = list(itertools.product(*(table.rows for table in self.tables)))
        self._shuffled = any(table.shuffled and len(table.rows) > 1 for table in self.tables)
        seeds = [table.seed for table in self.tables if table.seed is not None]
        self._rng = np.random.default_rng([seeds[0] if seeds else seed, 2])
        self._left: dict[str, list[int]] = defaultdict(list)

    def deal(self, stage: str, taken: Iterable[str] = ()) -> Row:
        """Return the conditions for the next trial of a stage.

        `taken` holds the column names that the trial already has. To cross the conditions with the
        protocol's own, pass the planned trial itself.
        """
        if not self.tables:
            return {}
        planned = taken if isinstance(taken, Mapping) else dict.fromkeys(taken)
        cell = repr([stage, *(planned.get(name) for name in self._cross_with)])
        if not (left := self._left[cell]):
            n = len(self._rows)
            left += self._rng.permutation(n).tolist() if self._shuffled else range(n)[::-1]
        dealt: Row = {}
        in_use = {*map(str.lower, planned), *_RESERVED}
        for table, row in zip(self.tables, self._rows[left.pop()], strict=True):
            # A loop's column is still reachable as `$NAME`, so only `extra_conditions` is refused.
            if (clash := sorted(row.keys() & in_use)) and table.path.name in FILE_NAMES:
                raise InputError(
                    f"{table.path}: the name '{clash[0]}' is taken. Rename that column."
                )
            dealt |= {f"factor_{k}" if k in clash else k: copy.copy(v) for k, v in row.items()}
        return dealt
