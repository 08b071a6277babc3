"""Ask the experimenter what to do when the participant and session IDs are already used."""

from dataclasses import replace
from typing import Any, Protocol

from phasekit.components.session.launch import Launch
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import check_id


class Experimenter(Protocol):
    """A way to put a question to the experimenter."""

    def is_there(self, launch: Launch) -> bool: ...

    def choose(self, question: str, keys: list[str]) -> str: ...

    def type_in(self, prompt: str) -> str: ...


def settle_ids(launch: Launch, experimenter: Experimenter) -> Launch:
    """Ask until the IDs are free, or the run is resumed or knowingly repeated."""
    problem = ""
    while launch.same_ids and experimenter.is_there(launch):
        choices = {
            "g": "G: go on with that run, from its next trial.",
            "r": "R: repeat the session with the same participant. The analysis joins both runs.",
            "a": "A: give another participant or session ID.",
        }
        if launch.same_ids["finished"]:
            del choices["g"]
        question = "\n".join([problem, launch.describe_same_ids(), "", *choices.values()]).strip()
        try:
            launch, problem = _answered(launch, experimenter, question, list(choices)), ""
        except InputError as error:
            problem = f"{error}\n"
    return launch


def _answered(launch: Launch, experimenter: Experimenter, question: str, keys: list[str]) -> Launch:
    key = experimenter.choose(question, keys)
    if key != "a":
        return replace(launch, resume=key == "g", repeat=key == "r")
    ids = {}
    for role in ("participant", "session"):
        old = getattr(launch, role)
        typed = experimenter.type_in(f"{role.capitalize()} ID (Enter keeps {old}): ")
        ids[role] = check_id(typed.strip() or old, role)
    return replace(launch, participant=ids["participant"], session=ids["session"])


class AtWindow:
    """Asks in the PsychoPy window, for a run from Builder. Escape ends the script."""

    def __init__(self, win: Any) -> None:
        self._win = win

    def is_there(self, launch: Launch) -> bool:
        return not (launch.rig.virtual and launch.rig.virtual.participant)

    def choose(self, question: str, keys: list[str]) -> str:
        text = self._text(f"{question}\nEscape: start nothing.")
        while not (pressed := self._frame(text, keys)):
            pass
        return pressed[0]

    def type_in(self, prompt: str) -> str:
        text, typed = self._text(prompt), list[str]()
        # The window's text events, unlike key names, follow the keyboard's layout and Shift.
        self._win.winHandle.push_handlers(on_text=typed.append)
        try:
            while True:
                pressed = self._frame(text, ["return", "num_enter", "backspace"])
                if "return" in pressed or "num_enter" in pressed:
                    break
                del typed[max(len(typed) - len(pressed), 0) :]
                if text.text != (shown := prompt + "".join(typed)):
                    text.text = shown
        finally:
            self._win.winHandle.pop_handlers()
        return "".join(typed)

    def _text(self, words: str) -> Any:
        from psychopy import event, visual

        self._win.depthTest = False
        event.clearEvents()
        color = "black" if self._win._color.rgb.mean() > 0.3 else "white"
        layout = {"units": "height", "height": 0.035, "wrapWidth": 1.2, "alignText": "left"}
        return visual.TextStim(self._win, words, color=color, autoLog=False, **layout)

    def _frame(self, text: Any, keys: list[str]) -> list[str]:
        from psychopy import event

        text.draw()
        self._win.flip()
        if "escape" in (pressed := event.getKeys([*keys, "escape"])):
            raise SystemExit(0)
        return pressed
