"""Checks of what is recorded: the streams, the recorder, and triggers looped back into the EEG."""

from collections.abc import Iterator

import numpy as np

from phasekit.check.findings import Finding, judge, spread
from phasekit.check.routes import MARGIN_S, Echo, LoopBack
from phasekit.check.sync_line import SyncLine, find_sync_line
from phasekit.components.session.session import Session
from phasekit.hardware.devices import Stream
from phasekit.hardware.rig import Rig
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.describe import BIASED
from phasekit.hardware.streams.eeg import Amplifier
from phasekit.hardware.streams.inlet import Chunk

_LISTEN_S = 2.0
_RATE_TOLERANCE = 0.01
_OLDEST_MS = 100.0
_DELAY_TOLERANCE_MS = 2.0
_WIRE_IT = "Wire port.sync_pin into a spare input of the amplifier, and check again."


def recorder(session: Session) -> Iterator[Finding]:
    session.warnings.clear()  # The check measures what these would warn of.
    session.refusals.clear()
    if session.screen:
        session.screen.warnings.clear()
    session.begin()
    if session.rig.recorder.enabled:
        yield Finding("recorder", "pass", "LabRecorder receives the markers.")


def daq(session: Session) -> Iterator[Finding]:
    if session.rig.daq:
        yield _stream("DAQ", session, session.devices.open_daq())


def eeg(session: Session) -> Iterator[Finding]:
    if (stream := session.devices.eeg) and not stream.clock_fault():
        yield _stream("EEG", session, stream)


def triggers(session: Session, written: Rig) -> Iterator[Finding]:
    """Pulse each line. `written` is the rig as in its file, without an earlier check's delays."""
    rig, stream = session.rig, session.devices.eeg
    timed = stream if stream and not stream.clock_fault() else None
    line = find_sync_line(session, timed) if timed else None
    echoes: list[Echo] = []
    if rig.code_pins:
        by_value, n_pins = rig.markers.ttl == "value", len(rig.code_pins)
        codes = [*(1 << bit for bit in range(n_pins)), 2**n_pins - 1] if by_value else [1, 2, 3]
        loop = LoopBack(session)
        echoes = loop.run(codes)
        yield loop.finding(echoes)
    if timed and written.eeg:
        yield _eeg_delay(session, timed, line, echoes, written.eeg.delay_ms)


def _stream(name: str, session: Session, stream: Stream) -> Finding:
    """Measure the rate, the gaps, and how old the newest sample is when it arrives."""
    arrivals: list[tuple[float, Chunk]] = []
    session.poll()
    stream.listeners.append(lambda chunk: arrivals.append((lsl.now(), chunk)))
    session.wait(_LISTEN_S)
    stream.listeners.pop()
    inlet = stream.inlet
    if len(arrivals) < 2 or inlet.stalled:
        return Finding(name, "missing", f"'{inlet.name}' has stopped. Check the device's program.")
    ages_ms = [1000 * (now - chunk.times[-1]) for now, chunk in arrivals]
    span_s = arrivals[-1][1].times[-1] - arrivals[0][1].times[-1]
    rate_hz = sum(len(chunk.times) for _, chunk in arrivals[1:]) / span_s
    gaps = sum(chunk.after_gap for _, chunk in arrivals)
    text = (
        f"'{inlet.name}': {len(inlet.labels)} channels at {rate_hz:.1f} Hz (declared "
        f"{inlet.sfreq:g}), {gaps} gaps; samples arrive {spread(ages_ms)} after their stamps."
    )
    faults = {
        "Samples are being lost: use a cable, not wireless, and close other programs.": gaps,
        "Set the true rate in the device's LSL program.": (
            not gaps and abs(rate_hz / inlet.sfreq - 1) > _RATE_TOLERANCE
        ),
        "That is late for a closed loop: choose a smaller chunk size in the device's program.": (
            np.median(ages_ms) > _OLDEST_MS
        ),
    }
    return judge(name, text, faults, samples_ms=ages_ms, axis="Age of the newest sample")


def _eeg_delay(
    session: Session,
    eeg: Amplifier,
    line: SyncLine | None,
    echoes: list[Echo],
    written_ms: float | None,
) -> Finding:
    """Measure the delay of the amplifier's timestamps. An error of 3 ms is 11° of alpha."""
    name, devices = "EEG delay", session.devices
    echo = next((echo for echo in echoes if echo.estimate), None)
    estimate = echo.estimate if echo else None
    samples_ms = (1000 * estimate.each_s).tolist() if estimate else []
    if line:
        route, delay_s, where = (
            "sync line",
            line.delay_s,
            f"the channel '{eeg.inlet.labels[line.row]}'",
        )
    elif devices.measured_delay_s is not None:
        text = "The sync channel shows the pulses, but not a 10 Hz wave as it was written."
        return Finding(name, "fail", text, "Check the wire, and turn the amplifier's filters off.")
    elif echo and estimate and estimate.steady and estimate.margin_s <= MARGIN_S:
        route, delay_s, where = echo.route, estimate.delay_s, echo.pulses.origin
    elif estimate:
        text = f"Pulses are stamped {spread(samples_ms)} after they were written."
        remedy = f"That is too uneven or too late to correct. {_WIRE_IT}"
        return Finding(name, "fail", text, remedy, samples_ms, "Stamp minus write")
    else:
        text = "No pulse came back with the EEG, so its stamps are taken on trust."
        return Finding(name, "not measured", text, _WIRE_IT)
    delay_ms = round(1000 * delay_s, 2)
    delays = {"eeg_delay_ms": delay_ms}
    when = "late" if delay_ms >= 0 else "early"
    text = f"Stamps are {abs(delay_ms):.1f} ms {when}, as {where} shows (route: {route})."
    if devices.measured_delay_s is not None:
        step_s = devices.measured_delay_s - devices.sync_shift_s
        delays["eeg_sync_shift_ms"] = round(1000 * (delay_s - step_s), 2)
        text += " Each run follows the sync channel."
    if written_ms is None:
        eeg.set_delay(delay_s, route)
    faults = {
        "eeg.delay_ms says otherwise, and runs obey it. Remove it, or correct it.": (
            written_ms is not None and abs(written_ms - delay_ms) > _DELAY_TOLERANCE_MS
        ),
        BIASED.format(route): route in eeg.connector.biased_routes,
    }
    measured_on = eeg.description.model_dump(include={"stream", "sfreq", "chunk_samples"})
    return judge(
        name,
        text,
        faults,
        samples_ms=[] if line else samples_ms,
        axis="Stamp minus write",
        delays=delays,
        details=measured_on | {"delay_route": route},
    )
