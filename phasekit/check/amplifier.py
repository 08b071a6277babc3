"""Checks of the EEG itself: its clock, its unit, its channels and its electrodes."""

from collections.abc import Iterator, Sequence

from phasekit.check.findings import Finding, judge
from phasekit.components.session.session import Session
from phasekit.core.errors import NotEnoughData
from phasekit.core.signals.channels import find_channels, is_electrode
from phasekit.core.signals.electrodes import REMEDIES, electrode_states
from phasekit.core.signals.units import judge_size
from phasekit.hardware.streams.eeg import Amplifier

_LISTEN_S = 3.0
_NAME_THEM = "Name the sites in the amplifier's program, or with eeg.cap or eeg.labels."


def eeg_itself(session: Session, needed: Sequence[str]) -> Iterator[Finding]:
    """Judge the EEG as the amplifier sends it. `needed` are the electrodes that must be there."""
    if (eeg := session.devices.eeg) is None:
        return
    described = eeg.description
    # Without re-referencing, which would spread one electrode's fault over all.
    eeg.inlet.obey(described.changed(reference_channels=[]))
    session.poll()
    eeg.history.clear()
    session.wait(_LISTEN_S)
    rows = sorted({*described.eeg_rows, *map(described.labels.index, described.reference_channels)})
    data_uv = eeg.history.since(float("-inf")).data[rows]
    labels = [described.labels[row] for row in rows]
    if fault := eeg.clock_fault():
        yield Finding("EEG clock", "fail", fault)
    else:
        yield Finding("EEG clock", "pass", "Its stamps can be placed on the LSL clock.")
    yield _channels(eeg, labels, needed)
    if eeg.unit_fault:
        yield Finding("EEG unit", "fail", eeg.unit_fault)
        return
    size = judge_size(data_uv, described.sfreq)
    how = {"profile": "as its profile says", "measured": "by its size"}
    text = f"It is sent in {described.unit}, {how.get(described.learnt['unit'], 'as declared')}"
    if overruled := eeg.overruled_unit:
        text += f", though the stream declares {overruled}. Runs correct that"
    text += f". It varies by {size.size_uv:.1f} µV."
    if size.size_uv:
        remedy = "No EEG has that size: check the electrodes and eeg.unit."
        yield judge("EEG unit", text, {remedy: size.factor != 1})
    else:
        yield Finding("EEG unit", "not measured", "The EEG is flat, so its size tells nothing.")
    try:
        yield _electrodes(electrode_states(data_uv, described.sfreq, labels))
    except NotEnoughData:
        yield Finding("electrodes", "not measured", "The stream has too many gaps.")


def _channels(eeg: Amplifier, labels: list[str], needed: Sequence[str]) -> Finding:
    described, sites = eeg.description, sum(map(is_electrode, labels))
    profile = f"the profile {described.connector}" if described.connector else "no profile"
    text = (
        f"{len(labels)} EEG channels, {sites} of them at named sites; {profile}; "
        f"reference {described.reference or 'unknown'}."
    )
    if missing := find_channels(labels, needed)[1]:
        text += f" There is no {', '.join(missing)} among {', '.join(labels)}."
    faults = {_NAME_THEM: not sites or missing, "Or choose another channel.": sites and missing}
    return judge("EEG channels", text, faults)


def _electrodes(states: dict[str, str]) -> Finding:
    faulty: dict[str, list[str]] = {}
    for label, state in states.items():
        if state != "ok":
            faulty.setdefault(state, []).append(label)
    text = " ".join(f"{state.capitalize()}: {', '.join(x)}." for state, x in faulty.items())
    remedies = {REMEDIES[state]: True for state in faulty}
    return judge("electrodes", text or f"None of the {len(states)} is flat or noisy.", remedies)
