"""Watch an XDF file while it is recorded, and check at the end that it is complete."""

from collections import Counter
from pathlib import Path

from phasekit.core.errors import InputError
from phasekit.core.files.xdf import XdfIndex
from phasekit.hardware.streams import lsl

# The run and the recorder each get a stream in chunks, and do not start at the same instant.
_SLACK_S = 1.0


class RecordingWatch:
    """One XDF file, and what the run knows that it should hold.

    Parameters
    ----------
    roles
        For the LSL uid of each recorded stream, its name in messages, such as "eeg".
    marker_uid
        Which of them is the run's own marker stream.
    """

    def __init__(self, path: Path, roles: dict[str, str], marker_uid: str) -> None:
        self.path = path
        self._roles = roles
        self._marker_uid = marker_uid
        self._counts = Counter[str]()
        self._began_lsl = lsl.now()
        self._lasted_s: float | None = None
        self._size, self._grown_lsl = 0, lsl.now()
        self._n_growths = 0

    def count(self, uid: str, n_samples: int) -> None:
        """Note samples that the run itself has received or sent."""
        if self._lasted_s is None:
            self._counts[uid] += n_samples

    def close(self) -> None:
        """Stop counting: nothing more is expected in this file."""
        if self._lasted_s is None:
            self._lasted_s = lsl.now() - self._began_lsl

    def is_growing(self) -> bool:
        """Return whether the file has grown twice. The first time may be its headers alone."""
        self.idle_s()
        return self._n_growths >= 2

    def idle_s(self) -> float:
        """Return how long ago the file was last seen to grow."""
        size = self.path.stat().st_size if self.path.exists() else 0
        if size > self._size:
            self._size, self._grown_lsl = size, lsl.now()
            self._n_growths += 1
        return lsl.now() - self._grown_lsl

    def excuse(self) -> None:
        """Restart `idle_s`, because a stream has stopped and the file could not grow."""
        self._grown_lsl = lsl.now()

    def faults(self) -> list[str]:
        """Return a sentence for each thing that the closed file lacks."""
        name = self.path.name
        try:
            with self.path.open("rb") as file:
                index = XdfIndex(file, self.path)
        except OSError as error:
            return [f"{name} cannot be read: {error.strerror}."]
        except InputError:
            return [f"{name} holds no recording."]
        faults = list(index.warnings)
        streams = {stream.uid: stream for stream in index.streams}
        # What the amplifier never sent, the run missed too. Its rate may be a little off.
        least_eeg_s = 0.95 * (self._lasted_s or 0) - 5
        for uid, role in self._roles.items():
            stream, expected = streams.get(uid), self._counts[uid]
            if stream is None:
                faults.append(f"{name} lacks the {role} stream.")
            elif stream.sfreq and not stream.n_samples:
                faults.append(f"{name} holds no sample of the {role} stream.")
            elif stream.n_samples < expected - _SLACK_S * stream.sfreq:
                if uid == self._marker_uid:
                    held = f"{stream.n_samples} of the {expected} markers. events.csv has them all"
                else:
                    held = (
                        f"{stream.n_samples / stream.sfreq:.0f} s of the "
                        f"{expected / stream.sfreq:.0f} s that the {role} stream sent"
                    )
                faults.append(f"{name} holds only {held}.")
            elif role == "eeg" and stream.n_samples < least_eeg_s * stream.sfreq:
                faults.append(
                    f"{name} holds only {stream.n_samples / stream.sfreq:.0f} s of EEG from "
                    f"{self._lasted_s:.0f} s of the run. The amplifier stopped, or fell behind."
                )
        return faults
