"""One participant's electrode × band map of the PVT, beside a plain loop.

Run: python benchmarks/kl_map.py [--cells N]
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from phasekit.analysis.stats import phase_kl
from phasekit.analysis.stats.inference import with_shuffles, z_scores
from phasekit.core.arrays import Array

N_CHANNELS, N_BANDS, N_SHUFFLES, N_TRIALS, N_BINS = 32, 17, 1000, 170, 50


def plain_loop(phase_deg: Array, rts_ms: Array) -> float:
    """Return one cell's z as the paper describes it: shuffle by shuffle, and bin by bin."""
    centres_deg = -176.4 + 7.2 * np.arange(N_BINS)
    windows = [np.abs((phase_deg - centre + 180) % 360 - 180) <= 45 for centre in centres_deg]
    kl = []
    for rt_ms in rts_ms:
        q = np.array([rt_ms[window].mean() for window in windows])
        kl.append(np.sum(np.log(q.sum() / N_BINS / q)) / N_BINS)
    return float((kl[0] - np.mean(kl[1:])) / np.std(kl[1:], ddof=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=17, help="cells to run the loop on, of 544")
    n_cells = min(parser.parse_args().cells, N_CHANNELS * N_BANDS)
    rng = np.random.default_rng(0)
    phase_deg = rng.uniform(-180, 180, (N_CHANNELS, N_BANDS, N_TRIALS))
    rt_ms = rng.normal(260, 25, N_TRIALS) + rng.exponential(40, N_TRIALS)
    rts_ms = with_shuffles(rt_ms, N_SHUFFLES, rng)

    times_s = []
    for _ in range(3):
        start = time.perf_counter()
        z = z_scores(phase_kl.kl_divergence(phase_deg, rts_ms))[0]
        times_s.append(time.perf_counter() - start)
    ours_s = float(np.median(times_s))
    start = time.perf_counter()
    reference = [plain_loop(cell, rts_ms) for cell in phase_deg.reshape(-1, N_TRIALS)[:n_cells]]
    loop_s = (time.perf_counter() - start) * z.size / n_cells

    print(f"{N_CHANNELS} x {N_BANDS} x {N_SHUFFLES} map of {N_TRIALS} trials, one thread")
    print(f"phasekit    {ours_s:7.2f} s (median of 3)")
    print(f"plain loop  {loop_s:7.2f} s (scaled from {n_cells} of {z.size} cells)")
    print(f"ratio       {loop_s / ours_s:7.0f}")
    print(f"largest difference in z: {np.abs(z.ravel()[:n_cells] - reference).max():.1e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
