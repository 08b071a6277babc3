"""A real window in the virtual lab. The scenes run in a process of their own, with its display."""

import contextlib
import gc
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from phasekit.components import Button, Photodiode, Session
from phasekit.components.session import sound as sounds
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.files.tables import read_table
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.display import has_display, start_virtual_display

pytestmark = pytest.mark.live
LAB = """
virtual = { light_lag_ms = 18.6, light_jitter_ms = 5.3, flicker_hz = 170 }
monitor = { width_cm = 30, distance_cm = 57.3 }
recorder = { enabled = false, min_free_gb = 0 }
"""
DAQ = """
daq = { driver = "virtual", channels = { pd = "ai0" } }
photodiode = { source = "daq", channel = "pd" }
"""
SOURCES = {
    "eeg": 'eeg = {}\nphotodiode = { source = "eeg", channel = "PD" }',
    "pin": 'port = { driver = "virtual", address = "" }\nphotodiode = { source = "pin", pin = 12 }',
    "psychopy": """photodiode = { source = "psychopy", corner = "bottom left", options = \
{ units = "pix", pos = [-140, -140], size = [4, 4] }, device = \
"psychopy.hardware.lightsensor.ScreenBufferSampler" }""",
}


@contextlib.contextmanager
def lab(tables):
    from psychopy import visual

    Path("rig.toml").write_text(LAB + tables)
    with Session("scene", participant="1", rig="rig.toml", seed=1) as session:
        win = visual.Window((300, 300), units="deg", checkTiming=False)
        session.attach(win)
        yield session, win, visual.Rect(win, size=4, fillColor="white", lineColor=None)
    win.close()


def show(session, n_frames, *stimuli):
    """Return when the first of these frames truly lit up."""
    lights_lsl = []
    for _ in range(n_frames):
        for stimulus in stimuli:
            stimulus.draw()
        session.screen.win.flip()
        lights_lsl.append(session.lab.light_lsl(session.screen.flip_lsl))
    return lights_lsl[0]


def save(session, **columns):
    session.save_trial(**columns)
    return read_table(session.folder.path / "trials.csv")[-1]


def scene_pixels(session, win, square, photodiode):
    from psychopy import visual

    frames = []
    session.screen.overlays.append(lambda: frames.append(np.array(win._getFrame(buffer="back"))))
    cover = visual.Rect(win, size=100, fillColor=0.2)
    photodiode.start(square)
    cover.autoDraw = True
    for drawn in (False, True, True, False):
        square.autoDraw = drawn
        win.flip()
    cover.autoDraw = False
    session.screen.overlays.pop()
    session.save_trial()
    return {
        "patch": [np.unique(frame[:20, :20]).tolist() for frame in frames],
        "beside": int(frames[1][10, 21, 0]),
        "square_px": int((frames[1][150, :, 0] == 255).sum()),
    }


def scene_unseen(session, square, photodiode):
    monitor, button = session.lab.monitor, Button(session)
    place, monitor.sensor_px = monitor.sensor_px, None
    photodiode.start(square)
    button.start(time_from=photodiode, timeout_s=5)
    session.lab.press("response", show(session, 3, square) + 0.25)
    while not button.poll():
        show(session, 1)
    fallen_off = save(session)
    monitor.sensor_px = place
    photodiode.start(square)
    show(session, 2)
    return [fallen_off, save(session)]


def scene_memory(session, square, photodiode):
    """Count the objects that more trials leave behind, and the times that a message is laid out."""
    counts, layouts = [], []
    for _ in range(2):
        for _ in range(15):
            photodiode.start(square)
            show(session, 2, square)
            session.save_trial()
        gc.collect()
        counts.append(len(gc.get_objects()))
    session.screen.show("Paused")
    session.screen._message._setTextShaders = layouts.append
    for _ in range(5):
        session.screen.show("Paused")
    return {"objects_a_trial": (counts[1] - counts[0]) / 15, "layouts": len(layouts)}


def scene_sound(session, tone):
    lags_s = []
    for _ in range(3):
        sounds.play_at(tone, planned_lsl := lsl.now() + 0.25)
        session.wait(10, until=lambda: tone.isFinished)
        times, loudness = session.lab.line("sound").steps()
        onsets_lsl = times[1:][(loudness[:-1] == 0) & (loudness[1:] > 0)]
        lags_s.append(onsets_lsl[-1] - planned_lsl)
    return lags_s


def play_scenes():
    from psychopy.sound import Sound

    seen = {"planted": [], "adjoining": []}
    with lab(DAQ) as (session, win, square):
        photodiode, second = Photodiode(session), Photodiode(session, prefix="next_")
        with pytest.raises(InputError, match="one sensor"):
            Photodiode(session, corner="top right")
        tone = Sound(440, secs=0.05, stereo=True)
        session.begin()
        for n_frames in [1, 6] * 8:
            photodiode.start(square)
            show(session, 8)
            seen["planted"].append(save(session, true_lsl=show(session, n_frames, square)))
        for _ in range(3):
            photodiode.start(square)
            show(session, 8)
            true_lsl = show(session, 4, square)
            second.start()
            seen["adjoining"].append(save(session, true_lsl=true_lsl, next_lsl=show(session, 4)))
        seen["pixels"] = scene_pixels(session, win, square, photodiode)
        seen["unseen"] = scene_unseen(session, square, photodiode)
        seen["memory"] = scene_memory(session, square, photodiode)
        seen["sound"], seen["notes"] = scene_sound(session, tone), session.folder.info["notes"]
    for source, tables in (SOURCES | {"none": ""}).items():
        with lab(tables) as (session, win, square):
            # Xvfb's front buffer cannot be read, so PsychoPy's sampler is handed the lab's pixel.
            win._getPixels = lambda lab=session.lab, **_: np.array([255 * lab.monitor._drawn])
            photodiode, seen[source] = Photodiode(session), []
            for _ in range(3):
                photodiode.start(square)
                show(session, 8)
                seen[source].append(save(session, true_lsl=show(session, 6, square)))
            seen[f"{source} warnings"] = session.warnings
    with lab(SOURCES["psychopy"].replace("bottom", "top")) as (session, _, _):
        with pytest.raises(DeviceError) as error:
            Photodiode(session)
        seen["blind"] = str(error.value)
    return seen


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    done = subprocess.run([sys.executable, __file__], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "seen.json").read_text())


def errors_s(rows, column="light_lsl", truth="true_lsl"):
    return np.array([abs((row[column] or np.inf) - row[truth]) for row in rows])


def test_light_and_sound_in_the_virtual_lab(seen):
    """One test, since each worker of a parallel run would play the scenes again."""
    # A planted lag is recovered under flicker. A stalled computer may spoil a trial or two.
    assert np.sort(errors_s(seen["planted"]))[-3] < 0.001
    assert np.std([row["light_lag_s"] for row in seen["planted"] if row["light_lsl"]]) > 0.002
    assert min(row["light_duration_s"] or 1 for row in seen["planted"][1::2]) > 0.09
    assert seen["notes"]["photodiode"]["flicker_hz"] == pytest.approx(170, abs=5)
    assert np.median(errors_s(seen["adjoining"])) < 0.001
    assert np.median(errors_s(seen["adjoining"], "next_light_lsl", "next_lsl")) < 0.005

    # A 2 cm patch lies on top, on the stimulus's frames only; 4° at 57.3 cm is 4 cm.
    assert seen["pixels"] == {"patch": [[0], [255], [255], [0]], "beside": 153, "square_px": 40}

    fallen_off, never_drawn = seen["unseen"]
    assert fallen_off["light_lsl"] is never_drawn["light_lsl"] is None
    assert fallen_off["button"] == "response"
    assert "does not see the patch at the top left" in seen["blind"]
    assert [row["light_lsl"] for row in seen["none"]] == [None] * 3
    assert "no [photodiode]" in seen["none warnings"][0]
    assert np.median(errors_s(seen["eeg"])) < 0.002
    assert errors_s(seen["pin"]).min() < 0.02
    assert errors_s(seen["psychopy"]).min() < 0.06  # It reads the picture, which has no lag.

    assert seen["memory"]["objects_a_trial"] < 15
    assert seen["memory"]["layouts"] == 0

    # The card lags by 5 ms, and starts sounds in blocks of 3 ms.
    assert 0.004 < np.median(seen["sound"]) < 0.012
    assert seen["notes"]["sound_backend"] == "virtual"


if __name__ == "__main__":
    if not has_display():
        start_virtual_display(800, 600)
    Path("seen.json").write_text(json.dumps(play_scenes()))
