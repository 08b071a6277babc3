"""Gather everything that the routines of one loop pass save into that trial's row."""

import re
from typing import Any

from phasekit.components.base.runtime import Runtime
from phasekit.components.flow.running import RunningScript
from phasekit.components.session.session import Session
from phasekit.core.files.run_folder import to_json
from phasekit.core.files.tables import Row

_LOOP_COUNTERS = (".thisN", ".thisTrialN", ".thisRepN", ".thisIndex", ".started", ".stopped")
_PSYCHOPY_COLUMNS = {"thisN", "thisTrialN", "thisRepN", "thisRow.t", "notes", "piloting"}


class Passes:
    """Intercepts what stock components and `thisExp.addData` save.

    With a protocol, PsychoPy's own rows are ignored, because a loop inside the trial ends a row on
    each pass. Without a protocol, each of PsychoPy's rows is a trial.
    """

    def __init__(self, session: Session, script: RunningScript) -> None:
        self._session, self._script, self._handler = session, script, script.handler
        # Each column's values, each with the run of the routine that saved it.
        self._values: dict[str, list[tuple[Any, Any]]] = {}
        self._ever_added: set[str] = set()
        self._taken: Row = {}
        self._plain_add, self._plain_next = self._handler.addData, self._handler.nextEntry
        # PsychoPy pickles the handler at the end, which it cannot do with our functions on it.
        for name, ours in (
            ("addData", self._add),
            ("nextEntry", self._next_entry),
            ("loopEnded", self._loop_ended),
        ):
            setattr(self._handler, name, ours)
            session.cleanup.callback(delattr, self._handler, name)
        session.extra_columns = self._take
        session.amend += [self._part_twins, self._keep_namesakes]

    def _add(self, name: str, value: Any, row: int | None = None, priority: Any = None) -> None:
        self._plain_add(name, value, row, priority)
        if row is not None:
            return
        self._keep({name: self._handler.thisEntry[name]})
        if str(name).endswith(".thisN"):  # A loop begins a pass.
            for loop in self._handler.loopsUnfinished[-1:]:
                self._keep(_condition(loop))

    def _keep(self, columns: Row) -> None:
        routine = self._script.routine
        for name, value in self._own(columns).items():
            values = self._values.setdefault(name, [])
            if values and values[-1][0] is routine:
                values.pop()
            values.append((routine, value))

    def _take(self) -> Row:
        """Return the pass's columns. One saved several times also gets a list, `NAME_all`."""
        row: Row = {}
        for loop in self._handler.loopsUnfinished:
            row |= _condition(loop)
        # PsychoPy's row may still hold what an earlier pass added.
        entry = self._own(self._handler.thisEntry)
        row = self._own(row) | {k: v for k, v in entry.items() if k not in self._ever_added}
        for name, values in self._values.items():
            row[name] = values[-1][1]
            if len(values) > 1:
                row[f"{name}_all"] = to_json([value for _, value in values])
        self._ever_added |= self._values.keys()
        self._taken, self._values = {name: row[name] for name in self._values}, {}
        return row

    def _next_entry(self) -> None:
        session = self._session
        if session.protocol is None:
            if session.has_unsaved_data or self._own(self._handler.thisEntry):
                session.save_trial()
        elif not self._script.in_trials:
            self._keep_answers()
        self._plain_next()

    def _keep_answers(self) -> None:
        """Save answers given outside the trial loop in `run.json`, as they belong to no trial."""
        answers = self._take()
        for name, component in self._added().items():
            answers |= {f"{name}.{column}": value for column, value in component.saved.items()}
            component.saved = {}
        if answers:
            folder = self._session.folder
            plain = {name: _for_json(value) for name, value in answers.items()}
            folder.update(answers=folder.info.get("answers", {}) | plain)

    def _part_twins(self, outcome: Row) -> None:
        """Keep an added component, such as a second Button, from overwriting another's columns."""
        added, everyone = self._added(), self._session.components
        for name, component in added.items():
            others = [other for other in everyone if other is not component]
            for column, value in component.saved.items():
                if rivals := [other for other in others if column in other.saved]:
                    outcome[f"{name}.{column}"] = value
                    if original := [other for other in rivals if other not in added.values()]:
                        outcome[column] = original[-1].saved[column]
        for component in everyone:
            component.saved = {}

    def _keep_namesakes(self, outcome: Row) -> None:
        """Keep a value as `saved_NAME` if the protocol or a component already uses its name."""
        planned: Row = self._session.trial or {}
        for name, value in self._taken.items():
            if str(outcome.get(name, planned.get(name))) != str(value):
                outcome[f"saved_{name}"] = value

    def _added(self) -> dict[str, Runtime]:
        fork, names = self._script.fork, self._script.names()
        found = {part.name: names.get(part.name) for part in fork.added}
        return {name: one for name, one in found.items() if isinstance(one, Runtime)}

    def _own(self, columns: Row) -> Row:
        """Return the columns without PsychoPy's bookkeeping, and without loop names as prefixes."""
        kept = {
            str(name): value
            for name, value in columns.items()
            if name not in _PSYCHOPY_COLUMNS and not str(name).endswith(_LOOP_COUNTERS)
        }
        if not kept:
            return kept
        loops = {loop.name for loop in (*self._handler.loops[-20:], *self._handler.loopsUnfinished)}
        prefix = rf"^({'|'.join(map(re.escape, loops))})\."
        return {re.sub(prefix, "", name): value for name, value in kept.items()}

    def _loop_ended(self, ended: Any) -> None:
        # PsychoPy finds the loop with ==, which compares every planned trial and takes 0.2 s.
        unfinished = self._handler.loopsUnfinished
        unfinished[:] = [loop for loop in unfinished if loop is not ended]


def _condition(loop: Any) -> Row:
    """Return the current row of a PsychoPy loop's conditions file."""
    rows, index = getattr(loop, "trialList", None), getattr(loop, "thisIndex", None)
    return dict(rows[index] or {}) if rows and index is not None else {}


def _for_json(value: Any) -> Any:
    plain = to_json(value)
    return plain if isinstance(plain, str | int | float | list | None) else str(plain)
