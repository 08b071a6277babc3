"""How soon simulated trouble raises its alert, how often ordinary people raise one, and how many
trials of alpha_rt's Stage 2 are kept.

    python benchmarks/alerts.py [PART]... [PARADIGM]...

The parts are ordinary, difficult, late, ideal, electrodes, real_eeg and stage2. real_eeg reads the
EDF files in $PHASEKIT_TEST_DATA/eeg.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from phasekit.core.design.alerts import EEG_WINDOW_S, Watch
from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.simulation.studies.cohort import SimulatedRun
from phasekit.simulation.studies.difficult import KINDS, Habits, loose_electrode
from phasekit.simulation.studies.nulls import Rival
from phasekit.simulation.studies.xdf_writer import Stream

# Trials in a main block. Those of alpha_rt and the PVT vary: these are the fewest, and the usual.
BLOCK = {"alpha_rt": 50, "pvt": 85, "posner": 64, "dual_task": 50, "gratings": 80}
LIGHTER: dict[str, Any] = {"dual_task": {"force": False}, "gratings": {"sfreq": 64}}
SMALL_CAP: dict[str, Any] = {
    "pvt": {"channels_per_side": 4},
    "posner": {"n_channels": 8},
    "gratings": {"n_channels": 8, "sfreq": 128},
}
# The trouble is found long before a session's end, so that is left out.
SHORTER: dict[str, Any] = {
    "alpha_rt": {"rest_s": 60, "stage1_blocks": 2, "stage2_blocks": 0},
    "pvt": {"n_blocks": 1},
    "posner": {"rest_s": 0, "titration_trials": 20, "n_blocks": 1},
    "dual_task": {"blocks": 1},
    "gratings": {"n_blocks": 1},
}
CHOSEN = [name for name in sys.argv[1:] if name in PARADIGMS] or list(PARADIGMS)


class UnsavedRun(SimulatedRun):
    """A run that writes no files, which would take most of the time."""

    labels: Sequence[str] = ()

    def save_recording(self, streams: Sequence[Stream]) -> None:
        for stream in streams:
            if stream.type == "EEG":
                kinds = stream.kinds or ["EEG"] * len(stream.labels)
                self.labels = [x for x, k in zip(stream.labels, kinds, strict=True) if k == "EEG"]
                self._watch_electrodes(stream)


def runs(
    paradigm: str,
    n: int,
    changes: Any = None,
    kind: str | None = None,
    start: float | None = None,
    null: str = "",
    **options: Any,
) -> Iterator[Any]:
    experiment = Experiment.find(paradigm)
    simulator, settings = experiment.simulation(), experiment.settings(None, changes or {})[0]
    chosen = simulator.Options(**{"eeg": False} | LIGHTER.get(paradigm, {}) | options)
    for number in range(n):
        rng, own_rng = np.random.default_rng([bool(kind), number]).spawn(2)
        protocol = experiment.protocol(settings, seed=int(rng.integers(2**31)), participant="1")
        assert protocol is not None
        rows: list[Any] = []
        folder: Any = SimpleNamespace(rows=rows, add_trial=rows.append, add_event=lambda *_, **k: k)
        person: Any = {"habits": Habits(kind, start, protocol, own_rng)}
        run = UnsavedRun(protocol, folder, 0, chosen, rng, rival=Rival(null, 0, number), **person)
        simulator.simulate(run)
        yield run


def show_ordinary(paradigm: str, n: int, name: str = "ordinary", **options: Any) -> None:
    raised = [{alert.kind for alert in run.alerts} for run in runs(paradigm, n, **options)]
    kinds = dict(Counter(kind for kinds in raised for kind in kinds))
    print(f"{paradigm:<10} {name}: {sum(map(bool, raised))} of {n} raised an alert {kinds}")


def show_difficult(paradigm: str, kind: str, n: int, **options: Any) -> None:
    delays, misnamed = [], 0
    for run in runs(paradigm, n, kind=kind, **options):
        since = run.habits.since_trial
        raised = [a for a in run.alerts if a.kind == KINDS[kind][0] and a.trial >= since]
        delays.append(raised[0].trial - since + 1 if raised else np.inf)
        if kind == "loses_electrode":
            loose = run.labels[loose_electrode(run.labels)]
            texts = [alert.text for alert in run.alerts if alert.kind == "electrode"]
            misnamed += texts != [f"An electrode has stopped working: {loose} (noisy)."]
        elif other := {"guesses": "swapped_keys", "swaps_keys": "at_chance"}.get(kind):
            misnamed += any(
                a.kind == other and 0 < a.trial - since < delays[-1] for a in run.alerts
            )
    one, two = (np.sum(np.array(delays) <= blocks * BLOCK[paradigm]) for blocks in (1, 2))
    print(
        f"{paradigm:<10} {kind:<16} {one} of {n} within {BLOCK[paradigm]} trials, {two} within "
        f"twice that; median {np.median(delays):g}, worst {max(delays):g}; {misnamed} misnamed"
    )


def kinds_of(paradigm: str) -> tuple[str, ...]:
    return Experiment.find(paradigm).simulation().DIFFICULT


def ordinary() -> None:
    for paradigm in CHOSEN:
        show_ordinary(paradigm, {"dual_task": 300}.get(paradigm, 200))
    if "dual_task" in CHOSEN:
        show_ordinary("dual_task", 100, "with a threshold that wanders by 2 dB", null="drift")


def difficult() -> None:
    for paradigm in CHOSEN:
        for kind in kinds_of(paradigm):
            show_difficult(paradigm, kind, 20, changes=SHORTER[paradigm], eeg=kind == "no_alpha")


def late() -> None:
    """Wrong answers that start half-way, when the stimulus is at threshold."""
    for paradigm in CHOSEN:
        n = 50 if paradigm == "gratings" else 100
        for kind in sorted({"guesses", "swaps_keys"} & {*kinds_of(paradigm)}):
            show_difficult(paradigm, kind, n if kind == "guesses" else 20, start=0.5)


def ideal() -> None:
    """What could be found in the dual task by someone who knew that the person gets 75% right."""
    n, usual, n_blocks, allowed = BLOCK["dual_task"], 0.75, 5, 0.05
    # Told the block as well, the best test counts its right answers (Neyman and Pearson).
    counts = np.arange(n + 1)
    size = 1 - (1 - allowed) ** (1 / n_blocks)
    power = np.interp(size, stats.binom.cdf(counts, n, usual), stats.binom.cdf(counts, n, 0.5))
    print(f"ideal, told at which trial guessing may start: {power:.0%} within {n} trials")
    rng, n_trials, start = np.random.default_rng(0), n * n_blocks, 2 * n

    def odds(p_correct: Any) -> Any:
        right = rng.random((n_trials, 20_000)) < np.reshape(p_correct, (-1, 1))
        ratios = 0.5 / np.where(right, usual, 1 - usual)
        for trial in range(1, n_trials):
            ratios[trial] *= 1 + ratios[trial - 1]
        return ratios

    limit = np.quantile(odds(usual).max(axis=0), 1 - allowed)
    guesser = odds(np.where(np.arange(n_trials) < start, usual, 0.5))
    found = np.mean(guesser[start : start + n].max(axis=0) > limit)
    print(f"ideal, not told (Shiryaev–Roberts): {found:.0%} within {n} trials")


def electrodes() -> None:
    for paradigm in CHOSEN:
        options = {"eeg": True} | SMALL_CAP.get(paradigm, {})
        show_difficult(paradigm, "loses_electrode", 10, changes=SHORTER[paradigm], **options)
        show_ordinary(paradigm, 5, "ordinary, with EEG", **options)


def real_eeg() -> None:
    """Sound recordings, looked at as often as a run ever does."""
    import mne

    paths = sorted(Path(os.environ["PHASEKIT_TEST_DATA"], "eeg").glob("*.edf"))
    minutes, alerts = 0.0, []
    for path in paths:
        raw = mne.io.read_raw(path, verbose="error")
        labels = [name for name in raw.ch_names if "ECG" not in name and "A2-A1" not in name]
        data_uv, sfreq, watch = 1e6 * raw.get_data(labels), raw.info["sfreq"], Watch(None)
        n_window, row = round(EEG_WINDOW_S * sfreq), {"trial": 1, "stage": "main", "block": 1}
        for end in range(n_window, raw.n_times, n_window):
            window = data_uv[:, end - n_window : end]
            alerts += watch.add_eeg(row, end / sfreq, window, sfreq, labels)
        minutes += raw.n_times / sfreq / 60
    print(f"{len(paths)} real recordings, {minutes:.0f} min: {[alert.text for alert in alerts]}")


def stage2() -> None:
    for targets in ("apart", "paper"):
        counts, shares = [], []
        for run in runs("alpha_rt", 24, {"stage2_targets": targets}):
            trials = pd.DataFrame(run.folder.rows).query("stage == 'stage2'")
            kept = trials["verdict"].isin(["hit", "neighbour"]).groupby(trials["condition"])
            counts.append(kept.sum().min())
            shares.append(kept.mean().min())
        print(
            f"{targets}: the fewest kept at a phase is {min(counts)} of 100, and {min(shares):.0%} "
            f"of those run; {np.sum(np.array(shares) < 0.5)} of 24 people keep under half"
        )


if __name__ == "__main__":
    parts = (ordinary, difficult, late, ideal, electrodes, real_eeg, stage2)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
