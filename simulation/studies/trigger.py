"""A Phase Trigger and a Photodiode for a simulated study that has no EEG."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from phasekit.core.files.tables import Row
from phasekit.core.signals.circular import wrap_deg

if TYPE_CHECKING:
    from phasekit.simulation.studies.cohort import SimulatedRun

_MEAN_WAIT_S = 0.5
_LIGHT_LAG_S = 0.015


@dataclass(frozen=True)
class Shown:
    """One stimulus: the true phase at its light, and the columns that a live run would save."""

    phase_deg: float
    light_lsl: float
    columns: Row


class SimulatedTrigger:
    """Stand in for a Phase Trigger in a simulated run. It also keeps the run's time.

    Parameters
    ----------
    run : SimulatedRun
        The run that is being played.
    error_deg : float
        The SD of the normal error by which it misses each target phase, in degrees. docs/phase.md
        gives the errors that were measured on real EEG.
    """

    def __init__(self, run: "SimulatedRun", *, error_deg: float = 30.0) -> None:
        self._run, self._error_deg = run, error_deg
        self._now_lsl = run.START_S

    def fire(self, target_deg: float, *, after_s: float, label: str = "target") -> Shown:
        """Show a stimulus, after a random wait for a good moment.

        Parameters
        ----------
        target_deg : float
            The target phase, in degrees.
        after_s : float
            The time from the previous stimulus until the trigger is armed, in seconds.
        label : str
            The name of the event that is logged.

        Returns
        -------
        Shown
            `phase_deg` is the true phase that the stimulus met, and `light_lsl` is its time. Pass
            its `columns` to `SimulatedRun.record`.
        """
        rng = self._run.rng
        wait_s = float(rng.exponential(_MEAN_WAIT_S))
        self._now_lsl = onset_lsl = self._now_lsl + after_s + wait_s
        phase_deg = float(wrap_deg(target_deg + rng.normal(0, self._error_deg)))
        self._run.mark(onset_lsl, label)
        columns = {
            "target_phase_deg": target_deg,
            "fired": True,
            "wait_s": wait_s,
            "onset_lsl": onset_lsl,
            "measured_phase_deg": phase_deg,
            "light_lsl": onset_lsl + _LIGHT_LAG_S,
        }
        return Shown(phase_deg, onset_lsl + _LIGHT_LAG_S, columns)
