"""A real PsychoPy window, on a fake of the X server's gamma functions."""

import ctypes
import json
import subprocess
import sys

import numpy as np
import pytest

from phasekit.components.session.screen import Screen
from phasekit.core.errors import DeviceError
from phasekit.hardware.rig import Rig
from phasekit.simulation.lab.display import has_display, start_virtual_display

# The card's fault, PsychoPy's policy on errors, and the virtual machine that it believes it is in.
CASES = {
    "works": ("none", "raise", None),
    "refuses": ("refuses", "raise", None),
    "has no table": ("absent", "raise", None),
    "refuses with a warning": ("refuses", "warn", None),
    "ignores": ("ignores", "raise", None),
    "is never asked": ("none", "raise", "conda"),
}


class Card:
    def __init__(self, fault):
        self.fault, self.table = fault, np.linspace(0, 65535, 256).astype(np.uint16)

    def XF86VidModeGetGammaRampSize(self, display, screen, size):
        size._obj.value = 256
        return self.fault != "absent"

    def XF86VidModeGetGammaRamp(self, display, screen, size, *colours):
        for colour in colours:
            ctypes.memmove(colour.data, self.table.ctypes.data, 512)
        return True

    def XF86VidModeSetGammaRamp(self, display, screen, size, red, green, blue):
        if self.fault == "none":
            ctypes.memmove(self.table.ctypes.data, red.data, 512)
        return self.fault != "refuses"


def attach(fault, policy, machine):
    """Return the luminance of mid-grey on a monitor of gamma 2.2, or the error."""
    from psychopy import visual
    from psychopy.visual.backends import gamma

    gamma.xf86vm, gamma.systemtools.isVM_CI = Card(fault), lambda: machine
    win = visual.Window((64, 64), gammaErrorPolicy=policy, checkTiming=False)
    try:
        Screen(win, Rig(monitor={"width_cm": 50, "distance_cm": 57, "gamma": 2.2}, virtual={}))
        return (gamma.xf86vm.table[128] / 65535) ** 2.2
    except DeviceError as error:
        return str(error)
    finally:
        win.close()


@pytest.mark.live
@pytest.mark.skipif(sys.platform != "linux", reason="the fake is of X11")
def test_a_gamma_table_is_set_or_the_run_stops_with_the_remedy(monkeypatch):
    if not has_display():
        monkeypatch.setenv("DISPLAY", "")
        start_virtual_display(800, 600)
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))
    assert found.pop("works") == pytest.approx(128 / 255, abs=1e-3)
    causes = ["refused", "refused", "another table", "another table", "virtual machine"]
    for message, cause in zip(found.values(), causes, strict=True):
        assert cause in message
        assert "take gamma out of [monitor]" in message


if __name__ == "__main__":
    print(json.dumps({name: attach(*case) for name, case in CASES.items()}))
