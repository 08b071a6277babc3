"""The questions that `phasekit run` asks at the terminal."""

import sys

from phasekit.components.session.launch import Launch


class AtTerminal:
    """The experimenter who typed `phasekit run`."""

    def is_there(self, launch: Launch) -> bool:
        # On Windows the null device passes for a terminal too, so the output must be one as well.
        return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))

    def choose(self, question: str, keys: list[str]) -> str:
        print(question)
        words = {"resume": "g", "go": "g", "repeat": "r", "another": "a"}
        while True:
            typed = self.type_in(f"Type {', '.join(keys).upper()} and Enter: ").strip().lower()
            if (key := words.get(typed, typed)) in keys:
                return key

    def type_in(self, prompt: str) -> str:
        try:
            return input(prompt)
        except EOFError:
            raise SystemExit("No answer was given, so no run was started.") from None
