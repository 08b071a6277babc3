"""Imitations of the LSL programs of real amplifiers, for `virtual.connector`.

Each is written from what that program's source does. None reads phasekit's connector profiles, so
a wrong profile shows as a wrong phase. No real device was run: the transport delays, and the
g.USBamp's filter settings, are plausible values and not measurements.
"""

from dataclasses import replace

from phasekit.core.errors import InputError, suggest
from phasekit.simulation.lab.connectors.behaviour import Behaviour, MarkerStream

_ACTICAP = (
    "Fp1 Fz F3 F7 FT9 FC5 FC1 C3 T7 TP9 CP5 CP1 Pz P3 P7 O1 "
    "Oz O2 P4 P8 TP10 CP6 CP2 Cz C4 T8 FT10 FC6 FC2 F4 F8 Fp2"
)
_BRAINCAP = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 "
    "TP9 CP5 CP1 CP2 CP6 TP10 P7 P3 Pz P4 P8 PO9 O1 Oz O2 PO10"
)
_BIOSEMI = (
    "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz "
    "O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"
)
_SIXTEEN = "Fp1 F3 C3 P3 O1 F7 T7 P7 Fp2 F4 C4 P4 O2 F8 T8 P8"
_CYTON = "Fp1 Fp2 C3 C4 T5 T6 O1 O2"

_ACTICHAMP = Behaviour(
    "actiCHamp-24020270",
    _ACTICAP,
    others=("AUX_1",),
    sync_input="AUX_1",
    transport_ms=2,
    stamps="previous push",
    markers=MarkerStream("actiCHampMarkers-24020270", stamps="chunk end"),
)
_LIVEAMP = Behaviour(
    "LiveAmpSN-054211-0237",
    _ACTICAP,
    others=("ACC_X", "ACC_Y", "ACC_Z"),
    transport_ms=25,
    markers=MarkerStream("LiveAmpSN-054211-0237-STETriggerIn"),
)
_BRAINAMP = Behaviour(
    "BrainAmpSeries",
    _BRAINCAP,
    chunk_samples=(50, 50),
    transport_ms=9,
    markers=MarkerStream("BrainAmpSeries-Markers"),
)

IMITATIONS = {
    "actichamp": _ACTICHAMP,
    "actichamp_edges": replace(_ACTICHAMP, markers=None, trigger=("Markers", "edges")),
    "liveamp": _LIVEAMP,
    "liveamp_edges": replace(_LIVEAMP, markers=None, trigger=("STETriggerIn", "edges")),
    "brainamp": _BRAINAMP,
    "brainamp_edges": replace(_BRAINAMP, markers=None, trigger=("triggerStream", "few edges")),
    "biosemi": Behaviour(
        "BioSemi",
        _BIOSEMI,
        pins="A{}",
        others=(*(f"EX{number}" for number in range(1, 9)), "AUX1"),
        sync_input="AUX1",
        header="biosemi",
        sfreq=2048,
        chunk_samples=(25, 28),
        transport_ms=12,
        stamp_shift_ms=-6.5,
        offset_uv=20_000,
        trigger=("Trig1", "status word"),
    ),
    "eego": Behaviour(
        "eegoSports 000123",
        _BRAINCAP,
        pins="Ch{}",
        first_pin=0,
        gain=1e-6,
        chunk_samples=(4, 12),
        transport_ms=12,
        offset_uv=5000,
        markers=MarkerStream(
            "eegoSports-000123_markersMarkers", stamps="overflow", releases=False, repeats=True
        ),
    ),
    "nic2": Behaviour(
        "LSLOutletStreamName-EEG",
        "O1 O2 P3 P4 Pz C3 C4 Fz",
        pins="Ch{}",
        header="nic",
        manufacturer="NeuroElectrics",
        transport_ms=25,
        stamps="device",
        stamp_shift_ms=10,
        markers=MarkerStream("LSLOutletStreamName-Markers", form="int32", releases=False),
    ),
    "openbci_gui": Behaviour(
        "obci_eeg1",
        _CYTON,
        header="empty",
        sfreq=250,
        chunk_samples=(8, 12),
        transport_ms=30,
        jitter_ms=12,
        offset_uv=30_000,
    ),
    "openbci_lsl": Behaviour(
        "openbci_eeg",
        _CYTON,
        sfreq=250,
        chunk_samples=(4, 4),
        transport_ms=15,
        stamps="each sample",
        offset_uv=30_000,
    ),
    "unicorn": Behaviour(
        "UN-2021.05.36",
        "Fz C3 Cz C4 Pz PO7 Oz PO8",
        type="Data",
        others=(
            *(x + y for x in ("Acc", "Gyro") for y in "XYZ"),
            "Counter",
            "Battery",
            "Validation",
        ),
        header="empty",
        needs_cap=False,
        sfreq=250,
        chunk_samples=(4, 4),
        transport_ms=30,
        stamps="each sample",
        offset_uv=200_000,
    ),
    "gusbamp": Behaviour(
        "g.USBamp",
        _SIXTEEN,
        sfreq=512,
        chunk_samples=(16, 16),
        transport_ms=4,
        band_hz=(0.5, 60),
        markers=MarkerStream("g.USBamp-Markers"),
    ),
    "muselsl": Behaviour(
        "Muse",
        "TP9 AF7 AF8 TP10",
        others=("Right AUX",),
        sync_input="Right AUX",
        sfreq=256,
        chunk_samples=(12, 12),
        transport_ms=30,
        stamps="unix",
    ),
}


def find_imitation(name: str, *, disguised: bool = False) -> Behaviour:
    """Return an imitation. Disguised, it behaves the same under names that no profile knows."""
    if (key := name.replace("-", "_").replace(" ", "_").replace(".", "")) not in IMITATIONS:
        raise InputError(f"There is no virtual connector '{name}'. {suggest(name, IMITATIONS)}")
    behaviour = IMITATIONS[key]
    if not disguised:
        return behaviour
    markers = behaviour.markers and replace(behaviour.markers, name="Other amplifier's events")
    unnamed = replace(behaviour, name="Other amplifier", type="EEG", manufacturer="")
    return replace(unnamed, markers=markers, needs_cap=True)
