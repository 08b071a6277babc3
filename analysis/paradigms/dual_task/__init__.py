"""Does seeing follow a rhythm that is locked to a coming movement? (Tomassini et al. 2017)

`measure.py` follows one participant, `test.py` has the main test, and `report.py` writes the
report. The manual's page is docs/analysis/dual_task.md.
"""

from phasekit.analysis.paradigms.dual_task.measure import measure
from phasekit.analysis.paradigms.dual_task.options import Options
from phasekit.analysis.paradigms.dual_task.report import write
from phasekit.analysis.paradigms.dual_task.test import primary

__all__ = ["TITLE", "Options", "measure", "primary", "write"]

TITLE = "Movement-locked rhythms in seeing"
