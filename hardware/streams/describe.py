"""Describe an EEG stream from its header, the rig file, its connector's profile and its samples.

A measurement wins over the rig file where it is certain, the rig file over the profile, and the
profile over the header.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.signals.channels import (
    channel_kind,
    find_channel,
    find_channels,
    is_electrode,
    microvolts_per,
)
from phasekit.core.signals.description import EEGDescription, Learnt
from phasekit.core.signals.header import StreamHeader
from phasekit.core.signals.units import PLAUSIBLE_UV, judge_size, unit_name
from phasekit.hardware.rig_tables import EEG
from phasekit.hardware.streams.connectors import (
    Connector,
    find_cap,
    find_connector,
    like,
    recognise,
)

BIASED = (
    "The EEG's delay was measured by {}, which this connector biases, so phases may be off. "
    "Wire the sync line, and run `phasekit check`."
)
_SAME_STAMP_S = 2e-6


def describe(header: StreamHeader, eeg: EEG, sensors: Sequence[str] = ()) -> EEGDescription:
    """Describe a stream by what is declared of it. `sensors` are inputs that carry no EEG."""
    profile = find_connector(eeg.connector) if eeg.connector else recognise(header)
    pins = [c.get("label") or f"Ch{n}" for n, c in enumerate(header.channels, start=1)]
    labels, labels_learnt = _labels(header, pins, eeg, profile)
    kinds = _kinds(header, pins, labels, profile)
    for kind, names in (("misc", [*sensors, eeg.sync_channel]), ("stim", [eeg.trigger_channel])):
        for row in find_channels(labels, [name for name in names if name])[0]:
            kinds[row] = kind if kinds[row] != "stim" else "stim"
    scales, unit_learnt = _scales(header, kinds, eeg, profile)
    eeg_scales = [scale for scale, kind in zip(scales, kinds, strict=True) if kind == "eeg"]
    own_reference = header.reference or profile.reference
    described = EEGDescription(
        stream=header.name,
        source_id=header.source_id,
        connector=profile.name,
        sfreq=header.sfreq,
        pins=pins,
        labels=labels,
        kinds=kinds,
        unit=unit_name(eeg_scales[0] if eeg_scales else 1.0),
        scales=scales,
        reference=own_reference or None,
        delay_s=(eeg.delay_ms or 0.0) / 1000,
        learnt={
            "labels": labels_learnt,
            "kinds": labels_learnt,
            "unit": unit_learnt,
            "rate": "declared",
            "reference": _first(declared=header.reference, profile=own_reference),
            "delay": _first(declared=eeg.delay_ms is not None),
        },
    )
    return _with_reference(described, eeg.reference) if eeg.reference else described


def with_size(described: EEGDescription, data_uv: Array, eeg: EEG) -> tuple[EEGDescription, str]:
    """Check the unit against the size of some samples. Returns the description and any fault."""
    verdict = judge_size(data_uv[described.eeg_rows], described.sfreq)
    if verdict.factor == 1:
        confirmed = verdict.size_uv and described.learnt["unit"] == "assumed"
        return (described.changed({"unit": "measured"}) if confirmed else described), ""
    size = f"Read in the unit {described.unit}, the EEG varies by {verdict.size_uv:.2g} µV."
    too_large = verdict.size_uv > PLAUSIBLE_UV[1]
    if verdict.factor is None and too_large and eeg.unit:
        remark = f"{size} That is too much: check the electrodes and eeg.unit."
        return described.changed(remarks=[*described.remarks, remark]), ""
    if verdict.factor is None:
        return described, (
            f"{size} No EEG has that size, and the right unit is not certain. Set eeg.unit in "
            "the rig file to what the amplifier's program sends: V, mV, uV or nV. If the "
            "electrodes are not on a head, giving the unit is enough."
        )
    wrong = described.scales[described.eeg_rows[0]]
    scales = [
        scale * verdict.factor if scale == wrong and kind != "stim" else scale
        for scale, kind in zip(described.scales, described.kinds, strict=True)
    ]
    unit = unit_name(wrong * verdict.factor)
    remarks = [*described.remarks, f"{size} Its unit is corrected to {unit}."]
    return described.changed({"unit": "measured"}, unit=unit, scales=scales, remarks=remarks), ""


def chunk_samples(stamps: Array, sfreq: float) -> float | None:
    """Return how many samples a connector stamps at a time, or None if its stamps are even.

    LSL counts a chunk's stamps back from the last at the nominal rate, so only the step between
    two chunks is uneven. Unlike the sizes in which samples arrive, that is so on a busy computer.
    """
    ends = np.flatnonzero(np.abs(np.diff(stamps) - 1 / sfreq) > _SAME_STAMP_S)
    return float(np.median(np.diff(ends))) if len(ends) > 2 else None


def with_delay(
    described: EEGDescription, eeg: EEG, check: Mapping[str, Any] | None
) -> EEGDescription:
    """Choose the delay: the rig file's, else the last check's, else the profile's, else 0."""
    profile = find_connector(described.connector or "none")
    profile_s = profile.delay_s(described.sfreq, described.chunk_samples)
    measured_ms = check["delays"].get("eeg_delay_ms") if check else None
    checked: Mapping[str, Any] = (check or {}).get("eeg") or {}
    route, remarks = checked.get("delay_route"), list(described.remarks)
    if eeg.sync_channel or eeg.delay_ms not in (None, measured_ms):
        return described
    if measured_ms is not None and (change := timing_change(described, checked)):
        remarks.append(
            f"The EEG's {change} at the last `phasekit check`, so the delay that was measured "
            "then is not used. Check the rig again."
        )
    elif measured_ms is not None and (route not in profile.biased_routes or profile_s is None):
        if route in profile.biased_routes:
            remarks.append(BIASED.format(route))
        return described.changed(
            {"delay": "measured"}, delay_s=measured_ms / 1000, delay_route=route, remarks=remarks
        )
    if profile_s is not None:
        remarks.append(
            f"The EEG's delay was never measured by a sound route. It is taken as "
            f"{1000 * profile_s:.1f} ms from the profile {profile.name}, without the transport."
        )
    learnt = _first(profile=profile_s is not None)
    return described.changed({"delay": learnt}, delay_s=profile_s or 0.0, remarks=remarks)


def timing_change(now: EEGDescription, then: Mapping[str, Any]) -> str | None:
    """Say what has changed about a stream that would change its delay."""
    if then.get("sfreq", now.sfreq) != now.sfreq:
        return f"rate is {now.sfreq:g} Hz, and was {then['sfreq']:g} Hz"
    new, old = now.chunk_samples, then.get("chunk_samples")
    # Some connectors send whatever has come, so that their chunks vary by themselves.
    if new and old and abs(new - old) > max(0.3 * max(new, old), 0.003 * now.sfreq):
        return f"chunks have {new:g} samples, and had {old:g}"
    return None


def _first(**known: object) -> Any:
    """Return the name of the first argument that is set, or else "assumed"."""
    return next((way for way, value in known.items() if value), "assumed")


def _labels(
    header: StreamHeader, pins: list[str], eeg: EEG, profile: Connector
) -> tuple[list[str], Learnt]:
    if eeg.labels is not None and len(eeg.labels) != len(pins):
        raise DeviceError(
            f"eeg.labels has {len(eeg.labels)} names, but the stream has {len(pins)} channels."
        )
    has_own = any(channel.get("label") for channel in header.channels)
    fits = not has_own and len(profile.labels) >= len(pins)
    labels = eeg.labels or (profile.labels[: len(pins)] if fits else pins)
    cap = find_cap(eeg.cap) if isinstance(eeg.cap, str) else eeg.cap or {}
    sites = {pin.strip().lower(): site for pin, site in cap.items()}
    if absent := [pin for pin in cap if pin.strip().lower() not in map(str.lower, labels)]:
        raise DeviceError(
            f"eeg.cap names the pins {', '.join(absent)}, which the stream lacks. "
            f"Its channels are: {', '.join(labels)}."
        )
    # In banks of pins from A1 to H32, C3 and F4 are pins, and lie nowhere near those sites.
    in_banks = {f"a{number}" for number in range(1, 17)} <= set(map(str.lower, labels))
    taken = set(map(str.lower, sites.values()))
    named = [
        sites.get(x.lower())
        or (f"pin {x}" if x.lower() in taken or (in_banks and is_electrode(x)) else x)
        for x in labels
    ]
    return named, _first(declared=eeg.labels or cap or has_own, profile=fits)


def _kinds(
    header: StreamHeader, pins: list[str], labels: list[str], profile: Connector
) -> list[str]:
    kinds = []
    for channel, pin, label in zip(header.channels, pins, labels, strict=True):
        kind = channel_kind(label, channel.get("type") or "eeg")
        if is_electrode(label) and label != pin:  # The lab knows what it has plugged in there.
            kind = "eeg"
        elif label == pin and any(like(pin, pattern) for pattern in profile.spare_pins):
            kind = "misc"
        kinds.append(kind)
    return kinds


def _scales(
    header: StreamHeader, kinds: list[str], eeg: EEG, profile: Connector
) -> tuple[list[float], Learnt]:
    if eeg.unit is not None and microvolts_per(eeg.unit) is None:
        raise DeviceError(f"eeg.unit is '{eeg.unit}'. Use V, mV, uV or nV.")
    given = eeg.unit or profile.unit
    scales = [microvolts_per(given or channel.get("unit", "")) for channel in header.channels]
    all_known = all(scale for scale, kind in zip(scales, kinds, strict=True) if kind == "eeg")
    learnt: Learnt = "profile" if given and not eeg.unit else _first(declared=all_known)
    return [scale or 1.0 for scale in scales], learnt


def _with_reference(described: EEGDescription, wanted: Sequence[str]) -> EEGDescription:
    labels, kinds = described.labels, list(described.kinds)
    is_average = [name.lower() for name in wanted] == ["average"]
    try:
        rows = described.eeg_rows if is_average else [find_channel(labels, x) for x in wanted]
    except InputError as error:
        raise DeviceError(f"eeg.reference cannot be used. {error}") from error
    if is_average and len(rows) < 2:
        raise DeviceError("eeg.reference is the average, which needs two EEG channels or more.")
    if len(set(rows)) == 1:  # A lone reference channel is flat, and would look broken.
        kinds[rows[0]] = "misc"
    channels = [labels[row] for row in dict.fromkeys(rows)]
    return described.changed(
        {"reference": "declared"},
        kinds=kinds,
        reference="average" if is_average else ", ".join(channels),
        reference_channels=channels,
    )
