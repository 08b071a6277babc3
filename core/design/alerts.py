"""Alerts for the experimenter, raised as the trials come in. Live and simulated runs share them.

Each flag of a trial is watched with Page's cumulative sum (CUSUM). The log likelihood ratio of "in
trouble" against "ordinary" is summed over the trials, never falls below zero, and raises the alert
at a limit. So trouble that starts late is found as quickly as trouble from the first trial.
Guessing and swapped keys are judged against the participant's own level, in `answers.py`.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import inf, log
from typing import Any

from phasekit.core.arrays import Array
from phasekit.core.design.answers import AnswerOdds
from phasekit.core.design.protocol import BaseProtocol
from phasekit.core.design.teaching import Performance, TeachingProtocol
from phasekit.core.files.tables import Row
from phasekit.core.signals.electrodes import electrode_states

REMEDIES = {
    "swapped_keys": "Ask them which key means what, and check the wiring of the buttons.",
    "at_chance": "Ask what they see and which key means what. Check glasses and distance.",
    "staircase_at_limit": (
        "Check that they have understood, and check glasses, distance and the screen. If it stays "
        "there, end the run and change the stimulus."
    ),
    "practice_failed": "Explain the task in your own words. If it is not clear, end the run.",
    "looks_away": "Remind them to look at the cross. If they do, calibrate the tracker again.",
    "anticipates": "Ask them to wait for the stimulus, even if that feels slow.",
    "no_responses": "See whether they are awake, and offer a break. Check the button.",
    "no_gaze": "Check that the tracker runs and sees the eyes. Fixation is not checked meanwhile.",
    "no_trigger": "Check the trigger's electrode, and that they are relaxed and awake.",
    "no_alpha": "Check the electrodes at the back of the head, and that their eyes were closed.",
    "electrode": "Seat it again and add gel, at the next break or now if the analysis needs it.",
}
# After these, going on would only waste the participant's time.
PAUSING = ("swapped_keys", "at_chance", "staircase_at_limit", "practice_failed", "looks_away")

EEG_WINDOW_S = 3.0
_LIMIT = 7.0  # Odds of about 1,100 to 1.
_SURE_SHARE = 0.1  # Of `guessing_odds`, for the test on sure answers alone.
_SHORTEST_SESSION = 200  # Trials.
_ANSWER_WORDS = {"at_chance": "They are at chance", "swapped_keys": "The keys seem swapped"}
_EEG_EVERY_S = 15.0
_EEG_STRIKES = 3
# For each flag of `Performance`: the kind of alert, the flag's highest ordinary rate, its rate in a
# participant who is in trouble, and the message.
_RATES = {
    "early": ("anticipates", 0.05, 0.4, "They responded too early in {} trials."),
    "missed": ("no_responses", 0.08, 0.5, "They responded very late or not at all in {} trials."),
    "looked_away": ("looks_away", 0.15, 0.6, "Their eyes left the cross in {} trials."),
    "no_gaze": ("no_gaze", 0.2, 0.8, "The eye tracker had no gaze in {} trials."),
    "no_trigger": ("no_trigger", 0.3, 0.8, "The phase trigger timed out in {} trials."),
    "at_limit": ("staircase_at_limit", 0.4, 0.8, "The staircase was at its limit in {} trials"),
}


@dataclass(frozen=True)
class Alert:
    """One alert. `kind` is a key of `REMEDIES`, and `trial` is the trial that raised it."""

    kind: str
    text: str
    trial: int
    stage: str
    block: int

    @property
    def remedy(self) -> str:
        return REMEDIES[self.kind]

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"remedy": self.remedy}


class _Sum:
    """A cumulative sum, and the trials that it has run over since it was last zero."""

    def __init__(self) -> None:
        self.total, self.trials = 0.0, list[bool]()

    def add(self, happened: bool, usual: float, troubled: float) -> bool:
        """Take one trial, and return whether the sum is over the limit."""
        self.total += log(troubled / usual if happened else (1 - troubled) / (1 - usual))
        self.trials.append(happened)
        if self.total <= 0:
            self.total, self.trials = 0.0, []
        return self.total > _LIMIT

    def __str__(self) -> str:
        return f"{sum(self.trials)} of the last {len(self.trials)}"


class Watch:
    """Watches the finished trials and the EEG of a run, and returns each new alert.

    Each kind of alert is raised once per block, and `staircase_at_limit` once per stage.
    """

    def __init__(self, protocol: BaseProtocol[Any] | None) -> None:
        self._protocol = protocol if isinstance(protocol, TeachingProtocol) else None
        self._sums: dict[Any, _Sum] = defaultdict(_Sum)
        self._odds: tuple[AnswerOdds, AnswerOdds] | None = None
        self._raised: set[Any] = set()
        self._worked: set[str] = set()
        self._strikes: Counter[str] = Counter()
        self._eeg_due_s = -inf

    def performance(self, row: Row) -> Performance:
        """Return the protocol's view of a trial. With no protocol, use `rt_s` and `correct`."""
        if self._protocol:
            return self._protocol.performance(row)
        rt_s, correct = row.get("rt_s"), row.get("correct")
        return Performance(
            rt_s=rt_s if isinstance(rt_s, float) else None,
            correct=bool(correct) if isinstance(correct, int) else None,
        )

    def add_trial(self, row: Row) -> list[Alert]:
        seen = self.performance(row)
        found = self._check_answer(seen)
        for flag, (kind, usual, troubled, words) in _RATES.items():
            key = (flag, seen.staircase if flag == "at_limit" else None)
            happened = getattr(seen, flag)
            if happened is not None and self._sums[key].add(happened, usual, troubled):
                found[kind] = words.format(self._sums.pop(key))
                if flag == "at_limit":
                    found[kind] += f" ({seen.staircase}: {seen.level:.3g})."
        if seen.no_alpha:
            found["no_alpha"] = "The rest shows no clear alpha rhythm."
        if failed := self._protocol and self._protocol.failed_practices:
            found["practice_failed"] = "No round of the practice met its criterion."
        alerts = []
        for kind, text in found.items():
            scope = {"practice_failed": failed, "staircase_at_limit": row["stage"]}
            once = (kind, scope.get(kind, (row["stage"], row["block"])))
            if once not in self._raised:
                self._raised.add(once)
                alerts.append(_alert(kind, text, row))
        return alerts

    def wants_eeg(self, time_s: float) -> bool:
        """Whether it is time for `add_eeg`."""
        return time_s >= self._eeg_due_s

    def add_eeg(
        self, row: Row, time_s: float, data_uv: Array, sfreq: float, labels: Sequence[str]
    ) -> list[Alert]:
        """Check the last `EEG_WINDOW_S` of EEG, and alert to electrodes that stopped working.

        Give the EEG as the amplifier sent it. A new reference hides a flat electrode, and spreads
        a noisy one over the rest.
        """
        lost = []
        for label, state in electrode_states(data_uv, sfreq, labels).items():
            if state == "ok":
                self._worked.add(label)
                del self._strikes[label]
            elif label in self._worked:
                self._strikes[label] += 1
                if self._strikes[label] == _EEG_STRIKES:
                    lost.append(f"{label} ({state})")
        in_doubt = any(n < _EEG_STRIKES for n in self._strikes.values())
        self._eeg_due_s = time_s + (EEG_WINDOW_S if in_doubt else _EEG_EVERY_S)
        text = f"An electrode has stopped working: {', '.join(lost)}."
        if len(lost) > max(len(labels) / 2, 2):
            text = f"{len(lost)} electrodes have failed at once. Suspect the reference or ground."
        return [_alert("electrode", text, row)] if lost else []

    def _check_answer(self, seen: Performance) -> dict[str, str]:
        if not self._protocol or seen.correct is None or seen.usually_correct is None:
            return {}
        if self._odds is None:
            odds = self._protocol.guessing_odds / max(self._protocol.n_planned, _SHORTEST_SESSION)
            self._odds = AnswerOdds(odds), AnswerOdds(_SURE_SHARE * odds)
        answers, sure = self._odds
        answer = (seen.correct, seen.usually_correct, seen.level, (seen.staircase, seen.condition))
        text = f"{answers} answers were right." if answers.add(*answer) else ""
        if seen.sure and sure.add(*answer):
            text = f"{sure} answers were right when they said that they saw the stimulus."
        # Swapped keys turn "seen" into "not seen", so only all of the answers can tell which it is.
        if not (text and (kind := answers.likelier())):
            return {}
        self._odds = None  # What was learnt of their level includes the bad answers.
        return {kind: f"{_ANSWER_WORDS[kind]}: {text}"}


def _alert(kind: str, text: str, row: Row) -> Alert:
    return Alert(kind, text, row["trial"], row["stage"], row["block"])
