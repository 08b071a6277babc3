"""Simulate a study, and write your own `simulation.py`."""

import lazy_loader

# Each name is imported on first use, from the module that `__init__.pyi` gives for it.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "SimulatedRun",
    "SimulatedTrigger",
    "VirtualParticipant",
    "simulate",
]
