"""PsychoPy experiments and analyses on how the phase of brain rhythms shapes perception."""

import sys

from phasekit import old_names
from phasekit.core import terminal

__version__ = "0.1.0"

sys.meta_path.insert(0, old_names.Finder)
terminal.show_messages()
