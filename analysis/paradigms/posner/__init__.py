"""Does attention change long-range alpha coupling? (Esparza-Iaizzo et al. 2023)

`measure.py` follows one participant, `test.py` has the main test, and `report.py` writes the
report. The manual's page is docs/analysis/posner.md.
"""

from phasekit.analysis.paradigms.posner.measure import effects, measure, trial_scores
from phasekit.analysis.paradigms.posner.options import Options
from phasekit.analysis.paradigms.posner.report import write
from phasekit.analysis.paradigms.posner.test import primary
from phasekit.analysis.readers.tables.headers import CORRECT_HEADERS, RT_HEADERS

__all__ = [
    "COLUMNS",
    "OPTIONAL_COLUMNS",
    "TITLE",
    "Options",
    "effects",
    "measure",
    "primary",
    "trial_scores",
    "write",
]

TITLE = "Posner task: attention and long-range alpha coupling"
COLUMNS = {
    "rt": RT_HEADERS,
    "valid": ("valid", "validity", "cue_valid", "cue_validity", "cued", "congruent"),
}
OPTIONAL_COLUMNS = {
    "correct": CORRECT_HEADERS,
    "side": ("target_side", "side", "target_location", "target_x", "targetx", "probex"),
}
