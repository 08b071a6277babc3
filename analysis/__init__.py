"""Read a study's data, analyse it, and write your own `analysis.py`.

This needs the extra `analysis`. It needs no display and never imports PsychoPy.
"""

import lazy_loader

# Each name is imported on first use, from the module that `__init__.pyi` gives for it.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "Excluded",
    "Job",
    "Participant",
    "Primary",
    "Recording",
    "Report",
    "analyze",
    "find_participants",
    "format_p",
    "group_mean",
    "hotelling_test",
    "late_onsets",
    "paired_points",
    "permutation_p",
    "phase_opposition_sum",
    "primary",
    "report_summary",
    "show_errors",
    "t_test",
]
