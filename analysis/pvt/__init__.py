"""The psychomotor vigilance task: behaviour, and EEG phase against reaction time.

The method is that of Mentzelopoulos et al. (2023). See docs/analysis/pvt.md.
"""

from phasekit.analysis.pvt.behaviour import trial_scores
from phasekit.analysis.pvt.options import Options
from phasekit.analysis.pvt.participant import measure
from phasekit.analysis.pvt.sections import primary, write
from phasekit.analysis.readers.headers import RT_HEADERS

TITLE = "Psychomotor vigilance task"
COLUMNS = {"rt": RT_HEADERS}
OPTIONAL_COLUMNS = {"false_starts": ("false_starts",), "time_on_task_s": ("time_on_task_s",)}

__all__ = [
    "COLUMNS",
    "OPTIONAL_COLUMNS",
    "TITLE",
    "Options",
    "measure",
    "primary",
    "trial_scores",
    "write",
]
