"""The real .psyexp on the virtual rig, with a few lines added that save its frames."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import optimize

from phasekit.analysis import pipeline
from phasekit.core.design.experiment import Experiment

WIDTH_CM, DISTANCE_CM, WIDTH_PX, HEIGHT_PX = 12, 40, 800, 600
PX_PER_DEG = np.radians(DISTANCE_CM) * WIDTH_PX / WIDTH_CM
CAPTURE = """
if frameN in (10, 25, n_before - 1, n_before):
    def save_and_swap(*args, swap=win.backend.swapBuffers):
        win._getFrame(buffer="back").save(_thisDir + f"/frame-{trial.trial}-{frameN}.png")
        win.backend.swapBuffers = swap
        swap(*args)
    win.backend.swapBuffers = save_and_swap
"""


def picture(path):
    """Return luminance from -1 to 1, and each pixel's place in degrees, with y upward."""
    image = np.asarray(Image.open(path).convert("L")) / 127.5 - 1
    rows, columns = np.indices(image.shape) + 0.5
    return image, (columns - WIDTH_PX / 2) / PX_PER_DEG, (HEIGHT_PX / 2 - rows) / PX_PER_DEG


def fit_grating(path, centre_deg):
    """Return the stripes' tilt (clockwise from upright), cycles a degree, phase and diameter."""
    image, x, y = picture(path)
    x, y = x - centre_deg[0], y - centre_deg[1]
    inside = tuple(axis[::7] for axis in np.nonzero(np.hypot(x, y) < 1.5))

    def wave(k):
        angle = 2 * np.pi * (k[0] * x[inside] + k[1] * y[inside])
        design = np.c_[np.cos(angle), np.sin(angle)]
        fit = np.linalg.lstsq(design, image[inside])[0]
        return np.mean((design @ fit - image[inside]) ** 2), np.arctan2(fit[1], fit[0])

    starts = [(kx, ky) for kx in np.arange(-2, 2, 0.25) for ky in np.arange(0.25, 2, 0.25)]
    start = min(starts, key=lambda k: wave(k)[0])
    k = optimize.minimize(lambda k: wave(k)[0], start, method="Nelder-Mead").x
    assert wave(k)[0] < 0.01
    radius = np.hypot(x, y)
    diameter = 2 * radius[(radius < 2.5) & (image > -0.5)].max()
    return -np.degrees(np.arctan2(k[1], k[0])) % 180, np.hypot(*k), wave(k)[1], diameter


@pytest.mark.live
def test_the_experiment_shows_what_it_logs_and_is_analysed(cli, tmp_path):
    fork = tmp_path / "gratings"
    shutil.copytree(Experiment.find("gratings").folder, fork, ignore=shutil.ignore_patterns("data"))
    tree = ElementTree.parse(fork / "gratings.psyexp")
    code = tree.find(".//CodeComponent[@name='stimulus_timing']/Param[@name='Each Frame']")
    code.set("val", code.get("val") + CAPTURE)
    tree.write(fork / "gratings.psyexp", encoding="utf-8")
    changes = [
        "trials_per_block=1",
        "fixation_s=0.2",
        "cue_s=0.2",
        "duration_shares=[0, 1, 0]",
        f"rig.monitor.width_cm={WIDTH_CM}",
    ]
    options = [
        "--participant",
        "a",
        "--rig",
        "virtual",
        "--preset",
        "demo",
        "--out",
        tmp_path / "d",
    ]
    cli("run", fork, *options, *(word for change in changes for word in ("--set", change)))

    (person,) = pipeline.find_participants(tmp_path / "d")
    trials, events = person.trials, person.events
    assert trials.block.tolist() == [1, 2]
    assert (events.name == "break").sum() == 1
    assert person.recording("Gaze").labels == ["x", "y"]
    for trial in trials.itertuples():
        codes = events[events.trial == trial.trial].code.dropna().tolist()
        assert codes == [1, trial.cue_code, trial.gratings_code, trial.rotation_code, 6]
        if pd.notna(trial.rt_s):
            assert trial.rt_s == pytest.approx(trial.response_lsl - trial.rotation_lsl)
        frames = {n: fork / f"frame-{trial.trial}-{n}.png" for n in (10, 25, 59, 60)}
        for side, x_deg in (("left", -3.5), ("right", 3.5)):
            early, later, before, after = (fit_grating(f, (x_deg, -3.5)) for f in frames.values())
            assert early[0] == pytest.approx(getattr(trial, f"{side}_ori_deg"), abs=0.2)
            assert early[1] == pytest.approx(1.33, abs=0.01)
            assert early[3] == pytest.approx(3.2, abs=0.1)
            # The fitted wave points upward, so a quarter of a second moves it up by 90°.
            assert np.degrees(later[2] - early[2]) % 360 == pytest.approx(90, abs=3)
            assert before[0] == pytest.approx(early[0], abs=0.1)
            turn_deg = getattr(trial, f"{side}_turn_deg")
            assert after[0] - before[0] == pytest.approx(turn_deg, abs=0.2)
        image, x, y = picture(frames[10])
        cross = (image > 0) & (np.hypot(x, y) < 2)
        assert (np.ptp(x[cross]), np.ptp(y[cross])) == pytest.approx((1.8, 1.8), abs=0.06)
        assert (x[cross].mean() > 0) == (trial.cue_side == "right")

    pipeline.analyze(tmp_path / "d", tmp_path / "report")
    results = json.loads((tmp_path / "report" / "results.json").read_text())
    assert results["behaviour"]["n_trials"] == 2
