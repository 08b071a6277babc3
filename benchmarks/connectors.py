"""The true phase error of the closed loop on each imitated connector, after `phasekit check`.

    python benchmarks/connectors.py [--flashes 120] [--eeg FILE] [ROW...]

A row is a connector's name, then `+sync` if the sync line is wired, and `+disguised` if the stream
has a name that no profile knows. Each takes about four minutes, in a home folder of its own. The
truth is the time at which the virtual LED line rose, and the phase of the recording that the
connector was fed; the run sees neither. The run's own XDF is then read back, and compared too.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from phasekit.analysis.eeg.filters import true_phase_deg
from phasekit.analysis.pipeline import find_participants
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.components import PhaseTrigger, Session
from phasekit.core.errors import DeviceError
from phasekit.core.signals import circular
from phasekit.core.signals.channels import channel_key
from phasekit.core.signals.units import typical_size
from phasekit.hardware.ports.port import pin_mask
from phasekit.simulation.lab.connectors import find_imitation
from phasekit.simulation.lab.connectors.stream import on_cap
from phasekit.simulation.lab.eeg import Replay

DATA = Path(os.environ.get("PHASEKIT_TEST_DATA", "../shared/data")) / "eeg"
ROWS = (
    "actichamp actichamp+disguised actichamp_edges liveamp liveamp_edges brainamp brainamp_edges "
    "biosemi eego eego+disguised nic2 openbci_gui+sync openbci_lsl+sync unicorn+sync gusbamp+sync "
    "muselsl+sync"
)
LED_PIN = 9
RIG = """
[virtual]
connector = "{name}"
disguised = {disguised}
participant = false
[eeg]
[led]
pin = 9
[recorder]
min_free_gb = 0.2
[port]
driver = "virtual"
address = "virtual"
"""


def flash(session: Session, channel: str, n_flashes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return when the LED line truly rose, and the phase that each flash aimed at."""
    trigger = PhaseTrigger(session, channel=channel, max_error_deg=18, calibration_s=40)
    targets_deg: list[float] = []
    while len(targets_deg) < n_flashes:
        trigger.start(target_deg := 135.0 * len(targets_deg) % 360, light_s=0.02)
        session.wait(until=trigger.poll)
        targets_deg += [target_deg] * trigger.fired
        session.save_trial()
    times_lsl, bytes_ = session.lab.line("port").steps()
    lit = (bytes_.astype(int) & pin_mask(LED_PIN)) > 0
    return times_lsl[1:][lit[1:] & ~lit[:-1]], np.array(targets_deg)


def one(row: str, replay: Replay, n_flashes: int) -> str:
    name, *options = row.split("+")
    rig = RIG.format(name=name, disguised=str("disguised" in options).lower())
    Path("rig.toml").write_text(rig + ("sync_pin = 8" if "sync" in options else ""))
    check = [sys.executable, "-m", "phasekit", "check", "--rig=rig.toml", "--unattended"]
    subprocess.run(check, check=True, capture_output=True)
    checked = json.loads(Path("phasekit-check/check.json").read_text("utf-8"))
    fed = on_cap(replay, find_imitation(name))
    channel = next(site for site in ("O1", "Oz", "TP9") if site in fed.labels)
    try:
        with Session("flashes", participant="1", rig="rig.toml", replay=replay) as session:
            lit_lsl, targets_deg = flash(session, channel, n_flashes)
            session.lab.settings = argparse.Namespace(channel=channel)
            true_deg = np.array([session.lab.true_phase_deg(time_lsl) for time_lsl in lit_lsl])
    except DeviceError as error:
        return f"| {row} | refused: {error} |"
    (person,) = find_participants(session.folder.path)
    eeg = person.recording().of_kind("eeg")
    same_labels = list(map(channel_key, eeg.labels)) == list(map(channel_key, fed.labels))
    size = typical_size(eeg.data, eeg.sfreq) / typical_size(fed.data_uv, fed.sfreq)
    target = eeg.pick([eeg.labels.index(channel)])
    off_deg = true_phase_deg(target, person.notes["peak_hz"], lit_lsl) - true_deg
    errors_deg = true_deg - targets_deg
    cells = [
        row,
        (checked["eeg"] or {}).get("delay_route", "none"),
        f"{1000 * session.devices.eeg.description.delay_s:.1f} ms",
        f"{circular.wrap_deg(circular.mean_deg(errors_deg)):+.1f}°",
        f"{circular.sd_deg(errors_deg):.0f}°",
        f"{circular.wrap_deg(circular.mean_deg(off_deg[np.isfinite(off_deg)])):+.1f}°",
        f"labels {'right' if same_labels else 'WRONG'}, size {size:.2f}",
        "warned" if any("delay" in warning for warning in session.warnings) else "",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS.split())
    parser.add_argument("--flashes", type=int, default=120)
    parser.add_argument("--eeg", type=Path)
    args = parser.parse_args()
    path = args.eeg or min(DATA.glob("Subject*_1.edf"))
    eeg = open_source(path).read_all().of_kind("eeg")
    replay = Replay(path.name, eeg.data, eeg.sfreq, eeg.labels, eeg.kinds)
    print(f"{path.name}\n| row | route | delay | true error | SD | read back | | |")
    for row in args.rows:
        with tempfile.TemporaryDirectory() as home, contextlib.chdir(home):
            os.environ.update(HOME=home, USERPROFILE=home)
            print(one(row, replay, args.flashes), flush=True)


if __name__ == "__main__":
    main()
