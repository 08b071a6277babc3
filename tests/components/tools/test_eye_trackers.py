"""Eye trackers, live and recorded, against streams laid out as their LSL programs lay them out."""

import contextlib
import struct
import threading
import uuid
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.readers.recordings.gaze import in_degrees
from phasekit.analysis.readers.runs.run import Run
from phasekit.components.tools.gaze import open_gaze
from phasekit.core.errors import DeviceError
from phasekit.core.signals.gaze import Display, UnknownGaze, gaze_format
from phasekit.hardware.rig import Rig
from phasekit.hardware.streams import lsl

MONITOR = {"width_cm": 52.0, "distance_cm": 60.0}
SIZE_PX = (1920, 1200)
DISPLAY = Display(52.0, 60.0, SIZE_PX)
PX_PER_CM = 1920 / 52


@dataclass
class Sent:
    channels: dict
    units: dict
    rate: float
    type: str = "Gaze"

    @property
    def data(self):
        return np.array(np.broadcast_arrays(*self.channels.values()), dtype=float)

    def format(self, display=DISPLAY, **settings):
        units = [self.units.get(label, "") for label in self.channels]
        return gaze_format(list(self.channels), units, self.data, display, **settings)


def pixels(deg):
    x_cm, y_cm = 60 * np.tan(np.radians(deg))
    return 960 + x_cm * PX_PER_CM, 600 - y_cm * PX_PER_CM


def eyelink(deg, shut, per_deg=38.7):
    x, y = np.where(shut, -32768, pixels(deg))
    channels = {"leftEyeX": 0, "leftEyeY": 0, "rightEyeX": x, "rightEyeY": y, "leftPupilArea": 0}
    channels |= {"rightPupilArea": 900 * ~shut, "pixelsPerDegreeX": per_deg}
    channels |= {"pixelsPerDegreeY": per_deg, "eyelink_timestamp": 1e6, "LSL_timestamp": 1e3}
    return Sent(channels, {}, 500)


def tobii(deg, shut):
    channels = {}
    for eye, apart in (("left", -0.4), ("right", 0.4)):
        x, y = np.where(shut, np.nan, pixels(deg + np.array([[apart], [0]])))
        channels |= {f"{eye}_x": x / 1920, f"{eye}_y": y / 1200, f"{eye}_pupil": 3.0}
    units = {label: "screencoords" for label in channels if "pupil" not in label}
    return Sent(channels, units, 600, "Eyetracker")


def pupil(deg, shut, mapped_in_3d=True):
    x, y = np.tan(np.radians(np.where(shut, 30, deg)))
    channels = {"confidence": np.where(shut, 0.2, 0.97)}
    channels |= {"norm_pos_x": 0.5 + x / 2, "norm_pos_y": 0.5 + y}
    units = dict.fromkeys(channels, "normalized")
    for axis, mm in zip("xyz", (600 * x, -600 * y, 600), strict=True):
        channels[f"gaze_point_3d_{axis}"] = mm if mapped_in_3d else np.nan
    return Sent(channels, units, 0)


def plain(deg, shut, labels=("x", "y"), unit="degrees"):
    channels = dict(zip(labels, np.where(shut, np.nan, deg), strict=True))
    return Sent(channels, dict.fromkeys(labels, unit), 200)


def eye(times_s):
    """It looks at the centre, blinks from 1 to 1.2 s, and looks right and down from 2 s on."""
    return np.outer([8, -5], times_s >= 2), (times_s >= 1) & (times_s < 1.2)


TIMES = np.arange(600) / 200
TRACKERS = [eyelink, tobii, pupil, plain]


def recorded(folder, sent, stamps, events=(), notes=None):
    """Read the stream back from a run's XDF file."""
    described = "".join(
        f"<channel><label>{label}</label><unit>{sent.units.get(label, '')}</unit></channel>"
        for label in sent.channels
    )
    xml = (
        f"<info><name>tracker</name><type>{sent.type}</type><nominal_srate>{sent.rate}"
        f"</nominal_srate><channel_count>{len(sent.channels)}</channel_count>"
        f"<channel_format>double64</channel_format><desc><channels>{described}</channels></desc></info>"
    )
    rows = [b"\x08" + row.tobytes() for row in np.column_stack([stamps, sent.data.T])]
    chunks = {2: xml.encode(), 3: struct.pack("<BI", 4, len(rows)) + b"".join(rows)}
    body = b"".join(struct.pack("<BIHI", 4, len(c) + 6, tag, 1) + c for tag, c in chunks.items())
    (folder / "recording.xdf").write_bytes(b"XDF:" + body)
    log = pd.DataFrame(list(events), columns=["name", "value"]).assign(part=1)
    info = {
        "rig": {"monitor": MONITOR},
        "notes": {"screen_px": SIZE_PX} if notes is None else notes,
    }
    ((_, recording),) = Run(folder, info, log, log).recordings("Gaze", [])
    return in_degrees(recording, info)


@pytest.mark.parametrize("tracker", TRACKERS)
def test_recorded_gaze_is_in_degrees_at_its_true_times_whatever_rate_is_declared(tracker, tmp_path):
    rng = np.random.default_rng(0)
    times_s = np.cumsum(rng.choice([0.002, 0.004, 0.009], 800))
    times_s = times_s[(times_s < 0.3) | (times_s > 0.6)]
    times_s[[300, 301]] = times_s[[301, 300]]
    gaze, assumed = recorded(tmp_path, tracker(*eye(times_s)), 50 + times_s)
    deg, shut = eye(gaze.times - 50)
    steady = np.abs(gaze.times[:, None] - [51, 51.2, 52]).min(axis=1) > 0.005
    assert gaze.data[:, steady & ~shut] == pytest.approx(deg[:, steady & ~shut], abs=0.01)
    assert np.isnan(gaze.data[:, steady & shut]).all()
    assert np.isnan(gaze.position([50.2, 50.45, 50.7])).tolist() == [False, True, False]
    assert (len(gaze.segments), assumed) == (2, [])


def test_a_logged_clock_offset_moves_the_recording(tmp_path):
    log = [("gaze_clock_offset", -1.7e9 + 50)]
    gaze, _ = recorded(tmp_path, tobii(*eye(TIMES)), 1.7e9 + TIMES, log)
    assert gaze.times[0] == pytest.approx(50, abs=1e-3)


def test_a_run_that_did_not_note_its_screen_still_has_shifts_in_degrees(tmp_path):
    gaze, _ = recorded(tmp_path, eyelink(*eye(TIMES)), TIMES, notes={})
    assert gaze.data[:, -1] - gaze.data[:, 0] == pytest.approx([8, -5], rel=0.02)
    assert "16:9" in recorded(tmp_path, tobii(*eye(TIMES)), TIMES, notes={})[1][0]


def test_an_eyelink_that_is_set_up_for_another_screen_is_not_centred():
    found = eyelink(*eye(TIMES), per_deg=20).format()
    assert not found.centred
    assert "counts 20 pixels a degree, and [monitor] gives 39" in found.assumed[0]


def test_losing_one_eye_or_a_few_samples_is_neither_a_saccade_nor_a_blink():
    sent = tobii(np.zeros((2, 600)), (TIMES > 2) & (TIMES < 2.02))
    sent.channels["left_x"][100:200] = np.nan
    assert sent.format().degrees(sent.data, TIMES) == pytest.approx(np.zeros((2, 600)), abs=1e-6)


@pytest.mark.parametrize(
    ("sent", "display", "cause"),
    [
        (pupil(*eye(TIMES), mapped_in_3d=False), DISPLAY, "scene camera"),
        (tobii(*eye(TIMES)), None, r"no \[monitor\]"),
        (plain(*eye(TIMES), unit="pixels"), Display(52, 60), "size in pixels"),
        (plain(*eye(TIMES), unit="mm"), DISPLAY, "unit of 'x' is 'mm'"),
        (Sent(dict.fromkeys("abc", TIMES), {}, 60), DISPLAY, r"which.*\(a, b, c\)"),
    ],
)
def test_what_cannot_be_known_is_refused(sent, display, cause):
    with pytest.raises(UnknownGaze, match=cause):
        sent.format(display)


def test_the_users_scale_is_used_and_blinks_are_still_found():
    sent = pupil(*eye(TIMES), mapped_in_3d=False)
    x = sent.format(units_per_deg=np.radians(1) / 2).degrees(sent.data, TIMES)[0]
    assert x[-1] - x[0] == pytest.approx(8, rel=0.01)
    assert np.isnan(x[220])


@pytest.fixture
def live():
    """Stream a tracker that looks 8° right and 5° down, and call `open_gaze` on it."""
    with contextlib.ExitStack() as cleanup:

        def start(tracker, *, named=True, clock_s=0.0):
            pylsl, name = lsl.library(), uuid.uuid4().hex
            sent = tracker(*eye(np.array([3.0])))
            info = pylsl.StreamInfo(
                name, sent.type, len(sent.channels), sent.rate, "double64", name
            )
            channels = info.desc().append_child("channels")
            for label in sent.channels:
                channel = channels.append_child("channel").append_child_value("label", label)
                channel.append_child_value("unit", sent.units.get(label, ""))
            outlet, stop = pylsl.StreamOutlet(info), threading.Event()

            def send():
                while not stop.wait(0.005):
                    outlet.push_sample(sent.data[:, 0].tolist(), lsl.now() + clock_s)

            (thread := threading.Thread(target=send)).start()
            cleanup.callback(thread.join)
            cleanup.callback(stop.set)
            choice = {"name": name}
            rig = Rig(
                monitor=MONITOR, gaze=choice if named else None, recorder={"streams": [choice]}
            )
            win = SimpleNamespace(monitor=SimpleNamespace(getSizePix=lambda: SIZE_PX))
            session = SimpleNamespace(rig=rig, screen=SimpleNamespace(win=win), cleanup=cleanup)
            session.warnings, session.on_begin = [], []
            return open_gaze(session), session.warnings

        yield start


@pytest.mark.parametrize(("tracker", "clock_s"), [(eyelink, 0), (tobii, 1.7e9), (pupil, -3)])
def test_live_gaze_is_in_degrees_on_the_lsl_clock(live, tracker, clock_s):
    started_lsl = lsl.now()
    gaze, warnings = live(tracker, clock_s=clock_s)
    times_lsl, deg = gaze.since(started_lsl)
    assert deg[:, -1] == pytest.approx([8, -5], abs=0.01)
    assert started_lsl < times_lsl[-1] <= gaze.newest_lsl < lsl.now() + 0.01
    assert gaze.centred == (tracker is not pupil)
    assert ["off the LSL clock" in warning for warning in warnings] == [True] * bool(clock_s)


def test_live_gaze_with_no_unit_is_not_guessed(live):
    def unitless(deg, shut):
        return plain(deg, shut, unit="")

    gaze, (warning,) = live(unitless, named=False)
    assert gaze is None
    assert "Fixation is not checked" in warning
    with pytest.raises(DeviceError, match=r"declares no unit.*units_per_deg under \[gaze\]"):
        live(unitless)
