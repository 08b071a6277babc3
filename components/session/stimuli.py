"""Log each stimulus that is drawn, as read from the stimulus, so that edits in Builder show."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np

from phasekit.components.session.session import Session
from phasekit.core.design.plan import STIMULUS_COLUMNS
from phasekit.core.files.tables import Row


class StimulusLog:
    """Adds a row to `stimuli.csv` for each appearance of a stimulus that has `autoDraw` on.

    Each of `listeners` gets a stimulus's row on its first frame.
    """

    def __init__(self, session: Session) -> None:
        assert session.screen is not None
        self._session, self._screen = session, session.screen
        self._shown: dict[tuple[int | None, int], Row] = {}
        self.listeners: list[Callable[[Row], object]] = []
        self._screen.after_flip.append(self._compare)
        session.cleanup.callback(self._close)

    def _compare(self) -> None:
        trial = self._session.events.trial
        drawn = {(trial, id(stimulus)): stimulus for stimulus in self._screen.win._toDraw}
        for key in drawn.keys() & self._shown.keys():
            self._shown[key]["frames"] += 1
        if drawn.keys() == self._shown.keys():
            return
        flip_lsl = self._screen.flip_lsl
        for key in [key for key in self._shown if key not in drawn]:
            row = self._shown.pop(key)
            self._session.folder.add_stimulus(row | {"duration_s": flip_lsl - row["onset_lsl"]})
        for key, stimulus in drawn.items():
            if key not in self._shown:
                when = {"trial": trial, "onset_lsl": flip_lsl, "frames": 1}
                self._shown[key] = when | _describe(stimulus)
                for listener in self.listeners:
                    listener(self._shown[key])

    def _close(self) -> None:
        for row in self._shown.values():
            self._session.folder.add_stimulus(row)


def _describe(stimulus: Any) -> Row:
    """Return a stimulus's name, position, size, colour and so on, as far as it has them."""
    row: Row = {name: getattr(stimulus, name, None) for name in ("name", "units")}
    is_text = hasattr(stimulus, "text")
    properties = dict(STIMULUS_COLUMNS)
    height = properties.pop("letterHeight")
    if is_text:
        del properties["size"]
        properties["letterHeight" if hasattr(stimulus, "letterHeight") else "height"] = height
    for name, columns in properties.items():
        # One number for a size stands for both width and height.
        row.update(zip(columns, cycle(_numbers(getattr(stimulus, name, None)))))
    color = getattr(stimulus, "color" if is_text or "sf" in row else "fillColor", None)
    if not isinstance(color, str):
        color = str(_numbers(color) or "")
    return row | {"color": color or None, "text": str(stimulus.text) if is_text else None}


def _numbers(value: Any) -> list[float]:
    """Return a property's first few numbers. A stimulus from elsewhere may hold anything in it."""
    try:
        return [] if value is None else np.asarray(value, float).ravel()[:4].round(6).tolist()
    except (TypeError, ValueError):
        return []
