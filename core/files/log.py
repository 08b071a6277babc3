"""A CSV file to which a run adds rows as it goes."""

from collections.abc import Iterable
from pathlib import Path

from phasekit.core.files.tables import Row, format_rows, read_table
from phasekit.core.files.writer import force_to_disk, is_lock, newest, write_file


class Log:
    """A CSV file that only grows: by rows, and by columns when a row brings new ones.

    Attributes
    ----------
    pending
        Rows for the next `write`. After an `OSError` none is lost, and `write` tries again.
    """

    def __init__(
        self,
        path: Path,
        columns: tuple[str, ...],
        *,
        only_if_used: bool = False,
        spelt: Iterable[str] = (),
    ) -> None:
        """Column names are written in lower case, except for those given in `spelt`."""
        self._spelling = {name.lower(): name for name in spelt}
        self.pending: list[Row] = []
        self._path = path
        self._columns = list(columns)
        # Each row's text and number of cells are kept, because a locked file cannot be read back.
        self._lines: list[tuple[str, int]] = []
        self._n_written = 0
        # The file's size after our last write. None forces a rewrite.
        self._size: int | None = None
        # A file from an earlier part may end in half a row, or have been saved by Excel.
        if newest(path).exists():
            self._take(read_table(newest(path)))
        if newest(path).exists() or not only_if_used:
            self._rewrite()

    def write(self) -> None:
        rows, self.pending = self.pending, []
        self._take(rows)
        if self._n_written < len(self._lines):
            if not self._append():
                self._rewrite()
            self._n_written = len(self._lines)

    def _take(self, rows: list[Row]) -> None:
        for row in rows:
            cells = {name.lower(): value for name, value in row.items()}
            if new := [name for name in cells if name not in self._columns]:
                self._columns += new
                self._size = None
            line = format_rows([[cells.get(name) for name in self._columns]])
            self._lines.append((line.removesuffix("\n"), len(self._columns)))

    def _append(self) -> bool:
        """Add the new lines. Returns False if the file must be written whole instead."""
        if self._size is None:
            return False
        data = self._text(self._n_written).encode()
        try:
            with self._path.open("ab", buffering=0) as file:
                if file.tell() != self._size:  # Another program has saved or removed it.
                    return False
                try:
                    while data:
                        data = data[file.write(data) :]
                    force_to_disk(file)
                except OSError:
                    file.truncate(self._size)  # Leave no half row.
                    raise
                self._size = file.tell()
        except OSError as error:
            if not is_lock(error):
                raise
            return False
        return True

    def _rewrite(self) -> None:
        self._size = None
        header = [self._spelling.get(name, name) for name in self._columns]
        data = (format_rows([header]) + self._text(0)).encode()
        write_file(self._path, data, durable=True)
        self._size, self._n_written = len(data), len(self._lines)

    def _text(self, first: int) -> str:
        width = len(self._columns)
        return "".join(
            f"{line}{',' * (width - n_cells)}\n" for line, n_cells in self._lines[first:]
        )
