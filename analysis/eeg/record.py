"""A record of what was done to one participant's EEG, for the Methods and the cleaning figure."""

from dataclasses import dataclass, field

from phasekit.core.arrays import Array

CLEAN = "clean"


@dataclass(frozen=True)
class Step:
    """A step that ran. `text` is its sentence for the Methods, without the full stop.

    `n` is how many `things`, such as trials, it removed or mended.
    """

    session: str
    text: str
    n: int = 0
    things: str = ""


@dataclass(frozen=True)
class Example:
    """One channel around a trial that was rejected."""

    label: str
    lags_s: Array
    trace: Array


@dataclass
class Record:
    """The cleaning steps that ran for one participant. A step that was skipped is not listed.

    Attributes
    ----------
    bad_channels
        For each session, the fault of each bad channel.
    verdicts
        For each session and each of its trials in order, `CLEAN` or why it was rejected.
    examples
        The first trial that was rejected for each reason.
    """

    steps: list[Step] = field(default_factory=list)
    bad_channels: dict[str, dict[str, str]] = field(default_factory=dict)
    verdicts: dict[str, Array] = field(default_factory=dict)
    examples: dict[str, Example] = field(default_factory=dict)

    def did(self, text: str, n: int = 0, things: str = "", *, session: str = "") -> None:
        """Note a step of one session, or by default of all."""
        self.steps.append(Step(session, text, int(n), things))
