"""Open the amplifier's stream, and check what it declares against what it sends."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError
from phasekit.core.phase import MAX_LEAD_S
from phasekit.core.signals.channels import channel_key, microvolts_per
from phasekit.core.signals.description import EEGDescription
from phasekit.hardware.rig_tables import EEG, StreamChoice
from phasekit.hardware.streams import describe, lsl
from phasekit.hardware.streams.connectors import Connector, find_connector
from phasekit.hardware.streams.inlet import Chunk, History, Inlet
from phasekit.hardware.streams.stream import FIRST_SAMPLE_S, HISTORY_S, Stream, silence

_LISTEN_S = 1.0
# The allowed age of a sample on arrival: to count as on the LSL clock, and for the closed loop.
_SAME_CLOCK_S = (-1.0, 5.0)
_FORECAST_S = (-0.02, MAX_LEAD_S / 2)
_DAY_S = 86_400


class Amplifier(Stream):
    """The EEG stream, with its labels, unit, reference and delay decided.

    Parameters
    ----------
    sensors
        The inputs that the rig uses for something other than EEG.
    check
        The rig's last `phasekit check`, for the delay.
    first
        The EEG that a resumed run began with. A stream that cannot continue it is refused.

    Attributes
    ----------
    unit_fault
        Why the EEG's size fits no unit for certain, or "".
    """

    def __init__(
        self,
        eeg: EEG,
        sensors: Sequence[str] = (),
        check: Mapping[str, Any] | None = None,
        first: EEGDescription | None = None,
    ) -> None:
        self._eeg, self._sensors, self._check, self._first = eeg, sensors, check, first
        super().__init__(eeg, "eeg")
        self.listeners.append(self._keep_reference)

    @property
    def description(self) -> EEGDescription:
        return self.inlet.description

    @property
    def connector(self) -> Connector:
        return find_connector(self.description.connector or "none")

    @property
    def overruled_unit(self) -> str | None:
        """The unit that the stream declares for its EEG, if it truly sends another."""
        for row in self.description.eeg_rows[:1]:
            declared = self.inlet.header.channels[row].get("unit", "")
            if microvolts_per(declared) not in (None, self.description.scales[row]):
                return declared
        return None

    def as_sent(self, seconds: float) -> tuple[Array, list[str]]:
        """Return the newest µV before `eeg.reference` was subtracted, and their labels.

        They are of the EEG channels and of the reference, which may be a mastoid.
        """
        described, labels = self.description, self.inlet.labels
        is_eeg = np.isin(described.rows_of(labels), described.eeg_rows)
        kept = np.flatnonzero(is_eeg | np.isin(labels, described.reference_channels))
        recent = self.history.since(self.history.newest_lsl - seconds)
        reference = self._reference.since(recent.times.min(initial=math.inf))
        data_uv = recent.data[kept]
        data_uv[is_eeg[kept]] += reference.data
        return data_uv, [labels[row] for row in kept]

    def set_delay(self, delay_s: float, route: str | None) -> None:
        """Use a delay that has just been measured."""
        measured = self.description.changed(
            {"delay": "measured"}, delay_s=delay_s, delay_route=route
        )
        self.inlet.obey(measured, self.inlet.labels)

    def clock_fault(self, *, for_closed_loop: bool = False) -> str:
        """Return why the stream's timestamps cannot be used, or "" if they can."""
        age_s = self._least_age_s + self.inlet.delay_s
        low_s, high_s = _FORECAST_S if for_closed_loop else _SAME_CLOCK_S
        if low_s <= age_s <= high_s:
            return ""
        if _SAME_CLOCK_S[0] <= age_s <= _SAME_CLOCK_S[1]:
            return (
                f"By the EEG's clock, its samples are {1000 * age_s:.0f} ms old when they arrive, "
                f"and the closed loop needs 0 to {1000 * high_s:.0f} ms. Measure the delay with "
                "`phasekit check`, or correct eeg.delay_ms."
            )
        is_unix = abs(lsl.now() - age_s - time.time()) < _DAY_S
        clock = "in Unix time" if is_unix else f"{abs(age_s):,.0f} s off"
        remedy = self.connector.clock_advice or (
            "Have the amplifier's program stamp with the LSL clock, or wire the sync line and "
            "name it in eeg.sync_channel."
        )
        return (
            f"The EEG is stamped {clock}, not by the LSL clock, so no event could be placed in "
            f"it and no phase could be hit. {remedy}"
        )

    def prepare_closed_loop(self, channel: str) -> list[str]:
        """Refuse a stream on which no phase can be hit. Returns warnings for the experimenter."""
        described = self.description
        if fault := self.clock_fault(for_closed_loop=True):
            raise DeviceError(fault)
        if list(map(channel_key, described.reference_channels)) == [channel_key(channel)]:
            raise DeviceError(f"{channel} is eeg.reference, so it has no phase. Choose another.")
        if described.delay_route in self.connector.biased_routes:
            return [describe.BIASED.format(described.delay_route)]
        if described.learnt["delay"] not in ("assumed", "profile"):
            return []
        for finding in self._check["findings"] if self._check else ():
            if (finding["name"], finding["verdict"]) == ("EEG delay", "fail"):
                raise DeviceError(
                    "The last `phasekit check` could not tie the EEG's clock to ours, so no phase "
                    "can be hit for certain. Check again with other programs closed, wire the sync "
                    "line, or give eeg.delay_ms if you know it."
                )
        return [
            "The EEG's delay was never measured, so the phase may be far off with nothing to show "
            "it: each 10 ms is 36° of alpha. Measure it with `phasekit check`."
        ]

    def reconnect(self) -> None:
        """Reopen the stream after a restart, if it has not changed."""
        before = self.description
        self._first = self._first or before
        inlet = self._open(self._eeg.model_copy(update={"timeout_s": 1.0}))
        if not self._eeg.sync_channel:
            if change := describe.timing_change(inlet.description, before.model_dump()):
                raise DeviceError(f"Its {change}, which changes its delay. Set that back.")
            if abs(self._least_age_s + before.delay_s) > _SAME_CLOCK_S[1]:
                raise DeviceError("It is now stamped by another clock than LSL's. Set that back.")
        if self.unit_fault:
            raise DeviceError(self.unit_fault)
        delay = {"delay_s": before.delay_s, "delay_route": before.delay_route}
        kept = inlet.description.changed({"delay": before.learnt["delay"]}, **delay)
        inlet.obey(kept, self.inlet.labels)
        self._use(inlet)

    def _use(self, inlet: Inlet) -> None:
        super()._use(inlet)
        self._reference = History(1, inlet.sfreq, HISTORY_S)

    def _keep_reference(self, chunk: Chunk) -> None:
        self._reference.add(Chunk(chunk.reference_uv[None], chunk.times, chunk.after_gap))

    def _open(self, choice: StreamChoice) -> Inlet:
        inlet = Inlet(choice, "eeg")
        described = describe.describe(inlet.header, self._eeg, self._sensors)
        if self._first:
            described = described.continuing(self._first)
        inlet.obey(described.changed(reference_channels=[], delay_s=0.0))
        data_uv, stamps, self._least_age_s = _listen(inlet)
        described, self.unit_fault = describe.with_size(described, data_uv, self._eeg)
        described = described.changed(chunk_samples=describe.chunk_samples(stamps, inlet.sfreq))
        inlet.obey(describe.with_delay(described, self._eeg, self._check))
        return inlet


def _listen(inlet: Inlet) -> tuple[Array, Array, float]:
    """Return a second of samples, their timestamps, and the smallest age on arrival."""
    chunks, age_s, deadline_lsl = [], math.inf, lsl.now() + FIRST_SAMPLE_S
    while lsl.now() < deadline_lsl:
        time.sleep(0.002)
        if new := inlet.pull():
            if math.isinf(age_s):
                deadline_lsl = lsl.now() + _LISTEN_S
            age_s = min(age_s, lsl.now() - float(new[-1].times[-1]))
            chunks += new
    if not chunks:
        raise silence("eeg", inlet)
    return np.hstack([c.data for c in chunks]), np.concatenate([c.stamps for c in chunks]), age_s
