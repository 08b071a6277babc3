"""The `[analysis]` settings of the Posner task."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from phasekit.core.design.settings import Model

Cluster = Annotated[tuple[str, ...], Field(min_length=1)]


class Options(Model):
    """Analysis settings. docs/analysis/posner.md explains each."""

    exclude_without_cueing: bool = True
    controls: bool = True
    significance: float = Field(default=0.05, gt=0, lt=1)
    frontal: Cluster = ("Fz", "FC1", "FC2")
    parietal_left: Cluster = ("P3", "PO3", "PO1")
    parietal_right: Cluster = ("P4", "PO4", "PO2")
    power_left: Cluster = ("P5", "P7", "PO3", "O1")
    power_right: Cluster = ("P6", "P8", "PO4", "O2")
    eog_limit_uv: float = Field(default=50, gt=0)
    mains_hz: float = Field(default=50, ge=50, le=60)
    high_pass_hz: float = Field(default=0.16, gt=0)
    low_pass_hz: float = Field(default=45, gt=0)
    band_hz: tuple[float, float] = (9.5, 14.31)
    n_permutations: int = Field(default=10_000, ge=20, le=100_000)
    decoding_permutations: int = Field(default=100, ge=0, le=10_000)
    search_each_permutation: bool = False

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        if not self.high_pass_hz < self.band_hz[0] < self.band_hz[1] < self.low_pass_hz:
            raise ValueError("band_hz must rise, and lie between high_pass_hz and low_pass_hz")
        return self
