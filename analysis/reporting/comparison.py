"""The section that `--by COLUMN` adds to a report: a test of each measure, and a figure."""

from collections.abc import Mapping
from dataclasses import asdict
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.job import Job
from phasekit.analysis.levels import Level, check_count, in_order
from phasekit.analysis.readers.tables.values import numeric_column
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report, format_p
from phasekit.analysis.stats import levels as level_tests
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData

People = Mapping[str, Mapping[str, Level]]

_DESIGNS = {
    "within": "within participants",
    "between": "between participants",
    "trials": "over the trials of one participant",
}
_LABELS = {
    "mean_rt_ms": "mean reaction time (ms)",
    "mean_speed_per_s": "mean speed (1/s)",
    "lapses_percent": "lapses (%)",
    "false_starts_percent": "false starts (per 100 trials)",
    "correct_percent": "correct answers (%)",
    "cueing_effect_ms": "cueing effect (ms)",
    "cueing_effect_percent": "cueing effect on hits (points)",
}


def compare(module: ModuleType, people: People, column: str, job: Job[Any], report: Report) -> None:
    """Compare the levels of `column`, given each participant's `measure_levels`."""
    people = {name: own for name, own in people.items() if own}
    levels = in_order({level for own in people.values() for level in own})
    check_count(column, len(levels))
    results: dict[str, Any] = {"levels": levels, "tests": []}
    report.results.setdefault("by", {})[column] = results
    if len(levels) < 2:
        has = f"only the level '{levels[0]}'" if levels else "no values"
        report.warnings.append(f"Nothing is compared by {column}, which has {has}.")
        return
    design = "within" if any(len(own) > 1 for own in people.values()) else "between"
    results["design"] = design = "trials" if len(people) == 1 else design
    scores = _scores(people)
    measures = list(scores.columns[3:])
    # Numbered, since a column's name need not be fit for a file.
    name = "by" if len(report.results["by"]) == 1 else f"by{len(report.results['by'])}"
    with report.part(f"Comparison by {column}", f"Levels are compared {_DESIGNS[design]}."):
        report.table(f"{name}_participants", scores)
        means = scores.groupby("level").agg(
            n_participants=("participant", "size"),
            n_trials=("n_trials", "sum"),
            **{measure: (measure, "mean") for measure in measures},
        )
        means = means.loc[levels].reset_index()
        results["means"] = means.to_dict("records")
        values = {m: _values(people, scores, levels, m, design) for m in measures}
        if values := {m: v for m, v in values.items() if any(np.isfinite(x).any() for x in v)}:
            _draw(values, levels, column, design, report)
        report.table(f"{name}_levels", means, "The mean over participants at each level.")
        results["primary"] = _primary_by_level(module, people, levels, job, name, report)
        _warn(people, levels, column, design, report)
        results["tests"] = tests = _test(values, design)
        caption = "Two-tailed tests. p_holm is corrected over these measures."
        if len(levels) == 2:
            caption += f" A difference is {levels[1]} less {levels[0]}, with its 95% interval."
        report.table(f"{name}_tests", pd.DataFrame(tests).dropna(axis=1), caption)
        report.answer = f"{_in_words(tests, levels, column)} {report.answer}"
        report.methods += (
            f" The levels of {column} ({', '.join(levels)}) were compared {_DESIGNS[design]} "
            f"({tests[0]['test']}, two-tailed)."
        )
        if len(tests) > 1:
            report.methods += f" Holm's method corrected for the {len(tests)} measures."
    if not results["tests"]:
        report.warnings.append(f"There are too few data to test the levels of {column}.")


def _scores(participants: People) -> pd.DataFrame:
    rows = [
        {"participant": name, "level": level, "n_trials": len(own[level].trials)}
        | own[level].effects
        | own[level].trials.mean().to_dict()
        for name, own in participants.items()
        for level in in_order(set(own))
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _values(
    participants: People, scores: pd.DataFrame, levels: list[str], measure: str, design: str
) -> list[Array]:
    """Return the values at each level: one for each participant, or for each trial of the one."""
    if design == "trials":
        (own,) = participants.values()
        return [numeric_column(own[x].trials, measure).to_numpy() for x in levels]
    wide = scores.pivot(index="participant", columns="level", values=measure)
    return [wide[level].to_numpy(float) for level in levels]


def _test(values: Mapping[str, list[Array]], design: str) -> list[dict[str, Any]]:
    tests, faults = [], []
    for measure, groups in values.items():
        try:
            if design == "within":
                test = level_tests.repeated(np.column_stack(groups))
            else:
                test = level_tests.independent(groups)
        except NotEnoughData as fault:
            faults.append(fault)
        else:
            tests.append({"measure": measure, **asdict(test)})
    if not tests:
        raise faults[0] if faults else NotEnoughData("the trials hold no measure to compare.")
    adjusted = level_tests.holm(np.array([test["p"] for test in tests]))
    return [test | {"p_holm": p} for test, p in zip(tests, adjusted, strict=True)]


def _primary_by_level(
    module: ModuleType,
    participants: People,
    levels: list[str],
    job: Job[Any],
    name: str,
    report: Report,
) -> list[dict[str, Any]]:
    rows = []
    for level in levels:
        measures = [own[level].measures for own in participants.values() if level in own]
        if measures := [one for one in measures if one is not None]:
            rows.append({"level": level, **asdict(module.primary(measures, job))})
    if any(row["p"] is not None for row in rows):
        report.table(
            f"{name}_primary",
            pd.DataFrame(rows),
            "The main test at each level alone, not corrected over levels. That one level is "
            "significant and another is not does not show that they differ.",
        )
    return rows


def _warn(
    participants: People, levels: list[str], column: str, design: str, report: Report
) -> None:
    lacking = [name for name, own in participants.items() if len(own) < len(levels)]
    if design == "within" and lacking:
        report.warnings.append(
            f"{', '.join(lacking)}: left out of the tests by {column}, for lack of a level."
        )
    if design == "trials":
        report.warnings.append(
            f"The tests by {column} take one person's trials as independent. Where the levels "
            "came in blocks or sessions, any drift over time counts as a difference."
        )


def _in_words(tests: list[dict[str, Any]], levels: list[str], column: str) -> str:
    """Describe in words each measure that differs, or else the first."""
    parts = []
    for test in [test for test in tests if test["p_holm"] < 0.05] or tests[:1]:
        if test["difference"] is None:
            size = f"F({test['df_effect']:.3g}, {test['df']:.4g})"
        else:
            size = f"{test['difference']:+.3g} from {levels[0]} to {levels[1]}, t({test['df']:.4g})"
        verdict = "differed" if test["p_holm"] < 0.05 else "did not differ reliably"
        parts.append(
            f"{_label(test['measure'])} {verdict}: {size} = {test['statistic']:.2f}, corrected "
            f"{format_p(test['p_holm'])}"
        )
    return f"By {column}, {'; '.join(parts)}."


def _label(measure: str) -> str:
    return _LABELS.get(measure, measure.replace("_", " "))


def _draw(
    values: Mapping[str, list[Array]], levels: list[str], column: str, design: str, report: Report
) -> None:
    caption = "Grey: each participant. Blue: the mean."
    if design == "trials":
        caption = "The mean over trials, with its standard error."
    with report.figure(caption, width_in=min(9, 3 * len(values)), height_in=2.9) as figure:
        panels = figure.subplots(1, len(values), squeeze=False)[0]
        for axes, (measure, groups) in zip(panels, values.items(), strict=True):
            if design == "trials":
                table = pd.DataFrame(
                    dict(enumerate(pd.Series(np.asarray(group)) for group in groups))
                )
                axes.errorbar(range(len(levels)), table.mean(), table.sem(), fmt="o", capsize=3)
                axes.set_xticks(range(len(levels)), levels)
                axes.set_xlim(-0.4, len(levels) - 0.6)
            else:
                plots.paired_points(axes, np.column_stack(groups), levels)
            axes.set(xlabel=column, ylabel=_label(measure).capitalize())
            if sum(map(len, levels)) > 20:
                axes.tick_params(axis="x", labelrotation=60)
