"""Find and read the rig file, and check that its devices fit together. See docs/hardware.md."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import model_validator

from phasekit.core.design.settings import Model, merge, validate
from phasekit.core.errors import InputError
from phasekit.core.files.retyped import is_there
from phasekit.core.files.text import read_toml
from phasekit.hardware.rig_tables import (
    DAQ,
    DATA_PINS,
    EEG,
    LED,
    ButtonBox,
    Buttons,
    Gaze,
    Joystick,
    Markers,
    Monitor,
    Photodiode,
    Port,
    Recorder,
    SoundLoop,
    Speaker,
    Stimulator,
    Virtual,
)

VIRTUAL_RIG = Path(__file__).with_name("virtual_rig.toml")


class Rig(Model):
    """A whole rig file. A table that is left out is a device that the lab does not have."""

    monitor: Monitor | None = None
    eeg: EEG | None = None
    port: Port | None = None
    trigger_box: Port | None = None
    led: LED | None = None
    stimulator: Stimulator | None = None
    speaker: Speaker = Speaker()
    markers: Markers = Markers()
    buttons: Buttons = Buttons()
    button_box: ButtonBox | None = None
    daq: DAQ | None = None
    photodiode: Photodiode | None = None
    sound: SoundLoop | None = None
    joystick: Joystick | None = None
    gaze: Gaze | None = None
    recorder: Recorder = Recorder()
    virtual: Virtual | None = None

    @property
    def code_pins(self) -> list[int]:
        """The pins that carry trigger codes, lowest bit first; none if there is no TTL."""
        if self.markers.ttl == "off" or not (self.port or self.trigger_box):
            return []
        return self.markers.pins or [pin for pin in DATA_PINS if pin not in self._reserved_pins]

    @property
    def code_port(self) -> Port | None:
        return self.trigger_box or self.port

    @property
    def wired_buttons(self) -> list[str]:
        """The names of the buttons that are on port pins or a button box."""
        return [*self.buttons.pins, *(self.button_box.buttons if self.button_box else ())]

    @property
    def eeg_sensors(self) -> list[str]:
        """The inputs of the amplifier that carry a sensor, and no EEG."""
        parts = (self.photodiode, self.sound)
        names = [str(part.channel) for part in parts if part and part.source == "eeg"]
        if self.joystick and self.joystick.source == "eeg":
            names += [self.joystick.x, self.joystick.y]
        return names

    @property
    def _reserved_pins(self) -> list[int]:
        if self.trigger_box or not self.port:
            return []
        lines = [part.pin for part in (self.led, self.stimulator) if part]
        return [pin for pin in (*lines, self.port.sync_pin) if pin]

    @model_validator(mode="after")
    def _check_wiring(self) -> "Rig":
        sync_pin = self.port and self.port.sync_pin
        if (self.led or self.buttons.pins) and not self.port:
            raise ValueError("[led] and the pins of [buttons] need a [port] table")
        if self.port and self.buttons.pins and not self.port.has_status_pins:
            raise ValueError("the pins of [buttons] need a parallel port; a serial box has none")
        if self.eeg and self.eeg.sync_channel and not sync_pin:
            raise ValueError("eeg.sync_channel needs port.sync_pin, the pin that is wired into it")
        if self.eeg and self.eeg.sync_channel and self.eeg.delay_ms is not None:
            raise ValueError("give eeg.sync_channel or eeg.delay_ms, not both")
        if self.trigger_box and self.trigger_box.sync_pin:
            raise ValueError("sync_pin belongs in [port], not in [trigger_box]")
        if self.led and self.led.pin == sync_pin:
            raise ValueError(f"led.pin and port.sync_pin are both pin {sync_pin}")
        if self.stimulator:
            if not self.port or self.port.driver not in Stimulator.DRIVERS:
                raise ValueError("[stimulator] needs a [port]: parallel, serial or triggerbox")
            if self.stimulator.pin in (sync_pin, self.led and self.led.pin):
                raise ValueError(f"pin {self.stimulator.pin} has two jobs; give each its own pin")
            if self.trigger_box and self.trigger_box.address == self.port.address != "virtual":
                raise ValueError("[trigger_box] is the stimulator's port, so codes would fire it")
        pins = [*self._reserved_pins, *self.code_pins, *self.buttons.pins.values()]
        if self.photodiode and self.photodiode.source == "pin" and self.photodiode.pin:
            pins.append(self.photodiode.pin)
        if twice := [pin for pin in pins if pins.count(pin) > 1]:
            raise ValueError(f"pin {twice[0]} has two jobs; give each its own pin")
        drivers = [part.driver for part in (self.port, self.trigger_box, self.daq) if part]
        if "virtual" in drivers and not self.virtual:
            raise ValueError("the virtual driver needs a [virtual] table")
        return self

    @model_validator(mode="after")
    def _check_sensors(self) -> "Rig":
        for name, sensor in (("photodiode", self.photodiode), ("sound", self.sound)):
            if sensor is None:
                continue
            table = {"eeg": "eeg", "daq": "daq", "pin": "port"}.get(sensor.source)
            if table and getattr(self, table) is None:
                raise ValueError(f"{name}.source = '{sensor.source}' needs the table [{table}]")
            if table == "port" and self.port and not self.port.has_status_pins:
                raise ValueError("photodiode.pin needs a parallel port; a serial box has no inputs")
            if table == "daq" and self.daq and sensor.channel not in self.daq.channels:
                raise ValueError(f"{name}.channel is '{sensor.channel}', which daq.channels lacks")
        return self

    @model_validator(mode="after")
    def _check_boxes(self) -> "Rig":
        if self.port and self.port.driver == "donders" and (self.led or self.port.sync_pin):
            raise ValueError("a Donders BITSI ends each pulse, so it cannot hold [led] or sync_pin")
        if self.code_pins and self.code_port and self.code_port.driver == "donders":
            if self.markers.ttl == "duration":
                raise ValueError("a Donders BITSI ends each pulse, so markers.ttl must be 'value'")
            if self.markers.pulse_ms + self.markers.gap_ms < 20:
                raise ValueError(
                    "a Donders BITSI needs pulse_ms and gap_ms to add up to 20 or more"
                )
        if (box := self.button_box) is None:
            return self
        if twice := [n for n in box.buttons if n in self.buttons.pins or n in self.buttons.keys]:
            raise ValueError(f"the button '{twice[0]}' is in both [buttons] and [button_box]")
        for port in filter(None, (self.port, self.trigger_box)):
            if port.address == box.address and port.driver != box.driver:
                raise ValueError(f"the box at {box.address} has two drivers; use '{box.driver}'")
        return self

    @model_validator(mode="after")
    def _check_joystick(self) -> "Rig":
        if (stick := self.joystick) is None:
            return self
        if stick.source in ("daq", "eeg") and getattr(self, stick.source) is None:
            raise ValueError(f"joystick.source = '{stick.source}' needs the table [{stick.source}]")
        if stick.source == "daq" and self.daq and not {stick.x, stick.y} <= set(self.daq.channels):
            raise ValueError("joystick.x and joystick.y must be names in daq.channels")
        return self


def find_rig(folder: Path) -> Path | None:
    """Return the rig file to use when none is named, or None.

    That is `$PHASEKIT_RIG`, or else the first `rig.toml` in the experiment's folder, the current
    folder and `~/.phasekit`.
    """
    if named := os.environ.get("PHASEKIT_RIG"):
        return Path(named)
    places = (folder, Path.cwd(), Path.home() / ".phasekit")
    return next((p / "rig.toml" for p in places if is_there(p / "rig.toml")), None)


def load_rig(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Rig:
    """Read a rig file, or the virtual lab's for the word `virtual`."""
    path = VIRTUAL_RIG if str(source).lower() == "virtual" else Path(source)
    if not path.is_file():
        raise InputError(
            f"There is no rig file {path}. Write one with `phasekit check --init`, "
            "or use `--rig virtual`."
        )
    return validate(Rig, merge(read_toml(path), overrides or {}), f"Rig file {path}")


def load_changed_rig(source: str | Path, changes: dict[str, Any]) -> Rig:
    """Read a rig file, overridden by the tables `rig` and `virtual`, popped from `changes`."""
    rig_changes = changes.pop("rig", {})
    if not isinstance(rig_changes, Mapping):
        raise InputError("Name the rig with --rig. `--set rig.TABLE.NAME=VALUE` changes it.")
    virtual_changes = changes.pop("virtual", None)
    if virtual_changes is not None:
        if not load_rig(source).virtual:
            raise InputError(f"The virtual settings need --rig virtual; {source} is real.")
        rig_changes = merge(rig_changes, {"virtual": virtual_changes})
    return load_rig(source, rig_changes)
