"""Against the real liblsl, on loopback."""

import builtins
import threading
import time
import uuid

import numpy as np
import pylsl
import pytest

from phasekit.core.errors import DeviceError
from phasekit.core.signals.electrodes import electrode_states
from phasekit.hardware.rig_tables import EEG
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.eeg import Amplifier
from phasekit.hardware.streams.inlet import Chunk, History, Inlet


@pytest.fixture
def name():
    return f"amp'] or true() or [name='{uuid.uuid4().hex}"


def outlet(name, channels=(), n_channels=2, sfreq=250):
    info = pylsl.StreamInfo(name, "EEG", n_channels, sfreq, "float32", uuid.uuid4().hex)
    listed = info.desc().append_child("channels")
    for fields in channels:
        entry = listed.append_child("channel")
        for key, value in fields.items():
            entry.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


def pull_all(inlet, n_samples):
    chunks = []
    for _ in range(1000):
        chunks += inlet.pull()
        if sum(len(chunk.times) for chunk in chunks) == n_samples:
            break
        time.sleep(0.01)
    return chunks


def test_samples_come_in_microvolts_on_our_clock_and_cut_at_gaps(name):
    source = outlet(name, [{"label": "EEG O1", "unit": "volts"}, {"name": "Oz", "unit": "mV"}])
    inlet = Inlet(EEG(name=name.upper(), delay_ms=30), "eeg")
    assert inlet.labels == ["EEG O1", "Oz"]
    start = lsl.now()
    source.push_chunk(np.full((50, 2), 1e-3), start)
    source.push_chunk(np.full((50, 2), 1e-3), start + 5)
    chunks = pull_all(inlet, 100)
    assert (
        pytest.approx(np.tile([1e3, 1], (100, 1))) == np.hstack([chunk.data for chunk in chunks]).T
    )
    assert sum(chunk.after_gap for chunk in chunks) == 1
    assert chunks[-1].times[-1] == pytest.approx(start + 5 - 0.03, abs=0.01)


def test_a_new_reference_neither_hides_a_flat_electrode_nor_spreads_a_noisy_one(name):
    labels = ["M1", "Fz", "Cz", "Pz", "O1", "O2"]
    source = outlet(name, [{"label": label, "unit": "microvolts"} for label in labels], 6)
    rng, done = np.random.default_rng(0), threading.Event()

    def send():
        newest_lsl = lsl.now()
        while not done.wait(0.02):
            newest_lsl += 50 / 250
            source.push_chunk(rng.normal(0, [200, 10, 0, 10, 10, 10], (50, 6)), newest_lsl)

    (sender := threading.Thread(target=send)).start()
    try:
        amplifier = Amplifier(EEG(name=name, reference="M1"))
        for _ in range(2000):
            amplifier.poll()
            if len(amplifier.history) > 750:
                break
            time.sleep(0.01)
    finally:
        done.set()
        sender.join()
    data_uv, named = amplifier.as_sent(3)
    states = electrode_states(data_uv, 250, named)
    assert states == dict.fromkeys(labels, "ok") | {"M1": "noisy", "Cz": "flat"}
    assert electrode_states(amplifier.history.since(0).data, 250, labels)["Cz"] == "noisy"


def test_the_rig_can_name_what_the_stream_does_not(name):
    source = outlet(name)
    assert Inlet(EEG(name=name), "eeg").labels == ["Ch1", "Ch2"]
    assert Inlet(EEG(name=name, labels=["O1", "O2"]), "eeg").labels == ["O1", "O2"]
    with pytest.raises(DeviceError, match="has 1 names, but the stream has 2"):
        Inlet(EEG(name=name, labels=["O1"]), "eeg")
    del source


def test_no_stream_lists_those_there_are(name):
    source = outlet(name)
    with pytest.raises(DeviceError, match=r"No LSL stream matches \[eeg\].*firewall") as error:
        lsl.find_stream(EEG(name=name + "x", timeout_s=3), "eeg")
    assert f"'{name}' (type EEG" in str(error.value)
    del source


def test_two_matching_streams_ask_for_a_choice(name):
    sources = [outlet(name), outlet(name)]
    with pytest.raises(DeviceError, match=r"2 LSL streams match \[eeg\].*source_id"):
        lsl.find_stream(EEG(name=name), "eeg")
    chosen = sources[1].get_info()
    assert lsl.find_stream(EEG(source_id=chosen.source_id()), "eeg").uid() == chosen.uid()


def test_markers_are_irregular_unique_and_know_whether_they_are_heard():
    first, second = lsl.MarkerOutlet("m"), lsl.MarkerOutlet("m")
    infos = [pylsl.resolve_byprop("uid", o.uid, timeout=10)[0] for o in (first, second)]
    assert infos[0].source_id() != infos[1].source_id()
    assert infos[0].nominal_srate() == 0
    assert not first.is_heard()
    inlet = pylsl.StreamInlet(infos[0])
    inlet.open_stream(10)
    assert first.is_heard(10)
    first.push("go", 12.5)
    assert inlet.pull_sample(10) == (["go"], 12.5)


def test_a_missing_liblsl_says_how_to_get_it(monkeypatch):
    def no_library(*_):
        raise RuntimeError("LSL binary library file was not found.")

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "__import__", no_library)
        try:
            lsl.library.__wrapped__()
        except DeviceError as error:
            message = str(error)
    assert "PYLSL_LIB" in message


def test_history_keeps_the_newest_samples_in_order():
    history = History(1, sfreq=10, seconds=2)
    for start in range(0, 140, 7):
        times = np.arange(start, start + 7.0)
        history.add(Chunk(times[None] * 2, times))
    assert history.since(120).data[0].tolist() == list(range(240, 280, 2))
    history.add(Chunk(np.ones((1, 1)), np.array([500.0]), after_gap=True))
    assert history.since(0).times.tolist() == [500]
