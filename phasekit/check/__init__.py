"""`phasekit check`: measure a rig through the same session and drivers that a run uses."""

import contextlib
import json
import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from phasekit.check import amplifier, hands, signals, stimuli, sync_line
from phasekit.check.findings import Finding, Verdict, save_page
from phasekit.components.session.session import Session
from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import DeviceError, InputError, PhasekitError
from phasekit.core.files.outputs import check_ours
from phasekit.core.files.run_folder import to_json
from phasekit.core.files.writer import write_file
from phasekit.hardware.last_check import save_check
from phasekit.hardware.ports.port import SharedPort
from phasekit.hardware.rig import Rig, load_changed_rig
from phasekit.hardware.rig_tables import Port
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.daq import DAQProcess
from phasekit.simulation.lab.display import has_display, start_virtual_display

logger = logging.getLogger(__name__)


def check_rig(
    source: str | Path,
    out: Path,
    *,
    changes: Mapping[str, Any] | None = None,
    screen: int = 1,
    unattended: bool = False,
    phase: bool = False,
    experiment: str | Path | None = None,
    on_finding: Callable[[Finding], object] = logger.info,
) -> list[Finding]:
    """Hand each finding to `on_finding`, write the page, and keep the result for later runs.

    `phase` adds the bench test of the closed loop. The EEG must have the channel that `experiment`
    follows; on a rig with an LED, that is `alpha_rt` by default.
    """
    changes = changes or {}
    if stray := set(changes) - {"rig", "virtual"}:
        raise InputError(f"A check takes rig.TABLE.NAME and virtual.NAME, not '{stray.pop()}'.")
    rig = load_changed_rig(source, dict(changes))
    needed = _needed_electrodes(experiment or ("alpha_rt" if rig.led else None))
    check_ours(out / "check.json", '"findings"')
    check_ours(out / "check.html", ".answer,.warning,.note{")
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=out, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}.") from error
    findings = []
    with scratch as folder:
        blank = Experiment(Path(folder).resolve() / "check.psyexp")
        start = partial(Session, blank, participant="check", rig=source, overrides=changes, seed=0)
        for finding in _findings(start, rig, screen, unattended, needed, phase):
            on_finding(finding)
            findings.append(finding)
    result = {
        "time": datetime.now().astimezone().isoformat(),
        "rig_file": "virtual" if str(source).lower() == "virtual" else str(Path(source).resolve()),
        "simulated": bool(rig.virtual),
        "passed": not any(f.verdict in ("fail", "missing") for f in findings),
        "delays": {name: ms for finding in findings for name, ms in finding.delays.items()},
        "eeg": next((f.details for f in findings if "eeg_delay_ms" in f.delays), None),
        "findings": [to_json(asdict(finding)) for finding in findings],
    }
    write_file(out / "check.json", json.dumps(result, indent=1))
    save_page(findings, result, out / "check.html")
    # An amplifier that was merely switched off must not wipe out the delays of a good check.
    if not any(finding.verdict == "missing" for finding in findings):
        brief = [{"name": f.name, "verdict": f.verdict, "text": f.text} for f in findings]
        save_check(rig, result | {"findings": brief})
    return findings


def _needed_electrodes(what: str | Path | None) -> list[str]:
    settings = Experiment.find(what).settings()[0] if what else None
    return [channel] if (channel := getattr(settings, "channel", None)) else []


def _findings(
    start: Callable[[], Session],
    rig: Rig,
    screen: int,
    unattended: bool,
    needed: list[str],
    phase: bool,
) -> Iterator[Finding]:
    try:
        session = start()
    except DeviceError as error:
        yield from list(_missing(rig)) or [Finding("devices", "missing", str(error))]
        return
    with contextlib.closing(session):
        yield from _attempt("screen", partial(_open_window, session, screen), otherwise="fail")
        yield from _attempt("recorder", partial(signals.recorder, session))
        if not session.began:
            return
        # The EEG's delay comes before the light and the sound, which may be timed through it.
        steps = {
            "DAQ": partial(signals.daq, session),
            "EEG": partial(signals.eeg, session),
            "electrodes": partial(amplifier.eeg_itself, session, needed),
            "triggers": partial(signals.triggers, session, rig),
            **({"phase": partial(sync_line.bench_test, session)} if phase else {}),
            "frames": partial(stimuli.frames, session),
            "photodiode": partial(stimuli.light, session, rig),
            "sound": partial(stimuli.sound, session),
            "buttons": partial(hands.buttons, session, unattended),
            "LED": partial(hands.led, session, unattended),
            "joystick": partial(hands.joystick, session, unattended),
        }
        for name, step in steps.items():
            yield from _attempt(name, step)


def _attempt(
    name: str, step: Callable[[], Iterator[Finding]], otherwise: Verdict = "missing"
) -> Iterator[Finding]:
    try:
        yield from step()
    except PhasekitError as error:
        yield Finding(name, otherwise, str(error))


def _missing(rig: Rig) -> Iterator[Finding]:
    """Try each device alone, to name all that are missing. A session stops at the first."""
    openers: dict[str, Callable[[], Any]] = {}
    if rig.eeg and not rig.virtual:
        brief = rig.eeg.model_copy(update={"timeout_s": min(rig.eeg.timeout_s, 2.0)})
        openers["EEG"] = partial(lsl.find_stream, brief, "eeg")
    for name, port in (("port", rig.port), ("trigger box", rig.trigger_box)):
        if port and port.driver != "virtual":
            openers[name] = partial(SharedPort, port)
    if (box := rig.button_box) and box.driver != "psychopy":
        openers["button box"] = partial(
            SharedPort, Port(driver=box.driver, address=str(box.address))
        )
    if rig.daq and rig.daq.driver != "virtual":
        openers["DAQ"] = partial(DAQProcess, rig.daq)
    for name, opener in openers.items():
        try:
            if close := getattr(opener(), "close", None):
                close()
        except (DeviceError, OSError) as error:
            yield Finding(name, "missing", str(error))


def _open_window(session: Session, screen: int) -> Iterator[Finding]:
    virtual = session.rig.virtual
    if not has_display():
        if not virtual:
            text = "There is no display. Run this from the desktop, or set DISPLAY."
            needed = session.rig.monitor or session.rig.photodiode
            yield Finding("screen", "missing" if needed else "not measured", text)
            return
        start_virtual_display(*virtual.window_px)
        os.environ.setdefault("LP_NUM_THREADS", "0")  # Software drawing must leave a core free.
    from psychopy import logging, visual

    logging.console.setLevel(logging.ERROR)
    shape = {"size": virtual.window_px} if virtual else {"fullscr": True}
    win = visual.Window(screen=screen - 1, checkTiming=False, **shape)
    session.cleanup.callback(win.close)
    session.attach(win)
