from xml.etree import ElementTree

import mne
import numpy as np
import pytest

from phasekit.core.errors import DeviceError, InputError
from phasekit.core.signals.header import StreamHeader
from phasekit.hardware.rig import load_rig
from phasekit.hardware.rig_tables import EEG
from phasekit.hardware.streams.connectors import find_cap
from phasekit.hardware.streams.describe import chunk_samples, describe, with_delay, with_size

NOISE_UV = 10 * np.random.default_rng(0).standard_normal((3, 500))


@pytest.fixture(autouse=True)
def _own_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))


def header(labels="O1 O2 Cz", name="amp", unit="microvolts", sfreq=500, kind="EEG"):
    channels = [{"label": label, "unit": unit} for label in labels.split()]
    return StreamHeader(name, kind, "", sfreq, channels)


def test_neuroelectrics_labels_and_an_unsubtracted_reference():
    xml = (
        "<info><name>x-EEG</name><channel_count>2</channel_count><nominal_srate>500</nominal_srate>"
        "<desc><manufacturer>NeuroElectrics</manufacturer><channel><name>O1</name></channel>"
        "<channel><name>O2</name></channel><reference><label>EX1</label>"
        "<subtracted>No</subtracted></reference></desc></info>"
    )
    found = describe(StreamHeader.from_xml(ElementTree.fromstring(xml)), EEG())
    assert (found.labels, found.connector, found.reference) == (["O1", "O2"], "nic2", None)
    assert "unit" in found.caveats[0]
    assert "never measured" in found.caveats[0]


@pytest.mark.parametrize("size", [16, 32, 64])
def test_named_caps_are_in_the_order_of_mnes_montages(size):
    montage = mne.channels.make_standard_montage(f"biosemi{size}")
    assert list(find_cap(f"BioSemi-{size}").values()) == montage.ch_names


def test_a_cap_names_pins_and_a_pin_is_never_taken_for_the_site_of_its_name():
    pins = " ".join(f"{bank}{n}" for bank in "ABC" for n in range(1, 33))
    biosemi = header(f"Trig1 {pins} EX1 EX2", "BioSemi")
    bare = describe(biosemi, EEG())
    assert "C3" not in bare.labels
    assert (bare.kinds[0], bare.kinds[-1], len(bare.eeg_rows)) == ("stim", "misc", 96)
    capped = describe(biosemi, EEG(cap={"a15": "O1", "B1": "C3", "EX1": "VEOG"}))
    assert [capped.pins[capped.labels.index(x)] for x in ("O1", "C3")] == ["A15", "B1"]
    assert capped.kinds[-2:] == ["eog", "misc"]
    with pytest.raises(DeviceError, match="pins D1, which the stream lacks"):
        describe(biosemi, EEG(cap={"D1": "O1"}))


def test_a_profile_gives_labels_and_a_lab_can_add_its_own(tmp_path):
    unicorn = StreamHeader("UN-1", "Data", "", 250, [{}] * 17)
    assert describe(unicorn, EEG()).labels[6] == "Oz"
    assert len(describe(unicorn, EEG()).eeg_rows) == 8
    assert describe(unicorn, EEG(connector="none")).learnt["labels"] == "assumed"
    assert EEG(connector="Unicorn").type == "Data"
    with pytest.raises(InputError, match="no connector 'ours'"):
        load_rig("virtual", {"eeg": {"connector": "ours"}})
    (tmp_path / ".phasekit").mkdir()
    profile = '[Ours]\nmatch = { name = "AMP*" }\nunit = "mV"\ndelay_ms = 7\nreference = "FCz"'
    (tmp_path / ".phasekit" / "connectors.toml").write_text(profile)
    ours = with_delay(describe(header(), EEG()), EEG(), None)
    assert (ours.scales[0], ours.delay_s, ours.reference) == (1000, 0.007, "FCz")
    assert {ours.learnt[fact] for fact in ("unit", "delay", "reference")} == {"profile"}


@pytest.mark.parametrize(
    ("name", "sent"), [("amp", 1e-6), ("eegoSports 1", 1e-6), ("eegoSports 1", 1)]
)
def test_the_size_decides_between_volts_and_microvolts_whatever_the_name(name, sent):
    declared = describe(header(name=name), EEG())
    found, fault = with_size(declared, NOISE_UV * sent * declared.scales[0], EEG())
    assert (found.scales[0] * sent, fault) == (pytest.approx(1), "")


def test_a_size_that_fits_no_unit_for_certain_is_a_fault_until_the_rig_names_one():
    assert "Set eeg.unit" in with_size(describe(header(), EEG()), NOISE_UV * 1000, EEG())[1]
    told = EEG(unit="uV")
    found, fault = with_size(describe(header(), told), NOISE_UV * 1000, told)
    assert not fault
    assert "too much" in found.remarks[0]


@pytest.mark.parametrize(
    ("name", "written_ms", "checked", "delay_ms", "learnt"),
    [
        ("amp", None, None, 0, "assumed"),
        ("actiCHamp-1", None, None, -20, "profile"),
        ("actiCHamp-1", None, {"delay_route": "trigger channel"}, -8, "measured"),
        ("actiCHamp-1", None, {"delay_route": "marker stamps"}, -20, "profile"),
        ("amp", 3, {"delay_route": "trigger channel"}, 3, "declared"),
        ("amp", -8, {"chunk_samples": 50}, 0, "assumed"),
        ("amp", -8, {"sfreq": 1000}, 0, "assumed"),
        ("amp", -8, {"chunk_samples": 11}, -8, "measured"),
    ],
)
def test_which_delay_wins(name, written_ms, checked, delay_ms, learnt):
    eeg, check = (
        EEG(delay_ms=written_ms),
        checked and {"delays": {"eeg_delay_ms": -8}, "eeg": checked},
    )
    found = with_delay(describe(header(name=name), eeg).changed(chunk_samples=10), eeg, check)
    assert (1000 * found.delay_s, found.learnt["delay"]) == (pytest.approx(delay_ms), learnt)


def test_the_chunk_size_shows_in_the_stamps():
    stamps = np.arange(500) / 500
    assert chunk_samples(stamps, 500) is None
    assert chunk_samples(stamps + NOISE_UV[0, :20].repeat(25) / 1e4, 500) == 25


@pytest.mark.parametrize(
    ("reference", "expected"),
    [("average", [-2, -1, 3, 9]), ("cz", [-5, -4, 6, 9]), ("O2, AUX1", [-4.5, -3.5, 0.5, 9])],
)
def test_the_reference_is_taken_off_the_eeg_alone(reference, expected):
    data = np.array([[1.0], [2], [6], [9]])
    describe(header("O1 O2 Cz AUX1"), EEG(reference=reference)).rereference(data)
    assert data[:, 0].tolist() == expected


def test_a_sensor_in_an_eeg_input_stays_out_of_the_average_and_a_missing_reference_is_refused():
    eeg = EEG(reference="average", sync_channel="Fz")
    assert describe(header("O1 O2 Cz Fz"), eeg, ["Cz"]).reference_channels == ["O1", "O2"]
    with pytest.raises(DeviceError, match=r"eeg\.reference.*no channel 'M1'"):
        describe(header(), EEG(reference=["M1"]))


def test_labels_given_by_position_follow_their_pins_into_another_order():
    eeg = EEG(labels=["O1", "O2", "Cz"])
    first = describe(header("Ch0 Ch1 Ch2"), eeg)
    again = describe(header("Ch2 Ch0 Ch1"), eeg).continuing(first)
    assert (again.labels, again.rows_of(first.labels)) == (["Cz", "O1", "O2"], [1, 2, 0])


@pytest.mark.parametrize(
    ("changed", "eeg", "message"),
    [
        (header(sfreq=250), EEG(), "rate is 250 Hz, and was 500 Hz"),
        (header("O2 Cz"), EEG(), "lacks the channels O1"),
        (header(), EEG(reference="average"), "reference is O1, O2, Cz, and was the amplifier's"),
    ],
)
def test_what_cannot_be_remapped_is_refused_with_the_remedy(changed, eeg, message):
    with pytest.raises(DeviceError, match=f"{message}.*Set it back"):
        describe(changed, eeg).continuing(describe(header(), EEG()))
