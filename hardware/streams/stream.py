"""A live stream that a run polls, with its recent past."""

from collections.abc import Callable

from phasekit.core.errors import DeviceError
from phasekit.hardware.rig_tables import StreamChoice
from phasekit.hardware.streams.inlet import Chunk, History, Inlet

HISTORY_S = 20.0
FIRST_SAMPLE_S = 5.0


class Stream:
    """A live stream, with its last 20 s in `history`. `listeners` get each new chunk."""

    def __init__(self, choice: StreamChoice, role: str) -> None:
        self.role = role
        self.choice = choice
        self.listeners: list[Callable[[Chunk], None]] = []
        self._use(self._open(choice))

    def poll(self) -> None:
        for chunk in self.inlet.pull():
            self.history.add(chunk)
            for listener in self.listeners:
                listener(chunk)

    def reconnect(self) -> None:
        inlet = self._open(self.choice.model_copy(update={"timeout_s": 1.0}))
        if (inlet.labels, inlet.sfreq) != (self.inlet.labels, self.inlet.sfreq):
            raise DeviceError(f"The {self.role} stream came back with other channels or rate.")
        self._use(inlet)

    def _open(self, choice: StreamChoice) -> Inlet:
        return Inlet(choice, self.role)

    def _use(self, inlet: Inlet) -> None:
        self.inlet: Inlet = inlet
        self.history = History(len(inlet.labels), inlet.sfreq, HISTORY_S)


def silence(role: str, inlet: Inlet) -> DeviceError:
    return DeviceError(
        f"The {role} stream '{inlet.name}' sends no samples. "
        "Start the acquisition in the device's program."
    )
