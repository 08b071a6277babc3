"""Connect to the live EEG, and collect resting recordings from it."""

from collections.abc import Sequence

import numpy as np

from phasekit.components.base.runtime import Runtime, as_names
from phasekit.components.eeg_stream.rest import Rest
from phasekit.components.session.session import Session
from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.signals.channels import find_channels
from phasekit.hardware.devices import Stream
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.inlet import Chunk

MAX_REST_S = 3600


class EEGStream(Runtime):
    """Use the rig's EEG stream, and collect resting EEG for calibration.

    All channels are recorded to the XDF file for the whole run. `examples/eeg_stream.py` is a
    complete script.

    Parameters
    ----------
    session : Session
        The open session.
    required : bool
        If True, a rig file with no `[eeg]` table raises `DeviceError`. If False, the experiment
        runs without EEG on such a rig.
    channels : sequence of str, optional
        The channels that a rest keeps for calibration. The default is all of them.

    Attributes
    ----------
    stream : Stream or None
        The live stream, or None on a rig without EEG. `stream.inlet` has its `labels` and `sfreq`,
        and `stream.history` holds its last 20 s.
    rest : Rest or None
        The latest rest.
    """

    def __init__(
        self, session: Session, *, required: bool = True, channels: Sequence[str] | None = None
    ) -> None:
        super().__init__(session)
        self.stream: Stream | None = session.devices.streams.get("eeg")
        self.rest: Rest | None = None
        self._chunks: list[Array] | None = None
        self._collected_s = self._rest_s = 0.0
        if self.stream is None:
            if required:
                raise DeviceError("This experiment needs EEG. Add an [eeg] table to the rig file.")
            return
        labels = self.stream.inlet.labels
        found = find_channels(labels, as_names(channels))[0] if channels else range(len(labels))
        self._channels = list(dict.fromkeys(found))
        self.stream.listeners.append(self._collect)

    @property
    def progress(self) -> str:
        """How far the rest has come, for the experimenter. It changes only every few seconds."""
        if self.stream and self.stream.inlet.stalled:
            return "Paused: the EEG stream has stopped. The rest goes on when it is back."
        return f"{self._collected_s // 5 * 5:.0f} of {self._rest_s:.0f} s"

    def start(self, rest_s: float | None = None) -> None:
        """Start collecting a rest. If the stream is lost, the rest lasts that much longer.

        Parameters
        ----------
        rest_s : float, optional
            How much EEG to collect, in seconds, up to 3600. With None or 0, nothing is collected.
        """
        if not rest_s:
            return
        if not 0 < rest_s <= MAX_REST_S:
            raise InputError(f"A rest can last up to {MAX_REST_S} s, not {rest_s}.")
        self.session.poll()
        self._chunks, self._collected_s, self._rest_s = [], 0.0, rest_s
        self.onset_lsl = self.session.events.send("rest_start")

    def poll(self) -> bool:
        """Check on the rest. Call this on each frame.

        Returns
        -------
        bool
            True once the rest is complete, and if none was started.
        """
        if self._chunks is not None and self.onset_lsl is not None:
            if self.stream is None:
                self._collected_s = lsl.now() - self.onset_lsl
            elif self.stream.inlet.lost:
                self.session.pause_while_faulty()
            if self._collected_s >= self._rest_s:
                self.stop()
        return self._chunks is None

    def stop(self) -> None:
        """End the rest now, and save it in the run folder."""
        if self._chunks is None:
            return
        chunks, self._chunks = self._chunks, None
        self._save_times(self.session.events.send("rest_end"))
        if self.stream and chunks:
            inlet = self.stream.inlet
            labels = [inlet.labels[i] for i in self._channels]
            self.rest = Rest(np.concatenate(chunks, axis=1), inlet.sfreq, labels)
            self.rest.save(self.session.folder.path)

    def record_rest(self, rest_s: float, message: str = "Rest") -> Rest | None:
        """Collect a rest, and wait until it is complete.

        Parameters
        ----------
        rest_s : float
            How much EEG to collect, in seconds.
        message : str
            The text that is shown meanwhile, if there is a window.

        Returns
        -------
        Rest or None
            Its `data_uv` has the shape (n_channels, n_times), in microvolts, and it has `sfreq` and
            `labels`. None on a rig without EEG.
        """
        self.start(rest_s)
        while not self.poll():
            if self.session.screen:
                self.session.screen.show(f"{message}\n\n{self.progress}")
            else:
                self.session.wait(0.02)
        return self.rest

    def _save_times(self, end_lsl: float) -> None:
        if self.session.trial and self.session.trial.stage == "rest":
            self.save(onset_lsl=self.onset_lsl, rest_end_lsl=end_lsl)

    def _collect(self, chunk: Chunk) -> None:
        if self._chunks is not None and self.stream:
            if chunk.after_gap:
                self._chunks.append(np.full((len(self._channels), 1), np.nan, dtype=np.float32))
            self._chunks.append(chunk.data[self._channels].astype(np.float32))
            self._collected_s += len(chunk.times) / self.stream.inlet.sfreq
