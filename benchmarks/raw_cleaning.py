"""The cleaning rules on raw recordings, with blinks, saccades, pops, drift and a bad channel added.

    python benchmarks/raw_cleaning.py FILE... [--eyes 1] [--out FOLDER]

Each file is cut into trials of 2 s, and played as two sessions: as it is, and with the artefacts.
A trial that is rejected in the first may hold a real artefact, so only the others are scored.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phasekit.analysis.eeg import cleaning
from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.eeg.recording import Recording, join
from phasekit.analysis.eeg.rejection import Rejection, horizontal_eog
from phasekit.analysis.eeg.sessions import split_sessions
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.reporting.cleaning import describe_steps, write_cleaning
from phasekit.analysis.reporting.report import Report
from phasekit.simulation.signals import slow_noise

PAUSE_S = 10_000.0
KINDS = ("blink", "none", "pop", "none", "saccade", "none", "none")


def damaged(
    eeg: Recording, onsets_s: np.ndarray, eyes: float, rng: np.random.Generator
) -> Recording:
    """Add drift of 200 µV, noise on the last channel, and to each trial its one of `KINDS`."""
    n, sfreq = len(eeg.times), eeg.sfreq
    data = eeg.data + 200 * np.array([slow_noise(n, sfreq, rng, scale_s=30) for _ in eeg.labels])
    data[-1] += rng.normal(0, 15 * np.median(cleaning._excerpts(eeg, 20).std(axis=2)), n)
    x_m, y_m, _ = np.nan_to_num(cleaning.positions_m(eeg.labels), nan=-1).T
    near_eyes = eyes * np.exp(-(((0.12 - y_m) / 0.07) ** 2))
    for k, onset_s in enumerate(onsets_s):
        since_s, kind = eeg.times - onset_s - rng.uniform(0.4, 0.8), KINDS[k % len(KINDS)]
        if kind == "blink":
            data += np.outer(near_eyes, 150 * np.exp(-0.5 * (since_s / 0.06) ** 2))
        elif kind == "saccade":
            data += np.outer(near_eyes * x_m / 0.07, 80 * (np.abs(since_s - 0.2) < 0.2))
        elif kind == "pop":
            data[rng.integers(len(data) - 1)] += 200 * (since_s > 0) * np.exp(-abs(since_s) / 0.2)
    return replace(eeg, data=data.astype(np.float32), times=eeg.times + PAUSE_S)


def clean(path: Path, eyes: float, rng: np.random.Generator) -> Record:
    eeg = open_source(path).read_all().of_kind("eeg")
    onsets_s = np.arange(eeg.times[0] + 2, eeg.times[-1] - 5, 2.0)
    both = join([eeg, damaged(eeg, onsets_s, eyes, rng)], [])
    all_s = np.r_[onsets_s, onsets_s + PAUSE_S]
    trials = pd.DataFrame({"onset_lsl": all_s, "session": np.repeat(["1", "2"], len(onsets_s))})
    record = Record()
    person = Participant(path.stem, trials, pd.DataFrame())
    for session in split_sessions(person, both, record):
        session.interpolate_bads()
        rejection, recording = Rejection(session, all_s[session.holds(all_s)]), session.recording
        rejection.blinks(cleaning.eye_channels(recording), 0, 1.5)
        rejection.saccades(horizontal_eog(recording), 0, 1.5)
        rejection.pops(recording, 0, 1.5)
    for warning in person.warnings:
        print(f"{path.stem}: {warning}")
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--eyes", type=float, default=1, help="Scales the blinks and saccades.")
    parser.add_argument("--out", type=Path, default=Path("raw-cleaning"))
    args = parser.parse_args()
    records = {path.stem: clean(path, args.eyes, np.random.default_rng(0)) for path in args.files}
    for name, record in records.items():
        before, after = record.verdicts["1"], record.verdicts["2"]
        planted = np.resize(KINDS, len(after))[before == CLEAN]
        found = Counter(planted[after[before == CLEAN] != CLEAN])
        scores = ", ".join(f"{k} {found[k]}/{n}" for k, n in sorted(Counter(planted).items()))
        bad = [list(record.bad_channels[session]) for session in "12"]
        print(f"{name}: as it is {dict(Counter(before))}; rejected {scores}; bad channels {bad}")
    report = Report("Cleaning of raw EEG with added artefacts")
    write_cleaning(records, report)
    report.methods = describe_steps(records)
    print(report.write(args.out))


if __name__ == "__main__":
    main()
