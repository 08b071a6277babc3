"""Watch a run between its trials: raise alerts, pause for them, and update the monitor."""

import contextlib
import logging
import math
from collections import deque
from statistics import median
from typing import TYPE_CHECKING, Any

from phasekit.components.compat import keys
from phasekit.core.design.alerts import EEG_WINDOW_S, PAUSING, Alert, Watch
from phasekit.core.design.teaching import TeachingProtocol
from phasekit.core.errors import NotEnoughData
from phasekit.core.files.tables import Row
from phasekit.core.phase.accuracy import summarise
from phasekit.core.terminal import UNLABELLED
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.status import (
    AlertNote,
    RunStatus,
    StatusOutlet,
    TrialPoint,
    eeg_key,
)

logger = logging.getLogger(__name__)

if TYPE_CHECKING:
    from phasekit.components.session.session import Session

GO_ON_KEY = "c"  # Not the space bar, which may be the participant's button.
_TRIALS_SHOWN, _ALERTS_SHOWN, _TRIALS_FOR_PHASE, _TRIALS_FOR_PACE = 120, 20, 50, 30


class Supervisor:
    """Watches one run. The session makes it when the run begins.

    Attributes
    ----------
    alerts
        The run's alerts so far, as `run.json` has them.
    """

    def __init__(self, session: "Session") -> None:
        self._session = session
        self._watch = Watch(session.protocol)
        self.alerts = list(session.folder.info.get("alerts", []))
        self._points: deque[TrialPoint] = deque(maxlen=_TRIALS_SHOWN)
        self._phases: deque[Row] = deque(maxlen=_TRIALS_FOR_PHASE)
        self._lengths_s: deque[float] = deque(maxlen=_TRIALS_FOR_PACE)
        self._saved_lsl: float | None = None
        self._n_trials = self._n_dropped = 0
        self._stopping: list[Alert] = []
        eeg = session.devices.eeg
        self.outlet = StatusOutlet(eeg_key(eeg.inlet) if eeg else "")
        session.cleanup.callback(self._close)
        for row in session.launch.finished_trials:
            self._watch.add_trial(row)  # It learns their level again. The alerts are on file.
            self._remember(row)
        self.publish()

    def add_trial(self, row: Row) -> None:
        """Judge a trial that has just been saved, and the EEG if that is due."""
        now_lsl = lsl.now()
        if self._saved_lsl is not None:
            self._lengths_s.append(now_lsl - self._saved_lsl)
        self._saved_lsl = now_lsl
        self._remember(row)
        for alert in self._watch.add_trial(row) + self._judge_eeg(row, now_lsl):
            logger.warning("Alert: %s %s", alert.text, alert.remedy, extra=UNLABELLED)
            self._session.events.log("alert", alert.kind)
            self.alerts.append(alert.to_json())
            # In `info` first: if the disk is full, the next update that works will save it.
            self._session.folder.info["alerts"] = self.alerts
            with contextlib.suppress(OSError):
                self._session.folder.update()
            if alert.kind in PAUSING:
                self._stopping.append(alert)
        self.publish()

    def pause_for_alerts(self) -> None:
        """Wait for the experimenter after a grave alert, if the settings ask for that."""
        session, alerts, self._stopping = self._session, self._stopping, []
        wanted = getattr(session.settings, "pause_on_alerts", False)
        if not (alerts and wanted and session.screen and session.trial):
            return
        told = "\n\n".join(f"{alert.text} {alert.remedy}" for alert in alerts)
        how = f"{GO_ON_KEY.upper()} goes on. Escape ends the run."
        text = f"{getattr(session.settings, 'text_pause', '')}\n\n\nExperimenter: {told}\n\n{how}"
        self.publish(f"On the stimulus computer, {how}")
        keys.take_presses([GO_ON_KEY])
        session.events.send("alert_pause")
        while not keys.take_presses([GO_ON_KEY]):
            session.screen.show(text)
        session.events.log("resume")
        self._saved_lsl = None
        self.publish()

    def publish(self, paused: str = "", *, ended: bool = False) -> None:
        """Tell the monitor how the run stands. `paused` says why it waits."""
        session, info = self._session, self._session.folder.info
        marks = [word for word in ("pilot", "simulated") if info.get(word)]
        who = [info["paradigm"], f"participant {info['participant']}", f"session {info['session']}"]
        phase = summarise(self._phases)
        status = RunStatus(
            title=", ".join(who + marks),
            paused=paused,
            ended=ended,
            n_trials=self._n_trials,
            dropped_frames=self._n_dropped,
            phase_accuracy=f"Last {phase.n}: {phase.text}. {phase.caveat}" if phase.n else "",
            trials=list(self._points),
            alerts=[AlertNote(**alert) for alert in self.alerts[-_ALERTS_SHOWN:]],
        )
        if trial := session.trial:
            status.position = f"{trial.stage}, block {trial.block}, trial {trial.trial}"
        if isinstance(protocol := session.protocol, TeachingProtocol):
            status.share_done = protocol.share_done() if trial else 1.0
            if trial and self._lengths_s:
                status.minutes_left = protocol.trials_left() * median(self._lengths_s) / 60
        self.outlet.publish(status)

    def _remember(self, row: Row) -> None:
        seen = self._watch.performance(row)
        error_deg = _number(row.get("phase_error_deg"), 1)
        dropped = int(_number(row.get("dropped_frames"), 0) or 0)
        self._n_trials, self._n_dropped = self._n_trials + 1, self._n_dropped + dropped
        if error_deg is not None and row.get("target_phase_deg") is not None:
            self._phases.append(row)
        point = TrialPoint(
            trial=self._n_trials,
            rt_s=_number(seen.rt_s, 3),
            correct=seen.correct,
            staircase=seen.staircase,
            level=_number(seen.level, 5),
            phase_error_deg=error_deg,
            dropped_frames=dropped,
        )
        self._points.append(point)

    def _judge_eeg(self, row: Row, now_lsl: float) -> list[Alert]:
        eeg = self._session.devices.eeg
        if eeg is None or not self._watch.wants_eeg(now_lsl):
            return []
        data_uv, labels = eeg.as_sent(EEG_WINDOW_S)
        try:
            return self._watch.add_eeg(row, now_lsl, data_uv, eeg.inlet.sfreq, labels)
        except NotEnoughData:  # Just after the start, or after a gap.
            return []

    def _close(self) -> None:
        self.publish(ended=True)
        self.outlet.close()


def _number(value: Any, digits: int) -> float | None:
    """Round a column's value, which in a student's experiment may be anything."""
    is_number = isinstance(value, int | float) and math.isfinite(value)
    return round(float(value), digits) if is_number else None
