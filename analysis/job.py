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
    """Raise this in an analysis's `measure` to leave a participant out.

    The message is the reason, which the report shows.
    """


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
    """The result of a study's one main test. An analysis's function `primary` returns it.

    Parameters
    ----------
    name : str
        What was estimated, with its unit, such as `"Blue minus red (ms)"`.
    estimate : float or None
        The size of the effect, in that unit.
    p : float or None
        The p value. None if there is too little data for the test.
    note : str
        Which test was used, or why there is no p value.
    """

    name: str
    estimate: float | None
    p: float | None
    note: str = ""


@dataclass(frozen=True)
class Job(Generic[O]):
    """How an analysis is to be run. Its `measure`, `primary` and `write` each get one.

    Parameters
    ----------
    options : Model
        The checked analysis settings, as an instance of the analysis's class `Options`.
    out : Path, optional
        The output folder. It is None when nothing may be written.
    seed : int
        The seed behind `rng`.
    jobs : int
        The number of processes that may be used.
    scheduler : str, optional
        The address of a Dask scheduler.
    n_participants : int
        How many participants were found. A single one is reported even if the rules for a group
        would exclude them.
    primary_only : bool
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
        """Make a random generator that does not depend on the order of the calls.

        Parameters
        ----------
        *purpose : object
            What it is for, such as a participant's ID and the name of a test.

        Returns
        -------
        numpy.random.Generator
            It gives the same numbers for the same seed and purpose.
        """
        return np.random.default_rng([self.seed, *(zlib.crc32(str(p).encode()) for p in purpose)])
