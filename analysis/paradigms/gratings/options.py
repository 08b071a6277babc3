"""The settings of the analysis. docs/analysis/gratings.md explains each."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from phasekit.core.design.settings import Model

_CTF_OCCIPITAL = (11, 22, 23, 31, 32, 33)


class Options(Model):
    """Analysis settings. The defaults follow van Es et al. (2021), except where the docs say."""

    # Cleaning
    channel_type: Literal["auto", "eeg", "mag", "grad"] = "auto"
    mains_hz: PositiveFloat = 50.0
    high_pass_hz: float = Field(0.1, ge=0.01, le=2)
    sfreq: float = Field(200.0, ge=50, le=2000)
    ica: bool = False
    reject_muscle: bool = True
    amplitude_ratio: float = Field(4.0, gt=1)
    gaze_channels: tuple[str, str] | None = None
    gaze_units_per_deg: PositiveFloat | None = None
    saccade_deg: PositiveFloat = 1.5

    # Where power and phase are measured
    left_channels: list[str] = ["O1", "PO3", "PO7", *(f"MLO{n}" for n in _CTF_OCCIPITAL)]  # noqa: RUF012
    right_channels: list[str] = ["O2", "PO4", "PO8", *(f"MRO{n}" for n in _CTF_OCCIPITAL)]  # noqa: RUF012
    sensor_groups: dict[str, list[str]] = Field(default_factory=dict)
    forward: str | None = None
    labels: str | None = None
    gamma_band_hz: tuple[PositiveFloat, PositiveFloat] | None = None
    gamma_statistic: Literal["ratio", "t"] = "ratio"
    regularisation: PositiveFloat = 1.0

    # Decoding
    window_s: tuple[float, float] = (0.4, 1.0)
    classifier: Literal["lda", "svm"] = "lda"
    svm_c: PositiveFloat | None = None
    folds: Literal["trials", "time_points"] = "trials"
    n_folds: int = Field(5, ge=2, le=20)
    group_size: int = Field(5, ge=1, le=100)
    variance: float = Field(0.99, gt=0, le=1)
    repeats: int | None = Field(None, ge=2, le=1000)

    # Phasic modulation
    freqs_hz: list[float] = Field(default_factory=lambda: [float(hz) for hz in range(4, 31)])
    controls: bool = True
    n_bins: int = Field(18, ge=4, le=72)
    bin_repeats: int | None = Field(None, ge=1, le=100)
    n_shifts: int = Field(100, ge=1, le=2000)
    n_permutations: int = Field(1000, ge=20, le=100_000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        freqs = self.freqs_hz
        if not freqs or freqs != sorted(set(freqs)) or freqs[0] < 1 or freqs[-1] >= self.sfreq / 2:
            raise ValueError("freqs_hz must rise, from at least 1 Hz to below half of sfreq")
        if not 0 <= self.window_s[0] <= self.window_s[1] - 0.1 <= 5:
            raise ValueError("window_s must span at least 0.1 s, within 5 s of the gratings' onset")
        if (band := self.gamma_band_hz) and not band[0] < band[1] < self.sfreq / 2:
            raise ValueError("gamma_band_hz must rise, and end below half of sfreq")
        if self.labels and not self.forward:
            raise ValueError("labels need a forward model: set forward too")
        if self.sensor_groups and self.forward:
            raise ValueError("the phase comes from sensor_groups or from forward: set only one")
        return self

    # The paper repeats to average over the grouping into pseudo-observations. The closed form does
    # that by itself, and repeats only to average over the division into folds.
    @property
    def n_repeats(self) -> int:
        return self.repeats or (100 if self.classifier == "svm" else 20)

    @property
    def n_bin_repeats(self) -> int:
        return self.bin_repeats or (20 if self.classifier == "svm" else 2)
