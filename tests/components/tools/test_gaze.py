import uuid
from types import SimpleNamespace

import pytest

from phasekit.components.tools import gaze
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Recorder, StreamChoice
from phasekit.hardware.streams import lsl


@pytest.fixture
def record(monkeypatch):
    """Run `record_gaze` on a network that holds trackers of these names."""

    def run(names, streams=()):
        pylsl = lsl.library()
        infos = [pylsl.StreamInfo(name, "gaze", 2, source_id=uuid.uuid4().hex) for name in names]
        infos.append(pylsl.StreamInfo("amplifier", "EEG", source_id="amplifier"))
        monkeypatch.setattr(pylsl, "resolve_streams", lambda wait_s: infos)
        rig = Rig(recorder=Recorder(streams=list(streams)))
        session = SimpleNamespace(rig=rig, devices=SimpleNamespace(rig=rig), warnings=[])
        gaze.record_gaze(session)
        return [stream.name for stream in session.devices.rig.recorder.streams], session.warnings

    return run


def test_no_tracker_is_no_fault(record):
    assert record([]) == ([], [])


def test_one_tracker_is_recorded_and_shown(record):
    recorded, (warning,) = record(["booth 1"])
    assert recorded == ["booth 1"]
    assert "recorded from 'booth 1'" in warning


def test_of_two_trackers_only_the_rigs_own_is_recorded(record):
    recorded, (warning,) = record(["booth 1", "booth 2"])
    assert recorded == []
    assert "there are several" in warning
    assert record(["booth 1", "booth 2"], [StreamChoice(name="booth 2")]) == (["booth 2"], [])
