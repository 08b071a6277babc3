"""A planted lag of 18.6 ± 5.3 ms, as the live Photodiode finds it, beside a plain threshold.

It runs in the virtual lab: a real window, its pixels, and a 1000 Hz stream over LSL.
Run: python benchmarks/photodiode_lag.py [--trials N]
"""

import argparse
import tempfile

import numpy as np

from phasekit.components import Photodiode, Session
from phasekit.core.arrays import Array
from phasekit.core.signals.photodiode import find_flashes
from phasekit.hardware.streams.inlet import Chunk
from phasekit.simulation.lab.display import has_display, start_virtual_display

BACKLIGHTS = {
    "steady": {},
    "170 Hz flicker, 60% deep": {"flicker_hz": 170, "flicker_depth": 0.6},
    "170 Hz flicker, fully dark": {"flicker_hz": 170, "flicker_depth": 1.0},
}


def run(backlight: dict[str, float], n_trials: int, out: str) -> None:
    from psychopy import visual

    virtual = {"light_lag_ms": 18.6, "light_jitter_ms": 5.3} | backlight
    flips, true, live = [], [], []
    chunks: list[Chunk] = []
    with Session(
        "lag", participant="1", rig="virtual", out=out, seed=1, overrides={"virtual": virtual}
    ) as session:
        win = visual.Window((800, 600), checkTiming=False)
        screen, photodiode = session.attach(win), Photodiode(session)
        session.begin()
        session.poll()
        session.devices.open_daq().listeners.append(chunks.append)
        for trial in range(n_trials):
            for _ in range(8):
                win.flip()
            photodiode.start()
            win.flip()
            flips.append(screen.flip_lsl)
            for _ in range(trial % 2 * 5):  # Flashes of one frame and of six, in turn.
                win.flip()
            true.append(session.lab.light_lsl(flips[-1]))
            session.save_trial()
            live.append(photodiode.light_lsl or np.nan)
    win.close()
    trace = np.concatenate([chunk.data[0] for chunk in chunks])
    times = np.concatenate([chunk.times for chunk in chunks])
    plain = times[1:][np.diff((trace > trace.max() / 2).astype(int)) == 1]
    lags_ms = 1000 * (np.array(live) - flips)
    print(f"  measured lag {np.nanmean(lags_ms):.1f} ± {np.nanstd(lags_ms):.1f} ms")
    score("live", np.array(live)[np.isfinite(live)], np.array(true))
    score("offline", find_flashes(trace, 1000, times_s=times).onsets_s, np.array(true))
    score("half-height threshold", plain, np.array(true))


def score(name: str, found: Array, true: Array) -> None:
    errors_ms = 1000 * np.abs(found[:, None] - true).min(axis=0)
    print(
        f"  {name:<22}{len(found):4} onsets for {len(true)} flashes; "
        f"{np.mean(errors_ms <= 1):4.0%} within 1 ms; "
        f"error median {np.median(errors_ms):.2f}, largest {errors_ms.max():.2f} ms"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    n_trials = parser.parse_args().trials
    if not has_display():
        start_virtual_display(800, 600)
    for name, backlight in BACKLIGHTS.items():
        print(name)
        with tempfile.TemporaryDirectory() as out:
            run(backlight, n_trials, out)


if __name__ == "__main__":
    main()
