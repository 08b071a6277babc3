from types import SimpleNamespace

import numpy as np
import pytest

from phasekit.core.errors import InputError
from phasekit.hardware.ports.pins import PinWatcher
from phasekit.hardware.ports.pulses import PulseQueue, encode
from phasekit.hardware.rig import Rig
from phasekit.hardware.streams import lsl
from phasekit.hardware.timing.delay_meter import DelayMeter


def rig(**tables):
    return Rig.model_validate({"port": {"address": "x"}, **tables})


@pytest.fixture
def bench(monkeypatch):
    """A port that logs its writes, on a clock that the test moves."""
    state = SimpleNamespace(now=1.0, writes=[], high=True)
    monkeypatch.setattr(lsl, "now", lambda: state.now)
    state.set = lambda mask, bits: state.writes.append((state.now, bits & mask))
    state.read_pin = lambda pin: state.high
    return state


def test_codes_use_the_pins_that_the_led_leaves():
    assert [encode(rig(), code).bits for code in range(1, 256)] == list(range(1, 256))
    assert encode(rig(led={"pin": 2}), 3).bits == 0b110
    with pytest.raises(InputError, match="1 to 127"):
        encode(rig(led={"pin": 2}), 128)


def test_a_code_can_be_a_duration():
    by_duration = rig(markers={"ttl": "duration", "pins": [5]})
    assert (encode(by_duration, 3).bits, encode(by_duration, 3).width_s) == (0b1000, 0.03)
    assert encode(by_duration, 3, duration_ms=7).width_s == 0.007
    assert encode(Rig(), 3) is None


def test_pulses_sent_together_never_merge(bench):
    queue, sent = PulseQueue(bench, rig().code_pins, gap_s=0.01), []
    for code in (1, 2, 2):
        queue.add(encode(rig(), code), sent.append)
    while queue.busy:
        bench.now += 0.0003
        queue.poll()
    times, values = zip(*bench.writes, strict=True)
    assert values == (1, 0, 2, 0, 2, 0)
    assert np.diff(times) == pytest.approx(0.0102, abs=0.0002)
    assert sent == list(times[::2])


def test_a_bouncing_button_gives_one_press_at_its_first_edge(bench):
    watcher, edges = PinWatcher(bench), []
    watcher.watch(10, debounce_s=0.02)
    for ms, bench.high in enumerate([True, False, True, False, True] + [False] * 40):
        bench.now = 2 + ms / 1000
        edges += watcher.poll()
    assert [(edge.high, edge.time_lsl) for edge in edges] == [(False, 2.001)]


@pytest.mark.parametrize(("step_uv", "late_s"), [(3000, 0.037), (-500, 0.3), (0, 0.037)])
def test_the_amplifiers_delay_is_measured_and_an_unwired_channel_gives_none(bench, step_uv, late_s):
    meter, rng = DelayMeter(bench, pin=8), np.random.default_rng(1)
    for _ in range(6000):
        bench.now += 0.002
        meter.poll()
        level = next((bits for at, bits in reversed(bench.writes) if at < bench.now - late_s), 0)
        value = 20_000 + step_uv * bool(level) + rng.normal(0, 5)
        meter.push(np.array([value]), np.array([bench.now]))
    assert meter.delay_s == (pytest.approx(late_s, abs=0.0015) if step_uv else None)
