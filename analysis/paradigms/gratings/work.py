"""Divide one participant's decoding into pieces of work, estimate their time, and run them."""

import hashlib
import logging
import time
from dataclasses import dataclass, replace
from importlib import metadata
from itertools import product

import numpy as np

from phasekit.analysis.job import Job
from phasekit.analysis.paradigms.gratings import orientation
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.orientation import SIDES, Side
from phasekit.analysis.paradigms.gratings.pieces import Store, run_pieces
from phasekit.core.arrays import Array
from phasekit.core.errors import InputError

logger = logging.getLogger(__name__)

_VERSION = metadata.version("psychopy-phasekit")
# The settings that act within a piece. The others reach it only through its data.
_PIECE_SETTINGS = {
    *("classifier", "svm_c", "folds", "n_folds", "group_size", "variance"),
    *("repeats", "n_bins", "bin_repeats", "n_shifts"),
}


@dataclass(frozen=True)
class _Task:
    """A named contrast over all time points, or else one source and frequency."""

    side: int
    contrast: str = ""
    source: int = 0
    hz: float = 0.0
    version: str = _VERSION

    @property
    def name(self) -> str:
        return f"{SIDES[self.side]}-{self.contrast or f'source{self.source}-{self.hz}hz'}"


def decode(
    participant: str, sides: list[Side], job: Job[Options]
) -> tuple[dict[str, Array], Array]:
    """Run all of a participant's decoding.

    Returns
    -------
    overall
        For each contrast, sides × the three values of `orientation.overall`.
    by_phase
        Shifts × sides × sources × frequencies × bins of accuracy. Shift 0 is the observed one.
    """
    options, n_sources = job.options, len(sides[0].signals)
    contrasts = ["attended", "unattended"]
    if sides[0].gaze is not None:
        contrasts += ["gaze", "gaze_control"]
    if job.primary_only:
        contrasts = []
    phased = [
        _Task(side, source=source, hz=hz)
        for side, source, hz in product(range(len(sides)), range(n_sources), options.freqs_hz)
    ]
    plain = [_Task(side, contrast) for side, contrast in product(range(len(sides)), contrasts)]
    tasks = {task.name: task for task in plain + phased}

    def announce(left: list[str], n_cores: int) -> None:
        told = f"{participant}: {len(tasks) - len(left)} of {len(tasks)} pieces are done."
        if left:
            seconds = _expected_s(sides[0], [tasks[name] for name in left]) / max(n_cores, 1)
            told += f" Expect {_duration(seconds)} of decoding on {max(n_cores, 1)} core(s)"
            if job.n_participants > 1:
                total = _duration(seconds * job.n_participants)
                told += f", and {total} for {job.n_participants} such participants"
            told += "." if n_cores else ". The cluster has no worker yet: waiting for one."
        logger.info(told)

    results = run_pieces(
        _compute,
        sides,
        tasks,
        Store(job.out / "pieces" / _fingerprint(sides) if job.out else None),
        jobs=job.jobs,
        scheduler=job.scheduler,
        announce=None if job.primary_only else announce,
    )
    overall = {
        contrast: np.array([results[task.name] for task in plain if task.contrast == contrast])
        for contrast in contrasts
    }
    shape = (len(sides), n_sources, len(options.freqs_hz), options.n_shifts + 1, options.n_bins)
    by_phase = np.array([results[task.name] for task in phased]).reshape(shape)
    return overall, np.moveaxis(by_phase, 3, 0)


def _compute(sides: list[Side], task: _Task) -> Array:
    if task.version != _VERSION:
        raise InputError(
            f"A Dask worker has phasekit {_VERSION}, and this computer "
            f"{task.version}. Start the workers from the same environment."
        )
    if task.contrast:
        return orientation.overall(sides[task.side], task.contrast)
    return orientation.by_phase(sides[task.side], task.source, task.hz)


def _expected_s(side: Side, tasks: list[_Task]) -> float:
    """Time a small part of each kind of piece, and scale it up."""
    options = side.options
    # The closed form does all shifts at once, so only the SVM's time grows in step with them.
    shifts = side.shifts[:1] if options.classifier == "svm" else side.shifts
    part = replace(
        side,
        splits=side.splits[:1],
        shifts=shifts,
        options=options.model_copy(update={"repeats": 1}),
    )
    seconds = 0.0
    if n_plain := sum(bool(task.contrast) for task in tasks):
        started = time.perf_counter()
        orientation.overall(part, "attended")
        seconds += (time.perf_counter() - started) * options.n_repeats * n_plain
    if n_phased := len(tasks) - n_plain:
        started = time.perf_counter()
        orientation.by_phase(part, 0, float(np.median(options.freqs_hz)))
        scale = len(side.splits) * len(side.shifts) / len(shifts)
        seconds += (time.perf_counter() - started) * scale * n_phased
    return seconds


def _duration(seconds: float) -> str:
    for unit, length_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def _fingerprint(sides: list[Side]) -> str:
    """Hash all that the pieces depend on, so that a stale stored piece is never used."""
    settings = sides[0].options.model_dump_json(include=_PIECE_SETTINGS)
    digest = hashlib.sha256(f"{_VERSION} {settings}".encode())
    for side in sides:
        digest.update(f"{side.seed} {side.window} {side.sfreq} {side.data.shape}".encode())
        for array in (side.data, side.gaze, side.attended, side.unattended, side.signals):
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:20]
