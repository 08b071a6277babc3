"""Run the demos as a user does, and check with pyxdf that each XDF holds its whole run.

    python .ci/demos.py [NAME]...

A name is a paradigm's, or one of the short runs in `AWKWARD`. The default is all of them.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyxdf

PARADIGMS = ("alpha_rt", "pvt", "posner", "dual_task", "gratings")
# A participant, and the study's folder.
AWKWARD = {
    "polish": ("Łukasz", "study"),
    "japanese": ("山田", "study"),
    "folder": ("CON", "Łukasz 山田/my study"),
    "long": ("山田.", "/".join(["a long name for a folder"] * 11)),
}
SHORT = ("--rig=virtual", "--preset=demo", "--set=block_s=15", "--set=n_blocks=1")


def phasekit(*words: object) -> None:
    done = subprocess.run([sys.executable, "-m", "phasekit", *map(str, words)], capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")


def check(folder: Path) -> str:
    """Return what the run's XDF holds, if that is every marker, and EEG from first to last."""
    info = json.loads((folder / "run.json").read_text("utf-8"))
    assert info["finished"], "the run is not finished"
    assert info["recording_faults"] == {"recording.xdf": []}, info["recording_faults"]
    streams = pyxdf.load_xdf(folder / "recording.xdf", dejitter_timestamps=False)[0]
    by_type = {stream["info"]["type"][0]: stream for stream in streams}
    markers, eeg = by_type["Markers"], by_type["EEG"]
    names = [name for (name,) in markers["time_series"]]
    events = pd.read_csv(folder / "events.csv")
    sent = events[events["name"].isin(names) | events["code"].notna()]
    assert sorted(names) == sorted(sent["name"]), "markers are missing"
    times = eeg["time_stamps"]
    assert times[0] < sent["time_lsl"].min() <= sent["time_lsl"].max() < times[-1], "EEG is short"
    expected = np.ptp(times) * float(eeg["info"]["nominal_srate"][0])
    assert len(times) > 0.999 * expected, f"{len(times)} of {expected:.0f} EEG samples"
    n_trials = len(pd.read_csv(folder / "trials.csv"))
    return f"{n_trials} trials, {len(names)} markers, {np.ptp(times):.0f} s of EEG"


def run(name: str, scratch: Path) -> str:
    if name in AWKWARD:
        participant, study = AWKWARD[name]
        phasekit("run", "pvt", f"--participant={participant}", f"--out={scratch / study}", *SHORT)
        phasekit("analyze", scratch / study)
    else:
        phasekit("demo", name, "--seed=1", f"--out={scratch}")
    scratch = Path(f"\\\\?\\{scratch}") if sys.platform == "win32" else scratch
    assert any(scratch.rglob("report.html")), "there is no report"
    (info,) = scratch.rglob("run.json")
    return check(info.parent)


def main() -> None:
    out, n_failed = Path(tempfile.mkdtemp(prefix="phasekit-demos-")), 0
    names = sys.argv[1:] or [*PARADIGMS, *AWKWARD]
    print(f"The runs are kept in {out}.", flush=True)
    for name in names:
        started = time.monotonic()
        try:
            result = run(name, out / name)
        except (AssertionError, OSError) as error:
            result, n_failed = (
                f"FAILED: {error!s}".encode("ascii", "replace").decode(),
                n_failed + 1,
            )
        print(f"{name} ({time.monotonic() - started:.0f} s): {result}", flush=True)
    print(f"{len(names) - n_failed} passed, {n_failed} failed")
    sys.exit(bool(n_failed))


if __name__ == "__main__":
    main()
