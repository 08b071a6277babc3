"""The `[analysis]` settings of the closed-loop alpha experiment."""

from pydantic import Field

from phasekit.core.design.settings import Model


class Options(Model):
    """The `[analysis]` table of `settings.toml`."""

    n_permutations: int = Field(default=10_000, ge=100, le=1_000_000)
    significance: float = Field(default=0.05, gt=0, lt=0.5)
    equivalence_bound_ms: float = Field(default=2.681, gt=0)
    min_participants: int = Field(default=8, ge=1)
    min_significant: int = Field(default=3, ge=0)
    max_participants: int = Field(default=16, ge=1)
