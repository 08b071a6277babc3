import subprocess
import sys

import numpy as np
import pytest

# In a process of its own, which has a window and a screen to itself.
SCRIPT = """
import sys
from types import SimpleNamespace

import numpy as np

from phasekit.simulation.lab.display import has_display, start_virtual_display

if not has_display():
    start_virtual_display(400, 400)
from psychopy import visual
from pyglet import gl

from phasekit.components import dither

win = visual.Window((400, 400), color=[1 / 255] * 3, units="pix", useFBO=True, checkTiming=False)
win.depthTest = False  # PsychoPy leaves it on until text is drawn, and the flip then shows nothing.
grating = visual.GratingStim(win, size=256, sf=1 / 64, texRes=256)
rig = SimpleNamespace(monitor=None)
session = SimpleNamespace(rig=rig, warnings=[], launch=SimpleNamespace(seed=0))
frames = []


def keep_frame(*_):
    pixels = np.empty((400, 400), dtype=np.uint8)
    gl.glReadBuffer(gl.GL_BACK)
    gl.glReadPixels(0, 0, 400, 400, gl.GL_GREEN, gl.GL_UNSIGNED_BYTE, pixels.ctypes.data)
    frames.append(pixels[72:328, 72:328])


win.backend.swapBuffers = keep_frame
for _ in range(2):
    for contrast in 0.003 * 10 ** (0.6 * np.arange(6) / 20):
        grating.contrast = contrast
        grating.draw()
        win.flip()
    dither(session, grating)
assert "no gamma" in session.warnings[0]
np.save(sys.argv[1], frames[:12])
"""


@pytest.mark.live
def test_steps_far_under_one_grey_level_reach_the_screen(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / "frames.npy"], check=True)
    profiles = np.load(tmp_path / "frames.npy").mean(axis=1)
    plain, dithered = (np.abs(np.fft.rfft(profiles)[:, 4]) / 128 / 127.5).reshape(2, 6)
    wanted = 0.003 * 10 ** (0.6 * np.arange(6) / 20)
    assert np.abs(20 * np.log10(dithered / wanted)).max() < 0.25
    assert np.abs(plain / wanted - 1).max() > 0.5
    assert profiles[6:].mean() == pytest.approx(127.5, abs=0.1)  # A grating swings about mid-grey.
