"""Does the phase of a rhythm modulate how well a grating can be decoded? (van Es et al. 2021)

`measure.py` follows one participant, `test.py` has the main test, and `report.py` writes the
report. The manual's page is docs/analysis/gratings.md.
"""

from phasekit.analysis.paradigms.gratings.measure import measure
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.report import write
from phasekit.analysis.paradigms.gratings.test import primary

__all__ = ["OWN_PARALLELISM", "TITLE", "Options", "measure", "primary", "write"]

TITLE = "Drifting gratings: phase-resolved decoding"
OWN_PARALLELISM = True
