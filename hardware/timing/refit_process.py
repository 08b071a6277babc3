"""Refit a trigger's predictor in a separate process of low priority."""

import contextlib
import sys
from concurrent.futures import Future, ThreadPoolExecutor

import psutil

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError
from phasekit.core.phase import Predictor
from phasekit.core.phase.refitting import REFIT_EVERY_S, Refitter, between_stimuli
from phasekit.hardware.child import Child, connect_to_parent
from phasekit.hardware.streams.inlet import Chunk, History

_HISTORY_S = 120.0
_CLOSE_S = 0.2


class RefitProcess:
    """Collects the live EEG, and fetches predictors refitted to it. No call waits for a fit.

    Attributes
    ----------
    stimuli_lsl
        Append the time of each stimulus and response. What follows them is left out.
    """

    def __init__(self, refitter: Refitter, channels: list[int], sfreq: float) -> None:
        self.stimuli_lsl: list[float] = []
        self._channels, self._sfreq = channels, sfreq
        self._history = History(len(channels), sfreq, _HISTORY_S)
        self._taken_lsl = -float("inf")
        self._child = Child("phasekit.hardware.timing.refit_process")
        _give_way(self._child.process.pid)
        # Sending blocks until the other process is scheduled, so a thread does it.
        self._courier = ThreadPoolExecutor(1)
        self._job: Future[Predictor | None] | None = self._courier.submit(self._ask, refitter)

    def push(self, chunk: Chunk) -> None:
        self._history.add(Chunk(chunk.data[self._channels], chunk.times, chunk.after_gap))

    def exchange(self) -> Predictor | None:
        """Return a refit if one is ready, and start the next if there is enough new EEG.

        Raises a `DeviceError` if the process has ended.
        """
        if self._job and not self._job.done():
            return None
        job, self._job = self._job, None
        predictor = job.result() if job else None
        new = self._history.since(self._taken_lsl)
        spans = between_stimuli(new.times, self.stimuli_lsl)
        if sum(span.stop - span.start for span in spans) >= REFIT_EVERY_S * self._sfreq:
            self._taken_lsl = float(new.times[-1])
            self._job = self._courier.submit(self._ask, [new.data[:, s].copy() for s in spans])
        self.stimuli_lsl[:] = [
            t for t in self.stimuli_lsl if t > self._history.newest_lsl - _HISTORY_S
        ]
        return predictor

    def close(self) -> None:
        self._child.process.kill()  # It holds nothing to save, and the thread may be waiting on it.
        self._courier.shutdown()
        self._child.close(_CLOSE_S)

    def _ask(self, question: Refitter | list[Array]) -> Predictor | None:
        try:
            self._child.connection.send(question)
            return self._child.connection.recv()
        except (EOFError, OSError) as error:
            raise DeviceError("The process that refits the predictor has ended.") from error


def _give_way(pid: int | None = None) -> None:
    with contextlib.suppress(OSError, psutil.Error):
        psutil.Process(pid).nice(psutil.IDLE_PRIORITY_CLASS if sys.platform == "win32" else 19)


def _serve() -> None:
    _give_way()  # On Windows, the process that the parent knows may be only a launcher.
    connection = connect_to_parent()
    with contextlib.suppress(EOFError, OSError):
        refitter: Refitter = connection.recv()
        connection.send(None)
        while True:
            refitter.add(*connection.recv())
            connection.send(refitter.refit())


if __name__ == "__main__":
    _serve()
