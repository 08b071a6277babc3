"""The report: `report.html`, tidy CSV tables, figures for print and `results.json`."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from phasekit.analysis.stats.inference import TTest
from phasekit.core.errors import NotEnoughData
from phasekit.core.files.outputs import Outputs
from phasekit.core.files.page import Page
from phasekit.core.files.run_folder import to_json
from phasekit.core.files.tables import format_rows
from phasekit.core.files.writer import FileLocked

_LAST = ("results.json", "report.html")


def format_p(p: float | None) -> str:
    """Write a p value as the reports do.

    Parameters
    ----------
    p : float or None
        The p value.

    Returns
    -------
    str
        The words for it. None and NaN give `"no p"`.

    Examples
    --------
    >>> from phasekit.analysis import format_p
    >>> format_p(0.0312), format_p(1e-6)
    ('p = 0.031', 'p < 0.0001')
    """
    if p is None or p != p:
        return "no p"
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}" if p < 0.1 else f"p = {p:.2f}"


def format_count(n: int, thing: str) -> str:
    """Return `1 block` or `1,200 trials`."""
    return f"{n:,} {thing}" if n == 1 else f"{n:,} {thing}s"


def format_t(test: TTest) -> str:
    """Return `t(7) = 1.52, p = 0.086`."""
    return f"t({test.df:g}) = {test.t:.2f}, {format_p(test.p)}"


def grid_table(axes: Mapping[str, ArrayLike], **columns: ArrayLike) -> pd.DataFrame:
    """Return one row for each point of a grid, given the values along each of its axes."""
    index = pd.MultiIndex.from_product([np.asarray(v) for v in axes.values()], names=list(axes))
    values = {name: np.ravel(column) for name, column in columns.items()}
    return pd.DataFrame(values, index).reset_index().round({"time_s": 3})


class Report(Page):
    """The report that an analysis's function `write` fills in.

    Set `answer` and `methods`, and add to the page in order. `section(heading)` starts a section,
    and `text(words)` adds a paragraph. `with report.figure(caption, width_in=4) as figure:` gives a
    Matplotlib figure to draw on, and adds it when the block ends.

    Parameters
    ----------
    title : str
        The title of the page.
    simulated : bool
        Say at the top that the data are simulated.

    Attributes
    ----------
    answer : str
        The result in words, for the top of the page.
    methods : str
        A Methods paragraph, written from the settings that were really used.
    warnings : list of str
        Warnings about the data, which are shown under the answer.
    results : dict
        The content of `results.json`. Each paradigm sets `behaviour`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from phasekit.analysis import Report, paired_points
    >>> report = Report("Colour and reaction time", simulated=True)
    >>> report.answer = "Blue dots were answered more slowly."
    >>> report.section("Reaction time")
    >>> with report.figure("Each line is one participant.", width_in=4) as figure:
    ...     paired_points(figure.add_subplot(), [[300, 320], [280, 310]], ["red", "blue"])
    >>> report.write(Path("report")).name
    'report.html'
    """

    def __init__(self, title: str, *, simulated: bool = False) -> None:
        super().__init__(title)
        self.simulated = simulated
        self.answer = ""
        self.methods = ""
        self.warnings: list[str] = []
        self.results: dict[str, Any] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self._too_little: list[str] = []

    def table(self, name: str, table: pd.DataFrame, caption: str | None = None) -> None:
        """Save a table as a CSV file beside the report.

        Parameters
        ----------
        name : str
            The file's name, without `.csv`.
        table : pandas.DataFrame
            The table.
        caption : str, optional
            If given, the table is also shown on the page, with this caption.
        """
        self._tables[name] = table
        if caption is not None:
            self.show_table(table, f"{caption} ({name}.csv)")

    @contextmanager
    def part(self, heading: str, text: str = "") -> Iterator[None]:
        """Start a section in a `with` block that may lack data.

        If the block raises `NotEnoughData`, the section says so and the report goes on.

        Parameters
        ----------
        heading : str
            The section's heading.
        text : str
            Its first paragraph.
        """
        self.section(heading, text)
        try:
            yield
        except NotEnoughData as error:
            self._too_little.append(heading)
            self.text(f"Needs more data: {error}", "note")

    def write(self, out: Path) -> Path:
        """Write the page, `results.json`, the tables and the figures. `analyze` does this for you.

        Parameters
        ----------
        out : Path
            The folder. An earlier report in it is replaced.

        Returns
        -------
        Path
            The path of `report.html`.
        """
        files = self._tables_and_figures()
        outputs = Outputs(out)
        outputs.check([*files, *_LAST])
        for name, content in files.items():
            try:
                outputs.write(name, content)
            except FileLocked as error:  # A table left open in Excel must not cost the analysis.
                self.warnings.append(f"A table is out of date: {error}")
        for name in outputs.remove_stale(keep=_LAST):
            self.warnings.append(f"{name} is from an earlier analysis. Close it and delete it.")
        warnings = list(dict.fromkeys(self.warnings))
        if self.simulated:
            self.lead("Simulated data: these results say nothing about real people.", "warning")
        self.lead(self.answer)
        for warning in warnings:
            self.lead(warning, "warning")
        if self._too_little:
            self.lead(f"These parts need more data: {'; '.join(self._too_little)}.", "note")
        if self.methods:
            self.section("Methods", self.methods)
        results = self.results | {
            "answer": self.answer,
            "simulated": self.simulated,
            "warnings": warnings,
            "needs_more_data": self._too_little,
        }
        text = json.dumps(to_json(results), indent=2, allow_nan=False)
        outputs.write("results.json", text + "\n")
        outputs.write("report.html", self.html())
        outputs.finish()
        return out / "report.html"

    def _tables_and_figures(self) -> dict[str, str | bytes]:
        files: dict[str, str | bytes] = {}
        for name, table in self._tables.items():
            marked = table.assign(simulated=True) if self.simulated else table
            cells = marked.astype(object).where(marked.notna(), None)
            files[f"{name}.csv"] = format_rows([marked.columns, *cells.itertuples(index=False)])
        with tempfile.TemporaryDirectory() as draft:
            self.save_figures(Path(draft, "figures"), simulated=self.simulated)
            return files | {f"figures/{p.name}": p.read_bytes() for p in Path(draft).glob("*/*")}
