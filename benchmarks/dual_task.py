"""The dual task's regressions beside statsmodels, its onset detector beside the paper's rule, and
its thresholds beside the truth. All data is simulated.

    python benchmarks/dual_task.py [regressions] [onsets] [shapes] [thresholds]
"""

import sys
import time
from itertools import product

import numpy as np
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

from phasekit.analysis.stats.logistic import phase_fits
from phasekit.core.arrays import Array
from phasekit.core.design.experiment import Experiment
from phasekit.core.signals.force import PushDetector
from phasekit.simulation import force
from phasekit.simulation.paradigms.dual_task import Observer


def statsmodels_fits(phases: Array, correct: Array) -> Array:
    slopes = []
    for phase in phases.reshape(-1, len(correct)):
        design = np.column_stack([np.ones(len(phase)), np.cos(phase), np.sin(phase)])
        slopes.append(sm.Logit(correct, design).fit(disp=False).params @ [0, 1, 1j])
    return np.reshape(slopes, phases.shape[:-1])


def regressions() -> None:
    rng = np.random.default_rng(0)
    for n_trials in (250, 600):  # One day, and the paper's two or three.
        phases = rng.uniform(-np.pi, np.pi, (45, 77, 1, n_trials))
        correct = (rng.random(n_trials) < 0.75 + 0.1 * np.cos(phases[0, 0, 0])).astype(float)
        seconds, slopes = np.empty((3, 2)), {}
        for repeat, (i, fit) in product(range(3), enumerate((phase_fits, statsmodels_fits))):
            start = time.process_time()
            slopes[i] = fit(phases, correct)
            seconds[repeat, i] = time.process_time() - start
        ours_s, theirs_s = seconds.min(axis=0)
        print(
            f"45 × 77 regressions of {n_trials} trials, best of 3: {ours_s:.3f} s, statsmodels "
            f"Logit {theirs_s:.2f} s, {theirs_s / ours_s:.0f}× faster; "
            f"largest difference {np.abs(slopes[0] - slopes[1]).max():.1e}"
        )


def onsets(n_traces: int = 200) -> None:
    hands = {
        "usual": {},
        "3× noise": {"noise_v": 0.012},
        "5× tremor": {"tremor_v": 0.04},
        "5× drift": {"drift_v": 0.1},
    }
    cases = [(1000, name) for name in hands] + [(hz, "usual") for hz in (2000, 250, 60)]
    print(f"Onsets of {n_traces} pushes: median and 95th percentile error; false onsets at rest")
    for sfreq, name in cases:
        times, cells = np.arange(6 * sfreq) / sfreq, []
        for detector in (PushDetector("robust", force.MIN_PUSH_V), PushDetector("paper")):
            rng, errors_ms, false = np.random.default_rng(0), [], 0
            for onset_s in rng.uniform(2.5, 4, n_traces):
                rest = force.resting_hand(len(times), sfreq, rng, **hands[name])
                false += detector.pushed(times, rest)
                found = detector.find(
                    times, rest + force.push(times - onset_s, *force.draw_push(rng))
                )
                errors_ms.append(1000 * abs(found.onset_s - onset_s) if found else np.inf)
            median, worst = np.quantile(errors_ms, [0.5, 0.95], method="nearest")
            cells.append(f"{detector.method} {median:6.1f} {worst:6.1f} ms {false:3d}")
        print(f"{sfreq:5d} Hz {name:10s}", " | ".join(cells))


def shapes(n_traces: int = 200) -> None:
    rng, times = np.random.default_rng(0), np.arange(4000) / 1000
    errors_ms: dict[tuple[str, str], list[float]] = {}
    for onset_s in rng.uniform(1.2, 2.2, n_traces):
        hand = force.resting_hand(len(times), 1000, rng)
        for name, trace in force.awkward_pushes(times - onset_s, rng).items():
            for detector in (PushDetector("robust", force.MIN_PUSH_V), PushDetector("paper")):
                push = detector.find(times, hand + trace)
                error_ms = 1000 * abs(push.onset_s - onset_s) if push else np.inf
                errors_ms.setdefault((name, detector.method), []).append(error_ms)
    print(f"Onsets of {n_traces} pushes of each shape: median and 95th percentile error (ms)")
    for (name, method), errors in errors_ms.items():
        print(f"{name:<24}{method:<8}", np.percentile(errors, [50, 95], method="lower").round(1))


def thresholds(n_observers: int = 200) -> None:
    experiment = Experiment.find("dual_task")
    settings, _ = experiment.settings(overrides={"example_trials": 0, "practice_trials": 0})
    errors_db, accuracy = [], []
    for seed in range(n_observers):
        observer = Observer.draw(np.random.default_rng([0, seed]))
        protocol = experiment.protocol(settings, seed=seed, participant=str(seed))
        assert protocol is not None
        rows = [
            protocol.record({"key": observer.key(trial, settings)})
            for trial in iter(protocol.next_trial, None)
        ]
        errors_db.append(20 * np.log10(protocol.notes["threshold"] / observer.seeing.threshold))
        accuracy.append(100 * np.mean([row["correct"] for row in rows if row["stage"] == "main"]))
    inside = sum(70 <= percent <= 80 for percent in accuracy)
    print(
        f"{n_observers} observers: threshold bias {np.mean(errors_db):+.2f} dB "
        f"(SD {np.std(errors_db):.2f}); main blocks {np.mean(accuracy):.1f}% correct "
        f"(SD {np.std(accuracy):.1f}), {inside} observers within 70–80%"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (regressions, onsets, shapes, thresholds)}
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or parts:
            parts[chosen]()
