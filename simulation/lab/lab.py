"""The virtual lab, which simulates the devices of a rig whose file has a `[virtual]` table."""

import contextlib
import heapq
import shutil
import tempfile
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phasekit.core.design.experiment import Experiment
from phasekit.core.design.science import own_file
from phasekit.hardware.child import Child
from phasekit.hardware.ports.port import pin_mask
from phasekit.hardware.rig import Rig
from phasekit.hardware.rig_tables import EEG, Virtual
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.connectors import find_imitation
from phasekit.simulation.lab.connectors.stream import ConnectorStream, as_configured, on_cap
from phasekit.simulation.lab.eeg import EEGSource, LooseEEG, Replay, ReplayedEEG, SyntheticEEG
from phasekit.simulation.lab.hands import Hands
from phasekit.simulation.lab.joystick import VirtualJoystick
from phasekit.simulation.lab.participant import VirtualParticipant
from phasekit.simulation.lab.screen import VirtualMonitor
from phasekit.simulation.lab.sound import use_virtual_sound
from phasekit.simulation.lab.streams import LightWire, PinWire, VirtualStream, Wire
from phasekit.simulation.lab.wires import Line
from phasekit.simulation.studies.difficult import Difficulties

_CHUNK_S = 0.008
_PRESS_S = 0.08
_SYNC_UV = 5000.0
_SENSOR_V = 3.0
_SENSOR_NOISE = 0.002


class VirtualLab:
    """Runs the amplifier, the wiring and the participant for one session.

    Attributes
    ----------
    description
        The rig for `run.json`: as in its file, with the name of a replayed recording.
    daq_wires
        What a DAQ channel shows, by name, if not simply the line of that name in volts.
    """

    def __init__(self, launch: Any, replay: Replay | None = None) -> None:
        self.rig: Rig = launch.rig
        assert self.rig.virtual is not None
        self.config: Virtual = self.rig.virtual
        self.settings = launch.settings
        difficulties = Difficulties(
            difficult=self.config.difficult or [], difficult_from=self.config.difficult_from
        )
        difficulties.check(_simulator(launch.experiment), launch.experiment.paradigm)
        self.habits = difficulties.habits(1, launch.protocol, launch.seed)
        self._amplifier = Child("phasekit.simulation.lab.amplifier")
        self.rng = np.random.default_rng([launch.seed, len(launch.finished_trials), 1])
        self.description = self.rig.model_dump(mode="json")
        self.description["virtual"]["eeg"] = replay and replay.name
        self.folder = Path(tempfile.mkdtemp(prefix="phasekit-lab-"))
        self.daq_wires: dict[str, Wire] = {}
        self.joystick = VirtualJoystick(self)
        self._experiment, self._replay = launch.experiment, replay
        self._hands = Hands(self, launch.experiment)
        self._lines: dict[str, Line] = {}
        self._keys: list[tuple[float, str]] = []
        self._eeg: EEGSource | None = None
        self._session: Any = None
        self._started = False
        self._start_lsl = self._led_seen_lsl = lsl.now()

    def start(self) -> Rig:
        """Start streaming, and return the rig with this lab's own streams and wiring filled in."""
        self._amplifier.connection.send(self.folder)
        self._started = True
        self.participant = getattr(_simulator(self._experiment), "Participant", VirtualParticipant)(
            self
        )
        changes: dict[str, Any] = {}
        for role in ("port", "trigger_box"):
            if (port := getattr(self.rig, role)) and port.driver == "virtual":
                changes[role] = port.model_copy(update={"address": str(self.folder)})
        if self.rig.eeg:
            changes["eeg"] = self.rig.eeg.model_copy(update=self._start_eeg())
        if (monitor := self.rig.monitor) and monitor.light_lag_ms is None:
            lag = {"light_lag_ms": self.config.light_lag_ms}
            changes["monitor"] = monitor.model_copy(update=lag)
        if self.rig.joystick:
            changes["joystick"] = self.joystick.connect(self.rig.joystick)
        self.rig = self.rig.model_copy(update=changes)
        return self.rig

    def attach(self, screen: Any) -> None:
        self.monitor = VirtualMonitor(screen, self.config, self.rng.spawn(1)[0], self._show_light)
        self._hands.plug_in()
        use_virtual_sound(self.line("sound"), self.config.sound_lag_ms / 1000)

    def start_daq(self) -> str:
        """Start the virtual DAQ, and return the source id of its stream."""
        assert self.rig.daq is not None
        wires = {name: Wire(name, name) for name in self.rig.daq.channels}
        wires |= self._sensor_wires("daq", _SENSOR_V) | self.daq_wires
        sfreq = self.rig.daq.sfreq
        return self.add_stream(
            "DAQ",
            sfreq,
            wires=[replace(wires[name], unit="volts") for name in self.rig.daq.channels],
            chunk_samples=max(round(_CHUNK_S * sfreq), 1),
        )

    def begin(self, session: Any) -> None:
        """Let the participant see the run's events. Call it when the run begins."""
        session.before_save.append(self._loosen_electrode)
        if self.config.participant:
            self._session = session
            self._hands.begin(session)
            session.events.listeners.append(
                lambda name, time_lsl: self.participant.on_marker(
                    self._hands.label_before(name), time_lsl, session.trial
                )
            )

    def poll(self) -> None:
        if self._session and self.rig.led:
            self._watch_led(pin_mask(self.rig.led.pin))
        self._hands.poll()
        while self._keys and self._keys[0][0] <= lsl.now():
            _deliver_key(*heapq.heappop(self._keys))

    def close(self) -> None:
        if self._started:
            with contextlib.suppress(OSError):
                self._amplifier.connection.send(None)
        self._amplifier.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    # The methods below are for virtual participants and devices.

    def line(self, name: str) -> Line:
        if name not in self._lines:
            self._lines[name] = Line(self.folder, name)
        return self._lines[name]

    def add_stream(self, kind: str, sfreq: float, **details: Any) -> str:
        """Have the amplifier's process send one more `VirtualStream`. Returns its source id."""
        source_id = f"phasekit-simulated-{uuid.uuid4().hex}"
        make = ConnectorStream if "behaviour" in details else VirtualStream
        details = {"seed": int(self.rng.integers(2**31))} | details
        name = details.pop("name", None) or f"phasekit simulated {kind}"
        stream = make(name, kind, source_id, sfreq, self._start_lsl, **details)
        self._amplifier.connection.send(stream)
        return source_id

    def press(self, button: str, time_lsl: float) -> None:
        """Press a named button, on its pin or its key as the rig says."""
        if self._hands.press(button, time_lsl):
            return
        buttons, button = self.rig.buttons, self._hands.button_now(button)
        if button not in buttons.pins:
            self.press_key(buttons.key(button), time_lsl)
            return
        line, pulls_low = self.line(f"pin{buttons.pins[button]}"), buttons.pressed == "low"
        line.set(time_lsl, pulls_low)
        line.set(time_lsl + _PRESS_S, not pulls_low)

    def press_key(self, key: str, time_lsl: float) -> None:
        heapq.heappush(self._keys, (time_lsl, key))

    def light_lsl(self, flip_lsl: float) -> float:
        """Return when the frame of a recent flip truly lit up."""
        return self.monitor.light_lsl(flip_lsl)

    def true_phase_deg(self, time_lsl: float) -> float:
        if self._eeg is None:
            return float(self.rng.uniform(-180, 180))
        channel = getattr(self.settings, "channel", None) or self._eeg.labels[0]
        return self._eeg.phase_deg(time_lsl - self._start_lsl, channel)

    def _start_eeg(self) -> dict[str, Any]:
        """Start the amplifier, and return what `[eeg]` must say to use it."""
        config, rig = self.config, self.rig
        assert rig.eeg is not None
        if config.connector:
            return self._start_connector(config.connector, rig.eeg)
        self._eeg = self._source(self._replay, config, list(self.participant.channels))
        source_id = self._stream_eeg(
            "EEG",
            name=rig.eeg.name,
            chunk_samples=config.chunk_samples or max(round(_CHUNK_S * self._eeg.sfreq), 1),
            delay_s=config.delay_ms / 1000,
            jitter_s=config.jitter_ms / 1000,
            stamp_on_arrival=config.stamps == "arrival",
        )
        return {"source_id": source_id}

    def _start_connector(self, name: str, eeg: EEG) -> dict[str, Any]:
        does = as_configured(find_imitation(name, disguised=self.config.disguised), self.config)
        config = self.config.model_copy(update={"sfreq": does.sfreq})
        self._eeg = self._source(self._replay and on_cap(self._replay, does), config, does.sites)
        timing = {"delay_s": does.transport_ms / 1000, "jitter_s": does.jitter_ms / 1000}
        source_id = self._stream_eeg(does.type, name=does.name, behaviour=does, **timing)
        cap = does.wiring if eeg.cap is None and eeg.labels is None else eeg.cap
        return {"source_id": source_id, "name": None, "type": None, "cap": cap}

    def _source(self, replay: Replay | None, config: Virtual, sites: list[str]) -> EEGSource:
        if self.habits.kind == "no_alpha":
            config = config.model_copy(update={"alpha_uv": 0.0})
        source = ReplayedEEG(replay) if replay else SyntheticEEG(config, sites, self.rng)
        return LooseEEG(source, self.folder) if self.habits.kind == "loses_electrode" else source

    def _loosen_electrode(self) -> None:
        if self.habits.does("loses_electrode"):
            self.line("loose").set(lsl.now(), 1)

    def _stream_eeg(self, kind: str, **details: Any) -> str:
        config, rig = self.config, self.rig
        assert self._eeg is not None
        wires: list[Wire] = [PinWire("TRIG", "port", "Stim", pins=rig.code_pins)]
        if rig.port and rig.port.sync_pin:
            wires.append(PinWire("Sync", "port", noise=5, pins=[rig.port.sync_pin], gain=_SYNC_UV))
        wires += self._sensor_wires("eeg", _SYNC_UV).values()
        self._start_lsl = lsl.now()
        details |= {"noise_uv": config.noise_uv, "dropouts_s": config.dropouts_s}
        return self.add_stream(kind, self._eeg.sfreq, eeg=self._eeg, wires=wires, **details)

    def _sensor_wires(self, source: str, gain: float) -> dict[str, Wire]:
        """Return the photodiode and the sound loop, if the rig wires them into this device."""
        config, photodiode, sound = self.config, self.rig.photodiode, self.rig.sound
        wires: list[Wire] = []
        noise = _SENSOR_NOISE * gain
        if photodiode and photodiode.source == source:
            light = (config.light_rise_ms / 1000, config.flicker_hz, config.flicker_depth)
            label = str(photodiode.channel)
            wires.append(LightWire(label, "light", "Misc", noise, None, gain, *light))
        if sound and sound.source == source:
            wires.append(Wire(sound.channel, "sound", noise=_SENSOR_NOISE))
        return {wire.label: wire for wire in wires}

    def _show_light(self, time_lsl: float, luminance: float) -> None:
        self.line("light").set(time_lsl, luminance)
        if (photodiode := self.rig.photodiode) and photodiode.source == "pin":
            self.line(f"pin{photodiode.pin}").set(time_lsl, luminance > 0.5)

    def _watch_led(self, mask: int) -> None:
        times, values = self.line("port").steps()
        for i in range(int(times.searchsorted(self._led_seen_lsl, side="right")), len(times)):
            self._led_seen_lsl = float(times[i])
            if int(values[i]) & mask and not int(values[i - 1]) & mask:
                self.participant.on_led(self._led_seen_lsl)


def _simulator(experiment: Experiment) -> Any:
    has_one = experiment.parent or own_file(experiment.folder, "simulation")
    return experiment.simulation() if has_one else None


def _deliver_key(time_lsl: float, key: str) -> None:
    """Put a press into PsychoPy's keyboard device, stamped as its hardware queue would stamp it.

    Keys sent through the operating system would land in whatever window has the focus.
    """
    from psychopy import logging
    from psychopy.hardware import DeviceManager
    from psychopy.hardware.keyboard import Keyboard, KeyPress

    device = DeviceManager.getDevice("defaultKeyboard") or Keyboard("defaultKeyboard").device
    ago_s = lsl.now() - time_lsl
    press = KeyPress(code="space", tDown=logging.defaultClock.getTime() - ago_s)
    press.name = press.value = key
    press.rt = device.clock.getTime() - ago_s
    device.responses.append(press)
