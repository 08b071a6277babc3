"""Track PsychoPy's stock response components (Keyboard, Mouse...) while a script runs."""

import logging
from typing import Any

from phasekit.components.flow.running import RunningScript
from phasekit.components.flow.stand_in import StandIn
from phasekit.components.flow.stock import KINDS, Stock
from phasekit.components.session.session import Session
from phasekit.core.files.tables import Row

logger = logging.getLogger(__name__)

STARTED = 1  # As in psychopy.constants.


class Responses:
    """Times each stock response on the LSL clock, and lets it replace a Button that was removed.

    Attributes
    ----------
    listening
        The stock components that are taking answers, each with the time of its first frame.
    stand_ins
        By stock component, the Button that it is taken for.
    """

    def __init__(self, session: Session, script: RunningScript) -> None:
        assert session.screen is not None
        self._session, self.script, self._screen = session, script, session.screen
        self.listening: dict[Stock, float] = {}
        self.stand_ins: dict[Stock, StandIn] = {}
        self._stocks: dict[str, Stock] = {}
        self._started: dict[Stock, float] = {}
        self._routine: Any = None
        self._told: set[Stock] = set()
        self._screen.before_flip.append(self._each_frame)
        session.cleanup.callback(self._screen.before_flip.remove, self._each_frame)
        session.before_save.append(self._end_routine)
        session.amend.append(self._amend)

    def connect(self) -> None:
        """Start tracking the stock components that the script has made so far."""
        fork = self.script.fork
        replaced = {stock: button for button, stock in fork.stand_ins.items()}
        for part in fork.design.of_kind(*KINDS):
            if part.name in self._stocks or (component := self.script.component(part)) is None:
                continue
            self._stocks[part.name] = stock = KINDS[part.kind](part, component, self.script)
            if part in replaced:
                stand_in = StandIn(self._session, self.script, replaced[part], stock)
                self.stand_ins[stock] = stand_in
                where = f"Routine '{part.routine}', component '{part.name}'"
                self._session.warnings += [self._session.launch.review.add(where, stand_in.note())]

    def _each_frame(self) -> None:
        if (routine := self.script.routine) is not self._routine:
            self._end_routine()
            self._routine = routine
            self.connect()
        for stock in self._stocks.values():
            stand_in = self.stand_ins.get(stock)
            here = routine is not None and stock.part.routine == routine.name
            if here and stock.component.status == STARTED:
                if stock not in self.listening:
                    self._begin(stock)
                elif stand_in:
                    stand_in.each_frame()
            elif stock in self.listening:
                self._end(stock)

    def _begin(self, stock: Stock) -> None:
        stock.begin()
        self.listening[stock] = self._started[stock] = self._screen.next_flip_lsl
        self._screen.win.callOnFlip(lambda: self._started.update({stock: self._screen.flip_lsl}))
        if stand_in := self.stand_ins.get(stock):
            stand_in.begin()

    def _end(self, stock: Stock) -> None:
        del self.listening[stock]
        if stand_in := self.stand_ins.get(stock):
            if stand_in.is_before_onset and stock.part.text("stopVal") and stock not in self._told:
                self._told.add(stock)
                logger.warning(
                    "%s: it stopped before the stimulus came, so that trial has no response. "
                    "Leave the field blank.",
                    stock.part.where("stopVal"),
                )
            stand_in.stop()

    def _end_routine(self) -> None:
        for stock in list(self.listening):
            self._end(stock)

    def _amend(self, outcome: Row) -> None:
        """If the experiment has no Button, save the trial's first stored answer as its response."""
        started, self._started = self._started, {}
        fork = self.script.fork
        has_buttons = fork.design.of_kind("PhasekitButton") or fork.stand_ins or fork.of_paradigm
        answered = [stock for stock in started if stock.stores and stock.passed]
        if answered and not has_buttons and "rt_s" not in outcome:
            answer = answered[0].passed[0]
            onset_lsl = outcome.get("light_lsl") or outcome.get("onset_lsl") or started[answered[0]]
            rt_s = answer.time_lsl - onset_lsl
            columns = {"button": answer.value, "response_lsl": answer.time_lsl}
            outcome |= columns | {"rt_s": rt_s if rt_s >= 0 else None} | outcome
        for stand_in in self.stand_ins.values():
            stand_in.reset()
