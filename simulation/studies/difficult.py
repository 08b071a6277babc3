"""Simulated participants who misunderstand the task, tire or look away."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field

from phasekit.core.design.settings import Model
from phasekit.core.design.teaching import TeachingProtocol
from phasekit.core.errors import InputError, suggest
from phasekit.core.signals.channels import channel_key

# Each kind: the alert that it should raise, and the share of the run after which it starts.
KINDS = {
    "swaps_keys": ("swapped_keys", 0.0),
    "guesses": ("at_chance", 0.0),
    "anticipates": ("anticipates", 0.0),
    "dozes": ("no_responses", 0.5),
    "follows_cue": ("looks_away", 0.0),
    "no_alpha": ("no_alpha", 0.0),
    "loses_electrode": ("electrode", 0.5),
}
LOOSE_UV = 100.0
_SHARE_OF_TRIALS = {"anticipates": 0.5, "dozes": 0.6, "follows_cue": 0.8}
_NEEDS = {"loses_electrode": "eeg", "follows_cue": "gaze"}
_GLANCE_SHARE = 0.02
_UNKNOWN_LENGTH = 40  # Trials, for a protocol that does not tell its length.


@dataclass
class Habits:
    """How one participant misbehaves. With no `kind`, they behave normally.

    It has its own generator, so that it changes no other draw.

    Attributes
    ----------
    start
        The share of the run after which the trouble starts; None for that of `KINDS`.
    since_trial
        The first trial with the trouble, once it has started.
    """

    kind: str | None = None
    start: float | None = None
    protocol: Any = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    since_trial: int | None = None

    def does(self, kind: str) -> bool:
        """Draw whether they do this in the trial under way."""
        if kind != self.kind:
            return False
        if self.since_trial is None:
            trial = getattr(self.protocol, "trial", None)
            number = trial.trial if trial else 1
            teaches = isinstance(self.protocol, TeachingProtocol)
            done = self.protocol.share_done() if teaches else number / _UNKNOWN_LENGTH
            if done < (KINDS[kind][1] if self.start is None else self.start):
                return False
            self.since_trial = number
        return bool(self.rng.random() < _SHARE_OF_TRIALS.get(kind, 1.0))

    def key(self, meant: str, keys: Sequence[str]) -> str:
        """Return which of two keys is pressed, where an attentive participant presses `meant`."""
        if self.does("swaps_keys") or (self.does("guesses") and self.rng.random() < 0.5):
            return keys[1] if meant == keys[0] else keys[0]
        return meant

    def looks(self) -> bool:
        """Draw whether their eyes go to the cued side. Everyone's do now and then."""
        return self.does("follows_cue") or bool(self.rng.random() < _GLANCE_SHARE)


class Difficulties(Model):
    """Which participants are difficult, and after what share of the run.

    A single name applies to everyone. A list applies to the first participants, in order, and the
    rest behave normally.
    """

    difficult: str | list[str] = Field(default_factory=list)
    difficult_from: float | None = Field(default=None, ge=0, lt=1)

    def check(self, simulator: Any, paradigm: str, options: Any = None) -> None:
        """Refuse a kind that the simulator's `DIFFICULT` lacks, or that its options would hide."""
        known = [*getattr(simulator, "DIFFICULT", ()), "loses_electrode"]
        for kind in [self.difficult] if isinstance(self.difficult, str) else self.difficult:
            if kind not in known:
                hint = (
                    f"Choose from: {', '.join(known)}." if kind in KINDS else suggest(kind, known)
                )
                raise InputError(f"{paradigm} has no difficult participant '{kind}'. {hint}")
            if (needed := _NEEDS.get(kind)) and not getattr(options, needed, True):
                raise InputError(f"'{kind}' cannot show with simulation.{needed} = false.")

    def habits(self, number: int, protocol: Any, seed: int) -> Habits:
        """Return the habits of a participant, counted from 1."""
        kinds = [self.difficult] * number if isinstance(self.difficult, str) else self.difficult
        kind = kinds[number - 1] if number <= len(kinds) else None
        return Habits(kind, self.difficult_from, protocol, np.random.default_rng([seed, number, 3]))


def gaze_columns(looked: bool, settings: Any) -> dict[str, Any]:
    """Return what a live fixation check would save, if these settings have one."""
    checked = getattr(settings, "fixation_limit_deg", 0)
    return {"fixation_broken": looked, "gaze_seen": 1.0} if checked else {}


def loose_electrode(labels: Sequence[str]) -> int:
    """Return the electrode that comes loose: P3, or else the last of the cap."""
    keys = [channel_key(label) for label in labels]
    return keys.index("p3") if "p3" in keys else len(labels) - 1
