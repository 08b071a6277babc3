"""A stimulus at a chosen phase of the live EEG."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phasekit.components.eeg_stream.rest import Rest
from phasekit.components.eeg_stream.runtime import EEGStream
from phasekit.components.runtime import FINISHED, Runtime, as_names
from phasekit.components.session import Session
from phasekit.core import phase
from phasekit.core.channels import find_channel
from phasekit.core.circular import wrap_deg
from phasekit.core.errors import DeviceError, InputError, suggest
from phasekit.core.phase.reference import ONSET_METHODS, measure_onset
from phasekit.core.phase.site import SCREENINGS, Site, default_screening
from phasekit.core.phase.spatial import SpatialFilter, target_signal
from phasekit.core.samples import check_range
from phasekit.core.screening import Band, Screening
from phasekit.hardware import lsl
from phasekit.hardware.inlet import Chunk
from phasekit.hardware.messages import Firing, LightOff, Shot, Signal
from phasekit.hardware.phase_loop import PhaseLoop

OUTPUTS = ("led", "ttl", "screen")
CHECKS = (*ONSET_METHODS, "off")
_CHECK_BEFORE_S = 10.0
_CHECK_AFTER_S = 0.56
_CHECK_WAIT_S = 1.5


class PhaseTrigger(Runtime):
    """Fires at a target phase. 0° is the positive peak.

    docs/components/phase_trigger.md lists the columns that it saves.

    Parameters
    ----------
    channel, band, spatial_filter
        The site whose phase is followed; "alpha", "mu", "theta", "beta" or two edges in Hz; and
        "none", "hjorth", "ssd" or weights by label.
    cluster
        Channels around the site, which sharpen the `wiener` forecast. Those that the cap lacks are
        left out. If they lie elsewhere on the head, the site's nearest neighbours stand in.
    max_error_deg
        Fire when the expected phase error is at most this, or else on the person's best moments.
    gate
        If given, it replaces `max_error_deg`: fire when the amplitude is above this quantile of
        the last 10 s and 30 s, and keep to the calibration at rest. With neither, it is 0.75.
    screening
        "background" finds the site's peak over its 1/f background, and "paper" the cluster's alpha
        peak over its mean power. By default it is "paper" with a gate, and else "background".
    output
        `led` and `ttl` fire from the timing process. With `screen`, `fired` turns true on the
        frame whose light falls nearest the phase: start the stimulus on that condition.
    check
        How to measure afterwards the phase that was really hit, or `off`.
    calibration_s, calibration_text
        If the run has no rest when the trigger is first started, it collects one of this length,
        with this text on the screen.
    active
        If false it needs no EEG, saves nothing, and sets `gave_up` as soon as it is started.

    Attributes
    ----------
    fired
        Whether it has fired in this trial.
    screening
        The resting spectrum and peak, once calibrated.
    """

    def __init__(
        self,
        session: Session,
        *,
        channel: str = "O1",
        cluster: str | Sequence[str] = (),
        method: str = "wiener",
        gate: float | None = None,
        output: str = "led",
        check: str = "forward",
        calibration_s: float = 60.0,
        prefix: str = "",
        active: bool = True,
        calibration_text: str = "Calibrating. Rest, and sit still.",
        max_error_deg: float | None = None,
        band: Band = "alpha",
        spatial_filter: SpatialFilter = "none",
        screening: str | None = None,
    ) -> None:
        super().__init__(session, prefix=prefix)
        self.active, self.fired, self._output = active, False, output
        self.screening: Screening | None = None
        self.rest: Rest | None = None
        self._loop: PhaseLoop | None = None
        self._shot: Shot | None = None
        self._waiting = self._measuring = self._dark = False
        self._signal = "warming up" if active else "off"
        if not active:
            return
        if gate is None and max_error_deg is not None:
            check_range(max_error_deg, "The largest expected error", 1, 180, "°")
        else:
            gate, max_error_deg = phase.DEFAULT_GATE if gate is None else gate, None
            check_range(gate, "The amplitude gate", 0, 0.99)
        self.method, self.gate, self.max_error_deg = method, gate, max_error_deg
        self._screening_rule = screening or default_screening(gate, max_error_deg)
        for value, known in (
            (method, phase.METHODS),
            (output, OUTPUTS),
            (check, CHECKS),
            (self._screening_rule, SCREENINGS),
        ):
            if value not in known:
                raise InputError(f"A Phase Trigger has no '{value}'. {suggest(value, known)}")
        stream = EEGStream(session).stream
        assert stream is not None
        self._stream, self._choice = stream, (channel, as_names(cluster), band, spatial_filter)
        self._choose_site(stream.inlet.labels)
        assert session.devices.eeg is not None
        session.warnings += session.devices.eeg.prepare_closed_loop(channel)
        self._eeg = EEGStream(session, channels=self.labels)
        self._check, self._calibration = check, (calibration_s, calibration_text)
        self._check_output()
        self._controller = session.devices.controller
        self._controller.listen(Firing, self._receive)
        self._controller.listen(Signal, lambda message: setattr(self, "_signal", message.state))
        self._controller.listen(LightOff, self._light_off)
        self._stream.listeners.append(self._push)

    @property
    def signal(self) -> str:
        """`ok`, or why the trigger will not fire now."""
        return self._loop.state if self._loop else self._signal

    def calibrate(self, rest: Rest | None = None) -> None:
        """Fit the predictor to a rest: by default the run's own, collected now if there is none."""
        rest = rest or Rest.load(self.session.folder.path)
        if rest is None:
            rest = self._eeg.record_rest(*self._calibration)
        assert rest is not None
        self.rest = rest
        site = self._choose_site(rest.labels)
        rest_uv = rest.channels(site.labels)
        self.weights, screening = site.learn(rest_uv, rest.sfreq, self._screening_rule)
        if self.session.launch.finished_trials and self.gate is not None and not site.cluster:
            # A run of release 0.1.0 took its peak from the cluster, wherever that lay.
            used_hz = self.session.folder.info["notes"].get("peak_hz")
            screening = replace(screening, peak_hz=used_hz or screening.peak_hz)
        self.screening = screening
        predictor = phase.calibrate(
            rest_uv, rest.sfreq, self.method, peak_hz=screening.peak_hz, weights=self.weights
        )
        self._rule = phase.TriggerRule(predictor, gate=self.gate, max_error_deg=self.max_error_deg)
        self._follow()
        self.session.folder.note(**site.notes(self.weights, screening))

    def reset(self) -> None:
        super().reset()
        self.fired = False

    def start(
        self,
        target_deg: float = 0.0,
        *,
        timeout_s: float = 10.0,
        light_s: float = 1.0,
        off_on_press: bool = True,
        label: str = "flash",
        code: int | None = None,
    ) -> None:
        """Arm the trigger. With `light_s` at 0, all happens as usual but the LED stays off."""
        if not self.active:
            self.gave_up = True
            return
        check_range(target_deg, "The target phase", -720, 720, "°")
        check_range(timeout_s, "The time-out", 0, 3600, "s")
        check_range(light_s, "The LED's time on", 0, 60, "s")
        if self._output == "ttl" and not code:
            raise InputError("A Phase Trigger with the output 'ttl' needs a TTL code.")
        if self.screening is None:
            self.calibrate()
        self.reset()
        number, pulse = self.session.events.prepare(code)
        light_s = light_s if self._output == "led" else 0.0
        self._shot = Shot(number, target_deg, timeout_s, label, light_s, off_on_press, pulse)
        self._code, self._armed_lsl, self._waiting, self._dark = code, lsl.now(), True, False
        self.save(target_phase_deg=target_deg)
        if self._output != "screen":
            if self._controller.followed is not self._rule:  # Another trigger had the loop.
                self._follow()
            self._controller.send("arm", self._shot)

    def poll(self) -> bool:
        """True once it has timed out, or has fired, turned the LED off and measured the phase.

        With the output `screen` it is true as soon as it has fired, so the trial can go on.
        """
        if self._waiting and self._loop and not self.fired:
            self._aim_at_next_frame(self._loop)
        if self._output == "screen":
            return self.fired or self.gave_up
        return not (self._waiting or self._measuring or self._lit)

    def stop(self) -> None:
        """Disarm, and turn the LED off."""
        if self._shot and self._output != "screen":
            self._controller.call("disarm")  # A firing that crossed with this arrives first.
        if self._shot and self._waiting and not self.fired:
            self._receive(Firing(self._shot.number, lsl.now() - self._armed_lsl))
        if not self._waiting:
            self._shot = None

    def call_off(self, *components: Any) -> None:
        """End Builder components that wait for a firing that will not come."""
        for component in components:
            if isinstance(component, Runtime):
                component.stop()
                component.gave_up = True
            component.status = FINISHED

    @property
    def _lit(self) -> bool:
        """Whether the LED is still on: ending the routine would cut it short."""
        return bool(self._shot and self._shot.light_s and self.fired and not self._dark)

    def _choose_site(self, cap: Sequence[str]) -> Site:
        site = Site.choose(cap, *self._choice)
        self.labels, self.missing_channels = site.labels, site.missing
        self._channels = [find_channel(self._stream.inlet.labels, name) for name in site.labels]
        return site

    def _check_output(self) -> None:
        rig, screen = self.session.rig, self.session.screen
        if self._output == "led" and not rig.led:
            raise DeviceError(
                "This experiment needs the LED. Add [port] and [led] to the rig file."
            )
        if self._output == "ttl" and not rig.code_pins:
            raise DeviceError("This experiment needs TTL. Add [port] or [trigger_box] to the rig.")
        if self._output == "screen" and not screen:
            raise InputError("The output 'screen' needs a window: call session.attach(win) first.")
        if self._output == "screen" and screen and not screen.light_lag_s:
            self.session.warnings.append(
                "The screen's flip-to-light lag is unknown, and each 10 ms of it is 36° of alpha. "
                "Measure it with `phasekit check`."
            )

    def _follow(self) -> None:
        if self._output == "screen":
            self._loop = PhaseLoop(self._rule, self._stream.inlet, self._channels)
        else:
            self._controller.follow(self._rule, self._channels)

    def _push(self, chunk: Chunk) -> None:
        if self._loop:
            self._loop.inlet = self._stream.inlet  # It is a new one after a lost stream.
            self._loop.push(chunk)

    def _aim_at_next_frame(self, loop: PhaseLoop) -> None:
        screen, shot = self.session.screen, self._shot
        assert screen is not None
        assert shot is not None
        self._stream.poll()
        flip_lsl = screen.next_flip_lsl
        light_lsl = flip_lsl + screen.light_lag_s
        plan = loop.plan_at(shot.target_deg, light_lsl, screen.frame_s / 2, shot.timeout_s)
        if plan is None:
            if (wait_s := lsl.now() - self._armed_lsl) > shot.timeout_s:
                self._receive(Firing(shot.number, wait_s))
            return

        def at_flip() -> None:
            onset_lsl = screen.flip_lsl
            self._controller.send("mark", shot.number, shot.label, onset_lsl, shot.pulse)
            loop.rule.note_stimulus()
            self._receive(
                Firing.of(
                    shot, plan, armed_lsl=self._armed_lsl, planned_lsl=flip_lsl, onset_lsl=onset_lsl
                )
            )

        self.fired = True
        screen.win.callOnFlip(at_flip)

    def _receive(self, firing: Firing) -> None:
        shot = self._shot
        if shot is None or firing.number != shot.number:
            return
        self._waiting, self.onset_lsl = False, firing.onset_lsl
        self.fired, self.gave_up = firing.onset_lsl is not None, firing.onset_lsl is None
        self.save(
            fired=self.fired,
            wait_s=firing.wait_s,
            onset_lsl=firing.onset_lsl,
            planned_lsl=firing.planned_lsl,
            lead_s=firing.lead_s,
            forecast_amplitude_uv=firing.amplitude_uv,
            missed_moments=firing.missed,
            expected_error_deg=firing.expected_error_deg,
            fallback=firing.fallback,
            trigger_peak_hz=self._rule.predictor.peak_hz,
            stimulated=self.fired and (self._output != "led" or shot.light_s > 0),
            phase_error_deg=None,
            measured_phase_deg=None,
            amplitude_ratio=None,
        )
        if firing.onset_lsl is None:
            return
        self.session.events.sent(shot.number, shot.label, firing.onset_lsl, self._code, shot.pulse)
        if self._check != "off":
            screen = self.session.screen
            lag_s = screen.light_lag_s if screen and self._output == "screen" else 0.0
            light_lsl, self._measuring = firing.onset_lsl + lag_s, True
            self.session.defer(lambda: self._measure(light_lsl, shot.target_deg))

    def _light_off(self, message: LightOff) -> None:
        if self._lit:
            self._dark = True
            self.save(led_off_lsl=message.time_lsl)

    def _measure(self, light_lsl: float, target_deg: float) -> bool:
        history = self._stream.history
        if history.newest_lsl < light_lsl + _CHECK_AFTER_S:
            self._measuring = lsl.now() < light_lsl + _CHECK_WAIT_S
            return not self._measuring
        past = history.since(light_lsl - _CHECK_BEFORE_S)
        if past.times[0] < light_lsl - 1.0:
            position = float(np.interp(light_lsl, past.times, np.arange(len(past.times))))
            wave_uv = target_signal(past.data[self._channels], self.weights)
            onset = (wave_uv, self._stream.inlet.sfreq, self._rule.predictor.peak_hz, position)
            deg, ratio = measure_onset(*onset, self._check)
            error_deg = float(wrap_deg(measure_onset(*onset, "zero_phase")[0] - target_deg))
            self.save(measured_phase_deg=deg, amplitude_ratio=ratio, phase_error_deg=error_deg)
        self._measuring = False
        return True
