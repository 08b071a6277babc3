"""Find PsychoPy's sound back end, and schedule sounds on the LSL clock."""

import sys
from typing import Any

from phasekit.hardware.streams import lsl

# PsychoPy imports a back end when the first sound is made. The virtual one builds on sounddevice.
_BACKENDS = {
    "phasekit.simulation.lab.sound_card": "virtual",
    "psychopy.sound.backend_sounddevice": "sounddevice",
    "psychopy.sound.backend_ptb": "ptb",
}


def backend_in_use() -> str | None:
    """Return the back end of the sounds made so far; None if there are none."""
    return next((name for module, name in _BACKENDS.items() if module in sys.modules), None)


def warnings() -> list[str]:
    if backend_in_use() != "sounddevice":
        return []
    return [
        "Sound plays through sounddevice, which may be late and jitter against its marker. "
        "Choose the audio library ptb in the experiment's settings."
    ]


def play_at(sound: Any, onset_lsl: float) -> None:
    """Schedule a sound to start at a given time, whichever audio back end is in use.

    Parameters
    ----------
    sound : psychopy.sound.Sound
        The sound to play.
    onset_lsl : float
        When it should start, in seconds on the LSL clock. Choose a time at least 0.1 s ahead, so
        that the sound card can meet it.
    """
    from psychopy import clock

    ahead_s = onset_lsl - lsl.now()
    # ptb takes a time on its clock, and sounddevice a delay.
    sound.play(when=ahead_s + (0 if backend_in_use() == "sounddevice" else clock.getTime()))
