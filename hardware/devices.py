"""A rig's open devices: the timing process, the streams and the recording, and their faults."""

import contextlib
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from phasekit.core.channels import find_channel
from phasekit.core.errors import DeviceError
from phasekit.core.files.paths import plain
from phasekit.hardware import lsl
from phasekit.hardware.controller import Controller
from phasekit.hardware.daq import DAQProcess
from phasekit.hardware.delay_meter import FIRST_PERIOD_S, FIRST_PULSES
from phasekit.hardware.inlet import Chunk, History, Inlet
from phasekit.hardware.messages import Delay
from phasekit.hardware.rig import Rig, StreamChoice
from phasekit.hardware.sensors.psychopy_devices import PsychoPyDevices
from phasekit.hardware.streams.recording import RecordingWatch

HISTORY_S = 20.0
_FULL_DISK_BYTES = 50e6
_FROZEN_AFTER_S = 20.0
_FIRST_SAMPLE_S = 5.0


class Stream:
    """A live stream, with its last 20 s in `history`. `listeners` get each new chunk."""

    def __init__(self, choice: StreamChoice, role: str) -> None:
        self.role = role
        self.inlet = Inlet(choice, role)
        self.history = History(len(self.inlet.labels), self.inlet.sfreq, HISTORY_S)
        self.listeners: list[Callable[[Chunk], None]] = []
        self.choice = choice

    def poll(self) -> None:
        for chunk in self.inlet.pull():
            self.history.add(chunk)
            for listener in self.listeners:
                listener(chunk)

    def reconnect(self) -> None:
        inlet = Inlet(self.choice.model_copy(update={"timeout_s": 1.0}), self.role)
        if (inlet.labels, inlet.sfreq) != (self.inlet.labels, self.inlet.sfreq):
            raise DeviceError(f"The {self.role} stream came back with other channels or rate.")
        self.inlet = inlet
        self.history = History(len(inlet.labels), inlet.sfreq, HISTORY_S)


class Devices:
    """Opens what the rig names. A device that is missing is an error; nothing stands in for it."""

    def __init__(
        self, controller: Controller, rig: Rig, start_virtual_daq: Callable[[], str] | None = None
    ) -> None:
        self.rig = rig
        self.controller = controller
        self.streams: dict[str, Stream] = {}
        self.psychopy = PsychoPyDevices()
        self.measured_delay_s: float | None = None
        self.recordings: list[RecordingWatch] = []
        self._must_record_anew = False
        self._start_virtual_daq = start_virtual_daq
        self._daq: DAQProcess | None = None
        controller.listen(Delay, self._set_delay)
        eeg = self.open_stream(rig.eeg, "eeg") if rig.eeg else None
        if rig.recorder.enabled:
            self._other_uids()
        controller.open(rig)
        if eeg and rig.eeg and rig.eeg.sync_channel:
            find_channel(eeg.inlet.labels, rig.eeg.sync_channel)
            self._measure_delay(rig.eeg.sync_channel)

    def open_stream(self, choice: StreamChoice, role: str) -> Stream:
        """Connect once for each role. The stream is then polled, recorded and watched."""
        if role not in self.streams:
            stream = Stream(choice, role)
            if not self.wait_for(lambda: bool(stream.history), _FIRST_SAMPLE_S, stream):
                raise DeviceError(
                    f"The {role} stream '{stream.inlet.name}' sends no samples. "
                    "Start the acquisition in the device's program."
                )
            stream.listeners.append(lambda c: self.count_recorded(stream.inlet.uid, len(c.times)))
            self.streams[role] = stream
        return self.streams[role]

    def open_daq(self) -> Stream:
        """Start the rig's DAQ, once, and return its stream. Its channels come in microvolts."""
        if "daq" not in self.streams:
            if self.rig.daq is None:
                raise DeviceError("This experiment needs a DAQ. Add a [daq] table to the rig file.")
            if self.rig.daq.driver == "virtual" and self._start_virtual_daq:
                source_id = self._start_virtual_daq()
            else:
                self._daq = self._daq or DAQProcess(self.rig.daq)
                source_id = self._daq.source_id
            self.open_stream(StreamChoice(source_id=source_id), "daq")
        return self.streams["daq"]

    def poll(self) -> None:
        self.controller.poll()
        self.psychopy.poll()
        for stream in self.streams.values():
            stream.poll()

    def wait_for(
        self, done: Callable[[], bool], timeout_s: float, source: Stream | None = None
    ) -> bool:
        """Poll one stream, or else everything, until `done`. Returns False after the time-out."""
        deadline_lsl = lsl.now() + timeout_s
        while True:
            (source or self).poll()
            if done():
                return True
            if lsl.now() > deadline_lsl:
                return False
            time.sleep(0.002)

    def close(self) -> None:
        self.psychopy.close()
        for stream in self.streams.values():
            stream.inlet.close()
        if self._daq:
            self._daq.close()

    def record(self, path: Path) -> None:
        """Record the markers and all streams. Returns once the file is on disk and growing."""
        if not self.rig.recorder.enabled:
            return
        roles = {uid: "extra" for uid in self._other_uids()}
        for role, stream in self.streams.items():
            # A stream that came back has a new uid, so look each one up afresh after a fault.
            uid = (
                lsl.find_stream(stream.choice, role).uid() if self.recordings else stream.inlet.uid
            )
            roles[uid] = role
        self.end_recording()
        self.controller.call("record", path, list(roles))
        self.poll()  # What came while LabRecorder started is not expected in the file.
        markers = self.controller.marker_uid
        self.recordings.append(watch := RecordingWatch(path, roles | {markers: "marker"}, markers))
        # LabRecorder writes when its buffer is full, and markers alone do not fill it.
        if self.streams and not self.wait_for(watch.is_growing, _FROZEN_AFTER_S):
            silent = [role for role, stream in self.streams.items() if stream.inlet.stalled]
            cause = "Check that the disk has room, and that no virus scanner blocks LabRecorderCLI."
            if silent:
                cause = f"The {silent[0]} stream has stopped. Check the device and its program."
            raise DeviceError(f"LabRecorder writes nothing to {plain(path)}. {cause}")
        self._must_record_anew = False

    def count_recorded(self, uid: str, n_samples: int) -> None:
        """Note samples or markers that the recording under way must hold at its end."""
        if self.recordings:
            self.recordings[-1].count(uid, n_samples)

    def end_recording(self) -> None:
        """Expect nothing more of the recording under way. The timing process closes its file."""
        if self.recordings:
            self.recordings[-1].close()

    def fault(self, folder: Path, next_recording: Callable[[], Path]) -> str | None:
        """Mend what can be mended, and return what the experimenter must still put right."""
        self.poll()
        self.psychopy.poll(between_trials=True)
        health = self.controller.call("health")
        if health["port_fault"]:
            return f"{health['port_fault']} Plug it back in."
        for stream in self.streams.values():
            if stream.inlet.lost:
                with contextlib.suppress(DeviceError):
                    self._reconnect(stream)
            if stream.inlet.lost or stream.inlet.stalled:
                if self.recordings:
                    self.recordings[-1].excuse()
                return f"The {stream.role} stream has stopped. Check the device and its program."
        if shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
            self._must_record_anew = True  # After one failed write, LabRecorder writes no more.
            return f"The disk that holds {folder} is full. Free some space."
        if self.recordings and (self._must_record_anew or not self._recorder_works(health)):
            self._must_record_anew = True
            try:
                self.record(next_recording())
            except DeviceError as error:
                return f"The recorder has stopped. {error}"
            return "The recorder had stopped, and now records into a new file."
        return None

    def _recorder_works(self, health: dict[str, bool]) -> bool:
        frozen = self.streams and self.recordings[-1].idle_s() > _FROZEN_AFTER_S
        return health["recording"] and not frozen

    def _reconnect(self, stream: Stream) -> None:
        stream.reconnect()
        self._must_record_anew = True  # LabRecorder, too, can only regain a stream by source id.
        if stream.role == "eeg":
            self.controller.call("connect_eeg")

    def _other_uids(self) -> list[str]:
        return [lsl.find_stream(s, "recorder.streams").uid() for s in self.rig.recorder.streams]

    def _measure_delay(self, channel: str) -> None:
        self.controller.call("connect_eeg")
        timeout_s = 3 * FIRST_PULSES * FIRST_PERIOD_S
        if not self.wait_for(lambda: self.measured_delay_s is not None, timeout_s):
            raise DeviceError(
                f"The pulses on port.sync_pin do not show in the EEG channel '{channel}'. "
                "Check the wire and its ground."
            )

    def _set_delay(self, message: Delay) -> None:
        self.measured_delay_s = self.streams["eeg"].inlet.delay_s = message.delay_s
