"""The status that a run sends to the monitor. Each message is complete, so it can join late."""

import time
import uuid
from typing import Any

from pydantic import BaseModel, ValidationError

from phasekit.hardware.streams import lsl

STREAM_TYPE = "phasekit-status"
REPEAT_S = 2.0
_LAST_WORD_S = 0.1  # A closing outlet drops what it has not sent.


class TrialPoint(BaseModel):
    """One finished trial, as far as the monitor plots it."""

    trial: int
    rt_s: float | None = None
    correct: bool | None = None
    staircase: str | None = None
    level: float | None = None
    phase_error_deg: float | None = None
    dropped_frames: int = 0


class AlertNote(BaseModel):
    trial: int
    text: str
    remedy: str


class RunStatus(BaseModel):
    """The current state of a run. `paused` says why it waits, and `trials` holds the latest."""

    title: str
    position: str = ""
    share_done: float | None = None
    minutes_left: float | None = None
    paused: str = ""
    ended: bool = False
    n_trials: int = 0
    dropped_frames: int = 0
    phase_accuracy: str = ""
    trials: list[TrialPoint] = []
    alerts: list[AlertNote] = []


class StatusOutlet:
    """Publishes a run's status. Its name is the `eeg_key` of the EEG that the run uses."""

    def __init__(self, eeg_key: str) -> None:
        pylsl = lsl.library()
        source_id = f"{STREAM_TYPE}-{uuid.uuid4().hex}"
        name = eeg_key or STREAM_TYPE
        info = pylsl.StreamInfo(name, STREAM_TYPE, 1, pylsl.IRREGULAR_RATE, "string", source_id)
        # A small buffer: what a frozen monitor does not take is dropped, and never waited for.
        self._outlet = pylsl.StreamOutlet(info, max_buffered=1)
        self._message, self._sent_lsl = "", 0.0

    @property
    def is_heard(self) -> bool:
        return self._outlet.have_consumers()

    def publish(self, status: RunStatus) -> None:
        self._message, self._sent_lsl = status.model_dump_json(exclude_defaults=True), 0.0
        self.repeat()

    def repeat(self) -> None:
        """Send the last status again if that is due. It is quick enough to call on each frame."""
        if self._message and (now_lsl := lsl.now()) > self._sent_lsl + REPEAT_S:
            self._sent_lsl = now_lsl
            self._outlet.push_sample([self._message])

    def close(self) -> None:
        if self._message and self.is_heard:
            time.sleep(_LAST_WORD_S)
        self._message, self._outlet = "", None


class StatusInlet:
    """Reads the status stream `found`."""

    def __init__(self, found: Any) -> None:
        self.uid: str = found.uid()
        self.lost = False
        self._inlet = lsl.library().StreamInlet(found, max_buflen=1, recover=False)

    def pull(self) -> RunStatus | None:
        """Return the newest status since the last call, if there is one."""
        errors, newest = lsl.library().util, None
        try:
            while sample := self._inlet.pull_sample(0.0)[0]:
                newest = RunStatus.model_validate_json(sample[0])
        except errors.LostError:
            self.lost = True
        except (errors.TimeoutError, ValidationError, TypeError):
            pass  # The monitor itself reports a silent run.
        return newest


def eeg_key(inlet: Any) -> str:
    """Return a name for an amplifier's stream that differs from booth to booth."""
    return f"phasekit run on {inlet.name} {inlet.source_id} {inlet.hostname}"
