"""The settings of `--paradigm phase`."""

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from phasekit.analysis.readers.tables.headers import check_roles
from phasekit.core.arrays import Array
from phasekit.core.design.settings import Model


class Options(Model):
    """Analysis settings. docs/analysis/phase.md explains each."""

    outcome: str = "auto"
    event: str = ""
    covariates: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    low_hz: float = Field(3, ge=1)
    high_hz: float = Field(32, le=100)
    n_freqs: int = Field(18, ge=1, le=60)
    n_cycles: float = Field(3, ge=2, le=10)
    earliest_s: float = Field(0.4, ge=0, le=2)
    step_s: float = Field(0.1, ge=0.02)
    min_rt_ms: float = Field(100, ge=0)
    min_trials: int = Field(30, ge=20)
    n_permutations: int = Field(1000, ge=100, le=10_000)

    @field_validator("covariates", "channels", mode="before")
    @classmethod
    def _split(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.low_hz > self.high_hz:
            raise ValueError("low_hz must not be above high_hz")
        return self

    @property
    def freqs_hz(self) -> Array:
        return np.unique(np.geomspace(self.low_hz, self.high_hz, self.n_freqs))

    @property
    def times_s(self) -> Array:
        """Where the windows end. The last ends at the event."""
        return np.arange(-int(self.earliest_s / self.step_s + 1e-9), 1) * self.step_s


def implied_options(
    columns: Mapping[str, str], events: Collection[str], *, own_runs: bool
) -> dict[str, str]:
    """Return the settings that the flags imply: naming hits or choices makes them the outcome."""
    if own_runs:  # Their tables are read whole, so a role is simply one of their columns.
        check_roles(columns, ["rt", "hit", "choice", "onset"])
        return {"event" if role == "onset" else "outcome": name for role, name in columns.items()}
    if "choice" in columns or "choice" in events:
        return {"outcome": "choice"}
    is_hit = "hit" in columns or "correct" in events or "incorrect" in events
    return {"outcome": "hit"} if is_hit else {}
