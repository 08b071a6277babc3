"""Analogue input from a National Instruments device, sent on as an LSL stream of type DAQ.

It runs in a process of its own, so the recorder and the components read it like any other stream.
Tested with the real nidaqmx package on a fake of its driver library, never against a real device.
"""

import contextlib
import uuid
from collections import deque
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from phasekit.core.errors import DeviceError
from phasekit.hardware.child import Child, connect_to_parent, raise_priority
from phasekit.hardware.rig_tables import DAQ
from phasekit.hardware.streams import lsl

STREAM_NAME = "phasekit DAQ"
_CHUNK_S = 0.005
_BUFFER_S = 10.0
_READ_S = 1.0
_RETRY_S = 1.0
_WARM_UP_S = 0.2
_CLOCK_MEMORY_S = 3.0


class DAQProcess:
    """Starts the acquisition. `source_id` names its stream."""

    def __init__(self, config: DAQ) -> None:
        self._child = Child(__name__)
        try:
            self._child.connection.send(config)
            answer = self._child.connection.recv()
        except (EOFError, OSError):
            answer = DeviceError("The DAQ's process has ended; see its error above.")
        if isinstance(answer, DeviceError):
            self.close()
            raise answer
        self.source_id: str = answer

    def close(self) -> None:
        self._child.close()


class Acquisition:
    """A running acquisition task, whose samples are timed by the device's own sample clock.

    USB delivers late and in bursts, but never early. So the sample clock is tied to the LSL clock
    by the least delayed read of the last few seconds, which also follows its drift.
    """

    def __init__(self, config: DAQ) -> None:
        import nidaqmx
        from nidaqmx.constants import AcquisitionType, TerminalConfiguration
        from nidaqmx.stream_readers import AnalogMultiChannelReader

        with contextlib.ExitStack() as on_error:
            self._task = task = on_error.enter_context(nidaqmx.Task())
            for name in config.channels.values():
                task.ai_channels.add_ai_voltage_chan(
                    name if "/" in name else f"{config.device}/{name}",
                    terminal_config=TerminalConfiguration[config.terminals.upper()],
                    min_val=-config.range_v,
                    max_val=config.range_v,
                )
            task.timing.cfg_samp_clk_timing(
                config.sfreq,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=round(_BUFFER_S * config.sfreq),
            )
            self.sfreq: float = task.timing.samp_clk_rate  # The nearest that the device can make.
            self._reader = AnalogMultiChannelReader(task.in_stream)
            self._reader.verify_array_shape = False
            self.volts = np.zeros((len(config.channels), max(round(_CHUNK_S * self.sfreq), 1)))
            self._starts_lsl: deque[float] = deque(maxlen=round(_CLOCK_MEMORY_S / _CHUNK_S))
            self._count = 0
            task.start()
            while self._count < _WARM_UP_S * self.sfreq:
                self.read()
            on_error.pop_all()

    def read(self) -> float:
        """Wait for the next chunk, put it in `volts`, and return the time of its last sample."""
        self._reader.read_many_sample(self.volts, self.volts.shape[1], timeout=_READ_S)
        self._count += self.volts.shape[1]
        elapsed_s = self._count / self.sfreq
        self._starts_lsl.append(lsl.now() - elapsed_s)
        return min(self._starts_lsl) + elapsed_s

    def close(self) -> None:
        from nidaqmx.errors import Error

        with contextlib.suppress(Error):  # The device may have been unplugged.
            self._task.close()


def serve(connection: Connection) -> None:
    """Receive the rig's `DAQ`, reply with a source id or an error, and stream until closed."""
    config: DAQ = connection.recv()
    try:
        from nidaqmx.errors import Error
    except ImportError:
        connection.send(DeviceError('The DAQ needs nidaqmx: pip install "psychopy-phasekit[daq]"'))
        return
    raise_priority()
    try:
        acquisition: Acquisition | None = Acquisition(config)
    except Error as error:
        cause = str(error).strip().partition("\n")[0]
        remedy = "Check that NI-DAQmx is installed, and that NI MAX lists the device by this name."
        connection.send(DeviceError(f"Cannot start the DAQ '{config.device}': {cause} {remedy}"))
        return
    assert acquisition is not None
    source_id = f"phasekit-daq-{uuid.uuid4().hex}"
    try:
        outlet = _open_outlet(config, acquisition.sfreq, source_id)
        connection.send(source_id)
        # While the device is away its stream stalls, and the session pauses between trials.
        while not connection.poll(0 if acquisition else _RETRY_S):
            try:
                acquisition = acquisition or Acquisition(config)
                time_lsl = acquisition.read()
                outlet.push_chunk(acquisition.volts.T.astype(np.float32, order="C"), time_lsl)
            except Error:
                if acquisition:
                    acquisition.close()
                acquisition = None
    finally:
        if acquisition:
            acquisition.close()


def find_devices() -> list[str]:
    """Return the names of the NI devices that have analogue inputs; none without the driver."""
    try:
        from nidaqmx.errors import Error
        from nidaqmx.system import System
    except ImportError:
        return []
    try:
        return [device.name for device in System.local().devices if len(device.ai_physical_chans)]
    except Error:
        return []


def _open_outlet(config: DAQ, sfreq: float, source_id: str) -> Any:
    pylsl = lsl.library()
    info = pylsl.StreamInfo(STREAM_NAME, "DAQ", len(config.channels), sfreq, "float32", source_id)
    info.set_channel_labels(list(config.channels))
    info.set_channel_types("Misc")
    info.set_channel_units("volts")
    return pylsl.StreamOutlet(info)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        serve(connect_to_parent())
