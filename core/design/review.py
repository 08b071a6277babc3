"""Check an experiment before it is run or simulated."""

import contextlib
import itertools
import os
from pathlib import Path
from typing import Any

from phasekit.core.design.conditions import Conditions
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.fork import Fork
from phasekit.core.design.mistakes import column_words, find_mistakes, refuse
from phasekit.core.design.plan import Plan, agreed, describe
from phasekit.core.design.protocol import BaseProtocol, Trial
from phasekit.core.design.psyexp import STOCK_RESPONSES, parse
from phasekit.core.design.science import own_file
from phasekit.core.design.settings import Model
from phasekit.core.errors import InputError, suggest
from phasekit.core.files.run_folder import to_json

_PREVIEWED_TRIALS = 300


class Review:
    """Refuses a design that has mistakes, and finds the settings that were overridden in Builder.

    `who` holds `participant` and their `previous` notes, which are passed on to the protocol.

    Attributes
    ----------
    planned
        The settings as `settings.toml` and the command line give them.
    settings
        The settings to run with. One that Builder overrides in every field has the typed value.
    departures
        The entries for `run.json` that are known before the first trial, by their `where`.
    shown_settings
        The values that settings had on the screen, where those are not the planned ones.
    """

    def __init__(
        self, experiment: Experiment, planned: Model, refresh_hz: float | None = None, **who: Any
    ) -> None:
        self.experiment, self.planned = experiment, planned
        self.plan = plan = Plan(experiment.fork, planned)
        found = plan.before_run(planned, refresh_hz)
        self.settings = planned.model_copy(update=agreed("settings", found, plan.links))
        self.shown_settings = agreed("settings", found, plan.links, on_screen=True)
        entries = [describe(one.link, [one.shown], planned) for one in found]
        entries += [{"where": f"The flow ({text})", "text": text} for text in plan.remarks]
        self.departures = {entry["where"]: entry for entry in entries}
        self._trials = _preview(experiment, self.settings, **who)
        self._tables: list[Conditions] = experiment.conditions if self._trials else []
        self._check()

    @property
    def warnings(self) -> list[str]:
        of_tables = [text for table in self._tables for text in table.warnings]
        return [warning_of(entry) for entry in self.departures.values()] + of_tables

    def details(self) -> dict[str, Any]:
        """Return the design's entries for `run.json`. Its `settings` are those that were shown."""
        keeps_case = self.experiment.own_original.is_file()  # Older studies' files are lower case.
        names = [name if keeps_case else name.lower() for t in self._tables for name in t.names]
        return self.settings_details({}) | {
            "departures": list(self.departures.values()),
            "conditions": names + self._added_by_protocol(names),
            "added_responses": _added_responses(self.experiment.fork),
        }

    def study(self, run_folder: Path) -> dict[str, Any] | None:
        """Return the study's folder for `analyze`.

        The path is relative, to hide the user's name.
        """
        if self.experiment.is_installed:
            return None
        folder = self.experiment.folder
        try:
            path = Path(os.path.relpath(folder, run_folder.resolve())).as_posix()
        except ValueError:  # On another drive.
            path = str(folder)
        return {"folder": path, "analysis": own_file(folder, "analysis") is not None}

    def settings_details(self, found_since: dict[str, Any]) -> dict[str, Any]:
        """Return `settings` as shown, and `planned_settings` with the values that they replace."""
        planned = self.planned.model_dump(mode="json")
        shown = to_json(self.shown_settings | found_since)
        replaced = {
            name: planned[name] for name in shown if planned.get(name, shown[name]) != shown[name]
        }
        return {"settings": planned | {k: shown[k] for k in replaced}, "planned_settings": replaced}

    def add(self, where: str, text: str) -> str:
        """List one more departure before the run begins, and return its warning."""
        self.departures[where] = {"where": where, "text": text}
        return warning_of(self.departures[where])

    def _check(self) -> None:
        experiment, trials = self.experiment, self._trials
        for name in experiment.cross_with if trials else []:
            if name not in trials[-1] and name not in _words_of(experiment.folder):
                raise InputError(
                    f"settings.toml: conditions.cross_with has '{name}', which the protocol does "
                    f"not plan. {suggest(name, trials[-1])}"
                )
        details = (experiment.folder, self.settings, trials, self._tables)
        refuse(experiment.psyexp, find_mistakes(experiment.fork, *details))

    def _added_by_protocol(self, known: list[str]) -> list[str]:
        if (parent := self.experiment.parent) is None or self.experiment.is_installed:
            return []
        old = {*_words_of(parent.folder), *map(str.lower, known), "trial", "new_stage", "new_block"}
        names = dict.fromkeys(name for trial in self._trials for name in trial)
        return [name for name in names if name not in old]


def warning_of(departure: dict[str, Any]) -> str:
    """Return the warning that tells the experimenter of one departure from the plan."""
    where = departure["where"].partition(" (")[0]
    return f"{where}: {departure['text']}. The data and the Methods give what is shown."


def _added_responses(fork: Fork) -> list[str]:
    """Return the column prefix of each response component that the fork added."""
    parts = [part for part in fork.added if part.kind in (*STOCK_RESPONSES, "PhasekitButton")]
    return [part.text("prefix") or f"{part.name}." for part in parts]


def _words_of(folder: Path) -> list[str]:
    return column_words([parse((folder / "protocol.py").read_bytes())])


def _preview(experiment: Experiment, settings: Model, **who: Any) -> list[Trial]:
    """Return the first trials that the protocol would plan if none of them were scored."""
    trials = []
    # A protocol may fail here for lack of scores. A real fault is raised again in the real run.
    with contextlib.suppress(Exception):
        who.setdefault("participant", "1")
        if protocol := experiment.protocol(settings, seed=0, **who):
            vars(protocol)["score"] = lambda row: {}
            for trial in itertools.islice(iter(protocol.next_trial, None), _PREVIEWED_TRIALS):
                trials.append(trial)
                BaseProtocol.record(protocol, {})  # Skips what a subclass adds to `record`.
    return trials
