"""Check that the rig can give a Phase Trigger's output, before the first trial."""

from pathlib import Path
from typing import Any

from phasekit.components.session.session import Session
from phasekit.core.errors import DeviceError, InputError
from phasekit.core.files.tables import read_table

OUTPUTS = ("led", "ttl", "screen", "sound", "stimulator")
PULSE_EVENT = "stimulator_pulse"
_TONE_S = 0.05


def check_output(session: Session, output: str) -> None:
    """Raise an error if the rig cannot give this output, and add any warnings to the session."""
    rig, screen = session.rig, session.screen
    if output == "led" and not rig.led:
        raise DeviceError("This experiment needs the LED. Add [port] and [led] to the rig file.")
    if output == "ttl" and not rig.code_pins:
        raise DeviceError("This experiment needs TTL. Add [port] or [trigger_box] to the rig.")
    if not screen and (output == "screen" or (output == "sound" and rig.virtual)):
        raise InputError(f"The output '{output}' needs a window: call session.attach(win) first.")
    if output == "screen" and screen and not screen.light_lag_s:
        session.warnings.append(
            "The screen's flip-to-light lag is unknown, and each 10 ms of it is 36° of alpha. "
            "Measure it with `phasekit check`."
        )
    if output == "sound" and sound_lag_s(session) is None:
        raise DeviceError(
            "The sound's latency is unknown, and each 10 ms of it is 36° of alpha. Add a [sound] "
            "table and run `phasekit check`, or give speaker.lag_ms in the rig file."
        )
    if output == "stimulator":
        if (limits := rig.stimulator) is None:
            raise DeviceError(
                "This experiment triggers a stimulator. Add [stimulator] to the rig file, with its "
                "pin and the min_interval_s and max_pulses that your lab has approved."
            )
        session.warnings.append(
            f"This run triggers the STIMULATOR on pin {limits.pin}: up to {limits.max_pulses} "
            f"pulses, at least {limits.min_interval_s:g} s apart."
        )


def sound_lag_s(session: Session) -> float | None:
    """Return how late a scheduled sound comes: by the rig file, or else by `phasekit check`."""
    rig, delays = session.rig, (session.launch.check or {}).get("delays", {})
    lag_ms = rig.speaker.lag_ms
    # The measured lag holds only for the `ahead_ms` that it was measured with.
    if lag_ms is None and delays.get("sound_ahead_ms") == rig.speaker.ahead_ms:
        lag_ms = delays["sound_lag_ms"]
    if lag_ms is None and rig.virtual:
        lag_ms = rig.virtual.sound_lag_ms
    return None if lag_ms is None else lag_ms / 1000


def make_sound(sound: Any) -> Any:
    """Return a PsychoPy sound, from a frequency in Hz, a file, or such a sound."""
    from psychopy.sound import Sound

    if hasattr(sound, "play"):
        return sound
    try:
        frequency_hz = float(sound)
    except (TypeError, ValueError):
        if not Path(str(sound)).is_file():
            raise InputError(f"The sound '{sound}' is neither a frequency nor a file.") from None
        return Sound(str(sound), stereo=True, hamming=False, autoLog=False)
    if not 20 <= frequency_hz <= 20_000:
        raise InputError(f"A tone must be from 20 to 20000 Hz, not {sound}.")
    # A ramp would blur the onset that is being timed.
    return Sound(frequency_hz, secs=_TONE_S, stereo=True, hamming=False, autoLog=False)


def pulses_so_far(session: Session) -> int:
    """Count the run's stimulator pulses, plus one per restart, as a crash can hide one."""
    if (n_restarts := session.folder.part - 1) == 0:
        return 0
    events = read_table(session.folder.path / "events.csv")
    return n_restarts + sum(event["name"] == PULSE_EVENT for event in events)
