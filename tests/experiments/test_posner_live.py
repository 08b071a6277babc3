import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from phasekit.core.design.experiment import Experiment
from phasekit.core.files.tables import read_table
from phasekit.simulation.studies import cohort

# Added to a copy of the experiment: keeps each frame with a target, and all that the card plays.
CAPTURE = """
from phasekit.simulation.lab import sound_card
captured, blocks = {}, []
def capture_frame():
    if gabor.autoDraw:
        frame = np.asarray(win._getFrame(buffer="back"))[..., 0]
        captured.setdefault(f"trial{session.trial.trial}", []).append(frame)
def capture_sound(output, block, time_lsl, fill=sound_card._Output._fill):
    fill(output, block, time_lsl)
    captured["rate"] = output._shape["samplerate"]
    blocks.append(block[:, 0].copy())
session.screen.overlays.append(capture_frame)
sound_card._Output._fill = capture_sound
session.cleanup.callback(
    lambda: np.savez(session.folder.path / "captured.npz", sound=np.concatenate(blocks), **captured)
)
"""
SHORT = {
    "rest_s": 1,
    "block_trials": 4,
    "validity": 0.5,
    "wait_min_s": 0.3,
    "wait_max_s": 0.4,
    "start_contrast": 0.5,
}
WIDTH_CM, DISTANCE_CM, SIZE_PX = 60, 40, (800, 600)
PX_PER_CM = SIZE_PX[0] / WIDTH_CM
PX_PER_DEG = PX_PER_CM * DISTANCE_CM * np.radians(1)


def patch_of(frame, side):
    """Return the inside of a placeholder, from -1 to 1, with y upward."""
    offset_px = PX_PER_CM * DISTANCE_CM * np.tan(np.radians(20))
    x = round(SIZE_PX[0] / 2 + (offset_px if side == "right" else -offset_px))
    y = round(SIZE_PX[1] / 2 + offset_px)
    return (frame[y - 18 : y + 18, x - 18 : x + 18][::-1] - 127.5) / 127.5


def check_frame(frame, row):
    target, other = (patch_of(frame, side) for side in ("left", "right"))
    if row["target_side"] == "right":
        target, other = other, target
    for patch in (target, other):
        assert patch.mean() == pytest.approx(0, abs=0.01)
        for axis in (0, 1):
            drawn = np.flatnonzero(patch.std(axis=axis) > 0.02)
            assert len(drawn) == pytest.approx(3.35 * PX_PER_DEG, abs=1.5)
            assert drawn.mean() == pytest.approx(17.5, abs=1)
    y, x = (np.mgrid[:36, :36] - 17.5) / PX_PER_DEG
    envelope = np.exp(-(x**2 + y**2) / (2 * (3.35 / 6) ** 2))

    def contrast(patch, tilt_deg):
        """Fit a Gabor of 1 cycle a degree whose stripes lean clockwise by this much."""
        across = x * np.cos(np.radians(tilt_deg)) - y * np.sin(np.radians(tilt_deg))
        return 2 * abs(np.sum(patch * envelope * np.exp(2j * np.pi * across))) / np.sum(envelope**2)

    assert contrast(target, row["tilt_deg"]) == pytest.approx(row["contrast"], abs=0.12)
    assert contrast(target, -row["tilt_deg"]) < 0.12 > contrast(other, row["tilt_deg"])


def check_tones(sound, rate, rows):
    loud = np.flatnonzero(sound)
    _wake, *bursts = np.split(loud, np.flatnonzero(np.diff(loud) > 0.05 * rate) + 1)
    for burst, row in zip(bursts, rows, strict=True):
        tone = sound[burst[0] : burst[-1] + 1]
        assert len(tone) / rate == pytest.approx(0.1, abs=0.003)
        assert np.abs(np.fft.rfft(tone, rate)).argmax() == pytest.approx(row["tone_hz"], abs=3)
        ends = np.r_[tone[: rate // 1000], tone[-rate // 1000 :]]
        assert np.abs(ends).max() < 0.3 * np.abs(tone).max()


@pytest.mark.live
def test_the_demo_shows_and_plays_what_it_logs(cli, tmp_path):
    fork = shutil.copytree(Experiment.find("posner").folder, tmp_path / "posner")
    tree = ElementTree.parse(fork / "posner.psyexp")
    code = tree.find(".//CodeComponent[@name='detection_frame']/Param[@name='Begin Experiment']")
    code.set("val", CAPTURE)
    tree.write(fork / "posner.psyexp", encoding="utf-8")
    changes = [f"--set={name}={value}" for name, value in SHORT.items()]
    cli("demo", fork, "--out", tmp_path / "data", "--seed", 1, *changes)

    (run,) = (path.parent for path in (tmp_path / "data").rglob("run.json"))
    rest, *rows = read_table(run / "trials.csv")
    stages = [row["stage"] for row in (rest, *rows)]
    assert stages == ["rest", "practice", *["titration"] * 2, *["main"] * 4]
    captured = np.load(run / "captured.npz")
    for row in rows:
        assert row["cue_lsl"] < row["onset_lsl"] < row["response_lsl"]
        frames = captured[f"trial{row['trial']}"]
        assert len(frames) == 3
        check_frame(frames[0], row)
    check_tones(captured["sound"], int(captured["rate"]), rows)
    results = json.loads((run / "report" / "results.json").read_text())
    assert results["behaviour"]["n_trials"] == 4

    quick = SHORT | {"simulation": {"eeg": False}}
    (simulated,) = cohort.simulate(
        "posner", tmp_path / "s", participants=1, effect=1, preset="demo", overrides=quick
    )
    assert set(read_table(simulated / "trials.csv")[0]) == set(rest)
    live, made = ({e["name"] for e in read_table(f / "events.csv")} for f in (run, simulated))
    assert made <= live
