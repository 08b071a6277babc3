"""Convert an eye tracker's channels to gaze in degrees, live or offline.

The trackers' formats come from the sources of their LSL programs. No real tracker was run.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.signals.channels import find_channel

STREAM_TYPES = ("gaze", "eyetracker")  # Some versions of Tobii's program use the second.
_LEAST_CONFIDENCE = 0.6  # Pupil Labs' own advice.
_EYELINK_MISSING = 32768
_SAME_SCALE = 0.25
_LONGEST_DROPOUT_S = 0.03  # A blink lasts longer.
_UNITS = {"degrees": r"deg(rees?)?|°", "pixels": r"px|pix(els?)?", "screen": r"screencoords"}
_EYELINK = [("lefteyex", "lefteyey"), ("righteyex", "righteyey")]
# Each entry is the x and y of the eyes that are averaged. The first that a stream has is used.
_POSITIONS = [
    _EYELINK,
    [("leftx", "lefty"), ("rightx", "righty")],
    [("gazex", "gazey")],
    [("x", "y")],
    [("normposx", "normposy")],
]
_PUPIL_POINT = ("gazepoint3dx", "gazepoint3dy", "gazepoint3dz")


class UnknownGaze(InputError):
    """The stream does not say where the eyes look in degrees."""


@dataclass(frozen=True)
class Display:
    """The whole monitor. `size_px` is its width and height, where they are known."""

    width_cm: float
    distance_cm: float
    size_px: tuple[int, int] | None = None

    def degrees(self, shares: Array) -> Array:
        """Convert x and y in shares of the screen, from its top left, to angles from its centre."""
        width_px, height_px = self.size_px or (16, 9)
        size_cm = self.width_cm * np.array([[1], [-height_px / width_px]])
        return np.degrees(np.arctan((shares - 0.5) * size_cm / self.distance_cm))


@dataclass
class GazeFormat:
    """How a stream gives gaze. Get one from `gaze_format`.

    Attributes
    ----------
    eyes
        For each eye, the indices of its x and y; for a direction in space, of its z too.
    unit
        `degrees`, `pixels` or `screen` (shares of it); `direction`; or `scaled`, by `per_deg`.
    assumed
        Sentences that name what is taken on trust.
    """

    eyes: list[list[int]]
    unit: str
    display: Display | None = None
    per_deg: tuple[float, float] = (1.0, 1.0)
    confidence: int | None = None
    is_eyelink: bool = False
    assumed: list[str] = field(default_factory=list)

    @property
    def centred(self) -> bool:
        """Whether 0° is the screen's centre. If not, only shifts of the gaze mean anything."""
        return self.unit in _UNITS

    def degrees(self, data: Array, times_s: Array) -> Array:
        """Convert channels × samples to x and y, with right and up positive, and NaN in blinks."""
        eyes = [self._eye(np.array(data[rows], dtype=float)) for rows in self.eyes]
        gaze = eyes[0] if len(eyes) == 1 else _between(*eyes)
        if self.confidence is not None:
            gaze[:, ~(data[self.confidence] >= _LEAST_CONFIDENCE)] = np.nan
        return _bridge_dropouts(gaze, times_s)

    def _eye(self, raw: Array) -> Array:
        lost = ~np.isfinite(raw).all(axis=0)
        if self.is_eyelink:  # An eye that is not tracked reads 0.
            lost |= (np.abs(raw) >= _EYELINK_MISSING).any(axis=0) | (raw == 0).all(axis=0)
        if self.unit == "direction":
            lost |= raw[2] == 0
        raw[:, lost] = np.nan
        if self.unit == "direction":  # The scene camera's y points down, and its z forward.
            return np.degrees(np.arctan(raw[:2] / raw[2])) * [[1], [-1]]
        if self.unit in ("degrees", "scaled"):
            return raw / np.array(self.per_deg)[:, None]
        assert self.display is not None
        if self.unit == "pixels":
            raw /= np.array(self.display.size_px)[:, None]
        return self.display.degrees(raw)


def gaze_format(
    labels: Sequence[str],
    units: Sequence[str],
    data: Array,
    display: Display | None,
    *,
    channels: Sequence[str] | None = None,
    units_per_deg: float | None = None,
) -> GazeFormat:
    """Choose a stream's gaze channels by their labels, and find their unit.

    Parameters
    ----------
    labels, units
        As the stream declares them.
    data
        Some of its samples, as channels × samples.
    channels, units_per_deg
        The user's x and y, and their scale. They overrule the stream.

    Raises
    ------
    UnknownGaze
        If the channels or their scale cannot be known. Its message names the cause.
    """
    index = {re.sub(r"[\W_]", "", label.lower()): row for row, label in enumerate(labels)}
    if channels:
        eyes = [[find_channel(labels, name) for name in channels]]
    else:
        eyes = _find_eyes(index, labels, any_first_two=len(labels) == 2 or bool(units_per_deg))
    x = eyes[0][0]
    is_eyelink = any(index.get(name) == x for name, _ in _EYELINK)
    found = GazeFormat(eyes, "scaled", display, (1, 1), index.get("confidence"), is_eyelink)
    declared = units[x].strip().lower()
    unit = next((name for name, word in _UNITS.items() if re.fullmatch(word, declared)), None)
    if units_per_deg:
        downward = is_eyelink or unit in ("pixels", "screen")
        found.per_deg = (units_per_deg, -units_per_deg if downward else units_per_deg)
    elif x == index.get("normposx"):
        point = [index[name] for name in _PUPIL_POINT if name in index]
        if len(point) < 3 or not np.nan_to_num(data[point[2]]).any():
            raise UnknownGaze(
                "it gives only places in the scene camera's picture, whose angle of view is "
                "unknown. Calibrate with Pupil Capture's 3D gaze mapping"
            )
        found.eyes, found.unit = [point], "direction"
    elif is_eyelink:
        _scale_eyelink(found, index, data)
    elif unit in ("pixels", "screen"):
        _use_display(found, unit)
    elif unit:
        found.unit = unit
    elif declared in ("", "none"):
        found.assumed.append(f"'{labels[x]}' declares no unit, and is taken to be in degrees.")
    else:
        raise UnknownGaze(f"the unit of '{labels[x]}' is '{units[x]}', which gives no angle")
    return found


def _find_eyes(
    index: dict[str, int], labels: Sequence[str], any_first_two: bool
) -> list[list[int]]:
    for position in _POSITIONS:
        if eyes := [[index[x], index[y]] for x, y in position if x in index and y in index]:
            return eyes
    if any_first_two and len(labels) > 1 and index.get("confidence") not in (0, 1):
        return [[0, 1]]
    raise UnknownGaze(f"it is unclear which of its channels are x and y ({', '.join(labels)})")


def _use_display(found: GazeFormat, unit: str) -> None:
    if found.display is None:
        raise UnknownGaze("it gives places on the screen, and the rig has no [monitor] table")
    if found.display.size_px is None:
        if unit == "pixels":
            raise UnknownGaze("it gives pixels, and the screen's size in pixels was not noted")
        found.assumed.append("The screen's height was not noted; its shape is taken to be 16:9.")
    found.unit = unit


def _scale_eyelink(found: GazeFormat, index: dict[str, int], data: Array) -> None:
    """Convert with the rig's monitor if the tracker's own scale agrees with it, else with that
    scale.

    EyeLink's LSL program never tells the tracker how many pixels the screen has.
    """
    rows = [index[name] for name in ("pixelsperdegreex", "pixelsperdegreey") if name in index]
    scales = data[rows][:, ((data[rows] > 0) & (data[rows] < _EYELINK_MISSING)).all(axis=0)]
    if len(rows) < 2 or not scales.size:
        _use_display(found, "pixels")
        return
    per_x, per_y = np.median(scales, axis=1).tolist()
    found.per_deg = (per_x, -per_y)
    if (display := found.display) and display.size_px:
        ours = display.size_px[0] / display.width_cm * display.distance_cm * np.radians(1)
        if abs(per_x / ours - 1) < _SAME_SCALE:
            found.unit = "pixels"
        else:
            found.assumed.append(
                f"The EyeLink counts {per_x:.0f} pixels a degree, and [monitor] gives {ours:.0f}. "
                "The tracker's figure is used; check the screen settings on its host computer."
            )


def _between(left: Array, right: Array) -> Array:
    """Average the two eyes. Where one is lost, use the other, corrected for their usual offset."""
    both = np.isfinite(left[0] + right[0])
    half = np.median((left - right)[:, both], axis=1, keepdims=True) / 2 if both.any() else 0.0
    return np.where(both, (left + right) / 2, np.where(np.isnan(left), right + half, left - half))


def _bridge_dropouts(gaze: Array, times_s: Array) -> Array:
    """Interpolate over losses that are too short to be blinks."""
    seen, lost = np.flatnonzero(np.isfinite(gaze[0])), np.flatnonzero(np.isnan(gaze[0]))
    if len(seen) > 1:
        lost = lost[(lost > seen[0]) & (lost < seen[-1])]
        after = np.searchsorted(seen, lost)
        brief = lost[times_s[seen[after]] - times_s[seen[after - 1]] <= _LONGEST_DROPOUT_S]
        for axis in gaze:
            axis[brief] = np.interp(times_s[brief], times_s[seen], axis[seen])
    return gaze
