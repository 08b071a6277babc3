"""The Posner analysis: its permutations beside plain loops, and one full participant.

Run: python benchmarks/posner.py [permutations] [participant] [titration]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from phasekit.analysis.paradigms.posner import connectivity
from phasekit.analysis.stats.inference import with_shuffles
from phasekit.core.arrays import Array
from phasekit.core.design.experiment import Experiment
from phasekit.simulation.paradigms.posner import Observer

N_TRIALS, N_PERMUTATIONS, N_LOOPED = 290, 10_000, 100
WINDOWS = connectivity.TARGET_WINDOWS | connectivity.CUE_WINDOWS


def plain_loop(networks: list[Array], labels: Array, to_phasors: Callable[[Array], Array]) -> Array:
    """Return labellings × windows of contralateral minus ipsilateral PLV, one shuffle at a time."""
    differences = []
    for right in labels:
        left_net, right_net = (
            np.abs(to_phasors(network[right]).mean(axis=0))
            - np.abs(to_phasors(network[~right]).mean(axis=0))
            for network in networks
        )
        differences.append((left_net - right_net).mean(axis=(0, 1, 3)) / 2)
    return np.array(differences)


def permutations() -> None:
    rng = np.random.default_rng(0)
    phases = rng.vonmises(0, 0.5, (2, N_TRIALS, 9, 3, len(connectivity.TIMES_S)))
    labels = with_shuffles(np.arange(N_TRIALS) % 2 == 0, N_PERMUTATIONS, rng)
    networks = list(np.exp(1j * phases).astype(np.complex64))
    start = time.perf_counter()
    ours = connectivity.plv_contrast(networks, labels, WINDOWS)
    ours_s = time.perf_counter() - start
    print(f"{N_PERMUTATIONS:,} shuffles of {N_TRIALS} trials, 18 pairs, 7 windows: {ours_s:.2f} s")
    tested = np.ascontiguousarray(phases[..., np.array(list(WINDOWS.values()))])
    for name, data, to_phasors in (
        ("the paper's equation on phases", tested, lambda phase: np.exp(1j * phase)),
        ("unit vectors made beforehand", np.exp(1j * tested), lambda phasors: phasors),
    ):
        start = time.perf_counter()
        looped = plain_loop(list(data), labels[1 : 1 + N_LOOPED], to_phasors)
        loop_s = (time.perf_counter() - start) * N_PERMUTATIONS / N_LOOPED
        print(
            f"  loop over {name}: {loop_s:.0f} s (from {N_LOOPED}), {loop_s / ours_s:.0f}×; "
            f"largest difference {np.abs(looped - ours.null[:N_LOOPED]).max():.0e}"
        )


def participant() -> None:
    phasekit = [sys.executable, "-m", "phasekit"]
    cap = ["--set", "simulation.n_channels=64", "--set", "simulation.sfreq=500"]
    with tempfile.TemporaryDirectory() as folder:
        simulate = [*phasekit, "simulate", "posner", "--participants", "1", "--out", folder, *cap]
        subprocess.run(simulate, check=True, capture_output=True)
        size_gb = next(Path(folder).rglob("*.xdf")).stat().st_size / 1e9
        start, peak_gb = time.perf_counter(), 0.0
        process = psutil.Popen([*phasekit, "analyze", folder], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            peak_gb = max(peak_gb, process.memory_info().rss / 1e9)
            time.sleep(0.02)
        elapsed_s = time.perf_counter() - start
    if process.returncode:
        sys.exit(process.returncode)
    print(f"64 channels at 500 Hz, a file of {size_gb:.2f} GB: {elapsed_s:.0f} s, {peak_gb:.2f} GB")


def titration(n_observers: int = 400) -> None:
    experiment, rng = Experiment.find("posner"), np.random.default_rng(0)
    settings, _ = experiment.settings(None, {"rest_s": 0, "practice_trials": 0})
    rates = np.empty((n_observers, 2))
    for seed, rate in enumerate(rates):
        observer = Observer.draw(rng)
        protocol = experiment.protocol(settings, seed=seed, participant="1")
        assert protocol is not None
        while (trial := protocol.next_trial()) and trial.stage == "titration":
            protocol.record(observer.keys(trial, settings, rng))
        rate[:] = [observer.hit_rate(protocol.notes[f"contrast_{x}"], x) for x in ("left", "right")]
    near = np.mean(np.abs(rates.mean(axis=1) - 0.7) <= 0.05)
    print(
        f"{n_observers} simulated observers: hit rate {rates.mean():.1%}, SD {rates.std():.1%} for "
        f"a hemifield and {rates.mean(axis=1).std():.1%} for a person; {near:.0%} within 70 ± 5%"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (permutations, participant, titration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    with threadpool_limits(1):
        for name in parser.parse_args().parts or parts:
            parts[name]()
