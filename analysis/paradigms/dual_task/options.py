"""The `[analysis]` table of the dual task, and the grids that the paper fixes."""

import numpy as np
from pydantic import Field

from phasekit.core.design.settings import Model

BEHAVIOUR_HZ = np.arange(2.5, 14.75, 0.5)
BIN_S = 0.05
BIN_CENTRES_S = np.arange(-22, 19) * 0.025  # Bins that cover -0.575 to 0.475 s.

TIMES_S = np.arange(-76, 1) * 0.025  # From -1.9 s to the onset.
CONTROL_TIMES_S = TIMES_S[-27:]  # From -0.65 s.
PRE_MOVEMENT_CONTROL_S = -0.025
HALF_BAND_HZ = 1.0
FILTER_ORDER = 3
SWEEP_HZ = np.arange(3.5, 15.75, 0.5)
SWEEP_TIMES_S = TIMES_S[::4]  # A band 2 Hz wide changes little in 0.1 s.

_RIM = "AF7 AF8 F7 F8 FT7 FT8 T7 T8 TP7 TP8 P7 P8 FT9 FT10 PO9 PO10 Fp1 Fp2 TP9 TP10 M1 M2 A1 A2"


class Options(Model):
    """Analysis settings. `experiments/dual_task/settings.toml` explains each."""

    primary_hz: float = Field(4.0, ge=1.5, le=30)
    controls: bool = True
    max_lag_s: float = Field(0.6, gt=0, le=2)
    min_trials: int = Field(30, ge=6)
    significance: float = Field(0.05, gt=0, lt=1)
    fft_permutations: int = Field(5000, ge=100, le=100_000)
    eeg: bool = True
    exclude_channels: list[str] = _RIM.split()
    ica: bool = True
    reject_uv: float = Field(150.0, gt=0)
    zero_phase: bool = True
    early_s: float = Field(-1.4, ge=-1.9, le=0)
    late_s: float = Field(-0.1, ge=-0.65, le=0)
    sweep: bool = True
    interval_permutations: int = Field(10_000, ge=100, le=100_000)
    splits: int = Field(500, ge=1, le=10_000)
