"""Checks of what the participant sees and hears: frames, light and sound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from phasekit.check.findings import Finding, judge, spread
from phasekit.components.photodiode.runtime import Photodiode
from phasekit.components.session import sound as sounds
from phasekit.components.session.session import Session
from phasekit.core.signals.channels import find_channel
from phasekit.hardware.devices import Stream
from phasekit.hardware.rig import Rig
from phasekit.hardware.streams import lsl
from phasekit.hardware.timing.delay_meter import find_edge

_FRAMES_S = 3.4
_MOST_DROPPED = 0.01
_FLASHES = 20
_TONES = 8
_MOST_JITTER_MS = 2.0
_LATEST_SOUND_MS = 20.0
_AHEAD_S = 0.15


def frames(session: Session) -> Iterator[Finding]:
    if (screen := session.screen) is None:
        return
    screen.begin_trial()
    flips_lsl = []
    for _ in range(screen.frames(1000 * _FRAMES_S)):
        screen.flip()
        flips_lsl.append(screen.flip_lsl)
    intervals_ms = 1000 * np.diff(flips_lsl)
    uneven = np.mean(np.abs(intervals_ms / np.median(intervals_ms) - 1) > 0.2) > 0.1
    text = (
        f"{1000 / np.median(intervals_ms):.2f} Hz; "
        f"{screen.dropped_frames} of {len(flips_lsl)} frames were dropped."
    )
    faults = {
        "The flips are uneven: turn vertical sync on in the graphics driver.": uneven,
        "Close other programs, use mains power, and do not mirror the screen.": (
            screen.dropped_frames > _MOST_DROPPED * len(flips_lsl)
        ),
    }
    yield judge("frames", text, faults, samples_ms=intervals_ms.tolist(), axis="Flip to flip")


def light(session: Session, written: Rig) -> Iterator[Finding]:
    if (screen := session.screen) is None:
        return
    if session.rig.photodiode is None or session.rig.photodiode.source == "recording":
        text = "The rig has no photodiode that can be read, so the lag of the light is unknown."
        yield Finding("photodiode", "not measured", text, "See [photodiode] in docs/hardware.md.")
        return
    photodiode, lags_ms = Photodiode(session), []
    for _ in range(_FLASHES):
        photodiode.start()
        for _ in range(screen.frames(50)):
            screen.flip()
        photodiode.stop()
        for _ in range(screen.frames(130)):
            screen.flip()
        while photodiode.onset_lsl is None:
            screen.flip()
        if photodiode.light_lag_s is not None:
            lags_ms.append(1000 * photodiode.light_lag_s)
    remedy = "Fix the sensor flat on the patch, and shield it from the room's light."
    if len(lags_ms) < _FLASHES:
        yield Finding("photodiode", "fail", f"It saw {len(lags_ms)} of {_FLASHES} flashes.", remedy)
        return
    lag_ms, response = float(np.mean(lags_ms)), photodiode.patch.response
    text = f"The light comes {spread(lags_ms)} after the flip."
    if response and response.flicker_hz:
        text += (
            f" The backlight flickers at about {response.flicker_hz:.0f} Hz, which is bridged. "
            "Full brightness usually stops it."
        )
    written_ms = written.monitor.light_lag_ms if written.monitor else None
    faults = {
        "The lag varies. Turn off the monitor's image processing and variable refresh, use its "
        "native resolution, and analyse from light_lsl.": np.std(lags_ms) > _MOST_JITTER_MS,
        "Light cannot come before its flip: check the delay of the sensor's stream.": lag_ms < 0,
        "monitor.light_lag_ms says otherwise, and runs obey it. Remove it, or correct it.": (
            written_ms is not None and abs(written_ms - lag_ms) > _MOST_JITTER_MS
        ),
    }
    delays = {"light_lag_ms": round(lag_ms, 2)} if lag_ms >= 0 else {}
    yield judge("photodiode", text, faults, samples_ms=lags_ms, axis="Flip to light", delays=delays)


def sound(session: Session) -> Iterator[Finding]:
    loop = session.rig.sound
    if session.screen is None and loop is None:
        return
    stream = None
    if loop:
        stream = (
            session.devices.open_daq() if loop.source == "daq" else session.devices.streams["eeg"]
        )
    try:
        # Low enough for the input to follow.
        tone = _tone(min(stream.inlet.sfreq / 5, 440) if stream else 440)
    except Exception as error:  # Each back end has errors of its own for a missing device.
        text = f"PsychoPy cannot open a speaker ({type(error).__name__}: {error})."
        yield Finding("sound", "missing" if loop else "not measured", text)
        return
    if not (stream and loop):
        _play(session, tone, _AHEAD_S)
        yield _judge_sound(None)
        return
    channel, ahead_ms = (
        find_channel(stream.inlet.labels, loop.channel),
        session.rig.speaker.ahead_ms,
    )
    early_lags_ms = _sound_lags_ms(session, tone, stream, channel, _AHEAD_S)
    # A Phase Trigger gives the card far less notice, so its latency is measured by itself.
    lags_ms = _sound_lags_ms(session, tone, stream, channel, ahead_ms / 1000)
    notice, delays = f"With a Phase Trigger's {ahead_ms:g} ms of notice,", {}
    if len(lags_ms) == _TONES and np.std(lags_ms) <= _MOST_JITTER_MS:
        delays = {"sound_lag_ms": round(float(np.mean(lags_ms)), 2), "sound_ahead_ms": ahead_ms}
        text = f"{notice} tones come {spread(lags_ms)} late."
    else:
        text = f"{notice} tones are too unsteady to lock to a phase: raise speaker.ahead_ms."
    finding = _judge_sound(early_lags_ms)
    yield replace(finding, text=f"{text} {finding.text}", delays=delays)


def _play(session: Session, tone: Any, ahead_s: float) -> float:
    """Play the tone after a silence, and return the time that it was scheduled for."""
    session.wait(_AHEAD_S - ahead_s)
    planned_lsl = lsl.now() + ahead_s
    sounds.play_at(tone, planned_lsl)
    session.wait(ahead_s + 0.3)
    tone.stop()
    return planned_lsl


def _sound_lags_ms(
    session: Session, tone: Any, stream: Stream, channel: int, ahead_s: float
) -> list[float]:
    lags_ms = []
    for _ in range(_TONES):
        planned_lsl = _play(session, tone, ahead_s)
        heard = stream.history.since(planned_lsl - _AHEAD_S / 2)
        trace, n_quiet = heard.data[channel], round(_AHEAD_S / 4 * stream.inlet.sfreq)
        if len(trace) > n_quiet and (edge_lsl := find_edge(trace, heard.times, n_quiet)):
            lags_ms.append(1000 * (edge_lsl - planned_lsl))
    return lags_ms


def _tone(frequency_hz: float) -> Any:
    from psychopy.sound import Sound

    return Sound(frequency_hz, secs=0.05, stereo=True, hamming=False, autoLog=False)


def _judge_sound(lags_ms: list[float] | None) -> Finding:
    backend = f"The back end is {sounds.backend_in_use()}."
    if lags_ms is None:
        remedy = "To time it, wire the output into a spare input and add a [sound] table."
        return Finding("sound", "not measured", f"One tone was played. {backend}", remedy)
    if len(lags_ms) < _TONES:
        text = f"{len(lags_ms)} of {_TONES} tones were heard. {backend}"
        return Finding("sound", "fail", text, "Check the volume, the speaker chosen, and the wire.")
    text = f"With ample notice, tones come {spread(lags_ms)} after their time. {backend}"
    remedy = "Use the ptb back end and a wired speaker, and turn the system's sound effects off."
    late = np.std(lags_ms) > _MOST_JITTER_MS or abs(np.mean(lags_ms)) > _LATEST_SOUND_MS
    return judge("sound", text, {remedy: late}, samples_ms=lags_ms, axis="Scheduled to heard")
