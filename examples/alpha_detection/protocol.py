"""Blocks of faint targets at each phase, with catch trials, and a staircase on the contrast."""

from collections.abc import Iterator

from pydantic import Field

from phasekit.core import BaseProtocol, Model, Row, Staircase


class Settings(Model):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    n_blocks: int = Field(ge=1, le=20)
    trials_per_phase: int = Field(ge=1, le=100)
    catch_trials: int = Field(ge=0, le=100)
    target_phases_deg: list[float] = Field(min_length=3)
    channel: str
    rest_s: float = Field(ge=20)
    delay_min_s: float = Field(ge=0)
    delay_max_s: float = Field(ge=0)
    target_ms: float = Field(gt=0)
    response_timeout_s: float = Field(gt=0)
    start_contrast: float = Field(gt=0, le=1)
    step_db: float = Field(gt=0)
    min_step_db: float = Field(gt=0)
    text_welcome: str
    text_rest: str
    text_break: str
    text_end: str


class Protocol(BaseProtocol[Settings]):
    def prepare(self) -> None:
        s = self.settings
        # One staircase for all phases. One for each would even out the very effect that is sought.
        self.staircase = Staircase(s.start_contrast, 0.5, s.step_db, s.min_step_db, 0.002, 1.0)

    def plan(self) -> Iterator[Row]:
        s, phases_deg = self.settings, self.settings.target_phases_deg
        kinds = [(phase_deg, True) for phase_deg in phases_deg * s.trials_per_phase]
        kinds += [(phases_deg[n % len(phases_deg)], False) for n in range(s.catch_trials)]
        for block in range(1, s.n_blocks + 1):
            for index in self.rng.permutation(len(kinds)):
                phase_deg, present = kinds[index]
                yield {
                    "stage": "main",
                    "block": block,
                    "target_phase_deg": phase_deg,
                    "present": present,
                    "contrast": self.staircase.level if present else 0.0,
                    "delay_s": self.rng.uniform(s.delay_min_s, s.delay_max_s),
                }

    def score(self, row: Row) -> Row:
        if not row["fired"]:  # The trigger found no good moment, so nothing was shown.
            return {"seen": None}
        seen = row["rt_s"] is not None
        if row["present"]:
            self.staircase.update(seen, shown=row["contrast"])
        return {"seen": seen}
