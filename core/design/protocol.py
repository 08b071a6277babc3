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
    """The base of a study's `Protocol`, which decides what trial comes next.

    A subclass writes `plan`, and also `score` if it adapts to the answers. Both may depend only on
    the settings, `rng`, `previous` and the trials scored so far, never on a clock or a device. That
    lets a live run and a simulation share the protocol, and lets an interrupted run resume by
    replaying its rows. If the study has a table of conditions, each trial also gets one of its
    rows.

    Parameters
    ----------
    settings : Model
        The checked settings.
    seed : int
        The seed of `rng`.
    participant : str
        The participant's ID.
    folder : Path
        The experiment's folder, which holds its tables of conditions.
    previous : mapping, optional
        The `notes` of this participant's earlier runs, for what carries over between days.

    Attributes
    ----------
    rng : numpy.random.Generator
        The source of every random choice.
    notes : dict
        JSON values to keep in `run.json`. They are saved after each trial.
    trial : Trial or None
        The current trial.

    Examples
    --------
    >>> from pathlib import Path
    >>> from phasekit.core import BaseProtocol, Model
    >>> class Settings(Model):
    ...     n_trials: int
    >>> class Protocol(BaseProtocol[Settings]):
    ...     def plan(self):
    ...         for _ in range(self.settings.n_trials):
    ...             yield {"stage": "main", "block": 1, "side": "left"}
    ...
    ...     def score(self, row):
    ...         return {"correct": row["button"] == row["side"]}
    >>> protocol = Protocol(Settings(n_trials=1), seed=0, participant="01", folder=Path())
    >>> protocol.next_trial().side
    'left'
    >>> protocol.record({"button": "left"})["correct"]
    True
    >>> protocol.next_trial() is None
    True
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
        """Set up staircases and other state. Override this in place of `__init__`.

        If something is wrong, raise `InputError` here, so that it is found before the run starts.
        """

    @abstractmethod
    def plan(self) -> Iterator[Row]:
        """Plan the trials one by one. The generator goes on only after the last one was scored.

        Yields
        ------
        dict
            One trial's values, which must include `stage` (a name) and `block` (counted from 1).
        """

    def score(self, row: Row) -> Row:
        """Learn from a finished trial. Override this to add columns or to move a staircase.

        Parameters
        ----------
        row : dict
            The planned values and the measured columns. A missing value is None.

        Returns
        -------
        dict
            More columns for this trial.
        """
        return {}

    def counterbalance(self, n_groups: int = 2) -> int:
        """Assign the participant to a group, by the last number in their ID or else its checksum.

        Parameters
        ----------
        n_groups : int
            The number of groups.

        Returns
        -------
        int
            The group, from 0 to `n_groups - 1`.
        """
        numbers = re.findall(r"\d+", self.participant)
        return (int(numbers[-1]) if numbers else zlib.crc32(self.participant.encode())) % n_groups

    def deal_from(self, factors: Factors) -> None:
        """Use these conditions in place of the folder's `extra_conditions` table."""
        self._factors = factors

    def next_trial(self) -> Trial | None:
        """Go on to the next trial. The session calls this for you.

        Returns
        -------
        Trial or None
            The planned values, with `trial`, `new_stage` and `new_block` added. None at the end.
        """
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
        """Score the current trial. The session calls this for you.

        Parameters
        ----------
        outcome : mapping
            The columns that were measured.

        Returns
        -------
        dict
            The trial's row of `trials.csv`.
        """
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
