"""Listen to other programs' marker streams."""

import contextlib
from typing import Any

from phasekit.hardware.streams import lsl

_FIND_S = 1.0
_CONNECT_S = 2.0
_OWN = ("phasekit-markers", "phasekit-status")


class MarkerListener:
    """Keeps the first channel of each marker, with its stamp and the time at which it came."""

    def __init__(self, found: Any) -> None:
        self.name: str = found.name()
        self.values: list[str | float] = []
        self.stamps: list[float] = []
        self.arrivals_lsl: list[float] = []
        self._inlet = lsl.library().StreamInlet(found, recover=False)
        self._inlet.open_stream(_CONNECT_S)

    def poll(self) -> None:
        with contextlib.suppress(lsl.library().util.LostError, UnicodeDecodeError):
            while self._inlet.samples_available():
                sample, stamp = self._inlet.pull_sample(0.0)
                self.values.append(sample[0])
                self.stamps.append(stamp)
                self.arrivals_lsl.append(lsl.now())

    def close(self) -> None:
        self._inlet.close_stream()


def listen_to_markers(hostname: str) -> list[MarkerListener]:
    """Open the marker streams of one computer, except phasekit's own."""
    pylsl, listeners = lsl.library(), []
    for found in pylsl.resolve_streams(_FIND_S):
        is_sparse = not found.nominal_srate() or found.channel_format() == pylsl.cf_string
        is_own = found.source_id().startswith(_OWN) or found.type().startswith(_OWN)
        if is_sparse and not is_own and found.hostname() == hostname:
            with contextlib.suppress(pylsl.util.TimeoutError, pylsl.util.LostError):
                listeners.append(MarkerListener(found))
    return listeners
