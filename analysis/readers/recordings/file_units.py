"""Find the types and units of the channels in an amplifier's file, and check them by size."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from phasekit.analysis.eeg.recording import PER_SI_UNIT, VOLTAGE_KINDS
from phasekit.core.arrays import Array
from phasekit.core.files.text import read_text
from phasekit.core.signals.channels import are_pins, channel_kind, is_electrode, microvolts_per
from phasekit.core.signals.units import judge_size, unit_name

_EXTERNAL = re.compile(r"(\d-)?EXG ?\d", re.IGNORECASE)  # BioSemi's loose leads: eyes, mastoids...
_N_EXCERPTS = 12
_SLOW_SIGNAL_UV = 1.0


@dataclass(frozen=True)
class Channels:
    """Each channel's kind, and its factor from MNE's values to those of a `Recording`.

    `units` has the file's own unit for each channel that is kept in it.
    """

    kinds: list[str]
    scales: Array
    units: dict[str, str]

    @property
    def odd_units(self) -> list[str]:
        """The channels whose labels could be EEG, but whose units are no voltages."""
        others = (label for label, unit in self.units.items() if not microvolts_per(unit))
        return [label for label in others if channel_kind(label) == "eeg"]


def describe_channels(raw: Any, path: Path, name: str, warnings: list[str]) -> Channels:
    """Work out the channels of an MNE `Raw` that was read from `path`, in the format `name`."""
    declared, written = raw.get_channel_types(), _written_units(raw, path, name)
    any_voltage = any(microvolts_per(unit) for unit, _ in written.values())
    has_cap = are_pins(raw.ch_names) or any(map(is_electrode, raw.ch_names))
    kinds, scales, per_unit = [], [], []
    units: dict[str, str] = {}
    for label, old in zip(raw.ch_names, declared, strict=True):
        # Formats that write no unit hold volts, and MNE has applied no gain to them.
        unit, gain = written.get(label, ("V" if old in VOLTAGE_KINDS else "", 1.0))
        microvolts = microvolts_per(unit)
        kind = old
        may_be_eeg = (microvolts or not any_voltage) and is_electrode(label)
        if old == "misc" and label in written and gain == 1 and may_be_eeg:
            kind = "eeg"  # MNE did not know this spelling of the unit.
        elif old == "eeg" and not is_electrode(label):
            has_other_unit = unit and not microvolts and any_voltage
            kind = "misc" if has_other_unit or (has_cap and _EXTERNAL.fullmatch(label)) else kind
        kinds.append(kind := channel_kind(label, kind) if kind in ("eeg", "misc") else kind)
        per_unit.append(microvolts)
        if kind in VOLTAGE_KINDS:
            scales.append((microvolts or 1.0) / gain)
        elif kind == "stim" and label not in written:
            scales.append(PER_SI_UNIT.get(old, 1.0))  # Codes that were stored as microvolts.
        else:
            scales.append(PER_SI_UNIT.get(kind, 1 / gain))
            units |= {label: unit} if unit and kind not in (*PER_SI_UNIT, "stim") else {}
    channels = Channels(kinds, np.array(scales), units)
    _check_sizes(raw, path, channels, per_unit, warnings)
    return channels


def _written_units(raw: Any, path: Path, name: str) -> dict[str, tuple[str, float]]:
    """Return each channel's unit as the file spells it, and the gain that MNE took it to mean."""
    if name == "BrainVision":
        header = read_text(path, warnings=[]).partition("[Channel Infos]")[2].partition("\n[")[0]
        rows = {int(n): row.split(",") for n, row in re.findall(r"(?mi)^Ch(\d+)=(.*)$", header)}
        units = ["".join(rows[n][3:4]).strip() or "µV" for n in sorted(rows)]
        gains = [channel["range"] for channel in raw.info["chs"]]
    elif name in ("EDF", "BDF"):
        with path.open("rb") as file:
            n = int(file.read(256)[252:].strip(b" \0"))
            fields = np.frombuffer(file.read(104 * n), "S8", n, 96 * n)
        # MNE keeps which signals it took, and their gains, only here.
        extras = raw._raw_extras[0]
        units, gains = [_decoded(fields[i]) for i in extras["sel"]], extras["units"]
    else:
        return {}
    return dict(zip(raw.ch_names, zip(units, gains, strict=False), strict=False))


def _decoded(field: bytes) -> str:
    try:
        return field.decode().strip()
    except UnicodeDecodeError:
        return field.replace(b"\x83\xca", b"u").decode("latin1").strip()  # Shift JIS has a mu.


def _check_sizes(
    raw: Any, path: Path, channels: Channels, per_unit: list[float | None], warnings: list[str]
) -> None:
    """Correct the scales where the EEG's size leaves no doubt, and warn of the rest."""
    sfreq = raw.info["sfreq"]
    length = min(round(sfreq / 2) + 1, raw.n_times)
    starts = np.unique(np.linspace(0, raw.n_times - length, _N_EXCERPTS).astype(int))
    voltages = [i for i, kind in enumerate(channels.kinds) if kind in VOLTAGE_KINDS]
    for microvolts in dict.fromkeys(per_unit[i] for i in voltages):
        rows = [i for i in voltages if per_unit[i] == microvolts]
        factor: float | None = 1.0
        if eeg := [i for i in rows if channels.kinds[i] == "eeg"]:
            excerpts = [raw.get_data(eeg, at, at + length, verbose="error") for at in starts]
            data_uv = np.hstack([x[:, : length - 1] for x in excerpts]) * channels.scales[eeg, None]
            verdict = judge_size(data_uv, sfreq)
            # A slow test signal has next to no size within half a second.
            is_slow = verdict.size_uv < _SLOW_SIGNAL_UV < np.median(np.nan_to_num(data_uv).std(1))
            factor = 1.0 if is_slow else verdict.factor
        names = ", ".join(raw.ch_names[i] for i in rows[:4])
        if len(rows) > 4:
            names += " and more"
        if factor is None:
            warnings.append(
                f"In {path.name}, the EEG of {names} measures {verdict.size_uv:.2g} µV, which no "
                "scalp EEG does. Its unit is probably wrong, and so is any limit in microvolts."
            )
            continue
        channels.scales[rows] *= factor
        if microvolts is None:
            warnings.append(
                f"{path.name} gives no known unit for {names}. The values are taken as "
                f"{unit_name(factor)}."
            )
        elif factor != 1:
            warnings.append(
                f"In {path.name}, the EEG of {names} measures {verdict.size_uv:.2g} µV by its "
                f"unit. Volts and microvolts were confused, so it is multiplied by {factor:g}."
            )
