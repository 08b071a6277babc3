"""Read a photodiode from the EEG, a DAQ, a port pin or a PsychoPy device, as one kind of trace."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from phasekit.core.errors import DeviceError
from phasekit.core.signals.channels import find_channel
from phasekit.hardware.ports.pins import Edge
from phasekit.hardware.rig_tables import Photodiode
from phasekit.hardware.sensors.psychopy_devices import Switch
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.inlet import Chunk
from phasekit.hardware.streams.stream import Stream

if TYPE_CHECKING:
    from phasekit.hardware.devices import Devices

_SWITCH_SFREQ = 4000.0
_IN_TRANSIT_S = 0.025
_LONGEST_READ_S = 5.0


class LightSensor(Protocol):
    sfreq: float

    def read(self) -> list[Chunk]:
        """Return the one-channel samples that have come since the last call."""


class ChannelSensor:
    """A channel of the EEG or DAQ stream."""

    def __init__(self, stream: Stream, channel: str) -> None:
        self.sfreq = stream.inlet.sfreq
        self._index = find_channel(stream.inlet.labels, channel)
        self._chunks: list[Chunk] = []
        stream.listeners.append(self._keep)

    def read(self) -> list[Chunk]:
        chunks, self._chunks = self._chunks, []
        return chunks

    def _keep(self, chunk: Chunk) -> None:
        self._chunks.append(Chunk(chunk.data[[self._index]], chunk.times))


class SwitchSensor:
    """Turns the events of an on/off sensor into a sampled trace, so that flicker can be bridged."""

    sfreq = _SWITCH_SFREQ

    def __init__(self, fetch: Callable[[], list[tuple[float, bool]]]) -> None:
        self._fetch = fetch
        self._switches: deque[tuple[float, bool]] = deque()
        self._first_state: bool | None = None
        self._level = 0.0
        self._next = int(lsl.now() * self.sfreq)

    def read(self) -> list[Chunk]:
        end = int((lsl.now() - _IN_TRANSIT_S) * self.sfreq)
        self._switches += self._fetch()
        first = max(self._next, end - round(_LONGEST_READ_S * self.sfreq))
        if end <= first:
            return []
        times = np.arange(first, end) / self.sfreq
        levels = np.full(len(times), self._level)
        while self._switches and self._switches[0][0] <= times[-1]:
            time_lsl, state = self._switches.popleft()
            # The state before the first switch is never reported, so count it as zero.
            self._first_state = state if self._first_state is None else self._first_state
            self._level = levels[times.searchsorted(time_lsl) :] = state == self._first_state
        self._next = end
        return [Chunk(levels[None], times)]


def open_light_sensor(
    config: Photodiode, devices: "Devices", win: Any, expecting: Callable[[], bool] = bool
) -> LightSensor:
    """Open the rig's sensor. `expecting` says whether a change of light is on its way."""
    if config.source == "pin":
        return _pin_sensor(config, devices)
    if config.source == "psychopy":
        return _psychopy_sensor(config, devices, win, expecting)
    stream = devices.open_daq() if config.source == "daq" else devices.streams["eeg"]
    return ChannelSensor(stream, str(config.channel))


def _pin_sensor(config: Photodiode, devices: "Devices") -> SwitchSensor:
    edges: list[Edge] = []
    devices.controller.listen(Edge, edges.append)
    devices.controller.call("watch", config.pin, 0.0)

    def fetch() -> list[tuple[float, bool]]:
        devices.controller.poll()
        switches = [(edge.time_lsl, edge.high) for edge in edges if edge.pin == config.pin]
        edges.clear()
        return switches

    return SwitchSensor(fetch)


def _psychopy_sensor(
    config: Photodiode, devices: "Devices", win: Any, expecting: Callable[[], bool]
) -> SwitchSensor:
    from psychopy.hardware.lightsensor import BaseLightSensorGroup

    name, channel = str(config.device), config.channel or "0"
    if not channel.isdecimal():
        raise DeviceError(f"photodiode.channel must be a number for '{name}', not '{channel}'.")
    group = devices.psychopy.open(name, BaseLightSensorGroup, config.options, "photodiode", win)
    heard: list[Switch] = []
    group.listeners.append(heard.append)
    group.expecting.append(expecting)

    def fetch() -> list[tuple[float, bool]]:
        group.read()
        # Drop mistimed switches: the usual lag is a better guess than their time of arrival.
        own = [(s.time_lsl, s.on) for s in heard if s.channel == int(channel) and not s.mistimed]
        heard.clear()
        return own

    return SwitchSensor(fetch)
