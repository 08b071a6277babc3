"""Statistical power, from many simulated studies put through the real analysis."""

import itertools
import json
import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from phasekit.analysis import pipeline
from phasekit.analysis.paradigms.gratings.pieces import Store, run_pieces
from phasekit.analysis.reporting.report import Report
from phasekit.core.arrays import Array
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.settings import merge
from phasekit.core.errors import InputError
from phasekit.real_eeg import read_background
from phasekit.simulation.studies.cohort import nulls_of, simulate
from phasekit.simulation.studies.nulls import check_null

ALPHA = 0.05
MAX_STUDIES = 100_000
_ENOUGH_POWER = 0.8
_read_once = lru_cache(maxsize=1)(read_background)  # In each process that simulates.
# A Dask worker may have several threads, and loading an experiment is not safe in two at once.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class _Plan:
    """What all the simulated studies share."""

    psyexp: Path
    sizes: list[int]
    null: str | None
    eeg: tuple[Path, ...]


def estimate_power(
    what: str | Path,
    out: Path,
    *,
    participants: Sequence[int],
    effects: Sequence[float] | None = None,
    trials: Sequence[int] = (),
    cohorts: int = 100,
    full: bool = False,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    null: str | None = None,
    eeg: Sequence[str | Path] = (),
) -> pd.DataFrame:
    """Return how often `primary` has p < 0.05 in each design, and write a report into `out`.

    `trials` are values of the paradigm's `TRIALS_SETTING`. Unless `full`, the design is first cut
    down by the paradigm's `QUICK` settings. The sample sizes share their simulated participants.
    `effects` are by default 0 and the paper's, or 0 alone under the hard null `null`. `eeg` names
    real recordings to lay the studies over.
    """
    experiment = Experiment.find(what)
    module = experiment.simulation()
    if not hasattr(module, "TRIALS_SETTING"):
        raise InputError(
            f"{experiment.folder / 'simulation.py'} must name the setting that scales the trials, "
            'as in TRIALS_SETTING = "n_trials".'
        )
    published, matched = getattr(module, "PUBLISHED", (1.0, ""))
    if null is not None:
        null = check_null(null, nulls_of(module), experiment.paradigm)
    if effects is None:
        effects = [0.0] if null else [0.0, published]
    changes = {} if full else module.QUICK
    if eeg and "eeg" in changes.get("simulation", {}):
        changes = merge(changes, {"simulation": {"eeg": True}})
    changes = merge(changes, overrides or {})
    setting, sizes = module.TRIALS_SETTING, sorted(set(participants))
    own = {name: value for name, value in changes.items() if name != "simulation"}
    amounts = list(trials) or [getattr(experiment.settings(None, own)[0], setting)]
    if not sizes or sizes[0] < 1 or not effects:
        raise InputError("Give at least one effect, and numbers of participants from 1 up.")
    if not 0 < cohorts * len(effects) * len(amounts) <= MAX_STUDIES:
        raise InputError(f"That is not 1 to {MAX_STUDIES} simulated studies. Change --cohorts.")
    studies = list(itertools.product(effects, amounts, range(cohorts)))
    seeds = np.random.SeedSequence(seed).generate_state(len(studies)).tolist()
    plan = _Plan(experiment.psyexp, sizes, null, tuple(Path(path).resolve() for path in eeg))
    _read_once.cache_clear()
    _read_once(plan.eeg)  # A file that cannot be read fails now, and not in every worker.
    tasks = {
        str(k): (effect, changes | {setting: amount}, seeds[k])
        for k, (effect, amount, _) in enumerate(studies)
    }
    results = run_pieces(
        _study, plan, tasks, Store(None), jobs=jobs, scheduler=scheduler, title="Simulated studies"
    )
    rows = [
        {"effect": effect, "trials_setting": amount, "participants": n, "cohort": cohort}
        | {"estimate": estimate, "p": p}
        for k, (effect, amount, cohort) in enumerate(studies)
        for n, (estimate, p) in zip(sizes, results[str(k)], strict=True)
    ]
    table = pd.DataFrame(rows)
    power = summarise(table)
    report = Report(f"Power of {experiment.psyexp.stem}", simulated=True)
    if not full and changes:
        report.warnings.append(
            f"For speed, these studies differ from the real design: {_listed(changes)}. "
            "Use --full for the design as it stands in settings.toml."
        )
    options = module.Options(**changes.get("simulation", {}))
    report.section("Power")
    if matched:
        report.text(f"--effect {published:g} matches the paper. {matched}")
        report.results["published_effect"] = published
    if null:
        report.text(f"Every study holds the hard null '{null}'. {nulls_of(module)[null]}")
    if eeg:
        report.text(f"The background is real EEG: {', '.join(path.name for path in plan.eeg)}.")
    report.results["null"] = null
    for effect in sorted(effects):
        report.text(f"Effect {effect:g}. {module.describe(effect, options)}")
    _write(report, power, table, setting)
    report.write(out)
    return power


def summarise(studies: pd.DataFrame) -> pd.DataFrame:
    """Count the significant studies of each design, with an exact 95% interval.

    A study that gave no p-value counts as not significant.
    """
    rows = []
    keys = ["effect", "trials_setting", "participants"]
    for design, p in studies.groupby(keys)["p"]:
        found = int((p < ALPHA).sum())
        low, high = stats.binomtest(found, len(p)).proportion_ci()
        counts = {"cohorts": len(p), "no_result": int(p.isna().sum()), "significant": found}
        rates = {"power": found / len(p), "ci_low": low, "ci_high": high}
        rows.append(dict(zip(keys, design, strict=True)) | counts | rates)
    return pd.DataFrame(rows)


def _study(plan: _Plan, task: tuple[float, dict[str, Any], int]) -> Array:
    """Return sample sizes × (estimate, p), with NaN where there is none."""
    effect, changes, seed = task
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="phasekit-power-") as folder:
        runs = simulate(
            plan.psyexp,
            Path(folder),
            participants=plan.sizes[-1],
            effect=effect,
            seed=seed,
            overrides=changes,
            null=plan.null,
            background=_read_once(plan.eeg),
        )
        results = pipeline.primary_by_size(runs, plan.sizes, seed=seed)
    return np.array([(result.estimate, result.p) for result in results], dtype=float)


def _write(report: Report, power: pd.DataFrame, studies: pd.DataFrame, setting: str) -> None:
    report.answer = " ".join(_in_words(rows, setting) for _, rows in power.groupby("effect"))
    if missing := int(power["no_result"].sum()):
        report.warnings.append(f"{missing} studies had too little data for a p-value.")
    # Shift the effects apart a little, or they would hide each other at 0% and 100%.
    effects = np.unique(power["effect"])
    step = 0.015 * max(np.ptp(power["participants"]), 1)
    shifts = {effect: step * (i - (len(effects) - 1) / 2) for i, effect in enumerate(effects)}
    by_amount = power.groupby("trials_setting")
    caption = "Share of studies with p < 0.05, with exact 95% intervals. Dotted: 5% and 80%."
    with report.figure(caption, height_in=3.6) as figure:
        panels = figure.subplots(1, by_amount.ngroups, sharey=True, squeeze=False)[0]
        for axes, (amount, design) in zip(panels, by_amount, strict=True):
            for marker, (effect, rows) in zip(itertools.cycle("os^Dv"), design.groupby("effect")):
                bars = 100 * np.abs(rows[["ci_low", "ci_high"]].to_numpy().T - rows["power"].values)
                style = {"marker": marker, "capsize": 3, "label": f"Effect {effect:g}"}
                axes.errorbar(
                    rows["participants"] + shifts[effect], 100 * rows["power"], bars, **style
                )
            for level in (ALPHA, _ENOUGH_POWER):
                axes.axhline(100 * level, color="0.5", linestyle=":")
            axes.set(title=f"{setting} = {amount:g}", xlabel="Participants", ylim=(-3, 103))
            axes.set_xticks(design["participants"].unique())
        panels[0].set_ylabel("Significant studies (%)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    report.table("power", power, f"Each design. trials_setting is {setting}.")
    report.table("studies", studies)
    report.results |= {"trials_setting": setting, "power": power.to_dict("records")}


def _listed(changes: Mapping[str, Any], table: str = "") -> str:
    return ", ".join(
        _listed(value, f"{table}{name}.")
        if isinstance(value, Mapping)
        else f"{table}{name} = {json.dumps(value, ensure_ascii=False, default=str)}"
        for name, value in changes.items()
    )


def _in_words(rows: pd.DataFrame, setting: str) -> str:
    effect = rows["effect"].iloc[0]
    if effect == 0:
        last = rows.iloc[-1]
        return (
            f"With no effect, {last.power:.1%} of the studies of {last.participants:.0f} people "
            f"were significant (95% interval {last.ci_low:.1%} to {last.ci_high:.1%})."
        )
    enough = rows[rows["power"] >= _ENOUGH_POWER].sort_values(["participants", "trials_setting"])
    if enough.empty:
        return f"No design reached 80% power for effect {effect:g}."
    best = enough.iloc[0]
    return (
        f"Effect {effect:g} was found in {best.power:.0%} of the studies of "
        f"{best.participants:.0f} people with {setting} = {best.trials_setting:g} (95% interval "
        f"{best.ci_low:.0%} to {best.ci_high:.0%})."
    )
