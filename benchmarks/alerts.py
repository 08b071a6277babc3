"""How soon simulated trouble raises its alert, how often ordinary people raise one, and how many
trials of alpha_rt's Stage 2 are kept.

    python benchmarks/alerts.py [ordinary] [difficult] [late] [electrodes] [stage2]
"""

import importlib
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.core.design.experiment import PARADIGMS
from phasekit.core.files.run_folder import read_info
from phasekit.simulation.studies import cohort
from phasekit.simulation.studies.difficult import KINDS

# Trials in a main block. Those of alpha_rt and the PVT vary: these are the fewest, and the usual.
BLOCK = {"alpha_rt": 50, "pvt": 85, "posner": 64, "dual_task": 50, "gratings": 80}
LIGHTER: dict[str, Any] = {"dual_task": {"force": False}, "gratings": {"sfreq": 64}}
# The trouble is found long before a session's end, so that is left out.
SHORTER: dict[str, Any] = {
    "alpha_rt": {"stage1_blocks": 2, "stage2_blocks": 0},
    "pvt": {},
    "posner": {"n_blocks": 1},
    "dual_task": {"blocks": 3},
    "gratings": {"n_blocks": 2},
}


def runs(paradigm: str, n: int, seed: int, changes: Any = None, **options: Any) -> Iterator[Path]:
    options = {"eeg": False} | LIGHTER.get(paradigm, {}) | options
    overrides = (changes or {}) | {"simulation": options}
    for first in range(0, n, 10):  # A few at a time, to spare the disk.
        with tempfile.TemporaryDirectory() as out:
            size = {"participants": min(10, n - first), "effect": 0, "seed": seed + first}
            yield from cohort.simulate(paradigm, Path(out), **size, overrides=overrides)


def show_ordinary(paradigm: str, n: int, **options: Any) -> None:
    raised = [{a["kind"] for a in read_info(f)["alerts"]} for f in runs(paradigm, n, 0, **options)]
    kinds = dict(Counter(kind for kinds in raised for kind in kinds))
    print(f"{paradigm:<10} ordinary: {sum(map(bool, raised))} of {n} raised an alert {kinds}")


def show_difficult(paradigm: str, kind: str, n: int, **options: Any) -> None:
    delays = []
    for folder in runs(paradigm, n, 5000, difficult=kind, **options):
        info = read_info(folder)
        since = info["simulation"]["difficult_since_trial"]
        raised = (a["trial"] for a in info["alerts"] if a["kind"] == KINDS[kind][0])
        delays.append(next((trial - since + 1 for trial in raised if trial >= since), np.inf))
    in_time = np.sum(np.array(delays) <= BLOCK[paradigm])
    print(
        f"{paradigm:<10} {kind:<16} {in_time} of {n} within {BLOCK[paradigm]} trials; "
        f"median {np.median(delays):g}, worst {max(delays):g}"
    )


def kinds_of(paradigm: str) -> tuple[str, ...]:
    return importlib.import_module(f"phasekit.simulation.paradigms.{paradigm}").DIFFICULT


def ordinary() -> None:
    for paradigm in PARADIGMS:
        show_ordinary(paradigm, {"dual_task": 100, "gratings": 40}.get(paradigm, 200))


def difficult() -> None:
    for paradigm in PARADIGMS:
        for kind in kinds_of(paradigm):
            show_difficult(paradigm, kind, 20, changes=SHORTER[paradigm], eeg=kind == "no_alpha")


def late() -> None:
    """Wrong answers that start half-way, when the stimulus is at threshold."""
    for paradigm in PARADIGMS:
        for kind in sorted({"guesses", "swaps_keys"} & {*kinds_of(paradigm)}):
            show_difficult(paradigm, kind, 20, difficult_from=0.5)


def electrodes() -> None:
    for paradigm in PARADIGMS:
        show_difficult(paradigm, "loses_electrode", 2, changes=SHORTER[paradigm], eeg=True)
        show_ordinary(paradigm, 2, eeg=True)


def stage2() -> None:
    for targets in ("apart", "paper"):
        counts, shares = [], []
        for folder in runs("alpha_rt", 24, 0, {"stage2_targets": targets}):
            trials = pd.read_csv(folder / "trials.csv").query("stage == 'stage2'")
            kept = trials["verdict"].isin(["hit", "neighbour"]).groupby(trials["condition"])
            counts.append(kept.sum().min())
            shares.append(kept.mean().min())
        print(
            f"{targets}: the fewest kept at a phase is {min(counts)} of 100, and {min(shares):.0%} "
            f"of those run; {np.sum(np.array(shares) < 0.5)} of 24 people keep under half"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ordinary, difficult, late, electrodes, stage2)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
