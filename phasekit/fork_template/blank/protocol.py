"""The protocol, which decides the order and the parameters of the trials."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from phasekit.core import BaseProtocol, Model, Row


class Settings(Model):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    n_trials: int = Field(ge=1, le=10_000)
    target_phases_deg: list[float] = Field(min_length=1)
    channel: str
    rest_s: float = Field(ge=20)
    delay_min_s: float = Field(ge=0)
    delay_max_s: float = Field(ge=0)
    target_ms: float = Field(gt=0)
    response_timeout_s: float = Field(gt=0)
    text_welcome: str
    text_rest: str
    text_end: str


class Protocol(BaseProtocol[Settings]):
    def plan(self) -> Iterator[Row]:
        """Yield each trial. In Builder its values are `trial.delay_s` and so on."""
        s = self.settings
        for phase_deg in self.rng.permutation(np.resize(s.target_phases_deg, s.n_trials)):
            yield {
                "stage": "main",
                "block": 1,
                "target_phase_deg": float(phase_deg),
                "delay_s": self.rng.uniform(s.delay_min_s, s.delay_max_s),
            }
