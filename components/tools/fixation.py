"""A live check that the eyes stay on the cross, in labs that have an eye tracker."""

from phasekit.components.session.session import Session
from phasekit.components.tools.gaze import open_gaze
from phasekit.core.design.fixation import BASELINE_S, judge_fixation


class FixationCheck:
    """Records the eye tracker, and judges each trial. With no tracker it does nothing.

    Make it before the run begins. It saves `fixation_broken` and `gaze_seen`.

    Parameters
    ----------
    limit_deg
        How far the gaze may stray. 0 records the tracker and judges nothing.

    Attributes
    ----------
    broken
        The eyes left the cross in the trial that was judged last.
    """

    def __init__(self, session: Session, limit_deg: float) -> None:
        self._session, self._limit_deg = session, limit_deg
        self._gaze = open_gaze(session)
        self.broken = False

    def judge(self, start_lsl: float, end_lsl: float) -> None:
        """Judge the gaze between two times in the last 20 s. Fixation is assumed before them."""
        if self._gaze is None or not self._limit_deg:
            return
        times_lsl, gaze_deg = self._gaze.since(start_lsl - BASELINE_S)
        columns = judge_fixation(
            times_lsl, gaze_deg, start_lsl, end_lsl, self._limit_deg, self._gaze.centred
        )
        self.broken = bool(columns["fixation_broken"])
        self._session.add(**columns)
