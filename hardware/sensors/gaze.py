"""An eye tracker's live LSL stream, in degrees and on this computer's clock."""

import contextlib
import time
from typing import Any

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError
from phasekit.core.signals.gaze import Display, UnknownGaze, gaze_format
from phasekit.hardware.rig_tables import Gaze
from phasekit.hardware.streams import lsl

_KEEP_S = 20.0
_CONNECT_S = 5.0
_LISTEN_S = 0.3
# The plausible age of a tracker's newest sample on arrival, if it is stamped on the LSL clock.
_LIKELY_AGE_S = (-0.02, 0.25)


class GazeInlet:
    """Reads the stream `found`, and keeps its last 20 s.

    Attributes
    ----------
    format
        The stream's channels and unit, and what is assumed of them.
    clock_offset_s
        What is added to stamps that are not on the LSL clock. It is measured by their arrival, so
        the tracker's own delay stays in the times.
    """

    def __init__(self, found: Any, config: Gaze, display: Display | None) -> None:
        pylsl = lsl.library()
        if found.channel_format() == pylsl.cf_string:
            raise UnknownGaze("it sends text")
        # Without max_chunklen, Tobii's program may hold its samples back for 2 s.
        self._inlet = pylsl.StreamInlet(found, max_buflen=60, max_chunklen=1, as_numpy=True)
        info, self._correction_s = lsl.connect(self._inlet, found)
        self._data, self._times = np.empty((info.channel_count(), 0)), np.empty(0)
        self.clock_offset_s = 0.0
        age_s = self._least_age_s()
        if np.isinf(age_s):
            raise DeviceError(f"The eye tracker {lsl.describe(found)} sends no samples. Start it.")
        if not _LIKELY_AGE_S[0] < age_s < _LIKELY_AGE_S[1]:
            self.clock_offset_s = age_s
            self._times += age_s
        self.format = gaze_format(
            *_read_channels(info),
            self._data,
            display,
            channels=config.channels,
            units_per_deg=config.units_per_deg,
        )
        # Offline, whole trials can confirm a guess that the unit is degrees. Live, nothing can.
        if self.format.assumed and not (self.format.centred or self.format.is_eyelink):
            raise UnknownGaze("it declares no unit")

    @property
    def centred(self) -> bool:
        """Whether 0° is the screen's centre. If not, only shifts of the gaze mean anything."""
        return self.format.centred

    @property
    def newest_lsl(self) -> float:
        """The time of the newest sample, after reading any that have come."""
        self._pull()
        return float(self._times[-1])

    def since(self, start_lsl: float) -> tuple[Array, Array]:
        """Return the times of the samples from `start_lsl` on, and their x and y in degrees.

        The gaze is 2 × samples, with right and up positive, and NaN in blinks.
        """
        self._pull()
        first = int(np.searchsorted(self._times, start_lsl))
        return self._times[first:], self.format.degrees(self._data[:, first:], self._times[first:])

    def close(self) -> None:
        self._inlet.close_stream()

    def _least_age_s(self) -> float:
        age_s, deadline_lsl = np.inf, lsl.now() + _CONNECT_S
        while lsl.now() < deadline_lsl:
            if self._pull():
                age_s = min(age_s, lsl.now() - float(self._times[-1]))
                deadline_lsl = min(deadline_lsl, lsl.now() + _LISTEN_S)
            time.sleep(0.001)
        return age_s

    def _pull(self) -> bool:
        """Take in what has come, and return whether there was any."""
        errors = lsl.library().util
        data, times = [self._data], [self._times]
        with contextlib.suppress(errors.LostError, errors.TimeoutError):
            while self._inlet.samples_available():
                samples, stamps = self._inlet.pull_chunk(0.0, 1024)
                if not len(stamps):
                    break
                data.append(np.array(samples.T, dtype=float))
                times.append(stamps + (self._correction_s + self.clock_offset_s))
            self._correction_s = self._inlet.time_correction(0.0)
        if len(times) == 1:
            return False
        joined = np.concatenate(times)
        order = np.argsort(joined, kind="stable")  # Pupil's two cameras do not keep in step.
        order = order[joined[order] > joined.max() - _KEEP_S]
        self._data, self._times = np.concatenate(data, axis=1)[:, order], joined[order]
        return True


def _read_channels(info: Any) -> tuple[list[str], list[str]]:
    labels, units = [], []
    channel = info.desc().child("channels").first_child()
    for number in range(1, info.channel_count() + 1):
        labels.append(channel.child_value("label") or f"ch{number}")
        units.append(channel.child_value("unit"))
        channel = channel.next_sibling()
    return labels, units
