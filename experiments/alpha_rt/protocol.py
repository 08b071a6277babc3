"""Block rules of the closed-loop alpha experiment (Vigué-Guix et al. 2022)."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from statistics import fmean
from typing import Literal, Self

from pydantic import Field, model_validator

from phasekit.core import (
    Performance,
    Row,
    TeachingProtocol,
    TeachingSettings,
    fill,
    phase_bin,
    wrap_deg,
)
from phasekit.core.phase import summarise

# A trial lasts this long after its onset at least, because the phase check needs that much EEG.
PHASE_CHECK_S = 0.65
STAGE_NAMES = {"rest": "Rest", "training": "Training", "stage1": "Stage 1", "stage2": "Stage 2"}
_TRIALS_FOR_ONE_KEPT = 1.25  # Trials run per valid trial, to estimate the time left.


class Settings(TeachingSettings):
    """Types and limits. The values, and what they mean, are in `settings.toml`."""

    rest_s: float = Field(ge=20, le=3600)
    cluster: list[str] = Field(min_length=1)
    channel: str = Field(min_length=1)
    method: Literal["wiener", "ar", "echt", "paper"]
    band: str | list[float] = "alpha"
    spatial_filter: str | dict[str, float] = "none"
    screening: Literal["background", "paper"] | None = None
    max_error_deg: float | None = Field(default=None, ge=1, le=180)
    amplitude_gate: float | None = Field(default=None, ge=0, lt=1)
    trigger_timeout_s: float = Field(gt=0)
    iti_min_s: float = Field(ge=0)
    iti_max_s: float = Field(ge=0)
    response_timeout_s: float = Field(gt=0)
    no_light_share: float = Field(ge=0, le=0.5)
    rt_min_s: float = Field(ge=0)
    rt_max_s: float = Field(gt=0)
    min_amplitude_ratio: float = Field(ge=0)
    phase_check: Literal["forward", "zero_phase"]
    n_bins: int = Field(ge=4, le=36)
    training_trials: int = Field(ge=0)
    feedback_s: float = Field(default=0, ge=0)
    stage1_blocks: int = Field(ge=1)
    stage1_trials_per_bin: int = Field(ge=1)
    stage2_blocks: int = Field(ge=0)
    stage2_trials_per_bin: int = Field(ge=1)
    stage2_tolerance_bins: int = Field(ge=0)
    stage2_targets: Literal["apart", "paper"] = "paper"
    block_limit_s: float = Field(gt=0)
    block_limit_factor: float = Field(ge=1)
    slow_blocks_to_stop: int = Field(ge=0)
    text_welcome: str
    text_rest: str
    text_break: str
    text_end: str
    text_flash: str = ""
    text_press: str = ""
    text_training: str = ""
    text_fast: str = ""
    text_slow: str = ""
    text_early: str = ""
    text_go_on: str = "[space]"

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.iti_min_s > self.iti_max_s:
            raise ValueError("iti_min_s must not be above iti_max_s")
        if not self.rt_min_s < self.rt_max_s <= self.response_timeout_s:
            raise ValueError("rt_max_s must be above rt_min_s, and at most response_timeout_s")
        if 2 * self.stage2_tolerance_bins + 1 >= self.n_bins:
            raise ValueError("stage2_tolerance_bins is so wide that it accepts every bin")
        return self


class Protocol(TeachingProtocol[Settings]):
    """Rest, training, Stage 1 (every bin) and Stage 2 (the fastest and the slowest bin).

    `notes` gets `peak_hz`, `fast_bin` and `slow_bin`, and `stopped` with the reason if a rule
    ends the run early.
    """

    def prepare(self) -> None:
        self._filled: dict[int, int] = {}  # Trials counted in this block, for each target bin.
        self._quota = 0
        self._triggered = 0
        self._block_s = 0.0
        self._slow_blocks = 0
        self._no_light_due = 0.0
        self._stage1_rts_s: dict[int, list[float]] = defaultdict(list)
        self._conditions: dict[int, str] = {}
        self._tolerance = self.settings.stage2_tolerance_bins
        self._measured: list[Row] = []

    def plan(self) -> Iterator[Row]:
        s = self.settings
        keys = ("target_bin", "target_phase_deg", "condition", "light", "iti_s")
        yield {"stage": "rest", "block": 1, **dict.fromkeys(keys)}
        every_bin = list(range(s.n_bins))
        for block in self.rounds_of_practice(max(s.training_trials, 1)):
            if "stopped" in self.notes:
                break
            yield from self._training(block, every_bin)
        yield from self._stage("stage1", s.stage1_blocks, every_bin, s.stage1_trials_per_bin)
        if "stopped" not in self.notes:
            self._choose_bins()
        extremes = list(self._conditions)
        yield from self._stage("stage2", s.stage2_blocks, extremes, s.stage2_trials_per_bin)

    def score(self, row: Row) -> Row:
        if row["stage"] == "rest":
            self.notes["peak_hz"] = row.get("peak_hz")
            if not (row.get("screening_passed") or row.get("screening_overridden")):
                self.notes["stopped"] = "the screening found no strong, single alpha peak"
            return {}
        self._block_s += self._duration_s(row)
        if row["fired"]:
            self._triggered += 1
        hit_bin = error_deg = None
        if row["fired"] and (phase_deg := row.get("measured_phase_deg")) is not None:
            hit_bin = int(phase_bin(phase_deg, self.settings.n_bins))
            # An older trigger saves no phase_error_deg, so fall back on the online phase check.
            checked_deg = float(wrap_deg(phase_deg - row["target_phase_deg"]))
            error_deg = row.get("phase_error_deg", checked_deg)
            self._measured.append({**row, "phase_error_deg": error_deg})
        fault = self._fault(row)
        return {
            "hit_bin": hit_bin,
            "online_error_deg": error_deg,
            "valid": fault is None,
            "verdict": fault or self._count(row, hit_bin),
            "block_time_s": self._block_s,
        }

    def performance(self, row: Row) -> Performance:
        if row["stage"] == "rest":
            return Performance(no_alpha=not row.get("screening_passed"))
        if not (row["fired"] and row["light"]):
            return Performance(no_trigger=not row["fired"])
        speed = self._speed(row["rt_s"], row.get("false_start"))
        return Performance(
            good=speed == "fast",
            rt_s=row["rt_s"],
            early=speed == "early",
            missed=row["rt_s"] is None,
            no_trigger=False,
        )

    def trials_left(self) -> float:
        s, trial = self.settings, self.trial or self._last
        stage, block = trial.get("stage", "rest"), trial.get("block", 1)
        if "stopped" in self.notes:
            return 0
        first, second = s.n_bins * s.stage1_trials_per_bin, 2 * s.stage2_trials_per_bin
        to_keep = sum(self._quota - n for n in self._filled.values())
        if stage == "stage2":
            return _TRIALS_FOR_ONE_KEPT * (to_keep + (s.stage2_blocks - block) * second)
        later_blocks = s.stage1_blocks - block if stage == "stage1" else s.stage1_blocks
        to_keep += later_blocks * first + s.stage2_blocks * second
        training = 0 if stage == "stage1" else s.training_trials - self._triggered
        return training + _TRIALS_FOR_ONE_KEPT * to_keep

    # The methods below are called from alpha_rt.psyexp.

    def instructions(self) -> str:
        """Return the text before a block."""
        assert self.trial is not None
        if self.trial.stage == "training":
            return self.opening("", self.settings.text_training)
        return self.settings.text_break

    def feedback(self, rt_s: float | None, false_start: bool) -> str:
        """Return the feedback text for a training trial."""
        text = getattr(self.settings, f"text_{self._speed(rt_s, false_start)}")
        return fill(text, rt_ms=round(1000 * (rt_s or 0)))

    def status(self) -> str:
        """Return a few lines for the experimenter: stage, block, bins filled and accuracy."""
        s, trial = self.settings, self.trial or self._last
        if "stopped" in self.notes:
            return f"Stopped: {self.notes['stopped']}."
        stage = trial.get("stage", "rest")
        lines = [STAGE_NAMES[stage]]
        if stage == "training":
            lines[0] += f", {self._triggered} of {s.training_trials} trials"
        elif stage != "rest":
            n_blocks = s.stage1_blocks if stage == "stage1" else s.stage2_blocks
            full = sum(n == self._quota for n in self._filled.values())
            counts = ", ".join(map(str, self._filled.values()))
            lines[0] += f", block {trial['block']} of {n_blocks}, {self._block_s / 60:.1f} min"
            lines.append(f"Bins filled: {full} of {len(self._filled)}")
            lines.append(f"Trials in each, of {self._quota}: {counts}")
        if (found := summarise(self._measured[-50:])).n:
            lines += filter(None, [f"Phase error, last {found.n}: {found.text}", found.caveat])
        return "\n".join(lines)

    def _training(self, block: int, bins: list[int]) -> Iterator[Row]:
        s = self.settings
        order, self._triggered, self._block_s = self.rng.permutation(bins), 0, 0.0
        while self._triggered < s.training_trials:
            if self._block_s >= s.block_limit_s:
                if s.slow_blocks_to_stop:
                    self.notes["stopped"] = f"the training took over {s.block_limit_s:g} s"
                return
            if self._triggered % len(bins) == 0:
                order = self.rng.permutation(bins)
            yield self._trial("training", block, int(order[self._triggered % len(bins)]))

    def _stage(self, stage: str, n_blocks: int, bins: list[int], quota: int) -> Iterator[Row]:
        s = self.settings
        for block in range(1, n_blocks + 1):
            if s.slow_blocks_to_stop and self._slow_blocks >= s.slow_blocks_to_stop:
                self.notes["stopped"] = (
                    f"{self._slow_blocks} block(s) in a row took over {s.block_limit_s:g} s"
                )
            if "stopped" in self.notes:
                return
            self._filled, self._quota = dict.fromkeys(bins, 0), quota
            self._triggered, self._block_s = 0, 0.0
            while (
                (open_bins := [b for b in bins if self._filled[b] < quota])
                and self._block_s < s.block_limit_s
                and self._triggered < s.block_limit_factor * quota * len(bins)
            ):
                yield self._trial(stage, block, open_bins[self.rng.integers(len(open_bins))])
            self._slow_blocks = self._slow_blocks + 1 if self._block_s >= s.block_limit_s else 0

    def _trial(self, stage: str, block: int, target_bin: int) -> Row:
        s = self.settings
        # The chance of a dark trial grows until one comes. This keeps the share even in a short
        # run, yet the participant cannot tell which trial will be dark.
        self._no_light_due += s.no_light_share
        light = bool(self.rng.random() >= self._no_light_due)
        if not light:
            self._no_light_due -= 1
        return {
            "stage": stage,
            "block": block,
            "target_bin": target_bin,
            "target_phase_deg": target_bin * 360 / s.n_bins,
            "condition": self._conditions.get(target_bin),
            "light": light,
            "iti_s": float(self.rng.uniform(s.iti_min_s, s.iti_max_s)),
        }

    def _choose_bins(self) -> None:
        by_speed = sorted(self._stage1_rts_s, key=lambda b: fmean(self._stage1_rts_s[b]))
        if len(by_speed) < 2:
            self.notes["stopped"] = "Stage 1 gave valid trials in fewer than two phase bins"
            return
        fast, slow = by_speed[0], by_speed[-1]
        if self.settings.stage2_targets == "apart":
            fast, slow = self._pair_apart(by_speed)
            self._tolerance = min(self._tolerance, (self._distance(fast, slow) - 1) // 2)
        self._conditions = {fast: "fast", slow: "slow"}
        self.notes.update(fast_bin=fast, slow_bin=slow)

    def _pair_apart(self, bins: list[int]) -> tuple[int, int]:
        """Return the two bins that differ most in RT, of those whose zones do not overlap.

        If none are so far apart, the pair is one of the farthest, and its zones must shrink.
        """
        means_s = {b: fmean(self._stage1_rts_s[b]) for b in bins}
        enough = 2 * self._tolerance + 1
        fast, slow = max(
            permutations(bins, 2),
            key=lambda p: (min(self._distance(*p), enough), means_s[p[1]] - means_s[p[0]]),
        )
        return fast, slow

    def _distance(self, one: int, other: int) -> int:
        n_bins = self.settings.n_bins
        return min((one - other) % n_bins, (other - one) % n_bins)

    def _speed(self, rt_s: float | None, false_start: bool | None) -> str:
        if false_start or (rt_s is not None and rt_s < self.settings.rt_min_s):
            return "early"
        return "slow" if rt_s is None or rt_s > self.settings.rt_max_s else "fast"

    def _duration_s(self, row: Row) -> float:
        """Return a trial's duration from its own columns, which leaves out breaks and pauses."""
        s = self.settings
        if not row["fired"]:
            return row["iti_s"] + s.trigger_timeout_s
        response_s = (row["rt_s"] or s.response_timeout_s) if row["light"] else 0
        return row["iti_s"] + row["wait_s"] + max(response_s, PHASE_CHECK_S)

    def _fault(self, row: Row) -> str | None:
        """Return the first reason why a trial is not valid, or None."""
        s = self.settings
        if not row["fired"]:
            return "trigger_timeout"
        if not row["light"]:
            return "no_light"
        if row.get("false_start"):
            return "false_start"
        if row["rt_s"] is None:
            return "no_response"
        if not s.rt_min_s <= row["rt_s"] <= s.rt_max_s:
            return "rt_out_of_range"
        if row.get("measured_phase_deg") is None or row.get("amplitude_ratio") is None:
            return "no_phase"
        if row["amplitude_ratio"] <= s.min_amplitude_ratio:
            return "low_amplitude"
        return None

    def _count(self, row: Row, hit_bin: int | None) -> str:
        """Count a valid trial towards its block, and return its verdict."""
        assert hit_bin is not None
        if row["stage"] == "training":
            return "practice"
        if row["stage"] == "stage1":
            if self._filled[hit_bin] == self._quota:
                return "excess"
            self._filled[hit_bin] += 1
            self._stage1_rts_s[hit_bin].append(row["rt_s"])
            return "hit" if hit_bin == row["target_bin"] else "relocated"
        zones = [b for b in self._conditions if self._distance(hit_bin, b) <= self._tolerance]
        if row["target_bin"] not in zones:
            return "outside_zone"
        # As in the paper, a shared bin fills the block and is left out afterwards. Otherwise
        # neighbouring targets, which lie in each other's zone, could hardly ever be filled.
        self._filled[row["target_bin"]] += 1
        if len(zones) > 1:
            return "shared_bin"
        return "hit" if hit_bin == row["target_bin"] else "neighbour"
