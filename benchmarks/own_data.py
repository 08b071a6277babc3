"""Time and memory of `analyze` and `bids` on 64 channels, at the usual size and at ten times it.

Run: python benchmarks/own_data.py [MINUTES] [--longer]
The usual size is one participant of MINUTES (default 60). Ten times is ten such participants, or
with --longer one recording ten times as long. Memory is the process's peak resident size, less
that of the same command on two minutes. It needs Linux or macOS. The data are simulated. The PVT
is cut down to 100 shuffles, Posner's decoding to none, and the gratings to two frequencies.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pybv

from phasekit.core.design.experiment import Experiment
from phasekit.core.files.run_folder import RunFolder
from phasekit.simulation.studies.cohort import simulate
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf

SFREQ = 500
LABELS = mne.channels.make_standard_montage("biosemi64").ch_names
EVENTS = ["--event", "target=2", "--event", "response=4"]
PEER = "import mne, sys; mne.io.read_raw(sys.argv[1], preload=True, verbose=0)"
# For each of the other paradigms: the setting that counts its trials, their length, and the rest.
TASKS = {
    "posner": ("block_trials", 6.1, {"n_blocks": 1, "rest_s": 20, "titration_trials": 0}),
    "gratings": ("trials_per_block", 4.0, {"n_blocks": 1}),
    "dual_task": ("block_trials", 5.4, {"blocks": 1, "familiarisation_trials": 0}),
}
CUT_DOWN = {
    "posner": ["--set=decoding_permutations=0", "--set=exclude_without_cueing=false"],
    "gratings": ["--set=freqs_hz=[6,10]", "--set=repeats=2"],
    "dual_task": [],
}


def make(folder: Path, minutes: int, people: int) -> None:
    """Write PVT runs with their XDF files, and the same EEG as BrainVision files."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((len(LABELS), minutes * 60 * SFREQ), dtype=np.float32)
    data *= 10
    data[20] = 0  # A dead channel, so that the good ones do not lie together.
    onsets_s = 3 + np.cumsum(rng.uniform(2, 4, 30 * minutes))
    onsets_s = onsets_s[onsets_s < 60 * minutes - 5]
    rts_s = rng.uniform(0.2, 0.45, len(onsets_s))
    times_s = np.c_[onsets_s, onsets_s + rts_s].ravel()
    events = np.c_[times_s * SFREQ, np.resize([2, 4], len(times_s))].astype(int)
    settings = Experiment.find("pvt").settings()[0].model_dump()
    first = None
    for number in range(people):
        who = {"participant": str(number), "session": "1", "paradigm": "pvt"}
        run = RunFolder.create(folder / "runs", settings=settings, **who)
        for trial, (onset_s, rt_s) in enumerate(zip(onsets_s, rts_s, strict=True), start=1):
            row = {"trial": trial, "stage": "main", "block": 1}
            run.add_trial(row | {"onset_lsl": onset_s, "rt_s": rt_s})
        run.finish()
        where = folder / "amp" / str(number)
        stub = np.zeros((len(LABELS), 1)).repeat(2, axis=1)
        pybv.write_brainvision(
            data=stub, sfreq=SFREQ, ch_names=LABELS, fname_base="a", folder_out=where, resolution=1
        )
        with (where / "a.vmrk").open("a") as file:
            file.writelines(
                f"Mk{i}=Stimulus,S{code:3d},{at + 1},1,0\n"
                for i, (at, code) in enumerate(events, 2)
            )
        if first is None:
            write_xdf(first := run.recording, [Stream("EEG", data, SFREQ, 0, LABELS)], [])
            with (where / "a.eeg").open("wb") as samples:
                for block in np.array_split(data, minutes, axis=1):
                    samples.write(block.T.tobytes())
        else:
            os.link(first, run.recording)
            (where / "a.eeg").unlink()
            os.link(folder / "amp" / "0" / "a.eeg", where / "a.eeg")
    make_tasks(folder, data, minutes, people)


def make_tasks(folder: Path, data: np.ndarray, minutes: int, people: int) -> None:
    """Write runs of the other paradigms over the same EEG, with blinks for ICA to remove."""
    blinks = np.zeros(20 * SFREQ, np.float32)
    blinks[: SFREQ // 4] = 200 * np.hanning(SFREQ // 4)
    for label in ("Fp1", "Fpz", "Fp2", "AF7", "AF8"):
        data[LABELS.index(label)] += np.resize(blinks, data.shape[1])
    for task, (count, trial_s, settings) in TASKS.items():
        changes = {count: 8 * int(60 * minutes / trial_s / 8), "practice_trials": 0}
        changes |= settings | {"simulation": {"eeg": False}}
        first, *others = simulate(
            task, folder / task, participants=people, effect=1, overrides=changes
        )
        start_s = pd.read_csv(first / "events.csv")["time_lsl"].min() - 2
        for run in (first, *others):
            (run / "recording.xdf").unlink(missing_ok=True)
        write_xdf(first / "recording.xdf", [Stream("EEG", data, SFREQ, start_s, LABELS)], [])
        for run in others:
            os.link(first / "recording.xdf", run / "recording.xdf")


def cost(*arguments: object) -> tuple[float, float]:
    """Return a Python command's processor time in seconds, and its peak memory in MB."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return used.ru_utime + used.ru_stime, used.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 977
    )


def measure(minutes: int, people: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        # In a process of its own, since a child's peak starts from its parent's size.
        cost(__file__, "make", name, minutes, people)
        runs, amp, out = (Path(name, part) for part in ("runs", "amp", "out"))
        analyze = ["-m", "phasekit", "analyze", "--out", out]
        jobs = {
            "analyze, PVT runs": [*analyze, runs, "--set", "n_shuffles=100"],
            "analyze --paradigm phase": [*analyze, amp, "--paradigm", "phase", *EVENTS],
            **{f"analyze, {task}": [*analyze, Path(name, task), *CUT_DOWN[task]] for task in TASKS},
            "bids": ["-m", "phasekit", "bids", runs, "--out", Path(name, "bids")],
            "peer: MNE reads one file": ["-c", PEER, amp / "0" / "a.vhdr"],
        }
        costs = {}
        for job, arguments in jobs.items():
            costs[job] = cost(*arguments)
            print(f"{people} × {minutes} min, {job}: {costs[job]}", file=sys.stderr, flush=True)
    return pd.DataFrame(costs, ["cpu_s", "peak_mb"]).T


def main() -> None:
    minutes = next((int(word) for word in sys.argv[1:] if word.isdigit()), 60)
    base = measure(2, 1)
    for length, people in (
        (minutes, 1),
        (10 * minutes, 1) if "--longer" in sys.argv else (minutes, 10),
    ):
        table = measure(length, people)
        added_mb = 4e-6 * len(LABELS) * SFREQ * 60 * (length - 2)
        table["times_the_samples"] = (table["peak_mb"] - base["peak_mb"]) / added_mb
        print(f"{people} × {length} minutes of {len(LABELS)} channels at {SFREQ} Hz:")
        print(table.round(2).to_string(), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["make"]:
        make(Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))
    else:
        main()
