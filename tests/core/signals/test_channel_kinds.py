import pytest

from phasekit.core.signals.channels import channel_kind, is_electrode

KINDS = {
    "eeg": ["Fp1", "EEG O1", "A-000", "ch 7", "TP10", "EXG1", "Iz", "M1", "E1"],
    "eog": ["VEOG", "EEG hEOG-L", "LOC", "LEYE", "Eye_2", "E1-M2"],
    "emg": ["Chin1", "Leg L"],
    "ecg": ["ECG ECG", "EKG"],
    "stim": ["Sync", "Status", "TRIGGER", "Trig1", "STI 014", "DIGITAL-IN-15"],
    "misc": ["Photo", "SourceTime", "pd", "AUX1", "Accelerometer X", "Counter", "BVP", "DC01"],
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_label_overrules_a_blanket_eeg_type(kind):
    assert {channel_kind(label, "EEG") for label in KINDS[kind]} == {kind}


def test_a_specific_declared_type_holds():
    declared = ["EOG", "Trigger", "grad", "Impedance"]
    assert [channel_kind("Fp1", kind) for kind in declared] == ["eog", "stim", "grad", "misc"]


def test_scalp_positions():
    assert all(map(is_electrode, ["Fpz", "EEG T5-Ref", "PO10", "FCC3h", "O1.."]))
    assert not any(map(is_electrode, ["ch1", "AccX", "P", "C31"]))
