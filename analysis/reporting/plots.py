"""Plots that several reports share. Each draws on axes of a `Report.figure`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.files.figures import set_data, set_values
from phasekit.core.signals import circular
from phasekit.core.signals.channels import channel_key

MIN_TOPOGRAPHY_CHANNELS = 4


def rose(axes: Axes, angles_deg: ArrayLike, *, n_bins: int = 24, color: str = "C0") -> None:
    """Draw a histogram of angles, and their mean vector, on polar axes. NaN is left out.

    Make the axes with `projection="polar"`. 0° is at the top and angles grow clockwise. A wedge's
    area is proportional to its count; the line reaches the rim when all angles agree.
    """
    angles = np.asarray(angles_deg, dtype=float)
    angles = angles[np.isfinite(angles)]
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids([0, 90, 180, 270], ["0°", "90°", "±180°", "−90°"])
    axes.set(ylim=(0, 1), yticks=[])
    if not angles.size:
        return
    counts = np.bincount(circular.phase_bin(angles, n_bins), minlength=n_bins)
    width = 2 * np.pi / n_bins
    radii = np.sqrt(counts / counts.max())
    axes.bar(np.arange(n_bins) * width, radii, width, color=color, edgecolor="white", alpha=0.8)
    about = {"kind": "bar", "x_name": "Angle (°)", "y_name": "Count"}
    set_data(axes, [about | {"x": 360 * i / n_bins, "y": n} for i, n in enumerate(counts)])
    mean = circular.mean_vector(angles)
    axes.plot([np.angle(mean)] * 2, [0, np.abs(mean)], color="black", linewidth=2)


def band(
    axes: Axes, x: ArrayLike, y: Array, error: Array, *, color: str = "C0", **line: Any
) -> None:
    """Draw `y` against `x` in a band of ± `error`. Other keywords go to the line."""
    axes.plot(x, y, color=color, **line)
    axes.fill_between(x, y - error, y + error, color=color, alpha=0.2, linewidth=0)


def mean_band(
    axes: Axes,
    x: ArrayLike,
    values: ArrayLike,
    *,
    confidence: float | None = None,
    color: str = "C0",
    **line: Any,
) -> None:
    """Draw the mean of the rows of `values` against `x`, with a band. NaN is left out.

    The band is ± 1 standard error, or the t interval at `confidence` (such as 0.95). One row has
    no band. Other keywords, such as `label` and `linestyle`, go to the line.
    """
    rows = np.atleast_2d(np.asarray(values, dtype=float))
    n = np.isfinite(rows).sum(axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Empty columns.
        mean = np.nanmean(rows, axis=0)
        half = np.nanstd(rows, axis=0, ddof=1) / np.sqrt(n)
    if confidence is not None:
        half *= stats.t.ppf((1 + confidence) / 2, n - 1)
    band(axes, x, mean, half, color=color, **line)


def heat_map(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    label: str,
    *,
    centre: float | None = None,
    outline: Array | None = None,
) -> None:
    """Draw `values` (y × x) with a colour bar that `label` names.

    With `centre` the colours diverge evenly from that value. `outline` is a mask to draw a line
    around, such as a significant cluster.
    """
    grid = np.asarray(values, dtype=float)
    colours, low, high = _colour_scale(grid, centre)
    mesh = axes.pcolormesh(x, y, grid, shading="nearest", cmap=colours, vmin=low, vmax=high)
    if outline is not None and outline.any() and not outline.all() and min(grid.shape) > 1:
        axes.contour(x, y, outline.astype(float), levels=[0.5], colors="black", linewidths=1)
    axes.figure.colorbar(mesh, ax=axes, label=label)


def label_rows(
    axis: Any, values: Sequence[Any] | Array, *, every: int = 1, form: str = "{}", **text: Any
) -> None:
    """Label an axis on which `values` are drawn at 0, 1, 2... The figure's CSV gets the values."""
    places = np.arange(len(values))
    axis.set_ticks(places[::every], [form.format(value) for value in values[::every]], **text)
    set_values(axis, places, values)


def topography(
    axes: Axes,
    values: ArrayLike,
    channels: Any,
    label: str,
    *,
    centre: float | None = None,
    angles: bool = False,
) -> None:
    """Draw one value a channel on the scalp, with a colour bar that `label` names.

    `channels` is a list of 10-05 labels, however they are spelt, or an `mne.Info` with positions.
    Channels with no known place or no value are left out; too few raise `NotEnoughData`.
    With `angles` the values are degrees: the colours wrap around, and nothing is interpolated.
    """
    import mne

    data = np.asarray(values, dtype=float)
    if isinstance(channels, mne.Info):
        info, kept = channels, np.flatnonzero(np.isfinite(data)).tolist()
    else:
        montage = mne.channels.make_standard_montage("spherical_1005")
        known = {channel_key(name): name for name in montage.ch_names}
        names = [known.get(channel_key(name)) for name in channels]
        kept = [
            i for i, n in enumerate(names) if n and names.index(n) == i and np.isfinite(data[i])
        ]
        unique = [names[i] if i in kept else f"unused {i}" for i in range(len(names))]
        info = mne.create_info(unique, 1.0, "eeg").set_montage(montage, on_missing="ignore")
    if len(kept) < MIN_TOPOGRAPHY_CHANNELS:
        raise NotEnoughData(
            f"a scalp map needs {MIN_TOPOGRAPHY_CHANNELS} channels at known places, "
            f"and there are {len(kept)}."
        )
    colours, *limits = ("twilight", -180, 180) if angles else _colour_scale(data[kept], centre)
    image, _ = mne.viz.plot_topomap(
        data[kept],
        mne.pick_info(info, kept, verbose="error"),
        axes=axes,
        cmap=colours,
        vlim=tuple(limits),
        contours=0,
        image_interp="nearest" if angles else "cubic",
        show=False,
    )
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    about = {"kind": "channel", "x_name": "Channel", "y_name": label}
    set_data(axes, [about | {"x": info.ch_names[i], "y": data[i]} for i in kept])


def paired_points(axes: Axes, values: ArrayLike, conditions: Sequence[str]) -> None:
    """Plot conditions side by side, with a grey line for each participant and the mean in blue.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    values : array-like, shape (n_participants, n_conditions)
        The values, in any unit. The mean leaves out NaN.
    conditions : sequence of str
        The label of each condition.
    """
    rows = np.asarray(values, dtype=float).reshape(-1, len(conditions))
    x = np.arange(len(conditions))
    axes.plot(x, rows.T, color="0.65", marker="o", markersize=3, linewidth=0.8)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Empty columns.
        axes.plot(x, np.nanmean(rows, axis=0), color="C0", marker="o", linewidth=2.5)
    axes.set_xticks(x, conditions)
    axes.set_xlim(-0.4, len(conditions) - 0.6)


def _colour_scale(values: Array, centre: float | None) -> tuple[str, float | None, float | None]:
    if centre is None:
        return "viridis", None, None
    reach = np.abs(values[np.isfinite(values)] - centre).max(initial=0) or 1.0
    return "RdBu_r", centre - reach, centre + reach
