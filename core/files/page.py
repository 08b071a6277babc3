"""A one-file HTML page with figures and tables. All text given to it is escaped."""

import base64
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from phasekit.core.files.figures import save_for_print
from phasekit.core.files.writer import write_file

# Okabe and Ito's colours, which colour-blind readers can tell apart. They are C0 to C6 in figures.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MAX_ROWS_SHOWN = 40

_FIGURE_STYLE = {
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # A dollar sign in an ID is text.
    "axes.formatter.use_mathtext": False,
}
_CSS = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c2329;background:#fff;max-width:60rem;
margin:2rem auto;padding:0 1rem}h2{margin-top:2.2rem;border-bottom:1px solid #d5dade}
.answer,.warning,.note{padding:.6rem 1rem;margin:.6rem 0;border-left:5px solid}
.answer{background:#e8f2f9;border-color:#0072B2;font-size:1.1rem}
.warning{background:#fdf1e7;border-color:#D55E00}.note{background:#f3f4f5;border-color:#8a949c}
figure{margin:1.2rem 0;overflow-x:auto}img{max-width:100%}figcaption{color:#4a545c;font-size:.9rem}
table{border-collapse:collapse;font-size:.85rem;font-variant-numeric:tabular-nums}
th,td{padding:.2rem .6rem;border-bottom:1px solid #d5dade;text-align:left}
th{vertical-align:bottom}.number{white-space:nowrap}
"""


class Page:
    """An HTML page, built up block by block and written by `save`."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._top: list[str] = []
        self._blocks: list[str] = []
        self._heading = title
        self._figures: dict[str, Figure] = {}

    def lead(self, text: str, kind: str = "answer") -> None:
        """Add an `answer`, `warning` or `note` above the first section."""
        self._top.append(f'<p class="{kind}">{escape(text)}</p>')

    def section(self, heading: str, text: str = "") -> None:
        self._heading = heading
        self._blocks.append(f"<h2>{escape(heading)}</h2>")
        if text:
            self.text(text)

    def text(self, text: str, kind: str = "plain") -> None:
        self._blocks.append(f'<p class="{kind}">{escape(text)}</p>')

    @contextmanager
    def figure(
        self, caption: str, *, width_in: float = 9.0, height_in: float = 3.2
    ) -> Iterator[Figure]:
        """Yield a figure to draw on, and add it to the page when the block ends."""
        with matplotlib.rc_context(_FIGURE_STYLE):
            figure = Figure(figsize=(width_in, height_in), layout="constrained")
            yield figure
            for axes in figure.axes:
                _plain_log_ticks(axes)
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=120)
        words = re.findall(r"[a-z0-9]+", self._heading.lower())[:5]
        self._figures["-".join([f"{len(self._figures) + 1:02d}", *words])] = figure
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        self._figure(f'<img src="{source}" alt="{escape(caption)}">', caption)

    def show_table(self, table: pd.DataFrame, caption: str) -> None:
        """Show a table, or its first rows if it is long."""
        if len(table) > MAX_ROWS_SHOWN:
            caption += f" The first {MAX_ROWS_SHOWN} of {len(table)} rows."
        # Long names may break, so that a wide table's last columns stay in view. Numbers may not.
        names = (escape(str(name)).replace("_", "_<wbr>") for name in table.columns)
        head = "".join(f"<th>{name}</th>" for name in names)
        rows = (
            "".join(map(_cell, row)) for row in table.head(MAX_ROWS_SHOWN).itertuples(index=False)
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        self._figure(f"<table><tr>{head}</tr>{body}</table>", caption)

    def save(self, path: Path) -> None:
        write_file(path, self.html())

    def html(self) -> str:
        title = escape(self.title)
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            f"<title>{title}</title><style>{_CSS}</style><h1>{title}</h1>"
        )
        return "\n".join([head, *self._top, *self._blocks, "</html>"])

    def save_figures(self, folder: Path, *, simulated: bool = False) -> None:
        """Write each figure so far as SVG, PDF and CSV, and say so on the page."""
        if self._figures:
            self.text(
                f"The folder {folder.name} has each figure, numbered in this order, as SVG and PDF "
                "for a paper, and its data as CSV.",
                "note",
            )
        with matplotlib.rc_context(_FIGURE_STYLE):
            for name, figure in self._figures.items():
                try:
                    save_for_print(figure, folder / name, simulated=simulated)
                except (ValueError, TypeError, AttributeError) as error:
                    # A study's own figure may be of any kind. If it fails, the report is still
                    # written.
                    self.lead(f"The figure {name} could not be saved for print: {error}", "warning")
        self._figures = {}

    def _figure(self, content: str, caption: str) -> None:
        self._blocks.append(f"<figure>{content}<figcaption>{escape(caption)}</figcaption></figure>")


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating) and np.isfinite(value):
        number = f"{value:.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
        return f'<td class="number">{number}</td>'
    text = "–" if np.ndim(value) == 0 and pd.isna(value) else str(value)
    return f"<td>{escape(text)}</td>"


def _plain_log_ticks(axes: Any) -> None:
    """Label log axes with plain numbers, because Matplotlib's maths mode is off here."""
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
            axis.set_minor_formatter(ticker.NullFormatter())
