"""Write a first rig file from the devices found on this computer, without sending to any."""

import json
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from serial.tools import list_ports

from phasekit.core.errors import InputError
from phasekit.core.signals.header import StreamHeader
from phasekit.hardware.rig import VIRTUAL_RIG
from phasekit.hardware.streams import daq, lsl
from phasekit.hardware.streams.connectors import recognise

_LISTEN_S = 2.0
_HEAD = """\
# This lab's devices. A table that is commented out is a device that the lab does not have.
# Remove the # before each line that applies, then run `phasekit check`. See docs/hardware.md.
"""


def write_first_rig(target: str | None) -> Path:
    """Write `target`, or `rig.toml`. The word `virtual` gives a copy of the virtual lab's rig."""
    virtual = str(target).lower() == "virtual"
    path = Path("rig.toml" if virtual or not target else target)
    if path.exists():
        raise InputError(f"{path} exists already. Move it away, or name a new file with --rig.")
    text = VIRTUAL_RIG.read_text(encoding="utf-8") if virtual else _describe_computer()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    return path


def _describe_computer() -> str:
    parallel = sorted(map(str, Path("/dev").glob("parport*")))
    daqs = daq.find_devices()
    tables = [
        _table(
            "Measure the picture's width, and the distance from the eyes.",
            False,
            "[monitor]",
            "width_cm = 53.0",
            "distance_cm = 57.0",
            "refresh_hz = 60  # a run stops if the screen flips at another rate",
        ),
        _eeg(),
        _table(
            "A parallel port, for the goggles, buttons and trigger codes. " + _found(parallel),
            bool(parallel),
            "[port]",
            f"address = {_quote(parallel[0] if parallel else _usual_parallel_address())}",
            "# sync_pin = 8  # wired into a spare EEG channel, to measure the amplifier's delay",
        ),
        _trigger_box(),
        _table("The goggles' pin on [port].", False, "[led]", "pin = 9"),
        _table(
            "Buttons on the status pins of [port]. Without this, 'response' is the space bar.",
            False,
            "[buttons]",
            "pins = { response = 10 }",
        ),
        _table(
            "A BITSI or one of PsychoPy's button boxes. See docs/button-boxes.md.",
            False,
            "[button_box]",
            'driver = "donders"',
            'address = "COM3"',
            'buttons = { left = "A", right = "B" }',
        ),
        _table(
            "Trigger codes: by value, by duration on one line, or off.",
            True,
            "[markers]",
            'ttl = "value"',
            "pulse_ms = 10",
        ),
        _table(
            "A National Instruments device. Name the inputs that are wired. " + _found(daqs),
            bool(daqs),
            "[daq]",
            f"device = {_quote(daqs[0] if daqs else 'Dev1')}",
            'channels = { photodiode = "ai0", x = "ai1", y = "ai2" }',
        ),
        _table(
            "A light sensor on the screen, wired to: eeg, daq, pin, psychopy or recording.",
            False,
            "[photodiode]",
            'source = "daq"',
            'channel = "photodiode"',
            'corner = "top left"',
        ),
        _table("A force joystick: daq, eeg, lsl or usb.", False, "[joystick]", 'source = "daq"'),
    ]
    return "\n".join([_HEAD, *tables])


def _eeg() -> str:
    streams = [
        info
        for info in lsl.library().resolve_streams(_LISTEN_S)
        if info.nominal_srate() > 0 and not info.source_id().startswith("phasekit-")
    ]
    amplifiers = [info for info in streams if _is_amplifier(info)]
    lines = ['type = "EEG"']
    if amplifiers:
        first = amplifiers[0]
        lines = [f"name = {_quote(first.name())}"]
        if sum(info.name() == first.name() for info in streams) > 1:
            lines.append(f"source_id = {_quote(first.source_id())}")
    return _table(
        "The amplifier's LSL stream. " + _found(list(map(lsl.describe, streams))),
        len(amplifiers) == 1,  # With two, one may belong to the lab next door.
        "[eeg]",
        *lines,
        '# sync_channel = "AUX1"  # the channel that port.sync_pin is wired into',
        '# cap = "biosemi64"  # where the stream names pins; or { Ch1 = "O1", Ch2 = "O2" }',
        '# reference = "average"  # or channels, such as ["M1", "M2"]',
    )


def _is_amplifier(info: Any) -> bool:
    header = StreamHeader.from_xml(ElementTree.fromstring(info.as_xml()))
    return info.type().lower() == "eeg" or recognise(header).match.type is not None


def _trigger_box() -> str:
    ports = list_ports.comports()
    # Any other serial device could be anything, so it is never sent a byte unasked.
    boxes = [port for port in ports if "triggerbox" in str(port.description).lower()]
    address = next((port.device for port in [*boxes, *ports]), "COM3")
    found = _found([f"{port.device} ({port.description})" for port in ports])
    return _table(
        f"A serial trigger box, which then carries the codes. {found}",
        bool(boxes),
        "[trigger_box]",
        f"driver = {_quote('triggerbox' if boxes else 'serial')}",
        f"address = {_quote(address)}",
    )


def _usual_parallel_address() -> str:
    return "0x378" if sys.platform == "win32" else "/dev/parport0"


def _found(names: list[str]) -> str:
    return f"Found: {'; '.join(names)}." if names else "None was found."


def _table(comment: str, active: bool, *lines: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in comment)
    shown = [line if active or line.startswith("#") else f"# {line}" for line in lines]
    return "\n".join([f"## {printable}", *shown, ""])


def _quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")
