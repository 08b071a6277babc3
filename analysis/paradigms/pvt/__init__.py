"""Does EEG phase predict reaction time in the vigilance task? (Mentzelopoulos et al. 2023)

`measure.py` follows one participant, `test.py` has the main test, and `report.py` writes the
report. The manual's page is docs/analysis/pvt.md.
"""

from phasekit.analysis.paradigms.pvt.behaviour import trial_scores
from phasekit.analysis.paradigms.pvt.measure import measure
from phasekit.analysis.paradigms.pvt.options import Options
from phasekit.analysis.paradigms.pvt.report import write
from phasekit.analysis.paradigms.pvt.test import primary
from phasekit.analysis.readers.tables.headers import RT_HEADERS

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

TITLE = "Psychomotor vigilance task"
COLUMNS = {"rt": RT_HEADERS}
OPTIONAL_COLUMNS = {"false_starts": ("false_starts",), "time_on_task_s": ("time_on_task_s",)}
