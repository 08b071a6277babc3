"""The Next Trial's dialog in Builder, and the code that it writes around the trial loop."""

from collections.abc import Iterator
from typing import Any

from phasekit.components.base.builder import PhasekitComponent
from phasekit.components.compat.loops import write_around_passes
from phasekit.core.design.psyexp import Field, Part, choose_trial_loop, is_dealt


class NextTrialComponent(PhasekitComponent):
    tooltip = (
        "Next Trial: at the end of each pass of the loop, save the trial and get the next from "
        "protocol.py as `trial`. Put it anywhere in the loop."
    )
    runtime = "NextTrial"

    def __init__(self, exp: Any, parentName: str, name: str = "next_trial") -> None:
        super().__init__(exp, parentName, name)
        for timing in ("start", "stop"):
            del self.params[f"{timing}Type"], self.params[f"{timing}Val"]
        for unused in ("startEstim", "durationEstim", "saveStartStop", "syncScreenRefresh"):
            del self.params[unused]

    def problems(self) -> Iterator[str]:
        if self._loop() is None:
            yield f"put its routine inside a loop, and give the loop {self.name}.repeats."
        if "trial" in self.exp.routines:
            yield "rename the routine 'trial': that name holds the protocol's current trial."

    def writeStartCode(self, buff: Any) -> None:
        super().writeStartCode(buff)
        buff.writeOnceIndentedLines("trial = session.trial\n")
        # With several Next Trials in one loop, a pass is still one trial.
        if (loop := self._loop()) is None or "writeLoopEndCode" in vars(loop):
            return
        last = (
            "# the pass is over: put this trial on disk, and get the next\n"
            "trial = session.save_trial()\n"
            f"if trial is None:\n    {loop.params['name'].val}.finished = True\n"
        )
        write_around_passes(loop, self._take_over_conditions(loop), last)

    def writeRoutineStartCode(self, buff: Any) -> None:
        pass

    def writeFrameCode(self, buff: Any) -> None:
        pass

    def writeRoutineEndCode(self, buff: Any) -> None:
        pass

    def _take_over_conditions(self, loop: Any) -> str:
        """Let the protocol assign the loop's conditions, so that they can be crossed and
        resumed.
        """
        fields = {name: Field(name, str(param.val)) for name, param in loop.params.items()}
        name, repeats = fields["name"].text, fields["nReps"].text.lstrip("$")
        if not is_dealt(Part(name, loop.type, None, fields)):
            return ""
        loop.params["conditionsFile"].val = ""
        if ".repeats" not in repeats:
            loop.params["nReps"].val = f"({repeats}) * {self.name}.n_conditions"
        return (
            "# this trial's row of the loop's conditions file\n"
            f"{name}.thisTrial.update({self.name}.conditions)\n"
            f"globals().update({self.name}.variables)\n"
        )

    def _loop(self) -> Any:
        """Return the loop whose passes are the trials; None if the routine is in no loop."""
        loops = []
        for entry in self.exp.flow:
            if entry.getType() == "LoopInitiator":
                loops.append(entry.loop)
            elif entry.getType() == "LoopTerminator":
                loops.pop()
            elif entry.name == self.parentName:
                break
        facts = [
            (str(getattr(loop.params.get("nReps"), "val", "")), bool(loop.params["isTrials"]))
            for loop in loops
        ]
        index = choose_trial_loop(facts)
        return None if index is None else loops[index]
