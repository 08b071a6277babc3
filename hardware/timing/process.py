"""The timing process. It owns the ports, the markers, the recorder and the closed loop.

It has its own interpreter, so no screen flip and no drawing code can delay it. When the drawing
process ends, in whatever way, this one turns the LED off, zeroes the ports and closes the XDF.
"""

import contextlib
import gc
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from phasekit.core.errors import DeviceError, PhasekitError
from phasekit.core.phase.predictor import Predictor
from phasekit.core.phase.trigger import Plan, TriggerRule
from phasekit.core.signals.channels import find_channel
from phasekit.core.signals.description import EEGDescription
from phasekit.hardware.child import connect_to_parent, ordinary_children, raise_priority
from phasekit.hardware.ports.pins import PinWatcher
from phasekit.hardware.ports.port import SharedPort, pin_mask
from phasekit.hardware.ports.pulses import Pulse, PulseQueue
from phasekit.hardware.ports.square_wave import SquareWave
from phasekit.hardware.ports.stimulator import StimulatorLine
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import Port
from phasekit.hardware.sensors.bitsi import BitsiWatcher
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.inlet import Inlet
from phasekit.hardware.streams.recorder import XDFRecorder
from phasekit.hardware.timing.delay_meter import DelayMeter
from phasekit.hardware.timing.messages import (
    Delay,
    Firing,
    LightOff,
    PulseSent,
    Reply,
    Shot,
    Signal,
)
from phasekit.hardware.timing.phase_loop import PhaseLoop

_BUSY_NAP_S = 0.0002
_IDLE_NAP_S = 0.004
_SPIN_S = 0.0012
# If the system wakes us later than this, the phase has passed: wait for the next cycle.
_TOO_LATE_S = 0.001


class Timing:
    """The loop, and the commands that `Controller` sends to it by name."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._ports: list[SharedPort] = []
        self._pulses: PulseQueue | None = None
        self._pins: PinWatcher | None = None
        self._box: BitsiWatcher | None = None
        self._inlet: Inlet | None = None
        self._eeg: tuple[EEGDescription, list[str]] | None = None
        self._meter: DelayMeter | None = None
        self._sync_shift_s = 0.0
        self._wave: SquareWave | None = None
        self._loop: PhaseLoop | None = None
        self._recorder: XDFRecorder | None = None
        self._stimulator: StimulatorLine | None = None
        self._later: list[tuple[int, str, float, Pulse | None]] = []
        self._shot: Shot | None = None
        self._plan: tuple[float, Plan] | None = None
        self._armed_lsl = 0.0
        self._missed = 0
        self._light_until_lsl: float | None = None
        self._off_on_press = False
        self._state = ""

    def run(self) -> None:
        try:
            while True:
                self._step()
        except (EOFError, ConnectionError):
            pass  # The drawing process has gone.
        finally:
            for port in self._ports:
                port.close()
            self.stop_recording()

    # Commands

    def open(self, rig: Rig) -> tuple[str, str]:
        """Open the devices. Returns the marker stream's uid and the priority granted."""
        self._rig = rig
        priority = raise_priority()
        for config in filter(None, (rig.port, rig.trigger_box)):
            self._ports.append(SharedPort(config))
        if rig.port:
            self._pins = PinWatcher(self._ports[0])
        if rig.code_pins:
            self._pulses = PulseQueue(self._ports[-1], rig.code_pins, rig.markers.gap_ms / 1000)
        if (box := rig.button_box) and box.driver != "psychopy":
            # A serial line opens only once, so a box that also takes the codes shares it.
            port = next((p for p in self._ports if p.config.address == box.address), None)
            if port is None:
                port = SharedPort(Port(driver=box.driver, address=str(box.address)))
                self._ports.append(port)
            self._box = BitsiWatcher(port, rig.buttons.debounce_ms / 1000)
        self._markers = lsl.MarkerOutlet(rig.markers.name, simulated=bool(rig.virtual))
        gc.freeze()  # A full collection over the imports would take tens of milliseconds.
        return self._markers.uid, priority

    def describe_eeg(self, described: EEGDescription, order: list[str], shift_s: float) -> None:
        """Take the run's description of the EEG, and what to add to the sync line's delay."""
        self._eeg, self._sync_shift_s = (described, order), shift_s
        self._inlet = None

    def connect_eeg(self) -> None:
        eeg, port = self._rig.eeg, self._rig.port
        assert eeg is not None
        self._inlet = Inlet(eeg, "eeg", *self._eeg or ())
        if self._loop:
            self._loop.rule.reset()
            self.follow(self._loop.rule, self._loop.channels)
        if eeg.sync_channel and port and port.sync_pin:
            self._sync_channel = find_channel(self._inlet.labels, eeg.sync_channel)
            self._meter = DelayMeter(self._ports[0], port.sync_pin)

    def start_wave(self, frequency_hz: float) -> None:
        """Put a square wave on the sync pin, in place of the pulses that measure the delay."""
        assert self._rig.port is not None
        assert self._rig.port.sync_pin is not None
        self._meter = None
        self._wave = SquareWave(self._ports[0], self._rig.port.sync_pin, frequency_hz)

    def stop_wave(self) -> list[float]:
        """Stop the square wave, and return the times of its edges."""
        assert self._wave is not None
        wave, self._wave = self._wave, None
        wave.stop()
        return wave.edges_lsl

    def follow(self, rule: TriggerRule, channels: list[int]) -> None:
        if self._inlet is None:
            self.connect_eeg()
        assert self._inlet is not None
        self._loop = PhaseLoop(rule, self._inlet, channels)

    def adopt(self, predictor: Predictor) -> None:
        assert self._loop is not None
        self._loop.rule.adopt(predictor)

    def enable_stimulator(self, n_sent: int) -> None:
        """Allow the stimulator to fire. A second call changes nothing."""
        if self._rig.stimulator and not self._stimulator:
            self._stimulator = StimulatorLine(self._ports[0], self._rig.stimulator, n_sent)

    def arm(self, shot: Shot) -> None:
        self._shot = self._plan = None
        if shot.stimulate:
            if self._stimulator is None:
                raise DeviceError("The stimulator is not enabled.")
            if not shot.sham:
                self._stimulator.check_count()
        self._shot, self._plan, self._armed_lsl, self._missed = shot, None, lsl.now(), 0

    def disarm(self) -> None:
        self._shot = self._plan = None
        self.light_off()

    def light_on(self, seconds: float) -> float:
        """Turn the LED on for a time, and return the time of the write."""
        self._set_led(True)
        onset_lsl = lsl.now()
        self._light_until_lsl = onset_lsl + seconds
        return onset_lsl

    def light_off(self) -> None:
        if self._light_until_lsl is not None:
            self._set_led(False)
            self._light_until_lsl = None
            self._connection.send(LightOff(lsl.now()))

    def pressed(self) -> None:
        if self._off_on_press:
            self.light_off()

    def mark(self, event: int, label: str, time_lsl: float, pulse: Pulse | None) -> None:
        if pulse and self._pulses:
            self._pulses.add(pulse, lambda sent: self._connection.send(PulseSent(event, sent)))
        self._markers.push(label, time_lsl)
        if self._loop:
            self._loop.rule.note_stimulus()

    def mark_later(self, event: int, label: str, time_lsl: float, pulse: Pulse | None) -> None:
        self._later.append((event, label, time_lsl, pulse))

    def watch(self, pin: int, debounce_s: float) -> None:
        assert self._pins is not None
        self._pins.watch(pin, debounce_s)

    def unwatch(self, pin: int) -> None:
        assert self._pins is not None
        self._pins.unwatch(pin)

    def watch_box(self, letters: list[str], wanted: bool) -> None:
        assert self._box is not None
        watched = self._box.watched
        self._box.watched = watched | set(letters) if wanted else watched - set(letters)

    def record(self, path: Path, uids: list[str]) -> None:
        self.stop_recording()
        with ordinary_children():
            self._recorder = XDFRecorder(path, [self._markers.uid, *uids])
        if not self._markers.is_heard(5.0):
            raise DeviceError(f"The recorder does not receive the markers. {lsl.FIREWALL_HINT}")

    def stop_recording(self) -> None:
        if self._recorder:
            self._recorder.stop()
            self._recorder = None

    def health(self) -> dict[str, Any]:
        """Reopen any port that failed, and return the state of the ports, EEG and recorder."""
        for port in self._ports:
            if port.fault:
                with contextlib.suppress(DeviceError, OSError):
                    port.reopen()
        return {
            "port_fault": next((port.fault for port in self._ports if port.fault), None),
            "eeg_lost": bool(self._inlet and self._inlet.lost),
            "recording": bool(self._recorder and self._recorder.alive),
        }

    # The loop

    def _step(self) -> None:
        self._read_eeg()
        if self._shot:
            self._aim(self._shot)
        if self._light_until_lsl is not None and lsl.now() >= self._light_until_lsl:
            self.light_off()
        if self._pulses:
            self._pulses.poll()
        if self._stimulator:
            self._stimulator.poll()
        while self._later and self._later[0][2] <= lsl.now():
            self.mark(*self._later.pop(0))
        if self._wave:
            self._wave.poll()
        for edge in self._pins.poll() if self._pins else ():
            buttons = self._rig.buttons
            if edge.pin in buttons.pins.values() and edge.high == (buttons.pressed == "high"):
                self.pressed()
            self._connection.send(edge)
        if self._box:
            for press in self._box.poll():
                if press.channel in self._box.watched:
                    self.pressed()
                self._connection.send(press)
        busy = (
            self._shot
            or self._light_until_lsl
            or self._later
            or (self._stimulator and self._stimulator.busy)
            or any(task and task.busy for task in (self._pulses, self._wave, self._pins, self._box))
        )
        if busy:
            time.sleep(_BUSY_NAP_S)  # Waiting on the connection is only good to a millisecond.
        if self._connection.poll(0 if busy else _IDLE_NAP_S):
            self._serve(*self._connection.recv())

    def _serve(self, command: str, args: tuple[Any, ...], wants_reply: bool) -> None:
        try:
            reply = Reply(getattr(self, command)(*args))
        except PhasekitError as error:
            reply = Reply(error=error)
        if wants_reply or reply.error:
            self._connection.send(reply)

    def _read_eeg(self) -> None:
        if self._inlet is None:
            return
        chunks = self._inlet.pull()
        for chunk in chunks:
            if self._loop:
                self._loop.push(chunk)
            if self._meter:
                self._meter.push(chunk.data[self._sync_channel], chunk.times + self._inlet.delay_s)
        if self._loop and self._shot and chunks:
            if self._plan and lsl.now() - self._plan[0] > _TOO_LATE_S:
                self._missed += 1
            plan = self._loop.plan(self._shot.target_deg, self._shot.timeout_s)
            self._plan = None if plan is None else (self._loop.newest_lsl + plan.lead_s, plan)
        if self._meter and self._meter.poll() and self._meter.delay_s is not None:
            self._inlet.delay_s = self._meter.delay_s + self._sync_shift_s
            self._connection.send(Delay(self._inlet.delay_s))
        if self._loop and (state := self._loop.state) != self._state:
            self._state = state
            self._connection.send(Signal(state))

    def _aim(self, shot: Shot) -> None:
        if shot.stimulate and not (self._stimulator and self._stimulator.rested):
            self._plan = None
        if self._plan and self._plan[0] - lsl.now() < _SPIN_S:
            (planned_lsl, plan), self._plan = self._plan, None
            lsl.wait_until(planned_lsl)
            if lsl.now() - planned_lsl < _TOO_LATE_S:
                self._fire(shot, planned_lsl, plan)
            else:
                self._missed += 1
        elif (wait_s := lsl.now() - self._armed_lsl) > shot.timeout_s:
            self._shot = self._plan = None
            self._connection.send(Firing(shot.number, wait_s, missed=self._missed))

    def _fire(self, shot: Shot, planned_lsl: float, plan: Plan) -> None:
        if shot.stimulate and self._stimulator:
            onset_lsl = self._stimulator.fire(sham=shot.sham)
            if onset_lsl is None:
                return
        else:
            onset_lsl = self.light_on(shot.light_s) if shot.light_s else lsl.now()
        self._shot, self._off_on_press = None, shot.off_on_press
        self.mark(shot.number, shot.label, onset_lsl, shot.pulse)
        times = {"armed_lsl": self._armed_lsl, "planned_lsl": planned_lsl, "onset_lsl": onset_lsl}
        self._connection.send(Firing.of(shot, plan, missed=self._missed, **times))

    def _set_led(self, on: bool) -> None:
        assert self._rig.led is not None
        mask = pin_mask(self._rig.led.pin)
        self._ports[0].set(mask, mask if on else 0)


if __name__ == "__main__":
    Timing(connect_to_parent()).run()
