"""Figures for a paper: SVG and PDF at the width of a journal's column, and a CSV of their data."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FuncFormatter

from phasekit.core.files.cells import from_cell
from phasekit.core.files.tables import Row, format_rows
from phasekit.core.files.writer import write_file

ONE_COLUMN_MM, TWO_COLUMNS_MM = 89.0, 183.0
COLUMNS = ("panel", "series", "kind", "x_name", "x", "y_name", "y", "y_low", "y_high", "value")

_MM_PER_IN = 25.4
_TEXT_SCALE = 7 / 9  # From the page's 9 points to the 7 that journals ask for.
_DIGITS = 6
_MOST_STACKED = 3
_MOST_VECTOR_CELLS = 2000
_PRINT_STYLE = {
    "svg.fonttype": "none",  # Text stays text, and not outlines.
    "pdf.fonttype": 42,  # TrueType, which drawing programs can edit.
    "svg.hashsalt": "phasekit",
}


def save_for_print(figure: Figure, stem: Path, *, simulated: bool = False) -> None:
    """Write a figure as `stem`.svg and .pdf, and its data as .csv.

    Simulated data is marked in all three. The figure is resized for print, in place.
    """
    marks = {"simulated": True} if simulated else {}
    rows = [row | marks for row in plotted_data(figure)]
    names = [name for name in (*COLUMNS, *marks) if any(name in row for row in rows)] or COLUMNS
    stem.parent.mkdir(exist_ok=True)
    table = format_rows([names, *([row.get(name) for name in names] for row in rows)])
    write_file(stem.with_suffix(".csv"), table)
    with matplotlib.rc_context(_PRINT_STYLE):
        _fit_column(figure)
        if engine := figure.get_layout_engine():  # Laid out once here, and not in each `savefig`.
            engine.execute(figure)
            figure.set_layout_engine(None)
        if simulated:
            figure.text(0.005, 0.005, "Simulated data", fontsize=5, color="0.4", va="bottom")
        for kind, undated in (("svg", {"Date": None}), ("pdf", {"CreationDate": None})):
            figure.savefig(content := io.BytesIO(), format=kind, dpi=300, metadata=undated)
            write_file(stem.with_suffix(f".{kind}"), content.getvalue())


def set_data(axes: Any, rows: list[Row]) -> None:
    """Attach the data to export for a panel whose drawing hides it, such as a scalp map."""
    axes.phasekit_data = rows


def set_values(axis: Any, places: Any, values: Any) -> None:
    """Attach the values that positions on an axis stand for, as on a rank or log axis."""
    axis.phasekit_values = dict(zip(_plain(np.round(places, _DIGITS)), values, strict=True))


def plotted_data(figure: Figure) -> list[Row]:
    """Return a row for each point, bar and cell that the figure draws."""
    rows = []
    for number, axes in enumerate(_panels(figure), start=1):
        title = axes.get_title() or axes.get_title("left")
        panel = {"panel": " ".join([str(number), *title.split()]) if title else number}
        if hasattr(axes, "phasekit_data"):
            rows += [panel | row for row in axes.phasekit_data]
            continue
        polar = axes.name == "polar"
        x_name = "Angle (°)" if polar else _axis_name(axes, "x")
        panel |= {"x_name": x_name, "y_name": _axis_name(axes, "y")}
        words = {name: _meanings(getattr(axes, f"{name}axis")) for name in "xy"}
        for index, (artist, kind, points) in enumerate(_series(axes), start=1):
            label = str(artist.get_label() or "_")
            about = panel | {"series": index if label.startswith("_") else label, "kind": kind}
            for point in points:
                if polar:
                    point["x"] = np.degrees(point["x"])
                rows.append(row := about | point)
                for k in (k for k in "xy" if k in point and words[k]):
                    if (place := round(point[k], _DIGITS)) in words[k]:
                        row[k] = words[k][place]
                    else:
                        row[f"{k}_name"] = "Place on the axis"
    return rows


def _series(axes: Any) -> Iterator[tuple[Any, str, list[Row]]]:
    for container in axes.containers:
        bars = [bar for bar in container if isinstance(bar, Rectangle)]
        if bars and getattr(container, "orientation", "") == "horizontal":
            yield container, "bar", [{"x": b.get_width(), "y": b.get_center()[1]} for b in bars]
        elif bars:
            yield container, "bar", [{"x": b.get_center()[0], "y": b.get_height()} for b in bars]
    # An error bar's label is on its container, and its caps are no data.
    errors = [one for one in axes.containers if hasattr(one, "has_yerr")]
    caps = [cap for one in errors for cap in one.lines[1]]
    owners = {part: one for one in errors for part in (one.lines[0], *one.lines[2])}
    for line in axes.lines:
        if line.get_transform() == axes.transData and line not in caps:
            yield owners.get(line, line), "line", _points(line.get_xydata())
    for patch in axes.patches:
        if hasattr(patch, "get_data"):  # A histogram drawn as steps.
            heights, edges, _ = patch.get_data()
            yield patch, "bar", _points(np.column_stack([_centres(edges), heights]))
    for drawn in axes.collections:
        if isinstance(drawn, QuadMesh):
            corners = np.asarray(drawn.get_coordinates())
            x, y = _centres(corners[0, :, 0]), _centres(corners[:, 0, 1])
            yield drawn, "cell", _cells(x, y, drawn.get_array())
        elif isinstance(drawn, PathCollection):
            points = _points(drawn.get_offsets())
            if (values := drawn.get_array()) is not None:
                points = [p | {"value": v} for p, v in zip(points, _plain(values), strict=True)]
            yield drawn, "point", points
        elif drawn.get_transform() != axes.transData:
            continue
        elif isinstance(drawn, LineCollection):
            ranges = [row for ends in drawn.get_segments() for row in _ranges(ends)]
            yield owners.get(drawn, drawn), "interval", ranges
        elif isinstance(drawn, PolyCollection):
            yield drawn, "band", [row for p in drawn.get_paths() for row in _ranges(p.vertices)]
    for image in axes.images:
        if (values := image.get_array()).ndim == 2:
            left, right, bottom, top = image.get_extent()
            ends = (top, bottom) if image.origin == "upper" else (bottom, top)
            x = _centres(np.linspace(left, right, values.shape[1] + 1))
            yield image, "cell", _cells(x, _centres(np.linspace(*ends, len(values) + 1)), values)


def _points(xy: Any) -> list[Row]:
    return [{"x": x, "y": y} for x, y in _plain(xy)]


def _cells(x: Any, y: Any, values: Any) -> list[Row]:
    places = ((column, row) for row in _plain(y) for column in _plain(x))
    cells = zip(places, _plain(np.ma.ravel(values)), strict=True)
    return [{"x": column, "y": row, "value": value} for (column, row), value in cells]


def _ranges(vertices: Any) -> list[Row]:
    """Return the lowest and highest y at each x of an outline."""
    at: dict[float, list[float]] = {}
    for x, y in _plain(vertices):
        at.setdefault(x, []).append(y)
    return [{"x": x, "y_low": min(ys), "y_high": max(ys)} for x, ys in at.items()]


def _plain(values: Any) -> list[Any]:
    return np.ma.filled(np.ma.asarray(values, float), np.nan).tolist()


def _centres(edges: Any) -> Any:
    return (np.asarray(edges)[1:] + np.asarray(edges)[:-1]) / 2


def _axis_name(axes: Any, name: str) -> str:
    """Return an axis's label. Of panels that share an axis, only the outermost has one."""
    siblings = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
    labels = (getattr(one, f"get_{name}label")() for one in (axes, *siblings))
    return next(filter(None, labels), "")


def _meanings(axis: Any) -> dict[float, Any]:
    """Return the value of each position on an axis, or {} if positions are the values."""
    if hasattr(axis, "phasekit_values"):
        return axis.phasekit_values
    formatter = axis.get_major_formatter()
    if axis.axes.name == "polar" or not isinstance(formatter, FuncFormatter | FixedFormatter):
        return {}
    places = list(axis.get_majorticklocs())
    named = dict(zip(places, map(from_cell, formatter.format_ticks(places)), strict=True))
    return {} if all(word == place for place, word in named.items()) else named


def _panels(figure: Figure) -> list[Any]:
    return [a for a in figure.axes if a.get_visible() and a.get_label() != "<colorbar>"]


def _fit_column(figure: Figure) -> None:
    """Resize a figure to one journal column if its panels can be stacked, and else to two."""
    width_in, height_in = figure.get_size_inches()
    panels = _panels(figure)
    specs = [axes.get_subplotspec() for axes in panels]
    grids = {spec and spec.get_gridspec() for spec in specs}
    in_a_row = len(grids) == 1 and all(s and s.get_geometry()[0] == 1 for s in specs)
    places = sorted({spec.num1 for spec in specs if spec})
    bars = [axes for axes in figure.axes if axes not in panels]
    width_mm = ONE_COLUMN_MM
    # A legend's gaps do not shrink with its text.
    legends_in = [legend.get_window_extent().width / figure.dpi for legend in figure.legends]
    if in_a_row and len(places) == 1 and max(legends_in, default=0) * _MM_PER_IN < width_mm:
        height_mm = width_mm * np.clip(height_in / width_in, 0.62, 1.3)
    elif in_a_row and len(places) <= _MOST_STACKED and not (bars or figure.legends):
        stack = figure.add_gridspec(len(places), 1)
        for axes, spec in zip(panels, specs, strict=True):
            axes.set_ylabel(_axis_name(axes, "y"))
            if len(axes.get_shared_y_axes().get_siblings(axes)) > 1:
                axes.tick_params(labelleft=True)
            axes.set_subplotspec(stack[places.index(spec.num1)])
        height_mm = 55.0 * len(places)
    else:
        width_mm = TWO_COLUMNS_MM
        height_mm = width_mm * height_in / max(width_in, width_mm / _MM_PER_IN)
    figure.set_size_inches(width_mm / _MM_PER_IN, height_mm / _MM_PER_IN)
    axes_ticks = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    sizes = [axis.get_major_ticks(1)[0].label1.get_fontsize() for axis in axes_ticks]
    for text in figure.findobj(Text):
        text.set_fontsize(text.get_fontsize() * _TEXT_SCALE)
    for axis, size in zip(axes_ticks, sizes, strict=True):  # For ticks that are yet to be made.
        axis.set_tick_params(which="both", labelsize=size * _TEXT_SCALE)
    for axes in panels:
        if len(axes.get_title()) * axes.title.get_fontsize() > 400:
            axes.title.set_wrap(True)
    for mesh in figure.findobj(QuadMesh):
        mesh.set_rasterized(np.size(mesh.get_array()) > _MOST_VECTOR_CELLS)
