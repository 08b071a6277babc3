"""Find and read an experiment's tables of conditions."""

import ast
import keyword
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from phasekit.core.design.psyexp import Design, Part, is_dealt
from phasekit.core.design.settings import Model
from phasekit.core.errors import InputError
from phasekit.core.files.retyped import doubts, is_there
from phasekit.core.files.tables import Row, load_table

FILE_NAMES = ("extra_conditions.csv", "extra_conditions.xlsx")
_MAX_LIST_LENGTH = 10_000


class Crossing(Model):
    """The `[conditions]` table of `settings.toml`."""

    cross_with: list[str] = []  # noqa: RUF012


@dataclass(frozen=True)
class Conditions:
    """One table of conditions.

    `names` keep the file's spelling, and the keys of `rows` are in lower case.

    Attributes
    ----------
    in_loop
        The trial loop names it, so Builder fields can use `$NAME` as well as `$trial.NAME`.
    seed
        The loop's own random seed, if it has one.
    """

    path: Path
    names: list[str]
    rows: list[Row]
    in_loop: bool = False
    shuffled: bool = True
    seed: int | None = None
    warnings: tuple[str, ...] = ()


def find_conditions(folder: Path, design: Design) -> list[Conditions]:
    """Return the conditions tables: `extra_conditions`, and the file of the trial loop."""
    found = [path for name in FILE_NAMES if is_there(path := folder / name)]
    if len(found) > 1:
        raise InputError(f"{folder} has both {' and '.join(FILE_NAMES)}. Remove one.")
    tables = [read_conditions(path, one_kind=True) for path in found]
    if (loop := design.trial_loop) and is_dealt(loop):
        path = loop_file(folder, loop)
        if path.parent == folder and path.name in FILE_NAMES:
            tables = [_as_in_loop(table, loop) for table in tables]
        else:
            tables.append(_as_in_loop(read_loop_conditions(folder, loop), loop))
    return [table for table in tables if table.rows]


def loop_file(folder: Path, loop: Part) -> Path:
    return folder / loop.text("conditionsFile").replace("\\", "/")


def read_loop_conditions(folder: Path, loop: Part) -> Conditions:
    if not (path := loop_file(folder, loop)).is_file():
        raise InputError(f"{loop.where('conditionsFile')}: there is no file {path}.")
    return read_conditions(path)


def read_conditions(path: Path, *, one_kind: bool = False) -> Conditions:
    """Read a table. With `one_kind`, a column that mixes numbers and text is refused."""
    table = load_table(path)
    names = [re.sub(r"[\s-]+", "_", name.strip()) for name in table.header]
    keys = [name.lower() for name in names]
    for name, typed in zip(names, table.header, strict=True):
        if not name.isidentifier() or keyword.iskeyword(name) or keys.count(name.lower()) > 1:
            raise InputError(
                f"{path}: Builder could not reach the column '{typed}' as trial.{name}. Give it a "
                "name of its own, of letters, digits and underscores."
            )
    rows = [[_value(cell, path) for cell in row] for row in table.rows]
    # A row of units or a spreadsheet's error code would otherwise crash the trial that got it.
    for typed, *cells in zip(table.header, *rows, strict=True):
        table.warnings += doubts(path, typed, cells)
        texts = [cell for cell in cells if isinstance(cell, str)]
        if one_kind and texts and any(isinstance(cell, int | float) for cell in cells):
            raise InputError(
                f"{path}: the column '{typed}' has numbers, and also the text '{texts[0]}'. Keep "
                "to one header row, and to one kind of value in a column."
            )
    keyed = [dict(zip(keys, row, strict=True)) for row in rows]
    return Conditions(path, names, keyed, warnings=tuple(table.warnings))


def _value(cell: Any, path: Path) -> Any:
    """Read `[-0.5, 0]` and `(1, 2)` as Builder does, but run no code."""
    if not isinstance(cell, str):
        return cell
    if re.fullmatch(r"[\[(]\s*[-+]?[\d.]+", cell):
        raise InputError(
            f"{path}: the list that begins with {cell} was cut at its comma. Put it between "
            'double quotes, as in "[-0.5, 0]".'
        )
    if re.fullmatch(r"\[.*]|\(.*\)", cell) and len(cell) < _MAX_LIST_LENGTH:
        try:
            value = ast.literal_eval(cell.replace("−", "-"))
        except (ValueError, SyntaxError, TypeError):
            return cell
        return list(value) if isinstance(value, list | tuple) else cell
    return cell


def _as_in_loop(table: Conditions, loop: Part) -> Conditions:
    rows = [
        {k: v.replace("\\n", "\n") if isinstance(v, str) else v for k, v in row.items()}
        for row in _selected(table.rows, loop)
    ]
    seed = loop.text("random seed").lstrip("$")
    return replace(
        table,
        rows=rows,
        in_loop=True,
        shuffled=loop.text("loopType") != "sequential",
        seed=int(seed) if seed.isdecimal() else None,
    )


def _selected(rows: list[Row], loop: Part) -> list[Row]:
    typed = re.sub(r"""[\s'"$\[\]()]""", "", loop.text("Selected rows"))
    if not typed:
        return rows
    try:
        if ":" in typed:
            chosen = rows[slice(*(int(end) if end else None for end in typed.split(":")))]
        else:
            chosen = [rows[int(index)] for index in typed.split(",") if index]
    except (ValueError, IndexError, TypeError):
        chosen = []
    if not chosen:
        raise InputError(
            f"{loop.where('Selected rows')}: {typed} does not fit the file's {len(rows)} rows, "
            "which count from 0. Write 0:2 or 0, 1."
        )
    return chosen
