"""Open a rig's devices, poll and record their streams, and report their faults."""

import shutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from phasekit.core.errors import DeviceError
from phasekit.core.files.paths import plain
from phasekit.core.signals.channels import find_channel
from phasekit.core.signals.description import EEGDescription
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import StreamChoice
from phasekit.hardware.sensors.psychopy_devices import PsychoPyDevices
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.daq import DAQProcess
from phasekit.hardware.streams.eeg import Amplifier
from phasekit.hardware.streams.recording import RecordingWatch
from phasekit.hardware.streams.stream import FIRST_SAMPLE_S, HISTORY_S, Stream, silence
from phasekit.hardware.timing.controller import Controller
from phasekit.hardware.timing.delay_meter import FIRST_PERIOD_S, FIRST_PULSES
from phasekit.hardware.timing.messages import Delay

__all__ = ["HISTORY_S", "Devices", "Stream"]

_FULL_DISK_BYTES = 50e6
_FROZEN_AFTER_S = 20.0


class Devices:
    """The open devices of a rig. A missing device is an error, and is never simulated.

    Parameters
    ----------
    check, first_eeg
        The rig's last `phasekit check`, and the EEG that a resumed run began with.

    Attributes
    ----------
    eeg
        The amplifier's stream, which is in `streams` too; None on a rig without one.
    sync_shift_s
        How much later the amplifier's filters make alpha than a step on the sync line.
    on_eeg_lost
        Called with the last stamp of an EEG stream that has closed.
    """

    def __init__(
        self,
        controller: Controller,
        rig: Rig,
        start_virtual_daq: Callable[[], str] | None = None,
        *,
        check: Mapping[str, Any] | None = None,
        first_eeg: EEGDescription | None = None,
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
        self.on_eeg_lost: list[Callable[[float], None]] = []
        self.sync_shift_s = (check["delays"].get("eeg_sync_shift_ms", 0) if check else 0) / 1000
        self.eeg = eeg = Amplifier(rig.eeg, rig.eeg_sensors, check, first_eeg) if rig.eeg else None
        if eeg:
            self._watch(eeg)
        if rig.recorder.enabled:
            self._other_uids()
        controller.open(rig)
        if eeg:
            controller.call("describe_eeg", eeg.description, eeg.inlet.labels, self.sync_shift_s)
        if eeg and rig.eeg and rig.eeg.sync_channel:
            find_channel(eeg.inlet.labels, rig.eeg.sync_channel)
            self._measure_delay(rig.eeg.sync_channel)

    def open_stream(self, choice: StreamChoice, role: str) -> Stream:
        """Connect once for each role. The stream is then polled, recorded and watched."""
        if role not in self.streams:
            self._watch(Stream(choice, role))
        return self.streams[role]

    def connect_eeg(self) -> None:
        """Have the timing process read the EEG anew, as it is now described."""
        assert self.eeg is not None
        described, order = self.eeg.description, self.eeg.inlet.labels
        self.controller.call("describe_eeg", described, order, self.sync_shift_s)
        self.controller.call("connect_eeg")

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
        """Stop counting samples for the current recording. The timing process closes the file."""
        if self.recordings:
            self.recordings[-1].close()

    def fault(self, folder: Path, next_recording: Callable[[], Path]) -> str | None:
        """Try to recover from device faults, and return a message for any that remains."""
        self.poll()
        self.psychopy.poll(between_trials=True)
        health = self.controller.call("health")
        if health["port_fault"]:
            return f"{health['port_fault']} Plug it back in."
        for stream in self.streams.values():
            if fault := self._regain(stream, health["eeg_lost"] and stream is self.eeg):
                if self.recordings:
                    self.recordings[-1].excuse()
                return fault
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

    def _watch(self, stream: Stream) -> None:
        if not self.wait_for(lambda: bool(stream.history), FIRST_SAMPLE_S, stream):
            raise silence(stream.role, stream.inlet)
        stream.listeners.append(lambda c: self.count_recorded(stream.inlet.uid, len(c.times)))
        self.streams[stream.role] = stream

    def _regain(self, stream: Stream, lost_by_timing: bool) -> str | None:
        """Reconnect a stream that was lost. Returns why it cannot be used yet, if so."""
        stopped = f"The {stream.role} stream has stopped. Check the device and its program."
        if not (stream.inlet.lost or lost_by_timing):
            return stopped if stream.inlet.stalled else None
        self._must_record_anew = True  # LabRecorder would go on under the old stream's header.
        if stream is self.eeg and stream.history:
            for listener in self.on_eeg_lost:
                listener(stream.history.newest_lsl + stream.inlet.delay_s)
            stream.history.clear()
        try:
            lsl.find_stream(stream.choice.model_copy(update={"timeout_s": 1.0}), stream.role)
        except DeviceError:
            return stopped
        try:
            stream.reconnect()
            if stream is self.eeg:
                self.connect_eeg()
        except DeviceError as error:
            return f"The {stream.role} stream is back, but cannot be used. {error}"
        return None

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
        assert self.eeg is not None
        self.measured_delay_s = message.delay_s
        self.eeg.set_delay(message.delay_s, "sync line")
