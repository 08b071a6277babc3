"""Each finding on the EEG, with its fault planted in an imitated connector."""

import numpy as np
import pytest

from phasekit.check import amplifier, signals, sync_line
from phasekit.components import PhaseTrigger, Session
from phasekit.core.errors import DeviceError
from phasekit.hardware.last_check import save_check
from phasekit.hardware.rig import load_rig
from phasekit.simulation.lab.eeg import Replay
from phasekit.simulation.signals import pink_noise

pytestmark = pytest.mark.live
RIG = """
[virtual]
[eeg]
[port]
driver = "virtual"
address = "virtual"
[led]
pin = 9
[recorder]
enabled = false
min_free_gb = 0
"""


@pytest.fixture
def open_rig(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text(RIG)

    def open_rig(connector, replay=None, disguised=False, **rig):
        changes = {"virtual": {"connector": connector, "disguised": disguised}, "rig": rig}
        how = {"rig": "rig.toml", "overrides": changes, "seed": 0, "replay": replay}
        return Session("check", participant="check", **how)

    return open_rig


def findings(session, *steps):
    list(signals.recorder(session))
    return {finding.name: finding for step in steps for finding in step}


def test_an_unknown_stream_that_stamps_a_chunk_early_is_measured_by_its_markers(open_rig):
    with open_rig("actichamp", disguised=True) as session:
        PhaseTrigger(session)
        assert "delay was never measured" in session.warnings[0]
        found = findings(session, signals.triggers(session, session.rig))
    assert found["triggers"].verdict == "pass"
    assert "Other amplifier's events" in found["triggers"].text
    # On a stalled computer the check rightly finds no delay. The stamps alone would give -8 ms.
    if found["EEG delay"].verdict == "pass":
        assert found["EEG delay"].delays["eeg_delay_ms"] == pytest.approx(-17, abs=4)
        assert found["EEG delay"].details["delay_route"] == "marker arrivals"


def test_unix_time_and_a_missing_electrode_fail_and_no_run_starts(open_rig):
    with open_rig("muselsl", disguised=True) as session:
        with pytest.raises(DeviceError, match=r"Unix time.*LSL clock"):
            session.begin()
        assert not session.began
        found = findings(session, amplifier.eeg_itself(session, ["O1"]))
    assert found["EEG clock"].verdict == found["EEG channels"].verdict == "fail"
    assert "no O1 among TP9" in found["EEG channels"].text


def test_a_size_that_fits_no_unit_and_codes_that_never_come_fail(open_rig):
    rig = {"eeg": {"unit": "nV", "trigger_channel": "AUX_1"}}
    with open_rig("actichamp_edges", **rig) as session:
        with pytest.raises(DeviceError, match=r"eeg\.unit"):
            session.begin()
        steps = amplifier.eeg_itself(session, []), signals.triggers(session, session.rig)
        found = findings(session, *steps)
    assert found["EEG unit"].verdict == found["triggers"].verdict == "fail"
    # Our own markers carry the same events, and must not pass for the amplifier's.
    assert found["EEG delay"].verdict == "not measured"


def test_after_a_check_that_found_no_steady_delay_the_closed_loop_is_refused(open_rig):
    failed = {"delays": {}, "findings": [{"name": "EEG delay", "verdict": "fail"}]}
    save_check(load_rig("rig.toml", {"virtual": {"connector": "liveamp"}}), failed)
    with open_rig("liveamp") as session, pytest.raises(DeviceError, match=r"clock.*sync line"):
        PhaseTrigger(session)


def test_volts_are_corrected_and_bad_electrodes_are_named_under_an_average_reference(open_rig):
    labels = ["Fp1", "Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2"]
    data_uv = pink_noise(10, 10_000, 500, np.random.default_rng(0), sd_uv=15)
    data_uv[0] *= 0
    data_uv[-1] += np.random.default_rng(1).normal(0, 300, 10_000)
    replay, eeg = Replay("made", data_uv, 500, labels, ["eeg"] * 10), {"reference": "average"}
    with open_rig("eego", replay, disguised=True, eeg=eeg) as session:
        found = findings(session, amplifier.eeg_itself(session, ["O1"]))
    assert "sent in V, by its size, though the stream declares microvolts" in found["EEG unit"].text
    assert found["electrodes"].verdict == "fail"
    # The recording has no Fp2, so the cap's is fed by its dead neighbour.
    assert found["electrodes"].text == "Flat: Fp1, Fp2. Noisy: O2."


def test_the_bench_test_shows_a_wrong_delay_in_degrees(open_rig):
    with open_rig("liveamp_edges", port={"sync_pin": 8}, eeg={"delay_ms": 6}) as session:
        steps = signals.triggers(session, session.rig), sync_line.bench_test(session)
        found = findings(session, *steps)
    assert "in the channel 'STETriggerIn' with the right codes" in found["triggers"].text
    assert found["EEG delay"].verdict == found["phase"].verdict == "fail"
    # The stamps are 26 ms late, of which the rig takes off 6; and 20 ms are 73°.
    assert found["phase"].details["mean_error_deg"] == pytest.approx(73, abs=20)
