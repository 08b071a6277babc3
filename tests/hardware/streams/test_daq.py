"""The DAQ driver, with the real nidaqmx package on a fake of the layer that calls its DLL."""

import threading
import time
from multiprocessing import Pipe
from types import SimpleNamespace

import numpy as np
import pytest

from phasekit.core.errors import DeviceError
from phasekit.hardware.devices import Stream
from phasekit.hardware.rig_tables import DAQ, StreamChoice
from phasekit.hardware.streams import daq, lsl

nidaqmx = pytest.importorskip("nidaqmx")
from nidaqmx.constants import AcquisitionType, FillMode, TerminalConfiguration  # noqa: E402

CONFIG = DAQ(channels={"photodiode": "ai0", "x": "Dev2/ai3"}, terminals="RSE", range_v=5)


class FakeDriver:
    """Input k reads k volts, plus a microvolt for each sample so far."""

    def __init__(self):
        self.plugged, self.open_tasks, self.speed = True, 0, 1.0
        self.wait = lambda due_lsl: time.sleep(max(due_lsl - lsl.now(), 0))

    def create_task(self, name):
        self.inputs, self.open_tasks = [], self.open_tasks + 1
        return object(), True

    def get_task_attribute_string(self, task, attribute):
        return "task"

    def create_ai_voltage_chan(self, task, physical, name, terminals, low, high, units, scale):
        self._need_device()
        self.inputs.append((physical, terminals, low, high))

    def internal_get_last_created_chan(self):
        return self.inputs[-1][0]

    def cfg_samp_clk_timing(self, task, rate, source, edge, mode, buffer):
        self.rate, self.mode = rate, mode

    def get_timing_attribute_double(self, task, attribute):
        return self.rate

    def start_task(self, task):
        self.start_lsl, self.count = lsl.now(), 0

    def read_analog_f64(self, task, n_samples, timeout, fill_mode, array):
        self._need_device()
        assert fill_mode == FillMode.GROUP_BY_CHANNEL.value
        array[:] = np.arange(len(array))[:, None] + 1e-6 * (self.count + np.arange(n_samples))
        self.count += n_samples
        self.wait(self.newest_lsl)
        return array, n_samples

    def clear_task(self, task):
        self.open_tasks -= 1

    @property
    def newest_lsl(self):
        return self.start_lsl + (self.count - 1) / (self.rate * self.speed)

    def _need_device(self):
        if not self.plugged:
            raise nidaqmx.DaqError("Device identifier is invalid.", -200220)


@pytest.fixture
def driver(monkeypatch):
    fake = FakeDriver()
    monkeypatch.setattr("nidaqmx.utils._select_interpreter", lambda *_: fake)
    return fake


@pytest.fixture
def link(driver):
    ours, theirs = Pipe()
    thread = threading.Thread(target=daq.serve, args=(theirs,), daemon=True)
    thread.start()
    yield ours
    ours.close()
    thread.join(20)
    assert not thread.is_alive()
    assert driver.open_tasks == 0


def poll_until(stream, done):
    deadline = time.monotonic() + 30
    while stream.poll() or not done():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_inputs_go_out_on_lsl_by_name_and_come_back_after_an_unplugging(driver, link):
    link.send(CONFIG)
    stream = Stream(StreamChoice(type="DAQ", source_id=link.recv(), timeout_s=30), "daq")
    rse = TerminalConfiguration.RSE.value
    assert driver.inputs == [("Dev1/ai0", rse, -5, 5), ("Dev2/ai3", rse, -5, 5)]
    assert driver.mode == AcquisitionType.CONTINUOUS.value
    assert (stream.inlet.labels, stream.inlet.sfreq) == (["photodiode", "x"], 1000)
    poll_until(stream, lambda: len(stream.history) > 100)
    microvolts = stream.history.since(0).data
    np.testing.assert_allclose(np.diff(microvolts[0]), 1, atol=0.01)
    np.testing.assert_allclose(microvolts[1] - microvolts[0], 1e6, atol=1)
    driver.plugged = False
    poll_until(stream, lambda: stream.inlet.stalled)
    driver.plugged = True
    poll_until(stream, lambda: not stream.inlet.stalled)
    stream.inlet.close()


def test_samples_are_timed_by_the_devices_clock_though_usb_is_late_and_it_drifts(
    driver, monkeypatch
):
    clock, rng = SimpleNamespace(time=100.0), np.random.default_rng(0)
    monkeypatch.setattr(lsl, "now", lambda: clock.time)
    driver.speed = 1 - 1e-4
    driver.wait = lambda due: setattr(clock, "time", max(clock.time, due + rng.exponential(0.004)))
    acquisition = daq.Acquisition(CONFIG)
    errors_s = [acquisition.read() - driver.newest_lsl for _ in range(6000)]
    acquisition.close()
    assert np.abs(errors_s).max() < 0.001


def test_an_absent_device_is_named_with_the_remedy(driver, link):
    driver.plugged = False
    link.send(CONFIG)
    with pytest.raises(DeviceError, match=r"'Dev1': Device identifier is invalid\. .*NI MAX"):
        raise link.recv()


def test_the_real_process_says_so_if_it_cannot_start():
    with pytest.raises(DeviceError, match="NI-DAQmx is installed"):
        daq.DAQProcess(DAQ(device="NoSuchDevice", channels={"x": "ai0"}))
