"""Block rules of the drifting-grating task (van Es et al. 2021)."""

from collections.abc import Iterator
from itertools import product
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from phasekit.core import (
    EASY_CORRECT,
    Performance,
    Row,
    Staircase,
    TeachingProtocol,
    TeachingSettings,
    gaze_flags,
    near_limit,
)

CW_DEG, CCW_DEG = 45, 135
OTHER_SIDE = {"left": "right", "right": "left"}
BUTTON = {"cw": "right", "ccw": "left"}
# The cued side, the left and the right orientation, and the direction of the rotation.
STIMULI = list(product(OTHER_SIDE, (CW_DEG, CCW_DEG), (CW_DEG, CCW_DEG), BUTTON))

# The authors' trigger codes. Those of fixation (1) and offset (6) are in the .psyexp.
CUE_CODES = {"left": 2, "right": 3}
GRATINGS_CODES = {
    (CW_DEG, CW_DEG): 11,
    (CW_DEG, CCW_DEG): 12,
    (CCW_DEG, CW_DEG): 13,
    (CCW_DEG, CCW_DEG): 14,
}
ROTATION_CODES = {
    ("left", "cw"): 21,
    ("left", "ccw"): 22,
    ("right", "cw"): 23,
    ("right", "ccw"): 24,
}

# A pause counts towards the time limit only up to this long, so that a run can resume later.
LONGEST_PAUSE_S = 600.0
EARLY_S = 0.1  # A faster response is an anticipation.
UNCUED_CORRECT = 0.7  # For alerts: the first guess of their accuracy on the uncued side.


class Settings(TeachingSettings):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    practice_trials: int = Field(default=0, ge=0, le=1000)
    practice_rotation_deg: float = Field(default=15, gt=0, lt=45)
    feedback_s: PositiveFloat = 0.8
    fixation_limit_deg: NonNegativeFloat = 0
    fixation_repeats: int = Field(default=0, ge=0, le=10)
    n_blocks: int = Field(ge=1, le=100)
    trials_per_block: int = Field(ge=1, le=10_000)
    time_limit_min: PositiveFloat
    iti_s: NonNegativeFloat
    fixation_s: PositiveFloat
    cue_s: PositiveFloat
    durations_s: list[PositiveFloat] = Field(min_length=1)
    duration_shares: list[NonNegativeFloat]
    valid_share: float = Field(gt=0, le=1)
    after_rotation_s: PositiveFloat
    response_s: PositiveFloat
    miss_s: PositiveFloat
    cross_deg: PositiveFloat
    cross_line_deg: PositiveFloat
    cue_line_deg: PositiveFloat
    grating_deg: PositiveFloat
    grating_x_deg: PositiveFloat
    grating_y_deg: float
    cycles_per_deg: PositiveFloat
    drift_hz: NonNegativeFloat
    contrast: float = Field(gt=0, le=1)
    start_rotation_deg: PositiveFloat
    target_correct: float = Field(gt=0.5, lt=1)
    step_db: PositiveFloat
    min_step_db: PositiveFloat
    min_rotation_deg: PositiveFloat
    max_rotation_deg: float = Field(gt=0, lt=45)  # From 45° a grating no longer drifts upward.
    text_instructions: str
    text_break: str
    text_end: str
    text_practice: str = ""
    text_main: str = ""
    text_cue: str = ""
    text_cw: str = ""
    text_ccw: str = ""
    text_correct: str = ""
    text_wrong: str = ""
    text_slow: str = ""
    text_fixate: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        shares = self.duration_shares
        if len(shares) != len(self.durations_s) or abs(sum(shares) - 1) > 0.011:
            raise ValueError("give one of duration_shares for each of durations_s, adding up to 1")
        if not self.min_rotation_deg <= self.start_rotation_deg <= self.max_rotation_deg:
            raise ValueError(
                "start_rotation_deg must lie from min_rotation_deg to max_rotation_deg"
            )
        if self.cue_line_deg <= self.cross_line_deg:
            raise ValueError("cue_line_deg must exceed cross_line_deg, or the cue is invisible")
        return self


class Protocol(TeachingProtocol[Settings]):
    """Practice, then one counterbalanced session in blocks, with a staircase on the rotation."""

    guessing_odds = 0.015  # A guesser soon shows here, so false alerts can be kept rarer.

    def prepare(self) -> None:
        s = self.settings
        self.main_duration_s = s.durations_s[int(np.argmax(s.duration_shares))]
        self.staircase = Staircase(
            s.start_rotation_deg,
            s.target_correct,
            s.step_db,
            s.min_step_db,
            s.min_rotation_deg,
            s.max_rotation_deg,
        )
        self.n_planned = s.practice_trials + s.n_blocks * s.trials_per_block
        self.elapsed_s = 0.0
        self._last_onset_lsl: float | None = None

    def plan(self) -> Iterator[Row]:
        s = self.settings
        for block in self.rounds_of_practice(s.practice_trials):
            for i in np.resize(self.spare_rng.permutation(len(STIMULI)), s.practice_trials):
                kind = (self.main_duration_s, True, *STIMULI[i])
                yield _trial("practice", block, s.practice_rotation_deg, 0, *kind)
        session = self._session()
        for block, first in enumerate(range(0, len(session), s.trials_per_block), start=1):
            kinds = session[first : first + s.trials_per_block]
            for kind, n_before in self.with_repeats(kinds, s.fixation_repeats):
                if self.elapsed_s >= 60 * s.time_limit_min:
                    self.notes["stopped_at_time_limit"] = True
                    return
                yield _trial("main", block, round(self.staircase.level, 4), n_before, *kind)

    def score(self, row: Row) -> Row:
        correct = row.get("button") == BUTTON[row["direction"]]
        if row["stage"] == "practice":
            return {"correct": correct}
        if self._moves_staircase(row):
            self.staircase.update(correct)
            self.notes["threshold_deg"] = self.staircase.threshold()
        if row["onset_lsl"] is not None:
            if self._last_onset_lsl is not None:
                since_s = row["onset_lsl"] - self._last_onset_lsl
                self.elapsed_s += min(max(since_s, 0.0), LONGEST_PAUSE_S)
            self._last_onset_lsl = row["onset_lsl"]
        return {"correct": correct}

    def performance(self, row: Row) -> Performance:
        s, rt_s, answered = self.settings, row["rt_s"], row.get("button") is not None
        found: Row = {"usually_correct": EASY_CORRECT}
        if row["stage"] == "main":
            usual = max(s.target_correct - 0.02, 0.55) if row["valid"] else UNCUED_CORRECT
            found = {"usually_correct": usual, "level": row["rotation_deg"]}
            if self._moves_staircase(row):
                at_limit = near_limit(row["rotation_deg"], s.min_rotation_deg, s.max_rotation_deg)
                found |= {"staircase": "rotation", "at_limit": at_limit}
            else:
                found["condition"] = "cued" if row["valid"] else "uncued"
        return Performance(
            good=row["correct"] and not row.get("fixation_broken"),
            rt_s=rt_s,
            correct=row["correct"] if answered else None,
            missed=not answered,
            early=bool(row.get("false_starts")) or (rt_s is not None and rt_s < EARLY_S),
            **found,
            **gaze_flags(row),
        )

    # The methods below are called from gratings.psyexp.

    def instructions(self) -> str:
        """Return the text before a block."""
        s = self.settings
        return self.block_text(s.text_practice, s.text_main, s.text_break, s.n_blocks)

    def feedback(self, button: str | None, looked_away: bool) -> str:
        """Return the feedback text for the current trial. Outside practice it is usually empty."""
        trial, s = self.trial, self.settings
        assert trial is not None
        if looked_away or trial.stage != "practice":
            return s.text_fixate if looked_away else ""
        if button is None:
            return s.text_slow
        return s.text_correct if button == BUTTON[trial.direction] else s.text_wrong

    def _moves_staircase(self, row: Row) -> bool:
        usual = row["valid"] and row["duration_s"] == self.main_duration_s
        return usual and row["stage"] == "main" and not row.get("fixation_broken")

    def _session(self) -> list[tuple[float, bool, str, int, int, str]]:
        """Deal the 16 stimuli evenly within each duration and validity, then shuffle all."""
        s = self.settings
        kinds = list(product(s.durations_s, (True, False)))
        shares = np.outer(s.duration_shares, [s.valid_share, 1 - s.valid_share]).ravel()
        ends = np.round(np.cumsum(shares) / shares.sum() * s.n_blocks * s.trials_per_block)
        # Stimulus 15 - i is the opposite of i in every respect, so a partly used deck is balanced
        # too.
        deck = [STIMULI[k] for i in self.rng.permutation(8) for k in (i, 15 - i)]
        trials = [
            (*kinds[np.searchsorted(ends, n, side="right")], *deck[n % len(deck)])
            for n in range(int(ends[-1]))
        ]
        return [trials[i] for i in self.rng.permutation(len(trials))]


def _trial(
    stage: str,
    block: int,
    rotation_deg: float,
    n_before: int,
    duration_s: float,
    valid: bool,
    cue: str,
    left: int,
    right: int,
    direction: str,
) -> Row:
    side = cue if valid else OTHER_SIDE[cue]
    turn_deg = rotation_deg if direction == "cw" else -rotation_deg
    return {
        "stage": stage,
        "block": block,
        "cue_side": cue,
        "valid": valid,
        "duration_s": duration_s,
        "left_ori_deg": left,
        "right_ori_deg": right,
        "rotated_side": side,
        "direction": direction,
        "rotation_deg": rotation_deg,
        "left_turn_deg": turn_deg if side == "left" else 0.0,
        "right_turn_deg": turn_deg if side == "right" else 0.0,
        "cue_code": CUE_CODES[cue],
        "gratings_code": GRATINGS_CODES[left, right],
        "rotation_code": ROTATION_CODES[side, direction],
        "times_repeated": n_before,
    }
