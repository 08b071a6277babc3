"""The rig file's tables for what a Phase Trigger can drive, besides the LED and the screen."""

from typing import ClassVar

from pydantic import Field

from phasekit.core.design.settings import Model


class Speaker(Model):
    """How early a phase-locked sound is handed to the sound card, and how late it then comes."""

    ahead_ms: float = Field(default=30.0, ge=5, le=120)
    lag_ms: float | None = Field(default=None, ge=-20, le=100)


class Stimulator(Model):
    """A stimulator's own line on the port, and the lab's approved limits, which have no default."""

    # Button boxes are left out: they restart when opened, and read some bytes as commands.
    DRIVERS: ClassVar = ("parallel", "serial", "triggerbox", "virtual")

    pin: int = Field(ge=2, le=9)
    min_interval_s: float = Field(ge=1)
    max_pulses: int = Field(ge=1)
    pulse_ms: float = Field(default=1.0, ge=0.1, le=20)
