"""Block rules of the psychomotor vigilance task (Mentzelopoulos et al. 2023)."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from phasekit.core import Performance, Row, TeachingProtocol, TeachingSettings, fill

EARLY_S = 0.1  # A faster response is an anticipation.
SLOW_S = 0.5  # In the practice, this is called too slow.
ASLEEP_S = 1.0


class Settings(TeachingSettings):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    practice_trials: int = Field(default=0, ge=0, le=1000)
    feedback_s: float = Field(default=1.0, gt=0)
    n_blocks: int = Field(ge=1)
    block_s: int = Field(ge=1)
    wait_min_s: float = Field(ge=0.1)
    wait_max_s: float = Field(ge=0.1)
    response_timeout_s: float = Field(ge=0.1)
    blank_s: float = Field(ge=0.1)
    fixation_code: int = Field(ge=1, le=255)
    target_code: int = Field(ge=1, le=255)
    response_code: int = Field(ge=1, le=255)
    fixation_pulse_ms: float = Field(ge=1, le=90)
    target_pulse_ms: float = Field(ge=1, le=90)
    response_pulse_ms: float = Field(ge=1, le=90)
    text_welcome: str
    text_break: str
    text_end: str
    text_practice: str = ""
    text_main: str = ""
    text_wait: str = ""
    text_press: str = ""
    text_fast: str = ""
    text_slow: str = ""
    text_early: str = ""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.wait_min_s > self.wait_max_s:
            raise ValueError("wait_min_s must not be above wait_max_s")
        return self


class Protocol(TeachingProtocol[Settings]):
    """Practice, and then blocks of a fixed duration, with a random wait before each target."""

    def prepare(self) -> None:
        self._elapsed_s, self._blocks_left = 0.0, self.settings.n_blocks

    def plan(self) -> Iterator[Row]:
        s = self.settings
        for block in self.rounds_of_practice(s.practice_trials):
            for wait_s in self.spare_rng.uniform(s.wait_min_s, s.wait_max_s, s.practice_trials):
                yield {"stage": "practice", "block": block, "wait_s": float(wait_s)}
        for block in range(1, s.n_blocks + 1):
            self._elapsed_s, self._blocks_left = 0.0, s.n_blocks - block + 1
            while self._elapsed_s < s.block_s:
                wait_s = float(self.rng.uniform(s.wait_min_s, s.wait_max_s))
                yield {"stage": "main", "block": block, "wait_s": wait_s}

    def score(self, row: Row) -> Row:
        """Work out the reaction times. `rt_s` is from the light where that was measured."""
        rt_flip_s = rt_light_s = None
        if (response_lsl := row.get("response_lsl")) is not None:
            rt_flip_s = response_lsl - row["onset_lsl"]
            if row.get("light_lsl") is not None:
                rt_light_s = response_lsl - row["light_lsl"]
        # Time on task is summed from the trials' own columns, so pauses and restarts do not count.
        time_on_task_s = self._elapsed_s + row["wait_s"]
        shown_s = self.settings.response_timeout_s if rt_flip_s is None else rt_flip_s
        if row["stage"] == "main":
            self._elapsed_s = time_on_task_s + shown_s + self.settings.blank_s
        return {
            "rt_s": rt_flip_s if rt_light_s is None else rt_light_s,
            "rt_flip_s": rt_flip_s,
            "rt_light_s": rt_light_s,
            "time_on_task_s": time_on_task_s if row["stage"] == "main" else None,
        }

    def performance(self, row: Row) -> Performance:
        rt_s = row["rt_s"]
        verdict = _verdict(rt_s, row.get("false_starts"))
        return Performance(
            good=verdict == "fast",
            rt_s=rt_s,
            early=verdict == "early",
            missed=rt_s is None or rt_s >= ASLEEP_S,
        )

    def trials_left(self) -> float:
        s = self.settings
        trial_s = (s.wait_min_s + s.wait_max_s) / 2 + 0.3 + s.blank_s
        return max(self._blocks_left * s.block_s - self._elapsed_s, 0) / trial_s

    # The methods below are called from pvt.psyexp.

    def instructions(self) -> str:
        """Return the text before a block."""
        s = self.settings
        return self.block_text(s.text_practice, s.text_main, s.text_break, s.n_blocks)

    def feedback(self, rt_s: float | None, false_starts: int) -> str:
        """Return the feedback text for a practice trial."""
        text = getattr(self.settings, f"text_{_verdict(rt_s, false_starts)}")
        return fill(text, rt_ms=round(1000 * (rt_s or 0)))


def _verdict(rt_s: float | None, false_starts: int | None) -> str:
    if false_starts or (rt_s is not None and rt_s < EARLY_S):
        return "early"
    return "slow" if rt_s is None or rt_s >= SLOW_S else "fast"
