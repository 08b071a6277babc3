"""What a study's `protocol.py` is written with, signal helpers, and phasekit's errors.

Nothing here needs PsychoPy or a device.
"""

import lazy_loader

# Each name is imported on first use, from the module that `__init__.pyi` gives for it.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "BASELINE_S",
    "EASY_CORRECT",
    "BaseProtocol",
    "DeviceError",
    "Experiment",
    "InputError",
    "Model",
    "NotEnoughData",
    "OnsetMethod",
    "Performance",
    "PhasekitError",
    "Row",
    "Staircase",
    "TeachingProtocol",
    "TeachingSettings",
    "align",
    "fill",
    "find_flashes",
    "fit_psychometric",
    "gaze_flags",
    "near_limit",
    "phase_bin",
    "tell_errors_briefly",
    "wrap_deg",
]
