"""The tables of the rig file, one class for each kind of device. See docs/hardware.md."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from phasekit.core.design.settings import Model
from phasekit.hardware.streams.connectors import find_cap, find_connector

DATA_PINS = tuple(range(2, 10))
BITSI_BUTTONS = tuple("ABCDEFGH")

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


def _names_no_stream(values: Any) -> bool:
    return isinstance(values, Mapping) and not {"type", "name", "source_id"} & set(values)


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
        if _names_no_stream(values):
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
        if _names_no_stream(values):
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


class Speaker(Model):
    """How early a phase-locked sound is handed to the sound card, and how late it then comes."""

    ahead_ms: float = Field(default=30.0, ge=5, le=120)
    lag_ms: float | None = Field(default=None, ge=-20, le=100)


class Stimulator(Model):
    """A stimulator's own line on the port, and the lab's approved limits, which have no default."""

    # Button boxes are left out: they restart when opened, and read some bytes as commands.
    DRIVERS: ClassVar = ("parallel", "serial", "triggerbox", "virtual")

    pin: DataPin
    min_interval_s: float = Field(ge=1)
    max_pulses: int = Field(ge=1)
    pulse_ms: float = Field(default=1.0, ge=0.1, le=20)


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
