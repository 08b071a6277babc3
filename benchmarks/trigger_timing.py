"""How late the LED write is while a window draws, beside a trigger polled once a frame.

    python benchmarks/trigger_timing.py [N_TRIGGERS] [--monitor]

Both meet the same planned moments in the same run. The polled trigger would write at the first
pass of the frame loop after each. The port is the virtual one, so a real port's write time (a few
microseconds for a parallel port) is not in the figures.

With --monitor, `phasekit monitor` is opened and closed in turn, so that both meet the same load.
"""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np

from phasekit.components import PhaseTrigger, Session
from phasekit.core.files.tables import read_table
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.display import has_display, start_virtual_display

ROUNDS = 4


@contextlib.contextmanager
def monitor(session: Session) -> Iterator[None]:
    """Have the monitor open, and following this run."""
    assert session._supervisor is not None
    outlet = session._supervisor.outlet
    process = subprocess.Popen([sys.executable, "-m", "phasekit", "monitor", "--rig=virtual"])
    try:
        session.wait(until=lambda: outlet.is_heard or process.poll() is not None)
        yield
        assert process.poll() is None, "The monitor ended by itself."
    finally:
        process.kill()
        process.wait()


def main(n_triggers: int, with_monitor: bool) -> None:
    if not has_display():
        start_virtual_display(800, 600)
    from psychopy import visual

    rng, polls_lsl = np.random.default_rng(0), []
    with (
        tempfile.TemporaryDirectory() as out,
        Session("timing", participant="1", rig="virtual", out=out, seed=0) as session,
    ):
        win = visual.Window((800, 600), units="height", checkTiming=False)
        session.attach(win)
        grating = visual.GratingStim(win, mask="gauss", size=0.6, sf=12, autoDraw=True)
        trigger = PhaseTrigger(session, cluster="O2, Oz, Pz", gate=0, check="off", calibration_s=10)
        trigger.calibrate()
        for number in range(ROUNDS):
            is_open = with_monitor and number % 2 == 1
            with monitor(session) if is_open else contextlib.nullcontext():
                for _ in range(n_triggers // ROUNDS):
                    trigger.start(rng.uniform(0, 360), light_s=0.01)
                    while not trigger.poll():
                        grating.phase += 0.02
                        win.flip()
                        polls_lsl.append(lsl.now())
                    session.save_trial(monitor=is_open)
        rows = [row for row in read_table(session.folder.path / "trials.csv") if row["fired"]]
        priority = session.devices.controller.priority
    planned = np.array([row["planned_lsl"] for row in rows])
    ours_ms = 1000 * (np.array([row["onset_lsl"] for row in rows]) - planned)
    polled_ms = 1000 * (np.array(polls_lsl)[np.searchsorted(polls_lsl, planned)] - planned)
    missed = sum(row["missed_moments"] for row in rows)
    print(f"{len(rows)} triggers, {priority} priority; {missed} moments let go as over 1 ms late")
    print(f"{'late by (ms)':<22}{'median':>9}{'99th':>9}{'worst':>9}")
    figures = [np.percentile(late, [50, 99, 100]) for late in (ours_ms, polled_ms)]
    names = ("timing process", "polled once a frame", "ratio")
    for name, values in zip(names, [*figures, figures[1] / figures[0]], strict=True):
        print(f"{name:<22}" + "".join(f"{value:9.3f}" for value in values))
    for is_open in (False, True) if with_monitor else ():
        mine = np.array([row["monitor"] == is_open for row in rows])
        let_go = sum(row["missed_moments"] for row in rows if row["monitor"] == is_open)
        cells = "".join(f"{value:9.3f}" for value in np.percentile(ours_ms[mine], [50, 99, 100]))
        print(f"{'monitor open' if is_open else 'monitor closed':<22}{cells}   {let_go} let go")


if __name__ == "__main__":
    counts = [int(word) for word in sys.argv[1:] if word != "--monitor"]
    main(counts[0] if counts else 500, "--monitor" in sys.argv)
