"""The closed-form decoder beside a scikit-learn SVM loop, and both kinds of folds on pure noise.

Run `python benchmarks/gratings.py`. All data are simulated, and times are CPU time on one thread.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.gratings import Options, decoding, orientation
from phasekit.analysis.paradigms.gratings.epochs import clean_epochs
from phasekit.analysis.paradigms.gratings.sources import find_sources
from phasekit.analysis.pipeline import find_participants
from phasekit.core.arrays import Array
from phasekit.simulation.signals import pink_noise
from phasekit.simulation.studies.cohort import simulate

SVM_SHIFTS = 3  # The loop's time grows in step with the shifts, so a few stand for all 101.
NULL_DATA_SETS = 40


def simulated_side() -> orientation.Side:
    """Return the attend-left trials of one full-length simulated participant."""
    job = Job(Options(bin_repeats=1))
    with tempfile.TemporaryDirectory() as folder:
        simulate("gratings", Path(folder), participants=1, effect=1.0)
        (person,) = find_participants(folder)
        trials = person.trials.query("valid and correct and duration_s == 1")
        epochs, _ = clean_epochs(person, trials, job)
    weights = np.array([s.weights for s in find_sources(person, epochs, job.options, None)])
    return orientation.Side.of(epochs, "left", weights, job.options, job.rng("benchmark"))


def timed(side: orientation.Side, n_shifts: int, **changes: object) -> tuple[float, Array]:
    """Return the seconds for each shift of 18 bins × 5 folds, and the accuracies, at 10 Hz."""
    side = replace(
        side, shifts=side.shifts[:n_shifts], options=side.options.model_copy(update=changes)
    )
    started = time.process_time()
    accuracy = orientation.by_phase(side, 1, 10.0)
    return (time.process_time() - started) / n_shifts, 100 * accuracy[:SVM_SHIFTS]


def speed() -> None:
    side = simulated_side()
    print(f"{side.data.shape} trials × times × channels; the same bins, folds and whitening")
    timed(side, 1, classifier="svm")  # Leave imports out of the timing.
    ours_s, ours = timed(side, len(side.shifts))
    print(f"  closed form      {1000 * ours_s:7.2f} ms a shift  {ours.mean():.1f}%")
    for name, c in (("default C", None), ("C = 1", 1.0)):
        theirs_s, theirs = timed(side, SVM_SHIFTS, classifier="svm", svm_c=c)
        print(
            f"  SVM, {name:10}  {1000 * theirs_s:7.2f} ms a shift  {theirs.mean():.1f}%  "
            f"{theirs_s / ours_s:.0f}× slower, {(theirs - ours).mean():+.1f} points"
        )


def noise() -> None:
    print(f"Accuracy on 1/f noise, 200 trials, mean ± standard error of {NULL_DATA_SETS} data sets")
    rng = np.random.default_rng(0)
    for n_channels in (20, 64, 270):
        found = []
        for _ in range(NULL_DATA_SETS):
            waves = pink_noise(n_channels, 200 * 240, 200.0, rng).T.reshape(200, 240, n_channels)
            # In random order, as in the task: slow noise would tell alternating labels apart.
            labels = rng.permutation(200) % 2 == 1
            data = np.ascontiguousarray(waves[:, :120])
            splits = (decoding.split(data, labels, rng, by_trial=by) for by in (True, False))
            binning = decoding.Binning.single(data)
            found.append(
                [decoding.closed_form_accuracy(data, labels, s, binning).item() for s in splits]
            )
        mean, sd = 100 * np.mean(found, axis=0), 100 * np.std(found, axis=0, ddof=1)
        error = sd / np.sqrt(NULL_DATA_SETS)
        print(
            f"  {n_channels:3} channels  folds of trials {mean[0]:.1f} ± {error[0]:.1f}%  "
            f"folds of time points {mean[1]:.1f} ± {error[1]:.1f}%"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
        noise()
