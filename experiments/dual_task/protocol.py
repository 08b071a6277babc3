"""Block rules of the dual task: familiarisation, motor training, then both tasks at once."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from phasekit.components import Quest
from phasekit.core import (
    BASELINE_S,
    EASY_CORRECT,
    NotEnoughData,
    OnsetMethod,
    Performance,
    Row,
    TeachingProtocol,
    TeachingSettings,
    fill,
    fit_psychometric,
    near_limit,
)

ARROWS = {"forward": "^", "left": "<", "right": ">"}
MEASURED = (
    "cue_on_lsl",
    "cue_on_light_lsl",
    "cue_off_lsl",
    "cue_off_light_lsl",
    "light_lsl",
    "dropped_frames",
    "movement_lsl",
    "peak_force",
    "key",
    "undone",
)
# The stages with a Gabor.
SEEING = ("seeing", "familiarisation", "check", "main")
# For alerts: a contrast that anyone can see, the share of the interval before which a push is too
# early, and the proportion correct to expect at threshold.
EASY_CONTRAST, EARLY_SHARE, THRESHOLD_CORRECT = 0.4, 0.6, 0.72
_CHECK_SD_DB = 6.0


class Settings(TeachingSettings):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    fixation_min_s: float = Field(ge=BASELINE_S)
    fixation_max_s: PositiveFloat
    cue_s: float = Field(ge=0.1)
    short_interval_s: PositiveFloat
    long_interval_s: PositiveFloat
    cue_colors: tuple[str, str]
    directions: list[Literal["forward", "left", "right"]] = Field(min_length=1)
    arrow_s: PositiveFloat
    question_delay_s: float = Field(ge=0.2)
    gabor_earliest_s: float
    gabor_latest_s: float
    gabor_s: PositiveFloat
    gabor_sd_deg: PositiveFloat
    tilt_deg: float = Field(gt=0, lt=90)
    key_clockwise: str = Field(min_length=1)
    key_counterclockwise: str = Field(min_length=1)
    key_undo: str = Field(default="backspace", min_length=1)
    undo_s: NonNegativeFloat = 0
    onset_method: OnsetMethod
    timing_tolerance_s: NonNegativeFloat
    movement_timeout_s: PositiveFloat
    tone_early_hz: float = Field(ge=40, le=10_000)
    tone_missed_hz: float = Field(ge=40, le=10_000)
    tone_late_hz: float = Field(ge=40, le=10_000)
    tone_example_hz: float = Field(ge=40, le=10_000)
    start_contrast: PositiveFloat
    quest_sd_db: float = Field(ge=1)
    min_contrast: PositiveFloat
    max_contrast: float = Field(gt=0, le=1)
    adjust_every: PositiveInt
    contrast_step_db: NonNegativeFloat
    carry_over: bool
    check_trials: int = Field(default=0, ge=0, le=500)
    check_tolerance_db: PositiveFloat = 5
    seeing_trials: int = Field(default=0, ge=0, le=500)
    seeing_contrast: float = Field(default=0.5, gt=0, le=1)
    feedback_s: PositiveFloat = 0.6
    timing_criterion: float = Field(default=0, ge=0, le=1)
    familiarisation_trials: int = Field(ge=0, le=500)
    example_trials: NonNegativeInt
    practice_trials: NonNegativeInt
    blocks: NonNegativeInt
    block_trials: PositiveInt
    text_familiarisation: str
    text_example: str
    text_practice: str
    text_review: str
    text_main: str
    text_question: str
    text_joystick: str
    text_end: str
    text_seeing: str = ""
    text_check: str = ""
    text_clockwise: str = ""
    text_counterclockwise: str = ""
    text_short: str = ""
    text_long: str = ""
    text_correct: str = ""
    text_wrong: str = ""
    text_arrow: str = ""
    text_go_on: str = "[space]"

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for low, high in (
            ("fixation_min_s", "fixation_max_s"),
            ("short_interval_s", "long_interval_s"),
            ("long_interval_s", "movement_timeout_s"),
            ("gabor_earliest_s", "gabor_latest_s"),
            ("min_contrast", "start_contrast"),
            ("start_contrast", "max_contrast"),
        ):
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"{low} must not be more than {high}")
        if self.short_interval_s + self.gabor_earliest_s < 0.2:
            raise ValueError("gabor_earliest_s must leave 0.2 s between the cue and the Gabor")
        if self.key_clockwise == self.key_counterclockwise:
            raise ValueError("key_clockwise and key_counterclockwise must differ")
        if self.undo_s and self.key_undo in (self.key_clockwise, self.key_counterclockwise):
            raise ValueError("key_undo must differ from the keys for the answers")
        return self


def contrast_steps(n_correct: int, n_trials: int) -> int:
    """Return the steps up in contrast: 0 at 70–80% correct, ±1 out to 60–90%, and ±2 beyond."""
    percent = Fraction(100 * n_correct, n_trials)
    return (percent < 60) + (percent < 70) - (percent > 80) - (percent > 90)


class Protocol(TeachingProtocol[Settings]):
    """Familiarisation, motor practice and the main blocks.

    The `threshold` and `contrast` in `notes` carry over to the participant's next session, unless
    `settled` is false. A run is settled if it reached its end, with at least 60% of the last
    answers right and the contrast away from its limits.
    """

    guessing_odds = 0.2  # Answers at 75% tell little, and so seldom raise a false alert either.

    def prepare(self) -> None:
        s = self.settings
        colors = s.cue_colors[::-1] if self.counterbalance() else s.cue_colors
        self.colors = dict(zip(("short", "long"), colors, strict=True))
        self._rows: list[Row] = []  # The trials since the last decision.
        self._answers: list[int] = []  # Whether each main trial was correct.
        self.contrast = s.start_contrast
        self._carried = s.carry_over and "contrast" in self.previous
        # A run stored before `check_trials` existed resumes without this rule.
        self._carried &= not s.check_trials or self.previous.get("settled", True)
        self.n_planned = s.example_trials + s.blocks * s.block_trials
        if s.practice_trials:
            self.n_planned += s.practice_trials + 1  # The review is a row of its own.
        if self._carried:
            self._set_contrast(self.previous["contrast"])
            self.notes.update({k: self.previous.get(k) for k in ("threshold", "threshold_from")})
            self.notes["settled"] = self.previous.get("settled", True)
            self.n_planned += s.check_trials
        self._quest: Quest | None = None

    def plan(self) -> Iterator[Row]:
        s = self.settings
        if not self._carried:
            yield from self._familiarisation()
        yield from self._block("example", 1, s.example_trials)
        yield from self._motor_practice()
        if self._carried and s.check_trials:
            quest = yield from self._under_quest("check", s.check_trials, _CHECK_SD_DB)
            change_db = 20 * math.log10(quest.threshold() / self.contrast)
            self.notes["check_change_db"] = change_db
            at_limit = near_limit(quest.threshold(), s.min_contrast, s.max_contrast)
            if abs(change_db) > s.check_tolerance_db or at_limit:
                self.contrast, self.notes["settled"] = s.start_contrast, False
                yield from self._familiarisation()
        self._rows.clear()
        for block in range(1, s.blocks + 1):
            for trial in self._block("main", block, s.block_trials):
                yield trial | {"contrast": self.contrast}
        recent = self._answers[-2 * s.adjust_every :]
        guessing = bool(recent) and contrast_steps(sum(recent), len(recent)) == 2
        at_limit = near_limit(self.contrast, s.min_contrast, s.max_contrast)
        self.notes["settled"] = not (guessing or at_limit)

    def score(self, row: Row) -> Row:
        s = self.settings
        scores = {name: row.get(name) for name in MEASURED}
        scores |= {"rt_s": _movement_time_s(row), "timing": self.timing(row), "correct": None}
        if row["tilt_deg"] is not None:
            right_key = s.key_clockwise if row["tilt_deg"] > 0 else s.key_counterclockwise
            scores["correct"] = int(str(row["key"]) == right_key)
        self._rows.append(row | scores)
        if self._quest:
            self._quest.update(row["contrast"], bool(scores["correct"]))
        if row["stage"] == "main":
            self._answers.append(bool(scores["correct"]))
        if row["stage"] == "main" and len(self._rows) == s.adjust_every:
            steps = contrast_steps(sum(done["correct"] for done in self._rows), s.adjust_every)
            self._set_contrast(self.contrast * 10 ** (steps * s.contrast_step_db / 20))
            self._rows.clear()
        return scores

    def performance(self, row: Row) -> Performance:
        s, stage, contrast, rt_s = self.settings, row["stage"], row["contrast"], row["rt_s"]
        found: Row = {"rt_s": rt_s}
        if row["timing"]:
            found["good"] = row["timing"] == "on_time"
            found["missed"] = row["timing"] == "missed"
            found["early"] = rt_s is not None and rt_s < EARLY_SHARE * row["interval_s"]
        if stage in SEEING:
            found["good"] = found["correct"] = bool(row["correct"])
            easy = stage == "seeing" or contrast >= EASY_CONTRAST
            found["usually_correct"] = EASY_CORRECT if easy else THRESHOLD_CORRECT
        if stage in SEEING and stage != "seeing":
            at_limit = near_limit(contrast, s.min_contrast, s.max_contrast)
            found |= {"staircase": "contrast", "level": contrast, "at_limit": at_limit}
        return Performance(**found)

    # The methods below are called from dual_task.psyexp.

    def frame_numbers(self, frames: Callable[[float], int]) -> SimpleNamespace:
        """Return the frame number of each event in the current trial.

        `frames` converts milliseconds to frames. An event that this stage lacks is at infinity.
        """
        trial, s = self.trial, self.settings
        assert trial is not None
        cue_on = frames(1000 * trial.fixation_s)
        cue_off = cue_on + frames(1000 * s.cue_s)
        last = cue_off + frames(1000 * (trial.gabor_at_s or trial.interval_s))
        return SimpleNamespace(
            cue_on=cue_on,
            cue_off=cue_off,
            joystick=cue_on if trial.direction else math.inf,
            gabor=last if trial.gabor_at_s else math.inf,
            tone=last if trial.stage == "example" else math.inf,
            end=last + frames(1000 * s.question_delay_s),
        )

    def timing(self, row: Mapping[str, Any]) -> str | None:
        """Judge a trial's push as `early`, `on_time`, `late` or `missed`; None if it has none."""
        if row["direction"] is None:
            return None
        movement_s = _movement_time_s(row)
        if movement_s is None or movement_s > self.settings.movement_timeout_s:
            return "missed"
        error_s = movement_s - row["interval_s"]
        if abs(error_s) <= self.settings.timing_tolerance_s:
            return "on_time"
        return "early" if error_s < 0 else "late"

    def tone_hz(self, row: Mapping[str, Any]) -> float | None:
        """Return the pitch of a trial's feedback; None for no tone."""
        s = self.settings
        tones = {"early": s.tone_early_hz, "late": s.tone_late_hz, "missed": s.tone_missed_hz}
        return tones.get(self.timing(row) or "")

    def instructions(self) -> str:
        """Return the text that opens the block under way."""
        assert self.trial is not None
        text = getattr(self.settings, f"text_{self.trial.stage}")
        on_time = sum(row["timing"] == "on_time" for row in self._rows)
        s, block = self.settings, self.trial.block
        text = fill(text, on_time=on_time, trials=len(self._rows), block=block, n_blocks=s.blocks)
        return self.opening("", text, s.text_arrow if self.trial.arrow else "")

    def typed(self, keys: Sequence[str] | None, times_s: Sequence[float] | None) -> str | None:
        """Return the last answer among these presses, or None if it was undone."""
        key = max(zip(times_s, keys, strict=True))[1] if keys and times_s else None
        return None if key == self.settings.key_undo else key

    def echo(self, key: str | None) -> str:
        """Return an answer in words, so that the participant notices a wrong key."""
        s = self.settings
        words = {s.key_clockwise: s.text_clockwise, s.key_counterclockwise: s.text_counterclockwise}
        return words.get(key or "", "")

    def feedback(self, key: str | None) -> str:
        """Return the feedback text for an answer to the current trial."""
        trial, s = self.trial, self.settings
        assert trial is not None
        correct = (key == s.key_clockwise) == (trial.tilt_deg > 0)
        return s.text_correct if correct else s.text_wrong

    def _familiarisation(self) -> Iterator[Row]:
        s = self.settings
        if not s.familiarisation_trials:
            return
        self.n_planned += s.seeing_trials + s.familiarisation_trials
        for block in self.rounds_of_practice(s.seeing_trials):
            for trial in self._block("seeing", block, s.seeing_trials):
                yield trial | {"contrast": s.seeing_contrast}
        n_trials = s.familiarisation_trials
        quest = yield from self._under_quest("familiarisation", n_trials, s.quest_sd_db)
        self._set_threshold(quest)

    def _under_quest(self, stage: str, n_trials: int, sd_db: float) -> Generator[Row, None, Quest]:
        """Yield Gabor-only trials whose contrast QUEST sets, starting from the present one."""
        s = self.settings
        self._rows.clear()
        quest = Quest(self.contrast, sd_db, lowest=s.min_contrast, highest=s.max_contrast)
        self._quest = quest
        for trial in self._block(stage, 1, n_trials):
            yield trial | {"contrast": quest.next_contrast()}
        self._quest = None
        return quest

    def _motor_practice(self) -> Iterator[Row]:
        s = self.settings
        block, repeat = 0, s.practice_trials > 0
        while repeat:
            for _ in self.rounds_of_practice(s.practice_trials, s.timing_criterion):
                block += 1
                self._rows.clear()
                practice = list(self._block("practice", block, s.practice_trials))
                yield from practice
            # The experimenter's choice is a row of its own, so that a resumed run repeats it.
            yield dict.fromkeys(practice[0]) | {"stage": "review", "block": block}
            repeat = self._rows[-1]["key"] == "r"
            if repeat:
                self.n_planned += s.practice_trials + 1

    def _block(self, stage: str, block: int, n_trials: int) -> Iterator[Row]:
        s = self.settings
        sees, pushes = stage in SEEING, stage in ("practice", "main")
        factors = (("short", "long"), (s.tilt_deg, -s.tilt_deg), s.directions)
        drawn = (self._balanced(levels, n_trials) for levels in factors)
        for interval, tilt_deg, direction in zip(*drawn, strict=True):
            interval_s = s.short_interval_s if interval == "short" else s.long_interval_s
            gabor_at_s = interval_s + self.rng.uniform(s.gabor_earliest_s, s.gabor_latest_s)
            yield {
                "stage": stage,
                "block": block,
                "interval": interval,
                "interval_s": interval_s,
                "cue_color": self.colors[interval],
                "fixation_s": self.rng.uniform(s.fixation_min_s, s.fixation_max_s),
                "direction": direction if pushes else None,
                "arrow": ARROWS[direction] if pushes and len(set(s.directions)) > 1 else None,
                "gabor_at_s": gabor_at_s if sees else None,
                "tilt_deg": tilt_deg if sees else None,
                "contrast": None,
            }

    def _balanced(self, levels: Sequence[Any], n_trials: int) -> list[Any]:
        """Return each level equally often, as far as `n_trials` allows, in a random order."""
        first = self.rng.integers(len(levels))
        return [levels[(first + i) % len(levels)] for i in self.rng.permutation(n_trials)]

    def _set_threshold(self, quest: Quest) -> None:
        shown, correct = ([row[name] for row in self._rows] for name in ("contrast", "correct"))
        try:
            threshold, source = fit_psychometric(shown, correct).threshold, "fit"
        except NotEnoughData:
            threshold, source = quest.threshold(), "quest"
        self.notes.update(threshold=threshold, threshold_from=source)
        self._set_contrast(threshold)

    def _set_contrast(self, contrast: float) -> None:
        self.contrast = min(max(contrast, self.settings.min_contrast), self.settings.max_contrast)
        self.notes.update(contrast=self.contrast, settled=False)


def _movement_time_s(row: Mapping[str, Any]) -> float | None:
    """Return the time from the cue's offset, by the photodiode if it saw that, to the push."""
    if row.get("movement_lsl") is None:
        return None
    return row["movement_lsl"] - (row.get("cue_off_light_lsl") or row["cue_off_lsl"])
