"""Use waves on the sync line to measure the EEG's delay, and to bench-test the closed loop."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phasekit.check.findings import Finding, judge
from phasekit.components.session.session import Session
from phasekit.core import phase
from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError
from phasekit.core.signals import circular, delay
from phasekit.core.signals.channels import find_channel
from phasekit.hardware.streams.eeg import Amplifier
from phasekit.hardware.streams.inlet import Chunk
from phasekit.hardware.timing.messages import Firing, Shot

# No usual sampling rate aliases a harmonic of this wave onto it.
_WAVE_HZ = 10.13
_WAVE_S = 3.0
_STEPS_HZ = 1.1
_STEPS_S = 3.3
# Filters delay a rhythm by less than this beyond a step's delay. Crosstalk shifts it by 25 ms.
_LARGEST_SHIFT_S = 0.015
_CALIBRATION_S = 12.0
_N_TRIGGERS = 40
_TIMEOUT_S = 5.0
_MEAN_LIMIT_DEG, _SD_LIMIT_DEG = 8.0, 15.0
_WIRE_IT = "Wire port.sync_pin into a spare input of the amplifier, as docs/hardware.md shows."


@dataclass(frozen=True)
class SyncLine:
    """The channel that shows the sync pin, 1 or -1 for its polarity, and the delay at alpha."""

    row: int
    polarity: int
    delay_s: float


def find_sync_line(session: Session, eeg: Amplifier) -> SyncLine | None:
    """Look for the sync pin in every analogue channel, or in the one that the rig names."""
    rig, labels = session.rig, eeg.inlet.labels
    if not (rig.port and rig.port.sync_pin and rig.eeg):
        return None
    # A trigger input may show the pin too, but bypasses the filters.
    kinds = zip(eeg.description.kinds, labels, strict=True)
    rows = [i for i, (kind, x) in enumerate(kinds) if kind != "stim" or "sync" in x.lower()]
    if rig.eeg.sync_channel:
        rows = [find_channel(labels, rig.eeg.sync_channel)]
    with _wave(session, eeg, _STEPS_HZ) as steps:
        session.wait(_STEPS_S)
    known_s = eeg.inlet.delay_s
    if (found := delay.find_steps(steps.data[rows], steps.times_s, steps.edges_s)) is None:
        return None
    row, polarity, rough_s = rows[found[0]], found[1], found[2]
    with _wave(session, eeg, _WAVE_HZ) as wave:
        session.wait(_WAVE_S)
    delay_s = delay.phase_delay_s(polarity * wave.data[row], wave.times_s, wave.edges_s, rough_s)
    is_sound = abs(delay_s - rough_s) <= _LARGEST_SHIFT_S
    return SyncLine(row, polarity, known_s + delay_s) if is_sound else None


def bench_test(session: Session) -> Iterator[Finding]:
    """Run the real closed loop on a wave, and judge it by when the wave's edges were written."""
    if (eeg := session.devices.eeg) is None:
        yield Finding("phase", "fail", "The rig has no [eeg] table.")
    elif fault := eeg.clock_fault(for_closed_loop=True):
        yield Finding("phase", "fail", fault)
    elif (line := find_sync_line(session, eeg)) is None:
        yield Finding("phase", "fail", "No channel shows the sync line.", _WIRE_IT)
    else:
        yield _judge_errors(_true_errors_deg(session, eeg, line), eeg.inlet.labels[line.row])


class _Capture:
    """The EEG while a wave runs, and once it has stopped, the times of its edges."""

    def __init__(self, eeg: Amplifier) -> None:
        self.chunks: list[Chunk] = []
        self.edges_s: Array = np.empty(0)
        self._none = np.empty((len(eeg.inlet.labels), 0))

    @property
    def data(self) -> Array:
        return np.hstack([self._none, *(chunk.data for chunk in self.chunks)])

    @property
    def times_s(self) -> Array:
        return np.concatenate([[], *(chunk.times for chunk in self.chunks)])


@contextlib.contextmanager
def _wave(session: Session, eeg: Amplifier, frequency_hz: float) -> Iterator[_Capture]:
    controller, capture = session.devices.controller, _Capture(eeg)
    controller.call("start_wave", frequency_hz)
    session.poll()
    eeg.listeners.append(capture.chunks.append)
    try:
        yield capture
    finally:
        eeg.listeners.remove(capture.chunks.append)
        capture.edges_s = np.array(controller.call("stop_wave"))
    if not capture.chunks:
        raise DeviceError(f"'{eeg.inlet.name}' has stopped. Check the device's program.")


def _true_errors_deg(session: Session, eeg: Amplifier, line: SyncLine) -> Array:
    controller = session.devices.controller
    firings: dict[int, Firing] = {}
    controller.listen(Firing, lambda firing: firings.update({firing.number: firing}))
    session.devices.connect_eeg()
    hits = []
    with _wave(session, eeg, _WAVE_HZ) as wave:
        session.wait(_CALIBRATION_S)
        predictor = phase.calibrate(wave.data[line.row], eeg.inlet.sfreq, peak_hz=_WAVE_HZ)
        controller.follow(phase.TriggerRule(predictor, gate=0), [line.row])
        for target_deg in np.arange(_N_TRIGGERS) * 135.0 % 360:
            number, _ = session.events.prepare(None)
            controller.send("arm", Shot(number, target_deg, _TIMEOUT_S, "check"))
            session.wait(2 * _TIMEOUT_S, until=lambda n=number: n in firings)  # type: ignore[misc]
            if number not in firings or firings[number].onset_lsl is None:
                break
            hits.append((firings[number].onset_lsl, target_deg))
            session.wait(0.11)
    onsets_lsl, targets_deg = np.reshape(np.array(hits, dtype=float), (-1, 2)).T
    true_deg = delay.wave_phase_deg(onsets_lsl, wave.edges_s) + (180 if line.polarity < 0 else 0)
    return circular.wrap_deg(true_deg - targets_deg)


def _judge_errors(errors_deg: Array, label: str) -> Finding:
    if len(errors_deg) < _N_TRIGGERS:
        text = f"The closed loop fired {len(errors_deg)} times of {_N_TRIGGERS} on '{label}'."
        return Finding("phase", "fail", text, "Mend the findings above, and close other programs.")
    mean_deg, sd_deg = float(circular.mean_deg(errors_deg)), float(circular.sd_deg(errors_deg))
    mean_deg = float(circular.wrap_deg(mean_deg))
    text = (
        f"On a {_WAVE_HZ:.0f} Hz wave in '{label}', {len(errors_deg)} triggers had a true error "
        f"of {mean_deg:+.1f}°, with an SD of {sd_deg:.1f}°. A positive error is late."
    )
    faults = {
        "The delay that runs use is wrong: remove eeg.delay_ms, or correct it.": (
            abs(mean_deg) > _MEAN_LIMIT_DEG
        ),
        "That is uneven: send smaller chunks, use a cable, and close other programs.": (
            sd_deg > _SD_LIMIT_DEG
        ),
    }
    return judge(
        "phase",
        text,
        faults,
        samples_ms=(errors_deg / 360 / _WAVE_HZ * 1000).tolist(),
        axis="Trigger minus target",
        details={"mean_error_deg": mean_deg, "sd_error_deg": sd_deg},
    )
