"""Block rules of the auditory-cued Posner task (Esparza-Iaizzo et al. 2023)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from phasekit.core import (
    EASY_CORRECT,
    InputError,
    Performance,
    Row,
    Staircase,
    TeachingProtocol,
    TeachingSettings,
    fill,
    gaze_flags,
    near_limit,
)

SIDES = ("left", "right")
OTHER = {"left": "right", "right": "left", "yes": "no", "no": "yes"}
LOWEST_CONTRAST = 0.01  # About one grey level of an 8-bit screen.
EARLY_S, ASLEEP_S = 0.1, 6.0  # For alerts: the RTs that are too early, and that suggest sleep.
UNCUED_CORRECT = 0.7  # For alerts: the first guess of their accuracy on the uncued side.


class Settings(TeachingSettings):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    rest_s: float = Field(ge=0, le=3600)
    practice_trials: int = Field(ge=0, le=1000)
    titration_trials: int = Field(ge=0, le=1000)
    n_blocks: int = Field(ge=1, le=100)
    block_trials: int = Field(ge=2, le=1000)
    validity: float = Field(ge=0.5, le=1)
    fixation_ms: float = Field(ge=100)
    tone_ms: float = Field(ge=20)
    wait_min_s: float = Field(ge=0.1)
    wait_max_s: float = Field(ge=0.1)
    target_ms: float = Field(gt=0)
    question_delay_s: float = Field(gt=0)
    between_questions_s: float = Field(ge=0)
    feedback_s: float = Field(ge=0)
    iti_s: float = Field(ge=0)
    high_tone_hz: float = Field(ge=100, le=15000)
    low_tone_hz: float = Field(ge=100, le=15000)
    high_tone_side: Literal["left", "right", "by_id"]
    tone_volume: float = Field(gt=0, le=1)
    side_deg: float = Field(gt=0, lt=60)
    down_deg: float = Field(gt=-60, lt=60)
    placeholder_deg: float = Field(gt=0)
    size_deg: float = Field(gt=0)
    cycles_per_deg: float = Field(gt=0)
    tilt_deg: float = Field(gt=0, lt=90)
    noise_contrast: float = Field(ge=0, le=0.9)
    noise_checks: int = Field(ge=2, le=512)
    practice_contrast: float = Field(ge=LOWEST_CONTRAST)
    start_contrast: float = Field(ge=LOWEST_CONTRAST)
    target_hit_rate: float = Field(gt=0.5, lt=1)
    step_db: float = Field(gt=0)
    min_step_db: float = Field(gt=0)
    tracking_step_db: float = Field(ge=0, le=6)
    second_question: Literal["tilt", "side"]
    key_top: str = Field(min_length=1)
    key_bottom: str = Field(min_length=1)
    fixation_limit_deg: float = Field(default=0, ge=0)
    fixation_repeats: int = Field(default=0, ge=0, le=10)
    phase_locked: bool
    phase_channel: str = Field(min_length=1)
    target_phases_deg: list[float] = Field(min_length=1)
    phase_band: str | list[float] = "alpha"
    phase_spatial_filter: str | dict[str, float] = "none"
    phase_max_error_deg: float | None = Field(default=None, ge=1, le=180)
    phase_gate: float | None = Field(default=None, ge=0, le=0.99)
    phase_timeout_s: float = Field(gt=0)
    text_rest: str
    text_instructions: str
    text_practice: str
    text_titration: str
    text_block: str
    text_seen: str
    text_tilt: str
    text_side: str
    text_yes: str
    text_no: str
    text_left: str
    text_right: str
    text_correct: str
    text_wrong: str
    text_end: str
    text_boxes: str = ""
    text_fixate: str = ""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        valid_a_side = self.block_trials / 2 * self.validity
        if self.block_trials % 2 or abs(valid_a_side - round(valid_a_side)) > 0.01:
            raise ValueError(
                f"{self.block_trials} block_trials cannot be balanced over two sides at validity "
                f"{self.validity:g}. At 0.75, use a multiple of 8"
            )
        if self.wait_min_s > self.wait_max_s:
            raise ValueError("wait_min_s must not be above wait_max_s")
        if self.low_tone_hz >= self.high_tone_hz:
            raise ValueError("low_tone_hz must be below high_tone_hz")
        if max(self.practice_contrast, self.start_contrast) + self.noise_contrast > 1 + 1e-9:
            raise ValueError(
                "practice_contrast and start_contrast must be at most 1 - noise_contrast"
            )
        if self.size_deg > self.placeholder_deg:
            raise ValueError("size_deg must not be above placeholder_deg")
        if self.question_delay_s < self.target_ms / 1000:
            raise ValueError("question_delay_s must not be shorter than target_ms")
        if self.key_top.lower() == self.key_bottom.lower():
            raise ValueError("key_top and key_bottom must differ")
        if self.phase_locked and self.rest_s < 20:
            raise ValueError("phase_locked needs rest_s of 20 or more, to calibrate the predictor")
        return self


class Protocol(TeachingProtocol[Settings]):
    """Rest, practice, titration and the main blocks.

    `notes` gets `high_tone_side`, and the titrated `contrast_left` and `contrast_right`.
    """

    def prepare(self) -> None:
        s = self.settings
        by_id = SIDES[self.counterbalance()]
        self.notes["high_tone_side"] = by_id if s.high_tone_side == "by_id" else s.high_tone_side
        self._limits = limits = LOWEST_CONTRAST, 1 - s.noise_contrast
        self._staircases = {
            side: Staircase(s.start_contrast, s.target_hit_rate, s.step_db, s.min_step_db, *limits)
            for side in SIDES
        }
        self._decks: dict[Any, list[Any]] = defaultdict(list)
        self.n_planned = (1 if s.rest_s else 0) + s.practice_trials + 2 * s.titration_trials
        self.n_planned += s.n_blocks * s.block_trials

    def plan(self) -> Iterator[Row]:
        s = self.settings
        if s.rest_s:
            blank = dict.fromkeys(self._trial("rest", 1, "left", True, 0))
            yield blank | {"stage": "rest", "block": 1}
        for block in self.rounds_of_practice(s.practice_trials):
            for _ in range(s.practice_trials):
                cue, valid = self._draw("practice", self._balanced_block())
                yield self._trial("practice", block, cue, valid, s.practice_contrast)
        # Shuffled whole, not in pairs: the second of a pair would be known without the tone.
        cues = self._shuffled(SIDES * s.titration_trials)
        for block, first in enumerate(range(0, len(cues), s.block_trials), start=1):
            kinds = [(cue, True) for cue in cues[first : first + s.block_trials]]
            for trial in self._block("titration", block, kinds):
                yield trial | {"contrast": self._staircases[trial["target_side"]].level}
        self._contrast = contrast = {side: self._staircases[side].threshold() for side in SIDES}
        self.notes.update({f"contrast_{side}": contrast[side] for side in SIDES})
        for block in range(1, s.n_blocks + 1):
            for trial in self._block("main", block, self._shuffled(self._balanced_block())):
                yield trial | {"contrast": contrast[trial["target_side"]]}

    def score(self, row: Row) -> Row:
        if row["stage"] == "rest":
            return {}
        answers = self._answers(row, row["button"], row["discrimination_button"])
        if row.get("fixation_broken"):
            return answers
        if row["stage"] == "titration":
            self._staircases[row["target_side"]].update(answers["hit"])
        elif row["stage"] == "main" and row["valid"]:
            miss = self.settings.target_hit_rate - answers["hit"]
            contrast = row["contrast"] * 10 ** (self.settings.tracking_step_db * miss / 20)
            self._contrast[row["target_side"]] = float(np.clip(contrast, *self._limits))
        return answers

    def performance(self, row: Row) -> Performance:
        s, rt_s, second_s = self.settings, row["rt_s"], row.get("discrimination_rt_s")
        if row["stage"] == "rest":
            return Performance()
        found: Row = {}
        if row["stage"] == "practice":
            found["usually_correct"] = EASY_CORRECT
        elif row["valid"] and s.titration_trials:
            found = {
                # Half of the misses are guessed right, and a titration is not exact.
                "usually_correct": (1 + s.target_hit_rate) / 2 - 0.07,
                "staircase": f"contrast, {row['target_side']}",
                "level": row["contrast"],
                "at_limit": near_limit(row["contrast"], *self._limits),
            }
        elif s.titration_trials:
            found = {
                "usually_correct": UNCUED_CORRECT,
                "condition": f"uncued, {row['target_side']}",
                "level": row["contrast"],
            }
        return Performance(
            good=row["hit"] and not row.get("fixation_broken"),
            rt_s=rt_s,
            correct=row["correct"],
            sure=row["seen"],
            missed=rt_s is not None and rt_s > s.question_delay_s + ASLEEP_S,
            early=second_s is not None and second_s < EARLY_S,
            **found,
            **gaze_flags(row),
        )

    # The methods below are called from posner.psyexp.

    def place(self, scale: float = 1.0) -> np.ndarray:
        """Return the right placeholder's centre, for PsychoPy's units `deg`.

        Those units are a fixed length of screen, so 20 of them would be seen at only 19.2°.
        """
        angles_deg = scale * np.array([self.settings.side_deg, -self.settings.down_deg])
        return np.degrees(np.tan(np.radians(angles_deg)))

    def check_screen(self, width_cm: float, height_cm: float, distance_cm: float) -> None:
        """Raise `InputError` if the placeholders do not fit, and say what would."""
        s = self.settings

        def largest_distance_cm(scale: float) -> float:
            reach = np.radians(np.abs(self.place(scale)) + s.placeholder_deg / 2)
            return float(np.min(np.array([width_cm, height_cm]) / 2 / reach))

        if distance_cm <= largest_distance_cm(1):
            return
        remedy = f"Seat the participant at {int(largest_distance_cm(1))} cm or nearer"
        for side_deg in np.arange(np.floor(2 * s.side_deg) / 2, s.placeholder_deg / 2, -0.5):
            if distance_cm <= largest_distance_cm(scale := side_deg / s.side_deg):
                down_deg = np.trunc(10 * scale * s.down_deg + 1e-6) / 10
                remedy += f", or set side_deg = {side_deg:g} and down_deg = {down_deg:g}"
                break
        raise InputError(
            f"Placeholders {s.side_deg:g}° to the side and {s.down_deg:g}° down do not fit a "
            f"screen of {width_cm:.0f} × {height_cm:.0f} cm at {distance_cm:g} cm. {remedy}."
        )

    def noise(self, side: str) -> np.ndarray:
        """Return this trial's noise for one side. Both sides have the same values, shuffled."""
        assert self.trial is not None
        n = self.settings.noise_checks
        rng = np.random.default_rng([self.trial.noise_seed, SIDES.index(side)])
        return rng.permutation(np.linspace(-1, 1, n * n)).reshape(n, n)

    def word(self, name: str) -> str:
        """Return the setting `text_<name>`."""
        return getattr(self.settings, f"text_{name}")

    def instructions(self) -> str:
        """Return the text before a block."""
        assert self.trial is not None
        stage, high = self.trial.stage, self.notes["high_tone_side"]
        heading = self.word("block" if stage == "main" else stage)
        return fill(
            self.opening(heading, self.word("instructions")),
            block=self.trial.block,
            n_blocks=self.settings.n_blocks,
            high_side=self.word(high),
            low_side=self.word(OTHER[high]),
        )

    def choices(self, top: str) -> str:
        """Return the text of the two answers, one above the cross and one below."""
        return f"{self.word(top)}\n\n\n{self.word(OTHER[top])}"

    def feedback(self, first_key: str, second_key: str, looked_away: bool = False) -> str:
        """Return the feedback text for the answers to the current trial."""
        assert self.trial is not None
        if looked_away:
            return self.word("fixate")
        hit = self._answers(self.trial, first_key, second_key)["hit"]
        return self.word("correct" if hit else "wrong")

    def _answers(self, trial: Row, first_key: Any, second_key: Any) -> Row:
        seen = self._chosen(first_key, trial["detection_top"]) == "yes"
        answer = self._chosen(second_key, trial["discrimination_top"])
        tilt = "right" if trial["tilt_deg"] > 0 else "left"
        truth = tilt if self.settings.second_question == "tilt" else trial["target_side"]
        correct = answer == truth
        return {"seen": seen, "answer": answer, "correct": correct, "hit": seen and correct}

    def _balanced_block(self) -> list[tuple[str, bool]]:
        a_side = self.settings.block_trials // 2
        n_valid = round(a_side * self.settings.validity)
        return [(cue, n < n_valid) for cue in SIDES for n in range(a_side)]

    def _block(self, stage: str, block: int, kinds: list[tuple[str, bool]]) -> Iterator[Row]:
        """Yield a trial for each cue and validity, and again later if the eyes left the cross."""
        trials = [self._trial(stage, block, cue, valid, 0) for cue, valid in kinds]
        for trial, n_before in self.with_repeats(trials, self.settings.fixation_repeats):
            yield trial | {"times_repeated": n_before}

    def _trial(self, stage: str, block: int, cue: str, valid: bool, contrast: float) -> Row:
        s = self.settings
        # Each kind of trial has its own deck of the eight tilts and key mappings, so that a block
        # of 64 crosses them fully, and other lengths do so over several blocks.
        kind = (stage, cue, valid)
        tilt, detection_top, discrimination_top = self._draw(
            kind, list(product((-s.tilt_deg, s.tilt_deg), ("yes", "no"), SIDES))
        )
        return {
            "stage": stage,
            "block": block,
            "cue_side": cue,
            "tone_hz": s.high_tone_hz if cue == self.notes["high_tone_side"] else s.low_tone_hz,
            "valid": valid,
            "target_side": cue if valid else OTHER[cue],
            "tilt_deg": tilt,
            "contrast": contrast,
            "noise_seed": int(self.rng.integers(2**31)),
            "delay_s": float(self.rng.uniform(s.wait_min_s, s.wait_max_s)),
            "target_phase_deg": self._draw((kind, "phase"), s.target_phases_deg)
            if s.phase_locked
            else None,
            "detection_top": detection_top,
            "discrimination_top": discrimination_top,
            "times_repeated": 0,
        }

    def _shuffled(self, items: Sequence[Any]) -> list[Any]:
        return [items[i] for i in self.rng.permutation(len(items))]

    def _draw(self, deck: Any, cards: Sequence[Any]) -> Any:
        """Draw without replacement, and shuffle anew when the deck is used up."""
        if not self._decks[deck]:
            self._decks[deck] = self._shuffled(cards)
        return self._decks[deck].pop()

    def _chosen(self, key: Any, top: str) -> str | None:
        if key is None:  # A fork may give the question a time limit.
            return None
        # A key named "1" comes back from trials.csv as a number.
        return top if str(key).lower() == self.settings.key_top.lower() else OTHER[top]
