"""Find, record and read an eye tracker's LSL stream."""

from typing import Any

from phasekit.components.session.session import Session
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.signals.gaze import STREAM_TYPES, Display
from phasekit.hardware.rig_tables import Gaze, StreamChoice
from phasekit.hardware.sensors.gaze import GazeInlet
from phasekit.hardware.streams import lsl

_SEARCH_S = 1.0


def record_gaze(session: Session) -> None:
    """Add the rig's eye tracker, or else the network's only one, to the recording.

    Call it before the run begins. A stream that the rig does not name could be another booth's, so
    the experimenter is shown which one it is.
    """
    if session.rig.recorder.enabled:
        _find_and_record(session)


def open_gaze(session: Session) -> GazeInlet | None:
    """Record the eye tracker to the XDF file, and give access to the live gaze.

    Call it after the window is attached and before the run begins.

    Parameters
    ----------
    session : Session
        The open session.

    Returns
    -------
    GazeInlet or None
        Its `since(start_lsl)` returns times of shape (n_times,) and gaze of shape (2, n_times), in
        degrees of visual angle. None if there is no tracker, or, with a warning, if its gaze cannot
        be read.

    Raises
    ------
    DeviceError
        In place of returning None, if the rig file has a `[gaze]` table.
    """
    if (found := _find_and_record(session)) is None:
        return None
    display = _display(session)
    notes = {
        "gaze_stream": {"name": found.name(), "source_id": found.source_id()},
        "screen_px": display and display.size_px,
    }
    session.on_begin.append(lambda: session.folder.note(**notes))
    try:
        gaze = GazeInlet(found, session.rig.gaze or Gaze(), display)
    except (InputError, DeviceError) as error:
        message = str(error)
        if isinstance(error, InputError):
            message = (
                f"The gaze of '{found.name()}' cannot be read: {message.rstrip('.')}. "
                "You can give channels and units_per_deg under [gaze] in the rig file."
            )
        if session.rig.gaze:
            raise DeviceError(message) from error
        session.warnings.append(f"Fixation is not checked. {message}")
        return None
    session.cleanup.callback(gaze.close)
    session.warnings += gaze.format.assumed
    session.on_begin.append(lambda: session.events.log("gaze_clock_offset", gaze.clock_offset_s))
    if offset_s := gaze.clock_offset_s:
        session.warnings.append(
            f"The eye tracker's stamps are {abs(offset_s):.2f} s off the LSL clock. They are "
            "corrected by the samples' arrival, so the tracker's own delay stays in them."
        )
    return gaze


def _find_and_record(session: Session) -> Any:
    """Find the tracker's stream and add it to the recording. Returns None if there is none."""
    rig = session.rig
    if rig.gaze:
        found = [lsl.find_stream(rig.gaze, "gaze")]
    else:
        seen = lsl.library().resolve_streams(_SEARCH_S)
        found = [info for info in seen if info.type().lower() in STREAM_TYPES]
    for info in found:
        if any(lsl.matches(info, named) for named in rig.recorder.streams):
            return info
    remedy = "Name yours under [gaze] in the rig file."
    if len(found) > 1:
        listed = "; ".join(map(lsl.describe, found))
        session.warnings.append(f"No gaze is recorded, since there are several: {listed}. {remedy}")
    if len(found) != 1:
        return None
    info = found[0]
    if not rig.gaze:
        use = "recorded" if rig.recorder.enabled else "read"
        session.warnings.append(f"Gaze is {use} from {lsl.describe(info)}. {remedy}")
    choice = rig.gaze or StreamChoice(type=info.type(), name=info.name(), hostname=info.hostname())
    recorder = rig.recorder.model_copy(update={"streams": [*rig.recorder.streams, choice]})
    session.rig = session.devices.rig = rig.model_copy(update={"recorder": recorder})
    return info


def _display(session: Session) -> Display | None:
    if (monitor := session.rig.monitor) is None:
        return None
    size_px = None
    if session.screen:
        width_px, height_px = session.screen.win.monitor.getSizePix()
        size_px = (int(width_px), int(height_px))
    return Display(monitor.width_cm, monitor.distance_cm, size_px)
