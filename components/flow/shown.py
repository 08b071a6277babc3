"""After each trial, compare what was shown with the plan, and record what was shown."""

import logging
from typing import Any

from phasekit.components.flow.running import RunningScript
from phasekit.components.session.session import Session
from phasekit.components.session.stimuli import StimulusLog
from phasekit.core.design.expressions import UNKNOWN, same
from phasekit.core.design.plan import MOST_LISTED, Departure, Link, agreed, clock, describe
from phasekit.core.design.psyexp import STIMULI
from phasekit.core.design.review import warning_of
from phasekit.core.files.run_folder import TRIAL_COLUMNS, to_json
from phasekit.core.files.tables import Row

logger = logging.getLogger(__name__)


class Shown:
    """Replaces planned values in a trial's row with the values that were really shown.

    That happens before the protocol scores it. `run.json` lists the departures for the Methods.
    """

    def __init__(self, session: Session, script: RunningScript, log: StimulusLog) -> None:
        assert session.screen is not None
        self._session, self._script, self._review = session, script, session.launch.review
        self._frame_s = session.screen.frame_s
        self._routines: set[str] = set()
        self._drawn: dict[str, tuple[Row, dict[str, Any]]] = {}
        self._entries = {
            entry["where"]: entry for entry in session.folder.info.get("departures", [])
        }
        self._values: dict[Link, list[Any]] = {}
        self._setting_values: dict[str, list[Any]] = {}
        log.listeners.append(lambda row: self._drawn.setdefault(row["name"], (row, script.names())))
        session.screen.after_flip.append(self._note_routine)
        session.amend.append(self._amend)

    def _note_routine(self) -> None:
        if (routine := self._script.routine) is not None:
            self._routines.add(routine.name)

    def _amend(self, outcome: Row) -> None:
        ran, departures = self._compare()
        trial: Row = self._session.trial or {}
        for departure in departures:
            self._list(departure)
            in_trial = self._script.fork.design.in_trials(departure.link.part.routine) or not trial
            if in_trial and departure.shown is not UNKNOWN:
                outcome[departure.link.column] = to_json(departure.shown)
        planned = self._review.planned
        settings = agreed("settings", departures, ran, on_screen=True)
        for name, value in agreed("trial", departures, ran, on_screen=True).items():
            if name in trial and name not in TRIAL_COLUMNS and not same(value, trial[name]):
                outcome |= {name.lower(): value, f"planned_{name.lower()}": trial[name]}
                # Where a column is a setting with a sign, as for a tilt, the setting takes its
                # size.
                if _is_size_of(getattr(planned, name, None), trial[name], value):
                    settings[name] = abs(value)
        for name, value in settings.items():
            _add_new(self._setting_values.setdefault(name, []), value)
        if departures:
            self._write()

    def _compare(self) -> tuple[list[Link], list[Departure]]:
        """Return the fields that were used in this trial, and those that departed from the plan."""
        fixed = clock(self._frame_s) | {"settings": self._review.planned}
        at_end = self._script.names() | fixed | {"frameN": 0}
        drawn = {name: (row, names | fixed) for name, (row, names) in self._drawn.items()}
        ran, departures = [], []
        for link in self._review.plan.links:
            is_drawn = link.part.kind in STIMULI and link.part.kind != "Sound"
            if link.part.name in drawn or (link.part.routine in self._routines and not is_drawn):
                row, names = drawn.get(link.part.name, (None, at_end))
                ran.append(link)
                if departure := link.compare(names, row):
                    departures.append(departure)
        self._routines, self._drawn = set(), {}
        return ran, departures

    def _list(self, departure: Departure) -> None:
        link = departure.link
        where = link.part.where(link.name)
        values = self._values.setdefault(link, list(self._entries.get(where, {}).get("shown", [])))
        _add_new(values, departure.shown)
        entry = describe(link, values, self._review.planned)
        if where not in self._entries:
            logger.warning(warning_of(entry))
        self._entries[where] = entry

    def _write(self) -> None:
        steady = {name: one[0] for name, one in self._setting_values.items() if len(one) == 1}
        changes = self._review.settings_details(steady)
        changes["departures"] = list(self._entries.values())
        folder = self._session.folder
        if any(folder.info.get(name) != value for name, value in changes.items()):
            folder.update(**changes)


def _add_new(values: list[Any], value: Any) -> None:
    if len(values) <= MOST_LISTED and not any(same(value, old) for old in values):
        values.append(value)


def _is_size_of(setting: Any, planned: Any, shown: Any) -> bool:
    numbers = all(isinstance(value, int | float) for value in (setting, planned, shown))
    return numbers and abs(planned) == setting
