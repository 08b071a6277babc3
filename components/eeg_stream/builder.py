"""The EEG Stream's dialog in Builder."""

from typing import Any

from phasekit.components.base.builder import PhasekitComponent


class EEGStreamComponent(PhasekitComponent):
    tooltip = "EEG Stream: connect to the rig's EEG and record it; optionally collect a rest"
    runtime = "EEGStream"

    def __init__(self, exp: Any, parentName: str, name: str = "eeg") -> None:
        super().__init__(exp, parentName, name)
        self.field(
            "required",
            True,
            "bool",
            "Needs EEG",
            "Stop if the rig file has no [eeg]. Untick it to run without EEG on such a rig.",
            used_at="init",
        )
        self.field(
            "rest_s",
            "",
            "code",
            "Rest (s)",
            "Collect this much resting EEG here, to calibrate a Phase Trigger. Blank: none. "
            "Either way, the whole run is recorded.",
        )
        self.field(
            "channels",
            "",
            "str",
            "Rest channels",
            "Channels to keep from the rest, such as O1, O2, Pz. Blank: all.",
            used_at="init",
        )
        self.end_routine_field(False, "End the routine when the rest is complete.")
