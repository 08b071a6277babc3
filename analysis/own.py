"""Find a study's own `analysis.py`, and let it override its paradigm's analysis."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from phasekit.analysis import levels
from phasekit.analysis.job import Job, Primary
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.study import Found
from phasekit.analysis.reporting.report import Report, format_p
from phasekit.core.design.experiment import Experiment, spelt_paradigm
from phasekit.core.design.science import load_file, own_file
from phasekit.core.errors import InputError


@dataclass(frozen=True)
class Analysis:
    """The name of an analysis and its overrides. Unlike a module, it can go to another process.

    Attributes
    ----------
    base
        The name of the paradigm's module.
    path
        The study's own file, if it has one.
    ratings
        Columns that the study added, to be compared between conditions beside the usual scores.
    """

    base: str
    path: Path | None = None
    ratings: tuple[str, ...] = ()

    @property
    def has_own_measure(self) -> bool:
        return self.load().measure is not importlib.import_module(self.base).measure

    def load(self) -> ModuleType:
        """Return a module with all that `phasekit.analysis.pipeline` asks of a paradigm."""
        base = importlib.import_module(self.base)
        if not (self.path or self.ratings):
            return base
        module = ModuleType(base.__name__)
        names = vars(module)
        names.update(vars(base))
        if self.path:
            own = vars(load_file(self.path))
            names.update(own | _fill_in(own, base, self.path))
        plain_scores = names.get("trial_scores", levels.trial_scores)

        def trial_scores(participant: Participant, job: Job[Any]) -> pd.DataFrame:
            added = participant.trials.reindex(columns=self.ratings).apply(
                pd.to_numeric, errors="coerce"
            )
            return plain_scores(participant, job).join(added.astype(float))

        names["trial_scores"] = trial_scores
        return module


def find_own_analysis(runs: Sequence[Found], warnings: list[str]) -> Path | None:
    """Find the study's `analysis.py`: above the runs, where they were made, or in this folder."""
    run = runs[-1]
    recorded = run.info.get("study") or {}
    made_from = [run.folder / recorded["folder"]] if recorded.get("folder") else []
    here = [Path.cwd()] if recorded.get("analysis") else []
    # Parent folders come first, since a study that was copied with its data has its own analysis.
    for folder in (*run.folder.resolve().parents, *made_from, *here):
        if _is_study_of(folder, run.info["paradigm"]):
            if path := own_file(folder.resolve(), "analysis"):
                return path
            break
    if recorded.get("analysis"):
        warnings.append(
            "This study has an analysis.py of its own, which was not found, so it is not used. "
            "Give the study's folder as --paradigm."
        )
    return None


def _is_study_of(folder: Path, paradigm: str) -> bool:
    try:
        found = sorted(folder.glob("*.psyexp"))
        return bool(found) and spelt_paradigm(paradigm) in [
            spelt_paradigm(Experiment(path).paradigm) for path in found
        ]
    except (InputError, OSError):
        return False


def _fill_in(own: dict[str, Any], base: ModuleType, path: Path) -> dict[str, Any]:
    """Return defaults for the paradigm's functions that the study's own would not work with."""
    new = {name for name in ("measure", "primary") if own.get(name) not in (None, vars(base)[name])}
    if "measure" in new and "primary" not in own:
        raise InputError(f"{path} has its own measure(), so it needs a primary() that tests it.")
    # Another process could not rebuild a class of options before it has loaded the file.
    names: dict[str, Any] = {"OWN_PARALLELISM": True} if "Options" in own else {}
    if "measure" in new and "effects" not in own:
        names["effects"] = lambda measures: {}

    def write(measures: Sequence[Any], primary: Primary, job: Job[Any], report: Report) -> None:
        if "measure" not in new:
            base.write(measures, base.primary(measures, job), job, report)
            report.answer = f"The paradigm's own analysis: {report.answer}"
        result = "no result" if primary.estimate is None else f"{primary.estimate:.3g}"
        answer = f"{primary.name}: {result}, {format_p(primary.p)}. {primary.note}".strip()
        report.answer = f"{answer} {report.answer}".strip()
        report.methods += f" The main test was the study's own ({primary.name})."

    return names | {"write": write} if new and "write" not in own else names
