from types import SimpleNamespace

import pytest

from phasekit.core.design.settings import validate
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.phase import Plan
from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.ports.pulses import encode
from phasekit.hardware.ports.stimulator import StimulatorLine
from phasekit.hardware.rig import Rig, load_rig
from phasekit.hardware.streams import lsl
from phasekit.hardware.timing.messages import Shot
from phasekit.hardware.timing.process import Timing

LIMITS = {"pin": 4, "min_interval_s": 2, "max_pulses": 3}


def rig(**tables):
    return validate(Rig, {"port": {"address": "x"}, "stimulator": LIMITS} | tables, "Rig")


@pytest.fixture
def bench(monkeypatch):
    """A real shared port on a driver that logs its bytes, and a clock that the test moves."""
    state = SimpleNamespace(now=100.0, bytes=[], broken=False)

    def write(byte):
        if state.broken:
            raise OSError("unplugged")
        state.bytes.append(byte)

    driver = SimpleNamespace(write=write, close=lambda: None)
    monkeypatch.setattr(lsl, "now", lambda: state.now)
    monkeypatch.setattr(SharedPort, "_open", lambda self: driver)
    state.port = SharedPort(rig().port)
    return state


def test_pulses_keep_the_interval_and_the_count_however_often_they_are_asked_for(bench):
    line, sent = StimulatorLine(bench.port, rig().stimulator, n_sent=0), []
    for step in range(1, 200):
        bench.now = 100 + step / 8
        line.poll()
        sent += filter(None, [line.fire()])
    assert sent == [102, 104, 106]
    assert bench.bytes == [pin_mask(4), 0] * 3
    with pytest.raises(DeviceError, match="max_pulses"):
        line.check_count()


def test_a_sham_keeps_the_interval_and_a_resumed_run_its_count(bench):
    line = StimulatorLine(bench.port, rig().stimulator, n_sent=2)
    bench.now += 2
    assert line.fire(sham=True) == 102
    assert (line.fire(), bench.bytes) == (None, [])
    bench.now += 2
    assert line.fire() == 104
    bench.now += 2
    assert line.fire() is None


def test_a_failed_pulse_does_not_go_out_with_a_later_code(bench):
    line = StimulatorLine(bench.port, rig().stimulator, n_sent=0)
    bench.now, bench.broken = 110, True
    assert line.fire() is None
    bench.broken = False
    bench.port.set(pin_mask(2), 0xFF)
    assert bench.bytes == [pin_mask(2)]


def test_the_timing_process_fires_only_a_stimulator_that_was_enabled(bench):
    timing = Timing(SimpleNamespace(send=lambda message: None))
    timing._rig, timing._ports = rig(), [bench.port]
    timing._markers = SimpleNamespace(push=lambda *marker: None)
    shot, plan = Shot(1, 0, 10, "tms", stimulate=True), Plan(0.01, 10, 0)
    with pytest.raises(DeviceError, match="not enabled"):
        timing.arm(shot)
    timing.enable_stimulator(0)
    bench.now += 2
    timing._fire(Shot(2, 0, 10, "another trigger"), bench.now, plan)
    assert not bench.bytes
    for _ in range(2):
        timing.enable_stimulator(0)
        timing._fire(shot, bench.now, plan)
    assert bench.bytes == [pin_mask(4)]


def test_no_code_touches_its_pin_and_no_rig_has_one_by_default():
    assert not any(encode(rig(), code).bits & pin_mask(4) for code in range(1, 128))
    assert load_rig("virtual").stimulator is None


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"stimulator": {"pin": 4}}, "min_interval_s' is missing.*max_pulses' is missing"),
        ({"stimulator": LIMITS | {"min_interval_s": 0.9}}, "min_interval_s = 0.9"),
        ({"led": {"pin": 4}}, "two jobs"),
        ({"led": {"pin": 4}, "trigger_box": {"address": "y"}}, "two jobs"),
        ({"port": {"address": "x", "sync_pin": 4}}, "two jobs"),
        ({"markers": {"pins": [3, 4]}}, "two jobs"),
        ({"trigger_box": {"address": "x"}}, "codes would fire it"),
        ({"port": None}, "needs a .port."),
    ],
)
def test_unsafe_wiring_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        rig(**tables)
