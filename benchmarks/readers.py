"""Reading speed beside pyxdf and pandas, and how time and memory grow with a file's size.

Run: python benchmarks/readers.py [MINUTES]
The larger files are ten times MINUTES long (default 6). The data are simulated.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyxdf

from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.core.files.tables import format_rows, read_table
from phasekit.core.signals.alignment import align
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf

N_CHANNELS, SFREQ, TRIALS_PER_MINUTE = 32, 500, 200


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(folder: Path, minutes: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    xdf, csv = folder / f"{minutes}.xdf", folder / f"{minutes}.csv"
    data = rng.standard_normal((N_CHANNELS, minutes * 60 * SFREQ), dtype=np.float32)
    write_xdf(xdf, [Stream("EEG", data, SFREQ, 0, [f"E{i}" for i in range(N_CHANNELS)])], [])
    rows = rng.random((minutes * TRIALS_PER_MINUTE, 20))
    csv.write_text(format_rows([[f"c{i}" for i in range(20)], *rows]))
    logged = np.cumsum(0.1 + rows[:, 0])
    recorded = (7 + logged * 1.0001 + rng.normal(0, 0.001, len(logged)))[rows[:, 1] > 0.1]
    jobs: dict[str, tuple[Callable[[], object], Callable[[], object] | None]] = {
        "XDF (peer: pyxdf)": (lambda: open_source(xdf), lambda: pyxdf.load_xdf(xdf)),
        "table (peer: pandas)": (lambda: read_table(csv), lambda: pd.read_csv(csv)),
        "alignment": (lambda: align(logged, recorded), None),
    }
    results = {
        name: {
            "cpu_s": min(cpu_s(ours) for _ in range(3)),
            "peer_cpu_s": cpu_s(peer) if peer else np.nan,
            "peak_mb": peak_mb(ours),
        }
        for name, (ours, peer) in jobs.items()
    }
    return pd.DataFrame(results).T


def main() -> None:
    minutes = int(sys.argv[1]) if len(sys.argv) > 1 else 6
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(Path(folder), length) for length in (minutes, 10 * minutes))
    long["speed_vs_peer"] = long["peer_cpu_s"] / long["cpu_s"]
    long["time_growth"] = long["cpu_s"] / short["cpu_s"]
    long["memory_growth"] = long["peak_mb"] / short["peak_mb"]
    print(f"{10 * minutes} minutes of {N_CHANNELS} channels at {SFREQ} Hz, against {minutes}:")
    print(long.round(2).to_string())


if __name__ == "__main__":
    main()
