"""Hit rates and reaction times by validity and side."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from phasekit.analysis.readers.runs.conduct import fixating
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.readers.tables.values import FLAG_WORDS, as_text
from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report, format_p
from phasekit.analysis.stats.inference import TTest, t_test, t_test_independent
from phasekit.core.errors import InputError, NotEnoughData

CHANCE = 0.25  # Of guessing "yes", and then the right one of two answers.
VALIDITIES = ("valid", "invalid")
SIDES = ("left", "right")


def main_trials(person: Participant) -> pd.DataFrame:
    """Return the trials of the main blocks, with `valid`, `hit`, `target_side` and `rt_s`."""
    if not person.info:
        return _foreign_trials(person)
    trials = fixating(person.trials[person.trials["stage"] == "main"])
    trials = trials.reindex(columns=trials.columns.union(["valid", "hit", "target_side"]))
    trials = trials.dropna(subset=["valid", "hit"])
    trials = trials.astype({"valid": bool, "hit": bool, "rt_s": float})
    times = trials.reindex(columns=["response_lsl", "light_lag_s"]).astype(float)
    if person.trials.get("light_lsl", pd.Series()).notna().any():
        # Where the run itself saw no light, rt_s is from a guess at it.
        from_light_s = (times["response_lsl"] - person.onsets(trials)).fillna(trials["rt_s"])
        trials["rt_s"] = trials["rt_s"].where(times["light_lag_s"].notna(), from_light_s)
    return trials


def summarise(trials: pd.DataFrame) -> dict[str, Any]:
    """Return one participant's counts, hit rates and correct-trial RTs. What is unknown is NaN."""
    summary: dict[str, Any] = {"n_trials": len(trials)}
    counts = []
    for name, chosen in (("valid", trials[trials["valid"]]), ("invalid", trials[~trials["valid"]])):
        hits = chosen["hit"]
        counts.append([hits.sum(), (~hits).sum()])
        summary |= {
            f"n_{name}": len(chosen),
            f"n_correct_{name}": int(hits.sum()),
            f"hit_rate_{name}": hits.mean(),
            f"mean_rt_{name}_ms": 1000 * chosen["rt_s"][hits].mean(),
            f"median_rt_{name}_ms": 1000 * chosen["rt_s"][hits].median(),
        }
        for side in SIDES:
            there = hits[chosen["target_side"] == side]
            summary |= {f"n_{name}_{side}": len(there), f"hit_rate_{name}_{side}": there.mean()}
    comparable = summary["n_valid"] and summary["n_invalid"]
    times_s = [trials["rt_s"][trials["hit"] & (trials["valid"] == v)] for v in (False, True)]
    return summary | {
        **_rt_test(lambda: t_test_independent(times_s[0], times_s[1], "greater")),
        "cueing_effect": summary["hit_rate_valid"] - summary["hit_rate_invalid"],
        "cueing_p": stats.fisher_exact(counts, "greater").pvalue if comparable else np.nan,
        "cueing_effect_ms": summary["mean_rt_invalid_ms"] - summary["mean_rt_valid_ms"],
    }


def write(people: pd.DataFrame, report: Report, *, own_task: bool) -> str:
    """Add the behaviour of `people`, one row each, and return it in a sentence.

    Only in phasekit's own task is the chance level known.
    """
    numbers = people.drop(columns="participant").astype(float)
    overall = dict(numbers.mean())
    overall |= {name: int(numbers[name].sum()) for name in numbers if name.startswith("n_")}
    if len(people) > 1:
        overall["cueing_p"] = group_p(numbers["cueing_effect"])
        overall |= _rt_test(lambda: t_test(numbers["cueing_effect_ms"], alternative="greater"))
    overall["n_participants"] = len(people)
    report.results["behaviour"] = overall
    report.table("behaviour", people)
    meaning = "A hit is a target that was reported as seen, with the right second answer. "
    with report.part("Behaviour", meaning * own_task + "Reaction times are of correct trials."):
        if not overall.get("n_trials"):
            raise NotEnoughData("there are no trials of the main task.")
        _draw(numbers, report, own_task)
        shown = ["participant", "n_trials", "hit_rate_valid", "hit_rate_invalid", "cueing_p"]
        report.show_table(
            people[[*shown, "mean_rt_valid_ms", "mean_rt_invalid_ms", "cueing_rt_p"]],
            "Each participant. cueing_p is Fisher's test of the hits, and cueing_rt_p a t-test of "
            "the reaction times, both one-tailed (more in behaviour.csv).",
        )
        if own_task:
            tests = [_against_chance(numbers, name) for name in _conditions()]
            report.table("hit_rates", pd.DataFrame(tests), "One-tailed tests against 25%")
            report.results["against_chance"] = tests
    if not overall.get("n_trials"):
        return "There are no trials of the main task."
    rates = [_shown(100 * overall[f"hit_rate_{name}"], "%") for name in VALIDITIES]
    times = [_shown(overall[f"mean_rt_{name}_ms"], " ms") for name in VALIDITIES]
    tested = ""
    if np.isfinite(overall["cueing_rt_p"]):
        tested = (
            f" (t({overall['cueing_rt_df']:g}) = {overall['cueing_rt_t']:.2f}, one-tailed "
            f"{format_p(overall['cueing_rt_p'])})"
        )
    return (
        f"The hit rate was {rates[0]} for cued targets and {rates[1]} for uncued ones "
        f"({format_p(overall['cueing_p'])}); correct answers took {times[0]} and {times[1]}"
        f"{tested}."
    )


def _conditions() -> list[str]:
    return [f"{validity}{end}" for validity in VALIDITIES for end in ("", "_left", "_right")]


def _shown(value: float, unit: str) -> str:
    return "unknown" if np.isnan(value) else f"{value:.0f}{unit}"


def group_p(differences: ArrayLike) -> float:
    """Test whether participants' differences lie above zero; NaN if they cannot be tested."""
    try:
        return t_test(differences, alternative="greater").p
    except NotEnoughData:
        return np.nan


def _rt_test(run: Callable[[], TTest]) -> dict[str, float]:
    """Return the test that uncued targets were answered more slowly; NaN if there is none."""
    try:
        test = asdict(run())
    except NotEnoughData:
        test = {}
    return {f"cueing_rt_{name}": test.get(name, np.nan) for name in ("t", "df", "p")}


def _against_chance(numbers: pd.DataFrame, condition: str) -> dict[str, Any]:
    """Test across participants, or one participant's trials."""
    rates = numbers[f"hit_rate_{condition}"]
    row = {"condition": condition.replace("_", ", "), "hit_rate": rates.mean()}
    if len(rates) == 1:
        n = int(numbers[f"n_{condition}"].iloc[0])
        p = stats.binom.sf(round(n * rates.iloc[0]) - 1, n, CHANCE) if n else np.nan
        return row | {"n_trials": n, "p": p}
    try:
        test = asdict(t_test(rates, CHANCE, "greater"))
    except NotEnoughData:
        return row | {"p": np.nan}
    return row | {name: test[name] for name in ("t", "df", "p")}


def _draw(numbers: pd.DataFrame, report: Report, own_task: bool) -> None:
    panels = {
        "": "Both sides",
        **{f"_{x}": f"Target {x}" for x in SIDES if numbers[f"hit_rate_valid_{x}"].notna().any()},
    }
    caption = "Grey: each participant. Blue: the mean."
    if own_task:
        caption += " Dashed: chance."
    with report.figure(caption, width_in=2.25 * (len(panels) + 1), height_in=2.8) as figure:
        *rate_axes, time_axes = figure.subplots(1, len(panels) + 1)
        for axes, (end, title) in zip(rate_axes, panels.items(), strict=True):
            rates = numbers[[f"hit_rate_{name}{end}" for name in VALIDITIES]]
            plots.paired_points(axes, 100 * rates, ["Cued", "Uncued"])
            axes.set(title=title, ylim=(0, 104), ylabel="Hit rate (%)")
            if own_task:
                axes.axhline(100 * CHANCE, color="black", linestyle="--", linewidth=0.8)
        times = numbers[[f"mean_rt_{name}_ms" for name in VALIDITIES]]
        plots.paired_points(time_axes, times, ["Cued", "Uncued"])
        time_axes.set(title="Correct trials", ylabel="Mean reaction time (ms)")


def _foreign_trials(participant: Participant) -> pd.DataFrame:
    """Read another program's table. A trial with no response is wrong."""
    table = participant.trials
    rt_s = table["rt"].astype(float)
    valid = _flags(table, "valid")
    if len(table) and valid.isna().all():
        raise InputError(
            "The validity column holds neither 1 and 0, true and false, nor valid and invalid. "
            "Name the right one with --column valid=HEADER."
        )
    if neither := int((valid.isna() & rt_s.notna()).sum()):
        participant.warnings.append(
            f"{neither} trials that are neither valid nor invalid were left out."
        )
    hit = rt_s.notna()
    correct = _flags(table, "correct") if "correct" in table else None
    if correct is not None and correct.notna().any():
        hit &= correct == 1
    elif len(table):
        participant.warnings.append(
            "No column says which answers were correct, so every response counts as correct. "
            "Name one with --column correct=HEADER."
        )
    side = table["side"].map(_side) if "side" in table else None
    if side is not None and side.nunique() < 2:  # Such as codes 1 and 2, which name no side.
        side = None
    trials = pd.DataFrame({"valid": valid == 1, "hit": hit, "target_side": side, "rt_s": rt_s})
    return trials[valid.notna()]


def _flags(table: pd.DataFrame, role: str) -> pd.Series:
    (yes, no), words = FLAG_WORDS[role], table[role].map(lambda cell: as_text(cell).lower())
    return words.isin(yes).astype(float).where(words.isin(yes + no))


def _side(cell: Any) -> str | None:
    """Read a word, or a horizontal position."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return "left" if cell < 0 else "right" if cell > 0 else None
    return {"l": "left", "left": "left", "r": "right", "right": "right"}.get(str(cell).lower())
