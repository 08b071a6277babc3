"""The description of a run's EEG stream, which the live run, the readers and BIDS all use."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np

from phasekit.core.arrays import Array
from phasekit.core.errors import DeviceError
from phasekit.core.model import Model, validate
from phasekit.core.signals.channels import channel_key

Fact = Literal["labels", "kinds", "unit", "rate", "reference", "delay"]
Learnt = Literal["measured", "declared", "profile", "assumed"]


class EEGDescription(Model):
    """One EEG stream, with its channels in the order in which it sends them.

    Attributes
    ----------
    connector
        The name of the connector profile that was used, if any.
    chunk_samples
        How many samples the connector stamps at a time; None if its stamps do not show that.
    pins, labels, kinds
        What the stream calls each channel, what phasekit calls it, and its type as MNE names it.
    unit, scales
        The unit in which the EEG is sent, and what turns each channel into microvolts.
    reference, reference_channels
        The reference in words, and the channels whose mean phasekit takes off the EEG. With no
        such channels, the EEG stays as the amplifier sent it.
    delay_s, delay_route
        How late the stream's stamps are, and by which route that was measured.
    learnt
        For each fact, whether it was measured, declared by the stream or the rig file, taken from
        the connector's profile, or assumed.
    remarks
        What was corrected or is in doubt, as sentences for the experimenter and the report.
    """

    stream: str
    source_id: str = ""
    connector: str | None = None
    sfreq: float
    chunk_samples: float | None = None
    pins: list[str]
    labels: list[str]
    kinds: list[str]
    unit: str = "µV"
    scales: list[float]
    reference: str | None = None
    reference_channels: list[str] = []  # noqa: RUF012 (pydantic copies it)
    delay_s: float = 0.0
    delay_route: str | None = None
    learnt: dict[Fact, Learnt]
    remarks: list[str] = []  # noqa: RUF012

    @property
    def eeg_rows(self) -> list[int]:
        return [row for row, kind in enumerate(self.kinds) if kind == "eeg"]

    @property
    def caveats(self) -> list[str]:
        """The remarks, and one sentence that names all that is only assumed."""
        assumptions: dict[Fact, str] = {
            "labels": "its channels have no names, and are only numbered",
            "unit": f"its unit is taken as {self.unit}",
            "reference": "its reference is unknown (see eeg.reference)",
            "delay": "its delay was never measured, and is taken as 0 ms (see `phasekit check`)",
        }
        assumed = [text for fact, text in assumptions.items() if self.learnt.get(fact) == "assumed"]
        return [*self.remarks, *([f"Assumed of the EEG: {'; '.join(assumed)}."] if assumed else [])]

    def changed(self, learnt: dict[Fact, Learnt] | None = None, **values: object) -> Self:
        """Return a copy with new values, and with how they were learnt."""
        return self.model_copy(update=values | {"learnt": self.learnt | (learnt or {})})

    def reference_uv(self, data_uv: Array) -> Array:
        """Return what `rereference` would subtract from each sample."""
        rows = [self.labels.index(label) for label in self.reference_channels]
        return data_uv[rows].mean(axis=0) if rows else np.zeros(data_uv.shape[1])

    def rereference(self, data_uv: Array) -> None:
        """Subtract the reference from channels × samples in the stream's order, in place."""
        if self.reference_channels:
            rows = [self.labels.index(label) for label in self.reference_channels]
            subtract_mean(data_uv, rows, self.eeg_rows)

    def continuing(self, first: "EEGDescription") -> Self:
        """Return this stream as the continuation of `first`, or refuse it with the remedy.

        Channels may come in another order. Names that the rig file gave by position then follow
        their pins.
        """
        new = self
        same_pins = sorted(self.pins) == sorted(first.pins) == sorted(set(first.pins))
        if same_pins and self.pins != first.pins and self.labels == first.labels:
            rows = [first.pins.index(pin) for pin in self.pins]
            new = self.changed(
                labels=[first.labels[row] for row in rows], kinds=[first.kinds[row] for row in rows]
            )
        if difference := new._difference(first):
            raise DeviceError(
                f"The EEG is not what this run began with: {difference}. Set it back in the "
                "amplifier's program or the rig file, or start a new run."
            )
        return new

    def rows_of(self, labels: Sequence[str]) -> list[int]:
        """Return the row in this stream of each channel of the stream that it continues."""
        keys = [channel_key(label) for label in self.labels]
        if list(labels) == self.labels:
            return list(range(len(keys)))
        return [keys.index(channel_key(label)) for label in labels]

    def _difference(self, first: "EEGDescription") -> str | None:
        now, then = ([channel_key(label) for label in each.labels] for each in (self, first))
        if abs(self.sfreq / first.sfreq - 1) > 1e-4:
            return f"its rate is {self.sfreq:g} Hz, and was {first.sfreq:g} Hz"
        if lost := [label for label in first.labels if channel_key(label) not in now]:
            return f"it lacks the channels {', '.join(lost)}"
        if now != then and len(set(now)) < len(now):
            return "its channels have changed, and some share a name"
        references = [sorted(map(channel_key, each.reference_channels)) for each in (self, first)]
        if references[0] != references[1]:
            named = [", ".join(e.reference_channels) or "the amplifier's" for e in (self, first)]
            return f"its reference is {named[0]}, and was {named[1]}"
        if None not in (self.connector, first.connector) and self.connector != first.connector:
            return f"its connector is {self.connector}, and was {first.connector}"
        return None


def stored_description(info: Mapping[str, Any], part: int) -> EEGDescription | None:
    """Return the EEG of one part of a run, from its `run.json`. Format 1 has none."""
    table = (info.get("eeg") or {}).get(str(part))
    return validate(EEGDescription, table, "The 'eeg' of run.json") if table else None


def subtract_mean(data: Array, of_rows: Sequence[int], from_rows: Sequence[int]) -> None:
    """Subtract the mean of some rows from other rows, in place and without a large copy."""
    step = 1 << 14
    for start in range(0, data.shape[1], step):
        block = data[:, start : start + step]
        block[from_rows] -= block[of_rows].mean(axis=0, dtype=np.float64)
