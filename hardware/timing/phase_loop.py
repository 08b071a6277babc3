"""The closed loop: from each new chunk of EEG to the moment at which to fire."""

import math

from phasekit.core.phase import MAX_LEAD_S, Plan, TriggerRule
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.inlet import Chunk, Inlet

_MARGIN_S = 0.0003
_AHEAD_S = 0.02


class PhaseLoop:
    """Feeds a `TriggerRule` from an inlet, and turns its leads into times on the LSL clock."""

    def __init__(self, rule: TriggerRule, inlet: Inlet, channels: list[int]) -> None:
        self.rule = rule
        self.newest_lsl = 0.0
        self.inlet = inlet
        self.channels = channels
        self._interval_s = 0.0

    @property
    def state(self) -> str:
        """`ok`, or why the trigger will not fire now."""
        age_s = lsl.now() - self.newest_lsl
        if self.inlet.stalled:
            return "no data"
        if age_s < -_AHEAD_S:
            return "stamps in the future"
        return "stale" if age_s > MAX_LEAD_S else self.rule.state

    def push(self, chunk: Chunk) -> None:
        if chunk.after_gap:
            self.rule.reset()
        self.rule.push(chunk.data[self.channels])
        self.newest_lsl = float(chunk.times[-1])
        length_s = min(len(chunk.times) / self.inlet.sfreq, MAX_LEAD_S)
        self._interval_s += 0.1 * (length_s - self._interval_s)

    def plan(self, target_deg: float, timeout_s: float = math.inf) -> Plan | None:
        """Plan only until about the next chunk, whose forecast will be better after that."""
        earliest_s = max(lsl.now() - self.newest_lsl, 0) + _MARGIN_S
        latest_s = min(earliest_s + 1.5 * self._interval_s + 0.001, MAX_LEAD_S)
        if not self._usable or earliest_s >= latest_s:
            return None
        return self.rule.plan(target_deg, earliest_s, latest_s, timeout_s)

    def plan_between(
        self, target_deg: float, start_lsl: float, end_lsl: float, timeout_s: float = math.inf
    ) -> Plan | None:
        """Plan for a stimulus that has to be scheduled ahead, within a span of times."""
        if not self._usable:
            return None
        leads_s = (start_lsl - self.newest_lsl, end_lsl - self.newest_lsl)
        return self.rule.plan(target_deg, *leads_s, timeout_s)

    def plan_at(
        self, target_deg: float, time_lsl: float, tolerance_s: float, timeout_s: float = math.inf
    ) -> Plan | None:
        """Plan for a stimulus that can only come at one given time."""
        lead_s = time_lsl - self.newest_lsl
        if not self._usable or not 0 <= lead_s <= MAX_LEAD_S:
            return None
        return self.rule.plan_at(target_deg, lead_s, tolerance_s, timeout_s)

    @property
    def _usable(self) -> bool:
        return self.state == "ok" and not self.inlet.clock.doubtful
