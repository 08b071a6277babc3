"""How often each paradigm's main test is significant under each hard null, and with an effect.

    python benchmarks/hard_nulls.py --eeg FILE... [--cells posner:power pvt] [--manual PAGE]

Every study has its own simulated people, laid over the real EEG of the files. Each is saved as it
ends, so the same command goes on where it stopped; with `--cells` and no names it only prints the
table. A null above 7% is run again on 1,000 new studies. The runs stay in memory, which is twice
as fast as `phasekit power`; the first study of each cell also goes through files, and must agree.
"""

import argparse
import gc
import importlib
import re
import tempfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from phasekit.analysis import pipeline
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.design.settings import merge
from phasekit.core.errors import NotEnoughData
from phasekit.real_eeg import read_background
from phasekit.simulation.studies import cohort
from phasekit.simulation.studies.background import Background
from phasekit.simulation.studies.xdf_writer import Stream

N_STUDIES, N_AGAIN, TOO_MANY = 200, 1000, 0.07
_SMALL_ALPHA = {"rest_s": 20, "n_bins": 6, "stage1_blocks": 1, "stage2_blocks": 1}
_SMALL_ALPHA |= {"cluster": ["O1"], "simulation": {"eeg": True, "sfreq": 100}}
# Participants, and changes to the simulator's own cut-down design.
NULL_DESIGNS: dict[str, tuple[int, dict[str, Any]]] = {
    "dual_task": (5, {"blocks": 3}),
    "posner": (2, {"n_blocks": 1, "block_trials": 96, "analysis": {"n_permutations": 500}}),
    "pvt": (3, {"block_s": 200, "analysis": {"n_shuffles": 300, "n_permutations": 1000}}),
    "gratings": (2, {"trials_per_block": 96, "analysis": {"freqs_hz": [6, 10]}}),
    "alpha_rt": (3, _SMALL_ALPHA | {"stage1_trials_per_bin": 1, "stage2_trials_per_bin": 8}),
}
# These are about differences between people, which need a group.
FEWEST_FOR = dict.fromkeys(("extreme", "individual"), 3)
# The effect too. The dual task's 0.45 is a swing of ± 1 dB.
EFFECT_DESIGNS: dict[str, tuple[int, dict[str, Any], float]] = {
    "dual_task": (17, {}, 0.45),
    "posner": (5, {"analysis": {"n_permutations": 500}}, 1.0),
    "pvt": (6, {"analysis": {"n_shuffles": 300}}, 1.0),
    "gratings": (8, {"analysis": {"freqs_hz": [6, 10]}}, 1.0),
    "alpha_rt": (7, _SMALL_ALPHA | {"stage1_trials_per_bin": 10, "stage2_trials_per_bin": 20}, 1.0),
}
_find_once = cache(cohort.Experiment.find)


class Unreviewed:
    """Stands in for the check of a fork's edits, of which a built-in paradigm has none."""

    def __init__(self, experiment: Any, settings: Any) -> None:
        self.settings = settings

    def details(self) -> dict[str, Any]:
        return {"settings": {}, "planned_settings": {}}

    def study(self, folder: Any) -> None:
        return None


class MemoryRun:
    """Stands in for a `RunFolder`, and is its own `path` and `recording`."""

    def __init__(self, out: Path, **info: Any) -> None:
        self.path = self.recording = self
        self.info: dict[str, Any] = info | {"notes": {}}
        self.rows: list[dict[str, Any]] = []
        self.add_trial = self.rows.append
        self.eeg: Recording | None = None

    def add_event(self, *args: Any, **kwargs: Any) -> None:
        """No main test reads the events."""

    def note(self, **notes: Any) -> None:
        self.info["notes"] |= notes

    def update(self, **changes: Any) -> None:
        self.info |= changes

    def finish(self) -> None:
        """There is nothing to write."""

    def save(self, streams: Sequence[Stream], markers: Any) -> None:
        for s in (stream for stream in streams if stream.type == "EEG"):
            times = s.start_s + np.arange(s.data.shape[1]) / s.sfreq
            kinds = [kind.lower() for kind in s.kinds or ["eeg"] * len(s.labels)]
            self.eeg = Recording(s.data.astype(np.float32), times, s.sfreq, list(s.labels), kinds)

    def person(self) -> Participant:
        trials = pd.DataFrame(self.rows).assign(session="1", run=1)
        person = Participant(self.info["participant"], trials, pd.DataFrame(), self.info)
        person.recording = lambda stream_type="EEG": self.eeg if stream_type == "EEG" else None
        return person


def in_memory(paradigm: str, **how: Any) -> tuple[list[MemoryRun], Job[Any]]:
    """Return the runs of `cohort.simulate`, and the job of their main test."""
    with (
        mock.patch.object(cohort.RunFolder, "create", MemoryRun),
        mock.patch.object(cohort, "write_xdf", MemoryRun.save),
        # These serve the experimenter and the report, and would take a third of the time.
        mock.patch.object(cohort, "Review", Unreviewed),
        mock.patch.object(cohort.SimulatedRun, "_watch_electrodes", new=mock.Mock()),
        mock.patch.object(cohort.Experiment, "find", _find_once),
    ):
        runs: Any = cohort.simulate(paradigm, Path(), **how)
    options = analysis_of(paradigm).Options(**runs[0].info["analysis"])
    return runs, Job(options, None, how["seed"], n_participants=len(runs), primary_only=True)


def analysis_of(paradigm: str) -> Any:
    return importlib.import_module(f"phasekit.analysis.paradigms.{paradigm}")


def simulator_of(paradigm: str) -> Any:
    return importlib.import_module(f"phasekit.simulation.paradigms.{paradigm}")


def measured(paradigm: str, runs: list[MemoryRun], job: Job[Any]) -> list[Any]:
    measures = []
    for run in runs:
        with suppress(Excluded, NotEnoughData):
            measures.append(analysis_of(paradigm).measure(run.person(), job))
    return measures


def without_controls(job: Job[Any]) -> Job[Any]:
    return replace(job, options=job.options.model_copy(update={"controls": False}))


def study(paradigm: str, cell: str, number: int, background: Background | None) -> list[float]:
    """Return the main test's p, and its p with `controls = false`."""
    n, changes, effect = (*NULL_DESIGNS[paradigm], 0.0)
    n = max(n, FEWEST_FOR.get(cell, 1))
    if (paradigm, cell) == ("dual_task", "transient"):  # The best-known rival, at full size.
        n, changes, _ = EFFECT_DESIGNS[paradigm]
    if cell == "effect":
        n, changes, effect = EFFECT_DESIGNS[paradigm]
    overrides = merge(simulator_of(paradigm).QUICK, changes)
    seed = zlib.crc32(f"{paradigm} {cell} {number}".encode())
    how = {"participants": n, "effect": effect, "seed": seed, "overrides": overrides}
    how["null"] = None if cell == "effect" else cell
    how["background"] = background if overrides["simulation"].get("eeg", True) else None
    runs, job = in_memory(paradigm, **how)
    measures, module = measured(paradigm, runs, job), analysis_of(paradigm)
    p = [module.primary(measures, job).p if measures else None, None]
    if measures and "controls" in module.Options.model_fields:
        plain = without_controls(job)
        if paradigm != "gratings":
            p[1] = module.primary(measures, plain).p
        elif cell in ("effect", "evoked", "extreme"):  # Here the controls change the decoding.
            p[1] = module.primary(measured(paradigm, runs, plain), plain).p
    if number == 0:
        with tempfile.TemporaryDirectory() as folder:
            filed = pipeline.primary(cohort.simulate(paradigm, Path(folder), **how), seed=seed).p
        assert filed == p[0] or abs(filed - p[0]) < 0.02, f"{p[0]} in memory, {filed} from files"
    return [np.nan if value is None else value for value in p]


def saved(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", ndmin=2) if path.exists() else np.empty((0, 2))


def run_cell(paradigm: str, cell: str, out: Path, background: Background | None) -> None:
    path = out / f"{paradigm}-{cell}.csv"
    for total in (N_STUDIES, N_STUDIES + N_AGAIN):
        for number in range(len(saved(path)), total):
            p = study(paradigm, cell, number, background)
            with path.open("a") as file:
                print(*p, sep=",", file=file)
        if cell == "effect" or (saved(path)[:N_STUDIES, 0] < 0.05).mean() <= TOO_MANY:
            break


def cell_text(p: np.ndarray) -> str:
    """Return the percentage significant, of the studies that gave a p."""

    def percent(values: np.ndarray) -> str:
        return f"{100 * (values < 0.05).sum() / np.isfinite(values).sum():.3g}"

    first, again = p[:N_STUDIES], p[N_STUDIES:]
    if not len(first):
        return "not run"
    text = percent(first[:, 0])
    if len(again):
        text += f", then {percent(again[:, 0])}"
    if np.isfinite(first[:, 1]).any():
        text += f" ({percent(first[:, 1])})"
    if (n_tested := np.isfinite(p[:, 0]).sum()) not in (N_STUDIES, N_STUDIES + N_AGAIN):
        text += f" of {n_tested}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eeg", nargs="+", default=[], type=Path)
    parser.add_argument("--cells", nargs="*", default=list(NULL_DESIGNS))
    parser.add_argument("--out", type=Path, default=Path("hard-nulls"))
    parser.add_argument("--manual", type=Path, help="A page whose table is replaced.")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    background = read_background(args.eeg)
    cells = {name: [*cohort.nulls_of(simulator_of(name))] for name in NULL_DESIGNS}
    gc.freeze()  # Or each collection would search all the libraries again.
    for chosen in args.cells:
        paradigm, _, cell = chosen.partition(":")
        for name in [cell] if cell else [*cells[paradigm], "effect"]:
            run_cell(paradigm, name, args.out, background)
    table = f"| null | {' | '.join(cells)} |\n{'|---' * (len(cells) + 1)}|\n"
    for cell in [*dict.fromkeys(name for own in cells.values() for name in own), "effect"]:
        texts = (
            cell_text(saved(args.out / f"{name}-{cell}.csv")) if cell in (*own, "effect") else "–"
            for name, own in cells.items()
        )
        table += (
            f"| {'a real effect' if cell == 'effect' else f'`{cell}`'} | {' | '.join(texts)} |\n"
        )
    print(table)
    if args.manual:
        page = args.manual.read_text("utf-8")
        args.manual.write_text(re.sub(r"\| null \| dual_task .*\n(\|.*\n)+", table, page), "utf-8")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
