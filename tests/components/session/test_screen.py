"""Frames, on a stand-in window whose flips come at given intervals."""

import itertools
from types import SimpleNamespace

import pytest

from phasekit.components.session.screen import Screen
from phasekit.core.errors import DeviceError, InputError
from phasekit.hardware.rig import Rig


class Window:
    size, _isFullScr, _startOfFlip = (1920, 1080), True, None

    def __init__(self, *intervals_s):
        self.intervals_s, self._frameTimes = itertools.cycle(intervals_s), [0.0]
        self.monitor = SimpleNamespace(setWidth=id, setDistance=id, setSizePix=id)

    def flip(self):
        self._frameTimes.append(self._frameTimes[-1] + next(self.intervals_s))


@pytest.fixture(autouse=True)
def _one_clock(monkeypatch):
    monkeypatch.setattr("phasekit.components.session.screen.to_lsl", float)


def rig(**monitor):
    return Rig(monitor={"width_cm": 48, "distance_cm": 57} | monitor)


def test_times_become_whole_frames_at_the_measured_rate():
    screen = Screen(Window(*[1 / 119.88] * 40, 2 / 119.88), rig(refresh_hz=120))
    assert screen.refresh_hz == pytest.approx(119.88)
    assert [screen.frames(ms) for ms in (0, 1, 33, 100, 10_000)] == [0, 1, 4, 12, 1199]
    assert screen.warnings == []


def test_a_duration_that_the_monitor_cannot_make_is_reported():
    screen = Screen(Window(1 / 60), rig())
    screen.check_durations(cue_ms=200, gabor_ms=10, wait_ms=1510)
    (warning,) = screen.warnings
    assert "gabor_ms is 10 ms" in warning
    assert "16.7 ms" in warning


def test_dropped_frames_are_counted_for_each_trial():
    screen = Screen(win := Window(1 / 60), rig())
    counts = []
    for frames in ([1, 1.2, 0.8], [1, 2, 1, 4], [30, 1]):  # The wait between trials is no drop.
        screen.begin_trial()
        win.intervals_s = (n / 60 for n in frames)
        for _ in frames:
            win.flip()
        counts.append(screen.dropped_frames)
    assert counts == [0, 4, 0]


def test_a_screen_at_another_rate_than_the_rigs_stops_the_run():
    with pytest.raises(DeviceError, match=r"60\.0 Hz, but the rig file says 144"):
        Screen(Window(1 / 60), rig(refresh_hz=144))


@pytest.mark.parametrize("intervals_s", [(0.004, 0.009, 0.006), (0.0008,)], ids=["uneven", "fast"])
def test_a_screen_without_vertical_sync_is_reported(intervals_s):
    assert "vertical sync" in Screen(Window(*intervals_s), rig()).warnings[0]


def test_sizes_come_from_the_rigs_monitor():
    assert Screen(Window(1 / 60), rig()).size_cm() == (48, 27, 57)
    with pytest.raises(InputError, match=r"\[monitor\]"):
        Screen(Window(1 / 60), Rig()).size_cm()
