"""The Phase Trigger's dialog in Builder."""

from collections.abc import Iterator
from typing import Any

from phasekit.components.base.builder import PhasekitComponent


class PhaseTriggerComponent(PhasekitComponent):
    tooltip = "Phase Trigger: fire the LED, a pulse, a sound or a screen stimulus at an EEG phase"
    runtime = "PhaseTrigger"

    def __init__(self, exp: Any, parentName: str, name: str = "trigger") -> None:
        super().__init__(exp, parentName, name)
        self.field(
            "target_deg",
            "0",
            "code",
            "Target phase (°)",
            "0 is the positive peak, 90 the falling zero crossing, 180 the trough.",
        )
        self.field(
            "output",
            "screen",
            "str",
            "Output",
            "For screen, give a stimulus below this component the start condition trigger.fired "
            "(with this component's name). stimulator needs [stimulator] in the rig file.",
            used_at="init",
            choices=["screen", "led", "ttl", "sound", "stimulator"],
        )
        self.field(
            "timeout_s",
            "10",
            "code",
            "Time-out (s)",
            "Give up by then. What starts on its firing is skipped.",
        )
        self.field(
            "light_s", "1", "code", "LED on for (s)", "At most this long. 0 makes a no-light trial."
        )
        self.field(
            "off_on_press", True, "bool", "LED off at a press", "A Button turns it off sooner."
        )
        self.field(
            "sound", "1000", "str", "Sound", "A tone's frequency in Hz, or a file.", used_at="init"
        )
        self.field(
            "sham",
            "False",
            "code",
            "Sham",
            "If True, all happens as usual but the LED, sound or stimulator stays off. Such trials "
            "measure the accuracy free of the brain's response.",
        )
        self.end_routine_field(False, "End the routine when it has fired or timed out.")
        self._signal_fields()
        self.field("label", "flash", "str", "Label", "The marker sent on firing.", tab="Data")
        self.field("code", "", "code", "TTL code", "A pulse on firing. Blank: none.", tab="Data")
        self.prefix_field()
        for param, output in (("light_s", "led"), ("off_on_press", "led"), ("sound", "sound")):
            self.depends.append(
                {
                    "dependsOn": "output",
                    "condition": f"=='{output}'",
                    "param": param,
                    "true": "show",
                    "false": "hide",
                }
            )

    def _signal_fields(self) -> None:
        for name, default, kind, label, hint in (
            ("channel", "O1", "str", "Channel", "The channel whose phase is followed."),
            (
                "band",
                "alpha",
                "str",
                "Band",
                "alpha, mu, theta, beta, or two edges in Hz such as 8-12. The participant's own "
                "peak is found in it.",
            ),
            (
                "spatial_filter",
                "none",
                "str",
                "Spatial filter",
                "none, hjorth (the channel minus its neighbours), ssd (learnt from the rest), or "
                "weights such as C3: 1, Cz: -1.",
            ),
            (
                "cluster",
                "P7, P3, Pz, P4, P8, O1, Oz, O2",
                "str",
                "Cluster",
                "Channels that sharpen the forecast. If they lie elsewhere on the head, the "
                "channel's nearest neighbours stand in.",
            ),
            ("method", "wiener", "str", "Method", "wiener (the most accurate), ar, echt or paper."),
            (
                "max_error_deg",
                "18",
                "code",
                "Largest error (°)",
                "Fire when the expected phase error (SD) is at most this, or else on the "
                "participant's best moments. Lower is more accurate and waits longer.",
            ),
            (
                "refit",
                "True",
                "code",
                "Refit",
                "Refit the forecast between trials, on the EEG so far. Not with an amplitude gate.",
            ),
            (
                "gate",
                "",
                "code",
                "Amplitude gate",
                "Usually blank. A quantile such as 0.75 replaces 'Largest error': fire above that "
                "share of the recent amplitudes. 0 fires on every cycle.",
            ),
            (
                "screening",
                "",
                "str",
                "Screening",
                "background (the peak over 1/f) or paper (the cluster's alpha over its mean "
                "power). Blank: paper with an amplitude gate, and else background.",
            ),
            (
                "check",
                "forward",
                "str",
                "Phase check",
                "How the phase that was hit is measured afterwards: forward, zero_phase or off.",
            ),
            (
                "calibration_s",
                "60",
                "code",
                "Calibration (s)",
                "If no EEG Stream has collected a rest, the first trial starts with one this long.",
            ),
            (
                "calibration_text",
                "Calibrating. Rest, and sit still.",
                "str",
                "Calibration text",
                "What the participant reads during that rest.",
            ),
            (
                "active",
                "True",
                "code",
                "Active",
                "If False it needs no EEG and gives up at once. Start the stimulus on "
                "trigger.fired or trigger.gave_up, and a setting can turn phase locking off.",
            ),
        ):
            self.field(name, default, kind, label, hint, used_at="init", tab="Signal")

    def problems(self) -> Iterator[str]:
        from phasekit.components.phase_trigger.runtime import CHECKS
        from phasekit.core.errors import InputError
        from phasekit.core.phase import METHODS
        from phasekit.core.phase.screening import as_band
        from phasekit.core.phase.spatial import as_spatial_filter

        for name, known in (("method", METHODS), ("check", CHECKS)):
            if self.text(name) not in known and not self.text(name).startswith("$"):
                yield f"'{self.params[name].label}' must be one of {', '.join(known)}."
        if not 0 <= (self.number("gate") or 0) < 1:
            yield "the amplitude gate is a quantile, from 0 up to but not including 1."
        if (most_deg := self.number("max_error_deg")) is not None and not 1 <= most_deg <= 180:
            yield "the largest error must be from 1° to 180°."
        for name, read in (("band", as_band), ("spatial_filter", as_spatial_filter)):
            if self.text(name) and not self.text(name).startswith("$"):
                try:
                    read(self.text(name))
                except InputError as error:
                    yield str(error)
        if self.text("output") == "ttl" and not self.text("code"):
            yield "the output ttl needs a TTL code, on the Data tab."
        if self.text("output") == "screen" and not self.params["forceEndRoutine"]:
            yield from self._screen_problems()

    def writeFrameCode(self, buff: Any) -> None:
        super().writeFrameCode(buff)
        if stranded := self._stranded():
            buff.writeIndentedLines(
                f"if {self.name}.gave_up:  # these would wait for it for ever\n"
                f"    {self.name}.call_off({', '.join(stranded)})\n"
            )

    def _stranded(self) -> list[str]:
        """Return the components that start only when this fires, and the Photodiodes on them."""
        routine = [c for c in self.exp.routines[self.parentName] if not c.disabled]

        def having(field: str, values: list[str]) -> list[str]:
            typed = ((c.name, str(c.params[field].val)) for c in routine if field in c.params)
            return [name for name, text in typed if text.strip("$() ") in values]

        waiting = having("startVal", [f"{self.name}.fired", f"{self.name}.fired == True"])
        return list(dict.fromkeys(waiting + having("stimulus", waiting)))

    def _screen_problems(self) -> Iterator[str]:
        routine = list(self.exp.routines[self.parentName])
        waiting = [
            component
            for component in routine
            if "startVal" in component.params
            and f"{self.name}.fired" in str(component.params["startVal"].val)
        ]
        if not waiting:
            yield f"nothing starts on it. Give a stimulus the start condition {self.name}.fired."
        for component in waiting:
            if routine.index(component) < routine.index(self):
                yield f"move it above {component.name}, which would otherwise start a frame late."
        for sensor in (c for c in routine if getattr(c, "runtime", "") == "Photodiode"):
            if waiting and not (sensor.text("stimulus") or sensor.text("stopVal")):
                yield f"{sensor.name} has no stimulus and no stop. Give it {waiting[0].name}."
