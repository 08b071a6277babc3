"""Fire a stimulus at a chosen phase of the live EEG."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from phasekit.components.base.runtime import FINISHED, Runtime, as_names
from phasekit.components.eeg_stream.rest import Rest
from phasekit.components.eeg_stream.runtime import EEGStream
from phasekit.components.phase_trigger import outputs
from phasekit.components.phase_trigger.check import check_onset
from phasekit.components.phase_trigger.outputs import OUTPUTS
from phasekit.components.session import sound as sounds
from phasekit.components.session.session import Session
from phasekit.core import phase
from phasekit.core.errors import DeviceError, InputError, suggest
from phasekit.core.phase.reference import ONSET_METHODS
from phasekit.core.phase.refitting import Refitter
from phasekit.core.phase.screening import Band, Screening
from phasekit.core.phase.site import SCREENINGS, Site, default_screening
from phasekit.core.phase.spatial import SpatialFilter
from phasekit.core.signals.channels import find_channel
from phasekit.core.signals.samples import check_range
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.inlet import Chunk
from phasekit.hardware.timing.messages import Firing, LightOff, Shot, Signal
from phasekit.hardware.timing.phase_loop import PhaseLoop
from phasekit.hardware.timing.refit_process import RefitProcess

CHECKS = (*ONSET_METHODS, "off")
# How long a script with no window may take to poll again.
_POLL_S = 0.005


class PhaseTrigger(Runtime):
    """Follow a rhythm in the live EEG, and fire when it reaches a target phase.

    A phase of 0° is the positive peak. docs/components/phase_trigger.md lists the columns that are
    saved, and `examples/phase_trigger.py` is a complete script.

    Parameters
    ----------
    session : Session
        The open session.
    channel : str
        The electrode whose phase is followed.
    cluster : str or sequence of str
        Channels around it, which improve the `"wiener"` forecast. Those that the cap lacks are left
        out. If they lie far from `channel`, its nearest neighbours are used instead.
    method : {"wiener", "ar", "echt", "paper"}
        The forecasting method.
    gate : float, optional
        Fire when the amplitude is above this quantile (0 to 0.99) of the last 10 s and 30 s. It
        replaces `max_error_deg` and `refit`. If neither limit is given, the gate is 0.75.
    output : {"led", "ttl", "stimulator", "sound", "screen"}
        The timing process fires the first three, and a sound is scheduled ahead. With `"screen"`,
        `fired` turns True on the frame whose light falls nearest the phase, and you start the
        stimulus on that condition.
    check : {"forward", "zero_phase", "off"}
        How the phase that was really hit is measured afterwards.
    calibration_s : float
        If the run has no rest when the trigger first starts, it collects one of this length, in
        seconds.
    prefix : str
        Put before the names of the saved columns.
    active : bool
        If False, the trigger needs no EEG, saves nothing, and sets `gave_up` when it is started.
    calibration_text : str
        The text that is shown during that rest.
    max_error_deg : float, optional
        Fire when the expected phase error (an SD, in degrees) is at most this. If the rhythm is too
        weak for that, fire at the participant's best moments. 18 suits most studies.
    band : {"alpha", "mu", "theta", "beta"} or tuple of float
        The rhythm to follow, by name or as two edges in Hz.
    spatial_filter : {"none", "hjorth", "ssd"} or mapping
        How to combine the channel with its neighbours, or a weight for each label.
    screening : {"background", "paper"}, optional
        How the rest is tested for a rhythm: as `screen_rhythm` does on the followed signal, or as
        `screen_alpha` does on the cluster. The default is `"paper"` with a gate, and otherwise
        `"background"`.
    refit : bool
        With `max_error_deg`, whether to update the forecast between trials from the EEG so far.
    sound : float, str or psychopy.sound.Sound
        For the output `"sound"`: a tone's frequency in Hz, a file, or a sound. You can also set the
        attribute `sound` later.

    Attributes
    ----------
    fired : bool
        Whether it has fired in this trial.
    gave_up : bool
        Whether it has timed out in this trial.
    onset_lsl : float or None
        When it fired, in seconds on the LSL clock.
    screening : Screening or None
        The resting spectrum and its peak, once the trigger is calibrated.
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
        refit: bool = True,
        sound: Any = 1000,
    ) -> None:
        super().__init__(session, prefix=prefix)
        self.active, self.fired, self._output = active, False, output
        self.screening: Screening | None = None
        self.rest: Rest | None = None
        self._loop: PhaseLoop | None = None
        self._shot: Shot | None = None
        self._refits: RefitProcess | None = None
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
        self._eeg = EEGStream(session)
        assert self._eeg.stream is not None
        assert session.devices.eeg is not None
        self._stream = self._eeg.stream
        self._choice = (channel, as_names(cluster), band)
        self._spatial_filter = self._choose_site(
            self._stream.inlet.labels, spatial_filter
        ).spatial_filter
        session.warnings += session.devices.eeg.prepare_closed_loop(channel)
        self._check, self._calibration = check, (calibration_s, calibration_text)
        self._refit, self._local = refit and gate is None, output in ("screen", "sound")
        outputs.check_output(session, output)
        self.sound: Any = outputs.make_sound(sound) if output == "sound" else None
        self._controller = session.devices.controller
        self._controller.listen(Firing, self._receive)
        self._controller.listen(Signal, lambda message: setattr(self, "_signal", message.state))
        self._controller.listen(LightOff, self._light_off)
        self._stream.listeners.append(self._push)
        session.before_save.append(self._adopt_refit)
        session.cleanup.callback(self._stop_refitting)

    @property
    def signal(self) -> str:
        """`ok`, or why the trigger will not fire now."""
        return self._loop.state if self._loop else self._signal

    def calibrate(self, rest: Rest | None = None) -> None:
        """Fit the forecast to resting EEG. The first `start` does this if you have not.

        Parameters
        ----------
        rest : Rest, optional
            A rest from `EEGStream.record_rest`. The default is the run's own rest, which is
            collected now if there is none.
        """
        rest = rest or Rest.load(self.session.folder.path)
        if rest is None:
            rest = self._eeg.record_rest(*self._calibration)
        assert rest is not None
        if self.rest is None:
            self.session.events.listeners.append(self._note_stimulus)
        self.rest = rest
        site = self._choose_site(rest.labels, self._spatial_filter)
        rest_uv = rest.channels(site.labels)
        self.weights, screening = site.learn(rest_uv, rest.sfreq, self._screening_rule)
        if self.session.launch.finished_trials and self.gate is not None and site.moved:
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
        if self._output == "stimulator":
            self._controller.call("enable_stimulator", outputs.pulses_so_far(self.session))
        self._stop_refitting()
        if self._refit:
            refitter = Refitter(copy.deepcopy(predictor), rest_uv, site.band_hz)
            self._refits = RefitProcess(refitter, self._channels, rest.sfreq)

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
        sham: bool = False,
    ) -> None:
        """Arm the trigger, so that it fires once.

        Parameters
        ----------
        target_deg : float
            The phase at which to fire, in degrees.
        timeout_s : float
            Give up after this many seconds.
        light_s : float
            The longest time that the LED stays on, in seconds. 0 makes a sham trial.
        off_on_press : bool
            Turn the LED off as soon as a Button is pressed.
        label : str
            The marker that is sent when it fires.
        code : int, optional
            The TTL code that is sent when it fires. The output `"ttl"` needs one.
        sham : bool
            Run the trial as usual, but keep the LED, the sound or the stimulator off. For
            `"screen"` and `"ttl"`, this only labels the trial.
        """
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
        light_s = light_s if self._output == "led" and not sham else 0.0
        sham = bool(sham) or (self._output == "led" and not light_s)
        effects = (light_s, off_on_press, pulse, self._output == "stimulator", sham)
        self._shot = Shot(number, target_deg, timeout_s, label, *effects)
        self._code, self._armed_lsl, self._waiting, self._dark = code, lsl.now(), True, False
        self.save(target_phase_deg=target_deg)
        if not self._local:
            if self._controller.followed is not self._rule:  # Another trigger had the loop.
                self._follow()
            self._controller.send("arm", self._shot)

    def poll(self) -> bool:
        """Check on the trigger. Call this on each frame.

        Returns
        -------
        bool
            True once it has timed out, or has fired, turned the LED off and measured the phase.
            With the output `"screen"`, True as soon as it has fired, so that the trial can go on.
        """
        if self._waiting and self._loop and self._shot and not self.fired:
            self._stream.poll()
            aim = self._aim_sound if self._output == "sound" else self._aim_at_next_frame
            self.fired = aim(self._loop, self._shot)
            if not self.fired and (wait_s := lsl.now() - self._armed_lsl) > self._shot.timeout_s:
                self._receive(Firing(self._shot.number, wait_s))
        if self._output == "screen":
            return self.fired or self.gave_up
        to_come = self.onset_lsl is not None and lsl.now() < self.onset_lsl
        return not (self._waiting or to_come or self._measuring or self._lit)

    def stop(self) -> None:
        """Disarm, and turn the LED off."""
        if self._shot and not self._local:
            self._controller.call("disarm")  # A firing already under way is received first.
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

    def _choose_site(self, cap: Sequence[str], spatial_filter: SpatialFilter) -> Site:
        site = Site.choose(cap, *self._choice, spatial_filter)
        self.labels, self.missing_channels = site.labels, site.missing
        self._channels = [find_channel(self._stream.inlet.labels, name) for name in site.labels]
        return site

    def _follow(self) -> None:
        if self._local:
            self._loop = PhaseLoop(self._rule, self._stream.inlet, self._channels)
        else:
            self._controller.follow(self._rule, self._channels)

    def _push(self, chunk: Chunk) -> None:
        if self._loop:
            self._loop.inlet = self._stream.inlet  # It is a new one after a lost stream.
            self._loop.push(chunk)
        if self._refits:
            self._refits.push(chunk)

    def _note_stimulus(self, name: str, time_lsl: float) -> None:
        if self._loop:
            self._loop.rule.note_stimulus()
        if self._refits:
            self._refits.stimuli_lsl.append(time_lsl)

    def _adopt_refit(self) -> None:
        if self._refits is None or self._waiting:
            return
        try:
            predictor = self._refits.exchange()
        except DeviceError as error:  # The last fit still works.
            self.session.events.log("refit_stopped", str(error))
            self._stop_refitting()
            return
        if predictor:
            self._rule.adopt(predictor)
            if self._controller.followed is self._rule:
                self._controller.send("adopt", predictor)
            self.session.events.log("refit", predictor.peak_hz)

    def _stop_refitting(self) -> None:
        if self._refits:
            self._refits.close()
            self._refits = None

    def _aim_at_next_frame(self, loop: PhaseLoop, shot: Shot) -> bool:
        screen = self.session.screen
        assert screen is not None
        flip_lsl = screen.next_flip_lsl
        light_lsl = flip_lsl + screen.light_lag_s
        plan = loop.plan_at(shot.target_deg, light_lsl, screen.frame_s / 2, shot.timeout_s)
        if plan is None:
            return False

        def at_flip() -> None:
            self._controller.send("mark", shot.number, shot.label, screen.flip_lsl, shot.pulse)
            times: dict[str, Any] = {"planned_lsl": flip_lsl, "onset_lsl": screen.flip_lsl}
            self._receive(Firing.of(shot, plan, armed_lsl=self._armed_lsl, **times))

        screen.win.callOnFlip(at_flip)
        return True

    def _aim_sound(self, loop: PhaseLoop, shot: Shot) -> bool:
        speaker, screen = self.session.rig.speaker, self.session.screen
        lag_s = outputs.sound_lag_s(self.session) or 0.0
        start_lsl = lsl.now() + speaker.ahead_ms / 1000 + lag_s
        # A later firing time is left to the next poll, whose forecast will be better.
        end_lsl = start_lsl + 1.2 * (screen.frame_s if screen else _POLL_S)
        plan = loop.plan_between(shot.target_deg, start_lsl, end_lsl, shot.timeout_s)
        if plan is None:
            return False
        heard_lsl = loop.newest_lsl + plan.lead_s
        if not shot.sham:
            self.sound.stop()
            sounds.play_at(self.sound, heard_lsl - lag_s)
        self._controller.send("mark_later", shot.number, shot.label, heard_lsl, shot.pulse)
        times: dict[str, Any] = {"planned_lsl": heard_lsl, "onset_lsl": heard_lsl}
        self._receive(Firing.of(shot, plan, armed_lsl=self._armed_lsl, **times))
        return True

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
            stimulated=self.fired and not shot.sham,
            phase_error_deg=None,
            measured_phase_deg=None,
            amplitude_ratio=None,
        )
        if firing.onset_lsl is None:
            return
        self.session.events.sent(shot.number, shot.label, firing.onset_lsl, self._code, shot.pulse)
        if shot.stimulate and not shot.sham:
            self.session.events.log(outputs.PULSE_EVENT)
        if self._check != "off":
            screen, predictor = self.session.screen, self._rule.predictor
            lag_s = screen.light_lag_s if screen and self._output == "screen" else 0.0
            stimulus_lsl, self._measuring = firing.onset_lsl + lag_s, True
            self.session.defer(lambda: self._measure(predictor, stimulus_lsl, shot.target_deg))

    def _light_off(self, message: LightOff) -> None:
        if self._lit:
            self._dark = True
            self.save(led_off_lsl=message.time_lsl)

    def _measure(self, predictor: phase.Predictor, stimulus_lsl: float, target_deg: float) -> bool:
        history, method = self._stream.history, self._check
        found = check_onset(history, self._channels, predictor, stimulus_lsl, target_deg, method)
        self.save(**found or {})
        self._measuring = found is None
        return not self._measuring
