"""Lab Streaming Layer: loading it, its clock, finding streams, and the marker outlet."""

import functools
import os
import sys
import time
import uuid
from pathlib import Path
from typing import Any

from phasekit.core.errors import DeviceError
from phasekit.hardware.rig_tables import StreamChoice

LOOPBACK_CONFIG = Path(__file__).parents[1] / "lsl_loopback.cfg"
FIREWALL_HINT = "A firewall is the usual cause: allow this program on ports 16571–16604."
# A second stream that matches may answer a little after the first. Our own source ids are unique.
_SETTLE_S = 0.6
_CONNECT_S = 5.0

_GET_LIBLSL = {
    "win32": "pip install --force-reinstall pylsl, and the Microsoft Visual C++ Redistributable",
    "darwin": "brew install labstreaminglayer/tap/lsl",
}


def stay_on_this_computer() -> None:
    """Keep LSL off the network, here and in child processes. Call before any other LSL call."""
    os.environ["LSLAPICFG"] = str(LOOPBACK_CONFIG)
    library.cache_clear()


@functools.cache
def library() -> Any:
    """Import pylsl, or say how to get the C library under it."""
    try:
        import pylsl
    except (RuntimeError, OSError) as error:
        remedy = _GET_LIBLSL.get(sys.platform, "pip install --force-reinstall pylsl")
        raise DeviceError(
            f"pylsl cannot load liblsl. Get it with: {remedy}. Or set PYLSL_LIB to its path."
        ) from error
    # On Windows, liblsl cannot open a path with a letter outside the code page.
    config = os.environ.get("LSLAPICFG", "")
    if sys.platform == "win32" and not config.isascii() and Path(config).is_file():
        pylsl.set_config_content(Path(config).read_text("utf-8-sig", errors="replace"))
    return pylsl


def now() -> float:
    """Return the time on the LSL clock, in seconds."""
    return library().local_clock()


def wait_until(deadline_lsl: float, spin_s: float = 0.002) -> None:
    """Sleep until just before the deadline, then spin: sleep alone wakes too late."""
    clock = library().local_clock
    if (rest_s := deadline_lsl - clock() - spin_s) > 0:
        time.sleep(rest_s)
    while clock() < deadline_lsl:
        pass


def matches(info: Any, choice: StreamChoice) -> bool:
    """Whether a stream matches. This is done in Python, to keep user text out of LSL queries."""
    return all(getattr(info, key)().lower() == text.lower() for key, text in _wanted(choice))


def _wanted(choice: StreamChoice) -> list[tuple[str, str]]:
    fields = {"type", "name", "source_id", "hostname"}
    return list(choice.model_dump(include=fields, exclude_none=True).items())


def describe(info: Any) -> str:
    return (
        f"'{info.name()}' (type {info.type()}, {info.channel_count()} channels, "
        f"source_id '{info.source_id()}', on {info.hostname()})"
    )


def find_stream(choice: StreamChoice, role: str) -> Any:
    """Return the one stream that matches. `role` is its table in the rig file, for messages."""
    resolver = library().ContinuousResolver()
    deadline, found_at = now() + choice.timeout_s, None
    settle_s = 0 if (choice.source_id or "").startswith("phasekit-") else _SETTLE_S
    while now() < (deadline if found_at is None else found_at + settle_s):
        time.sleep(0.02)
        if found_at is None and any(matches(info, choice) for info in resolver.results()):
            found_at = now()
    seen = resolver.results()
    found = [info for info in seen if matches(info, choice)]
    if len(found) == 1:
        return found[0]
    if found:
        raise DeviceError(
            f"{len(found)} LSL streams match [{role}]: {'; '.join(map(describe, found))}. "
            f"Close all but one, or give its name, source_id or hostname in the rig file."
        )
    asked = ", ".join(f"{key} '{text}'" for key, text in _wanted(choice))
    others = f"Found: {'; '.join(map(describe, seen))}." if seen else "None was found at all."
    raise DeviceError(
        f"No LSL stream matches [{role}] ({asked}). {others} Start the device's LSL program. "
        f"If it runs on another computer: {FIREWALL_HINT}"
    )


def connect(inlet: Any, found: Any) -> tuple[Any, float]:
    """Open the inlet of a stream that was found. Returns its full info and its clock's offset."""
    errors = library().util
    try:
        info, offset_s = inlet.info(_CONNECT_S), inlet.time_correction(_CONNECT_S)
        inlet.open_stream(_CONNECT_S)
    except (errors.TimeoutError, errors.LostError) as error:
        raise DeviceError(f"Found {describe(found)} but cannot connect. {FIREWALL_HINT}") from error
    return info, offset_s


class MarkerOutlet:
    """An irregular stream of text markers, with a source id that no other stream has."""

    def __init__(self, name: str, *, simulated: bool = False) -> None:
        lsl = library()
        source_id = f"phasekit-markers-{uuid.uuid4().hex}"
        info = lsl.StreamInfo(name, "Markers", 1, lsl.IRREGULAR_RATE, "string", source_id)
        if simulated:
            info.desc().append_child_value("simulated", "true")
        self._outlet = lsl.StreamOutlet(info)
        self.uid: str = self._outlet.get_info().uid()

    def push(self, text: str, time_lsl: float) -> None:
        self._outlet.push_sample([text], time_lsl)

    def is_heard(self, timeout_s: float = 0.0) -> bool:
        """Return whether any program receives the markers."""
        return self._outlet.have_consumers() or self._outlet.wait_for_consumers(timeout_s)
