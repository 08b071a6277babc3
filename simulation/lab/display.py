"""Start a virtual display (Xvfb) on a computer that has no screen."""

import os
import shutil
import subprocess
import sys

from phasekit.core.errors import DeviceError

_held_open: list[object] = []


def has_display() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def start_virtual_display(width_px: int, height_px: int) -> None:
    """Start Xvfb and set `DISPLAY`. The server ends when this process does, however it ends."""
    if not shutil.which("Xvfb"):
        raise DeviceError("There is no display, and no Xvfb to make one: sudo apt install xvfb")
    from Xlib.display import Display

    options = f"-displayfd 1 -screen 0 {width_px}x{height_px}x24 -nolisten tcp -terminate"
    server = subprocess.Popen(
        ["Xvfb", *options.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )
    assert server.stdout is not None
    if not (number := server.stdout.readline().decode().strip()):
        raise DeviceError("Xvfb did not start. Run `Xvfb :99` to see why.")
    os.environ["DISPLAY"] = f":{number}"
    # With -terminate, Xvfb lives as long as it has a client.
    _held_open.extend([server, Display(f":{number}")])
