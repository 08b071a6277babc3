"""Builder's components as classes for Coder scripts, and the session that they share."""

import lazy_loader

# Each name is imported on first use, from the module that `__init__.pyi` gives for it.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "AlphaScreening",
    "Button",
    "EEGStream",
    "FixationCheck",
    "ForceJoystick",
    "Marker",
    "NextTrial",
    "PhaseTrigger",
    "Photodiode",
    "Quest",
    "Session",
    "dither",
    "finish_script",
    "guard_keyboard",
    "open_gaze",
    "play_at",
    "start_script",
]
