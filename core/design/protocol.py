"""The base class of protocols, which decide the order and the parameters of the trials."""

import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from phasekit.core.design.factors import Factors
from phasekit.core.design.settings import Model
from phasekit.core.errors import InputError
from phasekit.core.files.tables import Row

S = TypeVar("S", bound=Model)


class Trial(dict[str, Any]):
    """One planned trial. `trial.block` and `trial["block"]` are the same.

    A condition is reached as its table spells it, such as `trial.dotPos`, or in lower case.
    """

    def __missing__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return self[name.lower()]

    def __contains__(self, name: object) -> bool:
        has = super().__contains__
        return has(name) or (isinstance(name, str) and has(name.lower()))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"This trial has no '{name}'; it has {list(self)}.") from None


class BaseProtocol(ABC, Generic[S]):
    """Decides which trial comes next. The live run and the simulator drive the same object.

    A subclass writes `plan`, and `score` if it adapts. Both must depend on nothing but the
    settings, `rng`, `previous` and the rows scored so far (no clock, no device): an interrupted
    run is resumed by replaying its rows. If the study has conditions of its own, each trial also
    gets one of their rows.

    Attributes
    ----------
    folder
        The experiment's folder, which holds its condition tables.
    previous
        The `notes` of this participant's earlier runs, for what carries over between days.
    notes
        JSON values to keep in `run.json`. They are saved after each trial.
    trial
        The trial under way, or None.
    """

    def __init__(
        self,
        settings: S,
        *,
        seed: int,
        participant: str,
        folder: Path,
        previous: Mapping[str, Any] | None = None,
    ) -> None:
        self.settings = settings
        self.rng = np.random.default_rng(seed)
        self.participant = participant
        self.folder = folder
        self.previous = dict(previous or {})
        self.notes: dict[str, Any] = {}
        self.trial: Trial | None = None
        self._last: Row = {}
        self._factors = Factors(Path(folder), seed)
        self._dealt: Row = {}
        self.prepare()
        self._plan = self.plan()

    def prepare(self) -> None:
        """Set up state and read tables. Raise `InputError` here, before a participant waits."""

    @abstractmethod
    def plan(self) -> Iterator[Row]:
        """Yield each trial's parameters, with `stage` and `block` (from 1) among them.

        The generator goes on only after the trial it gave has been scored.
        """

    def score(self, row: Row) -> Row:
        """Learn from a finished trial and return more columns for it. Missing values are None."""
        return {}

    def counterbalance(self, n_groups: int = 2) -> int:
        """Return the participant's group: by the number in their ID, or else by its checksum."""
        numbers = re.findall(r"\d+", self.participant)
        return (int(numbers[-1]) if numbers else zlib.crc32(self.participant.encode())) % n_groups

    def deal_from(self, factors: Factors) -> None:
        """Use these conditions in place of the folder's `extra_conditions` table."""
        self._factors = factors

    def next_trial(self) -> Trial | None:
        """Return the next trial, or None at the end. Adds `trial`, `new_stage` and `new_block`."""
        if self.trial is None and (planned := next(self._plan, None)) is not None:
            new_stage = planned["stage"] != self._last.get("stage")
            self._dealt = self._factors.deal(planned["stage"], planned)
            self.trial = Trial(
                trial=self._last.get("trial", 0) + 1,
                **planned,
                **self._dealt,
                new_stage=new_stage,
                new_block=new_stage or planned["block"] != self._last["block"],
            )
        return self.trial

    def record(self, outcome: Mapping[str, Any]) -> Row:
        """Score the trial under way, and return its row for `trials.csv`."""
        if self.trial is None:
            raise RuntimeError("There is no trial under way: call next_trial() first.")
        row = {**self.trial, "onset_lsl": None, "rt_s": None}
        row.update({name: _plain(value) for name, value in outcome.items()})
        # A list comes back from trials.csv as text.
        row |= {k: v for k, v in self.trial.items() if isinstance(v, list) and row[k] == str(v)}
        row.update(self.score(row))
        # A measured column may turn out to share a factor's name. Neither value may be lost.
        row |= {f"factor_{k}": value for k, value in self._dealt.items() if row[k] != value}
        self._last, self.trial = self.trial, None
        return row

    def replay(self, rows: Iterable[Row]) -> None:
        """Restore the protocol's state by scoring saved rows again."""
        for row in rows:
            trial = self.next_trial()
            if trial is None or any(trial[k] != row.get(k) for k in ("trial", "stage", "block")):
                raise InputError(
                    f"Cannot resume: trial {row.get('trial')} of trials.csv is not the one that "
                    "the protocol gives. Undo the edit to trials.csv, protocol.py or its tables, "
                    "or start a new run."
                )
            self.record(row)


def _plain(value: Any) -> Any:
    """Return a value as it would be read from `trials.csv`, so that a replay scores it the same."""
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and np.isnan(value) else value
