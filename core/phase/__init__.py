"""Forecast the phase of a brain rhythm in real time, and decide when to stimulate.

A phase of 0° is the rhythm's positive peak.
"""

import lazy_loader

# Each name is imported on first use, from the module that `__init__.pyi` gives for it.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "Predictor",
    "TriggerRule",
    "calibrate",
    "reference_analytic",
    "refit",
    "screen_alpha",
    "screen_rhythm",
    "summarise",
]
