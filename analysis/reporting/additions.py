"""Report what a study changed or added: conditions, questions, and departures from the plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from phasekit.analysis.levels import MAX_LEVELS
from phasekit.analysis.readers.study import Found
from phasekit.analysis.reporting.report import Report
from phasekit.core.errors import InputError
from phasekit.core.files.tables import read_table
from phasekit.core.files.writer import newest

# What a stock component or a Button calls the answer itself.
_ANSWERS = ("response", "keys", "buttons", "clicked_name", "corr", "button")
_TIMES = ("rt", "rt_s")


@dataclass
class Additions:
    """The added columns of a study's trials, each with `participant`.

    Attributes
    ----------
    conditions
        The study's own conditions that take more than one value.
    responses
        The columns of the response components that it added.
    """

    trials: pd.DataFrame
    conditions: list[str]
    responses: list[str]

    @classmethod
    def read(cls, runs: Sequence[Found]) -> "Additions":
        conditions = dict.fromkeys(name for run in runs for name in run.info.get("conditions", []))
        starts = dict.fromkeys(s for run in runs for s in run.info.get("added_responses", []))
        rows = []
        for run in runs if conditions or starts else []:
            try:
                table = read_table(newest(run.folder / "trials.csv"))
            except (InputError, OSError):
                continue  # The run's own reader reports this.
            rows += [row | {"participant": run.info["participant"]} for row in table]
        trials = pd.DataFrame(rows)
        named = (f"factor_{n}" if f"factor_{n}".lower() in trials else n for n in conditions)
        varied = [n for n in named if n.lower() in trials and trials[n.lower()].nunique() > 1]
        columns = (f"{start}{ending}".lower() for start in starts for ending in _ANSWERS + _TIMES)
        return cls(trials, varied, [c for c in columns if c in trials and trials[c].notna().any()])

    @property
    def comparable(self) -> list[str]:
        """The conditions that have few enough levels to compare."""
        return [n for n in self.conditions if self.trials[n.lower()].nunique() <= MAX_LEVELS]

    @property
    def ratings(self) -> tuple[str, ...]:
        """The added answers that are numbers."""
        return tuple(
            c for c in self.responses if c.endswith(("response", "corr")) and self._is_number(c)
        )

    def write(self, included: Sequence[str], report: Report) -> None:
        """Summarise the added responses of the participants who are in the results."""
        for name in self.conditions:
            if name not in self.comparable:
                report.warnings.append(
                    f"The results pool over {name}, which has more than {MAX_LEVELS} levels."
                )
        if not self.responses:
            return
        rows = []
        trials = self.trials[self.trials["participant"].isin(included)]
        for participant, own in trials.groupby("participant"):
            for column in self.responses:
                values = own[column].dropna()
                row = {"participant": participant, "column": column, "n_trials": len(values)}
                if self._is_number(column):
                    row |= {"mean": values.astype(float).mean(), "sd": values.astype(float).std()}
                else:
                    counts = values.value_counts().head(MAX_LEVELS).items()
                    row["answers"] = "; ".join(f"{answer}: {n}" for answer, n in counts)
                rows.append(row)
        report.section("Responses that this study added")
        report.table("added_responses", pd.DataFrame(rows), "Over all trials that have one.")
        report.results["added_responses"] = rows

    def _is_number(self, column: str) -> bool:
        return all(isinstance(value, int | float) for value in self.trials[column].dropna())


def write_departures(runs: Sequence[Found], report: Report) -> None:
    """Say, at the top and in the Methods, where what was shown is not the paradigm's plan."""
    everyone = {run.info["participant"] for run in runs}
    who: dict[str, set[str]] = {}
    for run in runs:
        for departure in run.info.get("departures", []):
            who.setdefault(departure["text"], set()).add(run.info["participant"])
    if not who:
        return
    texts = [
        text if ids == everyone else f"for {', '.join(sorted(ids))}, {text}"
        for text, ids in who.items()
    ]
    report.results["departures"] = texts
    report.warnings.append(f"The experiment did not follow its plan: {'; '.join(texts)}.")
    report.methods += (
        f" As the experiment was shown, and in place of any other value above, {'; '.join(texts)}."
    )


def write_answers(runs: Sequence[Found], report: Report) -> None:
    """List what was asked once, outside the loop of trials."""
    rows = [
        {name: run.info[name] for name in ("participant", "session", "run")}
        | {k: str(v) if isinstance(v, list) else v for k, v in answers.items() if "_lsl" not in k}
        for run in runs
        if (answers := run.info.get("answers"))
    ]
    if rows:
        report.section(
            "Answers outside the trials",
            "These routines stand outside the loop, so they ran once and are not in trials.csv.",
        )
        report.table("answers", pd.DataFrame(rows), "One row for each run.")
