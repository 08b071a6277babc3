"""The rig file: which device plays which role. See docs/hardware.md."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from phasekit.core.design.settings import Model, merge, validate
from phasekit.core.errors import InputError
from phasekit.core.files.text import read_toml
from phasekit.hardware.rig_outputs import Speaker, Stimulator
from phasekit.hardware.streams.connectors import find_cap, find_connector

DATA_PINS = tuple(range(2, 10))
BITSI_BUTTONS = tuple("ABCDEFGH")
VIRTUAL_RIG = Path(__file__).with_name("virtual_rig.toml")

AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
CommaList = BeforeValidator(
    lambda value: [name.strip() for name in value.split(",")] if isinstance(value, str) else value
)
DataPin = Annotated[int, Field(ge=2, le=9)]
StatusPin = Literal[10, 11, 12, 13, 15]
BitsiDriver = Literal["donders", "radboud", "radboud_extended"]
Corner = Literal["top left", "top right", "bottom left", "bottom right"]


class Monitor(Model):
    """The participant's screen."""

    width_cm: float = Field(gt=0)
    distance_cm: float = Field(gt=0)
    refresh_hz: float | None = Field(default=None, ge=20, le=1000)
    gamma: float | None = Field(default=None, gt=0)
    light_lag_ms: float | None = Field(default=None, ge=0, le=150)


class StreamChoice(Model):
    """Which LSL stream to use. Each field that is given must match, in any letter case."""

    type: str | None = None
    name: str | None = None
    source_id: str | None = None
    hostname: str | None = None
    timeout_s: float = Field(default=5.0, gt=0, le=120)


class EEG(StreamChoice):
    """The amplifier's stream. `labels`, `cap` and `unit` replace what it says of itself."""

    connector: str | None = None
    labels: list[str] | None = None
    cap: str | dict[str, str] | None = None
    reference: Annotated[list[str] | None, CommaList] = None
    unit: str | None = None
    delay_ms: float | None = Field(default=None, ge=-350, le=350)
    sync_channel: str | None = None
    trigger_channel: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_to_type(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and not {"type", "name", "source_id"} & set(values):
            usual = find_connector(str(values.get("connector") or "none")).match.type
            return {**values, "type": usual or "EEG"}
        return values

    @model_validator(mode="after")
    def _check_names(self) -> "EEG":
        find_connector(self.connector or "none")
        if isinstance(self.cap, str):
            find_cap(self.cap)
        return self


class Gaze(StreamChoice):
    """The eye tracker's stream. `channels` (x and y) and `units_per_deg` override its header."""

    channels: tuple[str, str] | None = None
    units_per_deg: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _default_to_type(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and not {"type", "name", "source_id"} & set(values):
            return {**values, "type": "Gaze"}
        return values


class Port(Model):
    """Eight output lines: a parallel port or a serial trigger box."""

    driver: Annotated[
        Literal["parallel", "serial", "triggerbox", BitsiDriver, "virtual"], AnyCase
    ] = "parallel"
    address: str
    baud: int | None = Field(default=None, gt=0)
    sync_pin: DataPin | None = None

    @property
    def has_status_pins(self) -> bool:
        return self.driver in ("parallel", "virtual")


class LED(Model):
    """The goggles' line on the port."""

    pin: DataPin


class Markers(Model):
    """The LSL marker stream, and TTL pulses on the trigger box or else on the port."""

    name: str = "phasekit markers"
    ttl: Annotated[Literal["value", "duration", "off"], AnyCase] = "value"
    pins: list[DataPin] | None = Field(default=None, min_length=1)
    pulse_ms: float = Field(default=10.0, gt=0, le=1000)
    gap_ms: float = Field(default=10.0, gt=0, le=1000)


class Buttons(Model):
    """Named buttons. One with no pin is a key: the one given in `keys`, or the key of its name."""

    pins: dict[str, StatusPin] = Field(default_factory=dict)
    keys: dict[str, str] = Field(default_factory=dict)
    pressed: Annotated[Literal["low", "high"], AnyCase] = "low"
    debounce_ms: float = Field(default=20.0, ge=0, le=500)

    def key(self, button: str) -> str:
        return ({"response": "space"} | self.keys).get(button, button).lower()


class ButtonBox(Model):
    """A BITSI at `address`, or one of PsychoPy's boxes. `buttons` names its letters or channels."""

    driver: Annotated[Literal["psychopy", BitsiDriver], AnyCase]
    buttons: dict[Annotated[str, AnyCase], int | str] = Field(min_length=1)
    address: str | None = None
    device: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_driver(self) -> "ButtonBox":
        needed = "device" if self.driver == "psychopy" else "address"
        if getattr(self, needed) is None:
            raise ValueError(f"a '{self.driver}' button box needs its {needed}")
        channels = list(self.buttons.values())
        for channel in channels:
            if self.driver == "psychopy" and not isinstance(channel, int):
                raise ValueError(f"PsychoPy's buttons are numbers with no quotes, not '{channel}'")
            if self.driver != "psychopy" and channel not in BITSI_BUTTONS:
                raise ValueError(f"a BITSI's buttons are the capitals A to H, not '{channel}'")
            if channels.count(channel) > 1:
                raise ValueError(f"button {channel} has two names")
        return self


class DAQ(Model):
    """A National Instruments device's analogue inputs, by name, such as `photodiode = "ai0"`."""

    driver: Annotated[Literal["nidaqmx", "virtual"], AnyCase] = "nidaqmx"
    device: str = "Dev1"
    channels: dict[str, str] = Field(min_length=1)
    sfreq: float = Field(default=1000.0, ge=100, le=20_000)
    range_v: float = Field(default=10.0, gt=0)
    terminals: Annotated[Literal["default", "rse", "nrse", "diff"], AnyCase] = "default"
    always_record: bool = True


class Photodiode(Model):
    """The light sensor on the screen: what it is wired to, and where it sits."""

    source: Annotated[Literal["eeg", "daq", "pin", "psychopy", "recording"], AnyCase]
    channel: str | None = None
    pin: StatusPin | None = None
    device: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    corner: Annotated[Corner, AnyCase] = "top left"
    size_cm: float = Field(default=2.0, gt=0, le=20)

    @model_validator(mode="after")
    def _check_source(self) -> "Photodiode":
        needed = {"eeg": "channel", "daq": "channel", "pin": "pin", "psychopy": "device"}
        if self.source in needed and getattr(self, needed[self.source]) is None:
            raise ValueError(f"a photodiode on '{self.source}' needs its {needed[self.source]}")
        return self


class SoundLoop(Model):
    """The input that the sound output, or a microphone, is wired into for `phasekit check`."""

    source: Annotated[Literal["eeg", "daq"], AnyCase]
    channel: str


class Joystick(Model):
    """A two-axis joystick. `x` should grow to the right, and `y` away from the body."""

    source: Annotated[Literal["daq", "eeg", "lsl", "usb"], AnyCase]
    x: str = "x"
    y: str = "y"
    invert_x: bool = False
    invert_y: bool = False
    min_push: float = Field(default=0.1, ge=0)
    stream: StreamChoice = StreamChoice(type="Force")
    device: str | None = None


class Recorder(Model):
    """XDF recording of the EEG, the markers and any further `streams`."""

    enabled: bool = True
    streams: list[StreamChoice] = Field(default_factory=list)
    min_free_gb: float = Field(default=2.0, ge=0)


class Virtual(Model):
    """The virtual lab. With this table, the rig is simulated and its data is marked so."""

    window_px: tuple[int, int] = (800, 600)
    connector: Annotated[str | None, AnyCase] = None
    disguised: bool = False
    sfreq: float = Field(default=500.0, ge=100, le=5000)
    alpha_hz: float = Field(default=10.0, ge=5, le=15)
    alpha_uv: float = Field(default=20.0, ge=0)
    noise_uv: float = Field(default=1.0, ge=0)
    chunk_samples: int | None = Field(default=None, ge=1, le=1000)
    delay_ms: float = Field(default=2.0, ge=0, le=300)
    jitter_ms: float = Field(default=1.0, ge=0, le=100)
    stamps: Annotated[Literal["sample", "arrival"], AnyCase] = "sample"
    dropouts_s: list[tuple[float, float]] = Field(default_factory=list)
    light_lag_ms: float = Field(default=15.0, ge=0, le=150)
    light_jitter_ms: float = Field(default=0.5, ge=0, le=15)
    light_rise_ms: float = Field(default=4.0, ge=0, le=25)
    flicker_hz: float | None = Field(default=None, ge=100, le=2000)
    flicker_depth: float = Field(default=0.6, ge=0, le=1)
    sound_lag_ms: float = Field(default=5.0, ge=0, le=200)
    participant: bool = True
    difficult: str | None = None
    difficult_from: float | None = Field(default=None, ge=0, lt=1)
    effect: float = Field(default=1.0, ge=0, le=10)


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
    return next((p / "rig.toml" for p in places if (p / "rig.toml").is_file()), None)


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
