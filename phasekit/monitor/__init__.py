"""The experimenter's monitor. It only listens to LSL, so a run never depends on it."""

import contextlib
import logging
import signal
import time
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from phasekit.core.errors import DeviceError, InputError, NotEnoughData
from phasekit.core.signals.electrodes import electrode_states
from phasekit.hardware.rig import Rig, load_changed_rig
from phasekit.hardware.streams import lsl
from phasekit.monitor.listener import JUDGED_S, Listener, open_eeg
from phasekit.simulation.lab.display import has_display

logger = logging.getLogger(__name__)


def open_rig(source: str | Path | None, changes: dict[str, Any]) -> Rig:
    """Read the rig file. With none, the monitor takes the network's only EEG stream."""
    rig = load_changed_rig(source, changes) if source else Rig.model_validate({"eeg": {}})
    if changes:
        raise InputError("Here --set changes only the tables of a rig file, as rig.eeg.name=NAME.")
    if rig.virtual:
        lsl.stay_on_this_computer()
    return rig


def electrode_report(rig: Rig) -> dict[str, str]:
    """Listen for a few seconds, and return the state of each EEG channel."""
    if rig.eeg is None:
        raise InputError("The rig file has no [eeg] table, so there are no electrodes to judge.")
    eeg = open_eeg(rig)
    for note in eeg.notes:
        logger.info("Note: %s", note)
    deadline_lsl = lsl.now() + 2 * JUDGED_S
    while (data_uv := eeg.latest(JUDGED_S)).shape[1] < 0.95 * JUDGED_S * eeg.sfreq:
        if lsl.now() > deadline_lsl:
            break
        time.sleep(0.05)
    try:
        return electrode_states(data_uv, eeg.sfreq, eeg.labels)
    except NotEnoughData:
        raise DeviceError(
            "The EEG stream has stopped, or keeps losing samples. Check the amplifier's program."
        ) from None


def show_window(rig: Rig, screen: int | None = None) -> None:
    """Show the window until it is closed."""
    if not has_display():
        raise DeviceError("There is no display. Run this from the desktop, or add --json.")
    import pyqtgraph

    from phasekit.monitor.window import MonitorWindow

    app = pyqtgraph.mkQApp("phasekit monitor")
    if screen and screen > len(app.screens()):
        raise InputError(f"--screen is {screen}, and there are {len(app.screens())} screens.")
    window = MonitorWindow(Listener(rig))
    if screen:
        window.move(app.screens()[screen - 1].availableGeometry().topLeft())
    window.show()
    # On the stimulus computer, the run comes first.
    with contextlib.suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5))
    signal.signal(signal.SIGINT, lambda *_: app.quit())
    with threadpool_limits(1):
        app.exec()
