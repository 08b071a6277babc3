"""A live check that the eyes stay on the cross, in labs that have an eye tracker."""

from phasekit.components.session.session import Session
from phasekit.components.tools.gaze import open_gaze
from phasekit.core.design.fixation import BASELINE_S, judge_fixation


class FixationCheck:
    """Record the eye tracker, and judge whether the eyes stayed on the cross in each trial.

    Make it before the run begins. It saves the columns `fixation_broken` and `gaze_seen`. With no
    tracker, it does nothing.

    Parameters
    ----------
    session : Session
        The open session, with a window attached.
    limit_deg : float
        How far the gaze may stray, in degrees of visual angle. With 0, the tracker is recorded but
        nothing is judged.

    Attributes
    ----------
    broken : bool
        Whether the eyes left the cross in the trial that was judged last.
    """

    def __init__(self, session: Session, limit_deg: float) -> None:
        self._session, self._limit_deg = session, limit_deg
        self._gaze = open_gaze(session)
        self.broken = False

    def judge(self, start_lsl: float, end_lsl: float) -> None:
        """Judge the gaze between two times, and add the verdict to the current trial.

        Parameters
        ----------
        start_lsl, end_lsl : float
            Times within the last 20 s, in seconds on the LSL clock. The eyes should be on the cross
            just before the start.
        """
        if self._gaze is None or not self._limit_deg:
            return
        times_lsl, gaze_deg = self._gaze.since(start_lsl - BASELINE_S)
        columns = judge_fixation(
            times_lsl, gaze_deg, start_lsl, end_lsl, self._limit_deg, self._gaze.centred
        )
        self.broken = bool(columns["fixation_broken"])
        self._session.add(**columns)
