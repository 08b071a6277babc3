"""Keep a run's files whole: start the recording, notice faults, and close and check it all."""

import contextlib
import itertools
import logging
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phasekit.components.session.events import EventLog
from phasekit.core.errors import PhasekitError
from phasekit.core.files.run_folder import RunFolder
from phasekit.core.files.writer import FileLocked
from phasekit.hardware.devices import Devices

logger = logging.getLogger(__name__)

# LabRecorder collects twice a second; what it has not collected when it stops is lost.
_RECORDER_LAG_S = 0.6


@dataclass
class Storage:
    """The run folder, with the event log and the devices that write to it."""

    folder: RunFolder
    events: EventLog
    devices: Devices

    def start(self) -> None:
        """Start recording the streams."""
        self._note_eeg()
        self.devices.record(self.folder.recording)

    def fault(self, notes: Mapping[str, Any]) -> str | None:
        """Write what is waiting, and the notes. Return why the run cannot go on, if it cannot."""
        try:
            self.folder.flush()
            self.folder.note(**notes)
            return self.devices.fault(self.folder.path, self._next_recording)
        except FileLocked as error:
            return str(error)
        except OSError as error:
            return (
                f"Cannot write to {self.folder.path}: {os.strerror(error.errno or 0)}. "
                "Free some space, or close the program that has one of its files open."
            )

    def close(self, has_recorder: bool) -> None:
        """End the recording, and write the last rows."""
        with contextlib.suppress(PhasekitError):  # The timing process may be what has failed.
            self.devices.controller.send("disarm")
            self.devices.wait_for(lambda: not self.events.pulses_waiting, 2.0)
            self.devices.end_recording()
            time.sleep(_RECORDER_LAG_S if has_recorder else 0)
        self.events.close()
        with _telling_of_write_errors():
            self.folder.flush()

    def check_recordings(self) -> None:
        """Compare each XDF file with what the run sent and received, for `run.json` and reports."""
        if not self.devices.recordings:
            return
        faults = {watch.path.name: watch.faults() for watch in self.devices.recordings}
        for fault in itertools.chain(*faults.values()):
            logger.warning("the recording is not whole. %s", fault)
        with _telling_of_write_errors():
            self.folder.update(
                recording_faults=self.folder.info.get("recording_faults", {}) | faults
            )

    def _next_recording(self) -> Path:
        if self.folder.recording.exists():
            self.folder.update(parts=self.folder.part + 1)
        self._note_eeg()
        return self.folder.recording

    def _note_eeg(self) -> None:
        if eeg := self.devices.eeg:
            this_part = {str(self.folder.part): eeg.description.model_dump(mode="json")}
            self.folder.update(eeg=self.folder.info.get("eeg", {}) | this_part)


@contextlib.contextmanager
def _telling_of_write_errors() -> Iterator[None]:
    """Report write errors as warnings, so that the rest of the run can still be closed."""
    try:
        yield
    except FileLocked as error:
        logger.warning("%s Nothing is lost: phasekit reads that file.", error)
    except OSError as error:
        logger.warning("the end of the run is not saved. %s", error)
