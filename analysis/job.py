"""The inputs and outputs of a paradigm's analysis."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from phasekit.analysis.eeg.record import Record
from phasekit.core.design.settings import Model
from phasekit.core.errors import NotEnoughData, PhasekitError

O = TypeVar("O", bound=Model)  # noqa: E741


class Excluded(PhasekitError):
    """Raised by `measure` to leave a participant out. The message is the reason."""


@dataclass
class Steps:
    """A base for measures that are made in steps.

    `record` says what was done to the EEG, and `lacking` why each missing measure is missing.
    """

    lacking: dict[str, str] = field(default_factory=dict, kw_only=True)
    record: Record = field(default_factory=Record, kw_only=True)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Go on after a step that has too little data, and remember why."""
        try:
            yield
        except NotEnoughData as error:
            self.lacking[name] = str(error)


@dataclass(frozen=True)
class Primary:
    """A paradigm's one main test. With too little data, `p` is None and `note` says why."""

    name: str
    estimate: float | None
    p: float | None
    note: str = ""


@dataclass(frozen=True)
class Job(Generic[O]):
    """How to run an analysis.

    Attributes
    ----------
    out
        The output folder; None when nothing may be written.
    n_participants
        How many participants were found. One alone is reported even if a group would exclude them.
    primary_only
        Compute only what `primary` needs, as `phasekit power` asks.
    """

    options: O
    out: Path | None = None
    seed: int = 0
    jobs: int = 1
    scheduler: str | None = None
    n_participants: int = 1
    primary_only: bool = field(default=False, kw_only=True)

    def rng(self, *purpose: object) -> np.random.Generator:
        """Return a generator that depends only on the seed and `purpose`, not on call order."""
        return np.random.default_rng([self.seed, *(zlib.crc32(str(p).encode()) for p in purpose)])
