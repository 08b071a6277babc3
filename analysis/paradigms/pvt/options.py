"""The `[analysis]` settings of the PVT."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from phasekit.core.arrays import Array
from phasekit.core.design.settings import Model

Estimate = Literal["prestimulus", "zero_phase"]
Surrogate = Literal["trials", "cells"]


class Options(Model):
    """Analysis settings. docs/analysis/pvt.md explains each."""

    min_rt_ms: float = Field(100, gt=0)
    lapse_ms: float = Field(500, gt=0)
    reject_blinks: bool = True
    reject_muscle: bool = True
    max_rt_z: float = Field(3, gt=0)
    min_trials: int = Field(40, ge=10)
    detrend: bool = True
    trend: Literal["smooth", "linear"] = "smooth"
    controls: bool = True
    low_hz: float = Field(2, ge=1)
    high_hz: float = Field(32, le=100)
    n_bands: int = Field(17, ge=1, le=100)
    n_bins: int = Field(50, ge=4, le=360)
    half_width_deg: float = Field(45, gt=0, lt=180)
    n_shuffles: int = Field(1000, ge=100, le=20_000)
    n_permutations: int = Field(10_000, ge=100, le=100_000)
    phase_estimate: Estimate = "prestimulus"
    surrogate: Surrogate = "trials"
    pool: Literal["all", "responders"] = "all"
    left_channels: tuple[str, ...] = ()
    right_channels: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.min_rt_ms >= self.lapse_ms:
            raise ValueError("min_rt_ms must be below lapse_ms")
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        if self.half_width_deg < 180 / self.n_bins:
            raise ValueError("half_width_deg must be half a bin at least, or trials are left out")
        if bool(self.left_channels) != bool(self.right_channels):
            raise ValueError("give both left_channels and right_channels, or neither")
        return self

    @property
    def edges_hz(self) -> Array:
        return np.geomspace(self.low_hz, self.high_hz, self.n_bands + 1)

    @property
    def centres_hz(self) -> Array:
        return np.sqrt(self.edges_hz[:-1] * self.edges_hz[1:])

    def band_name(self, band: int) -> str:
        return f"{self.edges_hz[band]:.1f}–{self.edges_hz[band + 1]:.1f} Hz"
