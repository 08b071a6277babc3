"""The messages between the drawing process and the timing process."""

from dataclasses import dataclass

from phasekit.core.phase.trigger import Plan
from phasekit.hardware.ports.pulses import Pulse


@dataclass(frozen=True)
class Shot:
    """One armed trigger. With `light_s` at 0 the LED stays off.

    `stimulate` is for the stimulator. A `sham` keeps to its interval too, but sends no pulse.
    """

    number: int
    target_deg: float
    timeout_s: float
    label: str
    light_s: float = 0.0
    off_on_press: bool = True
    pulse: Pulse | None = None
    stimulate: bool = False
    sham: bool = False


@dataclass(frozen=True)
class Firing:
    """How a `Shot` ended. A time-out has no onset.

    `missed` counts the planned moments that were let go because the system woke us too late.
    """

    number: int
    wait_s: float
    onset_lsl: float | None = None
    planned_lsl: float | None = None
    lead_s: float | None = None
    amplitude_uv: float | None = None
    missed: int = 0
    expected_error_deg: float | None = None
    fallback: bool | None = None

    @classmethod
    def of(
        cls,
        shot: Shot,
        plan: Plan,
        *,
        armed_lsl: float,
        planned_lsl: float,
        onset_lsl: float,
        missed: int = 0,
    ) -> "Firing":
        """Return the `Firing` of a shot that was fired as `plan` said."""
        times = (onset_lsl - armed_lsl, onset_lsl, planned_lsl, plan.lead_s)
        return cls(
            shot.number, *times, plan.amplitude_uv, missed, plan.expected_error_deg, plan.fallback
        )


@dataclass(frozen=True)
class LightOff:
    time_lsl: float


@dataclass(frozen=True)
class PulseSent:
    event: int
    time_lsl: float


@dataclass(frozen=True)
class Signal:
    """The phase loop's state has changed."""

    state: str


@dataclass(frozen=True)
class Delay:
    """A new measurement of how late the EEG's stamps are."""

    delay_s: float


@dataclass(frozen=True)
class Reply:
    value: object = None
    error: Exception | None = None
