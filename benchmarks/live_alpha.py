"""Live phase accuracy: `phasekit demo --eeg` on each recording, scored from its own XDF.

    python benchmarks/live_alpha.py [--method paper] [--jobs 2] [--out DIR] [FILE...]

By default the files are the 12 resting recordings and the 160 Hz one in `$PHASEKIT_TEST_DATA/eeg`.
Each takes up to three minutes. `--method paper` gives the published method as the peer.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from phasekit.core.signals import circular

DATA = Path(os.environ.get("PHASEKIT_TEST_DATA", "../shared/data")) / "eeg"


def line(name: str, scored: pd.DataFrame) -> str:
    errors_deg = scored["error_deg"]
    return (
        f"{name:<18}{len(scored):>4} scored, mean {circular.mean_deg(errors_deg):+5.1f}°, "
        f"SD {circular.sd_deg(errors_deg):4.1f}°, mean wait {scored['wait_s'].mean():.2f} s; "
        f"shown live {circular.sd_deg(scored['phase_error_deg'].dropna()):4.1f}°, "
        f"expected {(scored['expected_error_deg'] ** 2).mean() ** 0.5:4.1f}°, "
        f"{scored['missed_moments'].sum():.0f} moments let go"
    )


def one(file: Path, out: Path, method: str) -> pd.DataFrame:
    command = [sys.executable, "-m", "phasekit", "demo", "--seed=1", f"--set=method={method}"]
    began = time.monotonic()
    subprocess.run([*command, f"--eeg={file}", f"--out={out}"], check=True, stdout=subprocess.PIPE)
    run = max(out.glob("*/*/*/run-*"), key=lambda path: int(path.name[4:]))
    trials = pd.read_csv(run / "trials.csv")
    scored = pd.read_csv(run / "report" / "phase_accuracy.csv").dropna(subset="error_deg")
    live = trials[["trial", "phase_error_deg", "expected_error_deg", "missed_moments"]]
    scored = scored.merge(live, on="trial")
    fired, stages = trials["fired"].eq(True).sum(), trials["stage"].nunique()
    took = f"{fired} of {len(trials) - 1} fired, {stages} stages, {time.monotonic() - began:.0f} s"
    print(f"{line(file.stem, scored)}; {took}", flush=True)
    return scored.assign(file=file.stem)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--method", default="wiener")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    files = args.files or [*sorted(DATA.glob("Subject*_1.edf")), DATA / "S001R02.edf"]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(args.jobs) as pool:
        out = args.out or Path(scratch)
        scored = pd.concat(pool.map(lambda file: one(file, out / file.stem, args.method), files))
    print(line("pooled at 500 Hz", scored[scored["file"] != "S001R02"]))


if __name__ == "__main__":
    main()
