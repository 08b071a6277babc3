"""Does the phase of alpha at a flash change the reaction to it? (Vigué-Guix et al. 2022)

`measure.py` follows one participant, `test.py` has the main test, and `report.py` writes the
report. The manual's page is docs/analysis/alpha_rt.md.
"""

from phasekit.analysis.paradigms.alpha_rt.measure import measure
from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.report import write
from phasekit.analysis.paradigms.alpha_rt.test import primary

__all__ = ["TITLE", "Options", "measure", "primary", "write"]

TITLE = "Alpha phase and reaction time"
