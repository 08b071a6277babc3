"""For any task: does EEG phase before an event predict a reaction time, a hit or a choice?

`measure.py` follows one participant, and `test.py` joins them. See docs/analysis/phase.md.
"""

from phasekit.analysis.paradigms.phase.measure import measure
from phasekit.analysis.paradigms.phase.options import Options, implied_options
from phasekit.analysis.paradigms.phase.report import write
from phasekit.analysis.paradigms.phase.test import primary
from phasekit.analysis.readers.tables.headers import CORRECT_HEADERS, RT_HEADERS, Roles

__all__ = ["Options", "implied_options", "measure", "primary", "write"]

TITLE = "Phase before the event, and behaviour"
COLUMNS: Roles = {}
OPTIONAL_COLUMNS: Roles = {
    "rt": RT_HEADERS,
    "hit": ("hit", "seen", "detected", *CORRECT_HEADERS),
    "choice": ("choice",),
}
