"""Resuming and reconnecting, against an amplifier that the test itself restarts."""

import json
import shutil
import threading
import time

import numpy as np
import pylsl
import pytest
from psychopy import experiment as builder
from psychopy import plugins

from phasekit.analysis.pipeline import find_participants
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.components import Session
from phasekit.components.session.launch import Launch
from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import DeviceError, InputError

OFFSETS_UV = {"O1": 100, "O2": 200, "Cz": 400}


class Amplifier:
    """Sends volts and declares microvolts. Each channel is known by its offset."""

    def __init__(self, name, labels="O1 O2 Cz", sfreq=250):
        info = pylsl.StreamInfo(name, "EEG", 3, sfreq, "float32", name)
        info.set_channel_labels(labels.split())
        info.set_channel_units("microvolts")
        self._outlet, self._stop = pylsl.StreamOutlet(info), threading.Event()
        offsets_uv = [OFFSETS_UV[label] for label in labels.split()]
        self._thread = threading.Thread(target=self._send, args=(offsets_uv, sfreq), daemon=True)
        self._thread.start()

    def _send(self, offsets_uv, sfreq):
        rng, stamp = np.random.default_rng(0), pylsl.local_clock()
        while not self._stop.is_set():
            stamp += 5 / sfreq
            time.sleep(max(stamp - pylsl.local_clock(), 0))
            self._outlet.push_chunk(1e-6 * rng.normal(offsets_uv, 5, (5, 3)), stamp)

    def stop(self):
        self._stop.set()
        self._thread.join()
        self._outlet = None


@pytest.fixture
def lab(tmp_path, monkeypatch):
    class Lab:
        amplifier = None

        def restart(self, **how):
            if self.amplifier:
                self.amplifier.stop()
            self.amplifier = Amplifier(str(tmp_path), **how)

        def session(self, delay_ms, resume=False):
            eeg = f"name = {json.dumps(str(tmp_path))}\nreference = 'Cz'\ndelay_ms = {delay_ms}"
            (tmp_path / "rig.toml").write_text(f"[eeg]\n{eeg}\n[recorder]\nmin_free_gb = 0")
            return Session("mine", participant="01", rig="rig.toml", resume=resume)

    monkeypatch.chdir(tmp_path)
    yield (made := Lab())
    made.amplifier.stop()


def one_trial(session):
    session.begin()
    session.wait(1.5)
    session.save_trial(onset_lsl=pylsl.local_clock() - 1)


def assert_o1_against_cz(values_uv):
    assert np.abs(values_uv - (100 - 400)).max() < 50


@pytest.mark.live
def test_a_resume_follows_another_order_refuses_another_rate_and_keeps_each_delay(lab, tmp_path):
    lab.restart()
    session = lab.session(delay_ms=30)
    one_trial(session)
    session.close()
    lab.restart(sfreq=500)
    with pytest.raises(DeviceError, match=r"rate is 500 Hz, and was 250 Hz.*start a new run"):
        lab.session(delay_ms=30, resume=True)
    lab.restart(labels="Cz O1 O2")
    with lab.session(delay_ms=-10, resume=True) as session:
        one_trial(session)
        assert_o1_against_cz(session.devices.eeg.history.since(0).data[1])
    (person,) = find_participants(tmp_path / "data")
    assert_o1_against_cz(person.recording().channel("O1"))
    assert any("corrected to V" in warning for warning in person.warnings)
    (run,) = person.runs
    for (part, eeg), delay_s in zip(run.recordings("EEG", []), (0.03, -0.01), strict=True):
        name = "recording.xdf" if part == 1 else "recording_part-2.xdf"
        as_stamped = open_source(run.folder / name).read_all()
        assert as_stamped.times[0] - eeg.times[0] == pytest.approx(delay_s, abs=1e-4)

    # A run of format 1 has no description, and is held to its recording's header.
    info = {k: v for k, v in run.info.items() if k != "eeg"}
    (run.folder / "run.json").write_text(
        json.dumps(info | {"format_version": 1, "finished": False})
    )
    lab.restart(sfreq=500)
    with pytest.raises(DeviceError, match="rate is 500 Hz"):
        lab.session(delay_ms=30, resume=True)


@pytest.mark.live
def test_a_stream_that_comes_back_waits_for_its_rate_and_is_put_in_order(
    lab, tmp_path, monkeypatch
):
    lab.restart()
    with lab.session(delay_ms=0) as session:
        one_trial(session)
        log, told = session.events.log, []

        def mend(name, value=None):
            log(name, value)
            if name == "pause" and "rate is 500 Hz" in value:
                told.append(value)
                session.wait(4)  # Long enough for the recorder to take the wrong stream.
                lab.restart(labels="Cz O2 O1")

        monkeypatch.setattr(session.events, "log", mend)
        lab.restart(labels="O2 Cz O1", sfreq=500)
        session.wait(20, until=lambda: session.devices.eeg.inlet.lost)
        session.pause_while_faulty()
        one_trial(session)
        assert "Set it back" in told[0]
        assert_o1_against_cz(session.devices.eeg.history.since(0).data[0])
    (person,) = find_participants(tmp_path / "data")
    eeg = person.recording()
    assert_o1_against_cz(eeg.channel("O1"))
    assert eeg.epochs(person.trials["onset_lsl"], -0.2, 0.2)[2].tolist() == [True, True]


@pytest.fixture
def interrupted(tmp_path):
    """Begin a run of a paradigm or its fork, and return a way to resume it."""

    def begin(experiment):
        def launch(resume):
            found = Experiment(experiment.psyexp)
            return Launch(found, "01", "1", "virtual", tmp_path / "data", None, {}, 1, resume)

        return launch(False).make_folder({}).path, lambda: launch(True)

    return begin


@pytest.fixture
def fork(tmp_path):
    shutil.copytree(Experiment.find("pvt").folder, tmp_path / "fork")
    (tmp_path / "fork" / "extra_conditions.csv").write_text("colour\nred\nblue\n")
    (tmp_path / "fork" / "names.csv").write_text("name\nAda\n")
    return Experiment.find(tmp_path / "fork")


def replace_in(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("pvt.psyexp", 'val="white"', 'val="red"'),
        ("protocol.py", "\nclass Protocol", "\nFACTOR = 2\nclass Protocol"),
        ("extra_conditions.csv", "blue", "green"),
    ],
)
def test_an_edited_fork_is_refused_until_the_runs_copy_is_back(fork, interrupted, name, old, new):
    run, resume = interrupted(fork)
    replace_in(fork.folder / name, old, new)
    with pytest.raises(InputError, match=f"edited since this run began: {name}.*put back"):
        resume()
    copy = "experiment.psyexp" if name == "pvt.psyexp" else f"experiment/{name}"
    shutil.copy(run / copy, fork.folder / name)
    assert resume().psyexp == fork.psyexp
    assert not (run / "experiment" / "names.csv").exists()


def test_saving_again_is_no_edit(fork, interrupted):
    _, resume = interrupted(fork)
    plugins.activatePlugins()
    built = builder.Experiment()
    built.loadFromXML(str(fork.psyexp))
    built.runMode = 1 - int(built.runMode)
    built.saveToXML(str(fork.psyexp))
    replace_in(fork.folder / "protocol.py", "\nclass Protocol", "\n# A note.\nclass Protocol")
    (fork.folder / "extra_conditions.csv").write_bytes(b"\xef\xbb\xbfcolour\r\nred\r\nblue\r\n")
    assert resume().psyexp == fork.psyexp


def test_edited_settings_are_not_used_and_the_run_says_so(fork, interrupted):
    _, resume = interrupted(fork)
    before = resume()
    replace_in(fork.folder / "settings.toml", 'text_end = "', 'text_end = "Bye. ')
    assert (before.warnings, resume().settings.text_end) == ([], before.settings.text_end)
    assert "keeps its own settings" in resume().warnings[0]


def test_a_paradigm_that_an_upgrade_changed_goes_on_from_the_runs_copy(interrupted):
    run, resume = interrupted(Experiment.find("pvt"))
    replace_in(run / "experiment.psyexp", 'val="white"', 'val="red"')
    assert resume().psyexp == run / "experiment.psyexp"
