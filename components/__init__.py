"""Builder components, and the Coder classes under them. See docs/components.

Names load on first use: Builder imports this package when it starts, and must stay quick.
"""

import pkgutil
from typing import Any

_HOMES = {
    "Session": "session",
    "EEGStream": "eeg_stream.runtime",
    "PhaseTrigger": "phase_trigger.runtime",
    "Marker": "marker.runtime",
    "Button": "button.runtime",
    "NextTrial": "next_trial.runtime",
    "Photodiode": "photodiode.runtime",
    "ForceJoystick": "force_joystick.runtime",
    "AlphaScreening": "alpha_screening",
    "FixationCheck": "fixation",
    "record_gaze": "gaze",
    "open_gaze": "gaze",
    "dither": "dithering",
    "guard_keyboard": "keys",
    "start_script": "script",
    "finish_script": "script",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_HOMES[name]}:{name}")
