"""Describe how the LSL programs of amplifiers differ, for the virtual lab to imitate."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from phasekit.core.signals.channels import channel_key, is_electrode

_ROWS = {"fp": 4, "af": 3, "f": 2, "fc": 1, "ft": 1, "cp": -1, "tp": -1, "p": -2, "po": -3, "o": -4}


@dataclass(frozen=True)
class MarkerStream:
    """A second stream that gives the trigger port's changes.

    Attributes
    ----------
    stamps
        A marker has its sample's stamp, or that of its chunk's last sample; or by an `overflow`
        it lies far in the future, unless it is on that last sample.
    releases, repeats
        Whether the end of a pulse gives a 0, and whether a held code comes again with each chunk.
    """

    name: str
    form: Literal["string", "int32"] = "string"
    stamps: Literal["sample", "chunk end", "overflow"] = "sample"
    releases: bool = True
    repeats: bool = False


@dataclass(frozen=True)
class Behaviour:
    """What one amplifier's LSL program sends, and when.

    Attributes
    ----------
    cap, others
        Where the electrodes truly are, with spaces between them; and the channels after them.
    pins, first_pin
        What the program calls the electrodes, such as `Ch{}`, if not by their sites.
    needs_cap
        False if the electrodes are fixed, so that a lab would not think of naming them.
    sync_input
        The channel that the sync line is wired into; by default the first electrode's.
    gain, offset_uv, band_hz
        What a microvolt is sent as, the largest electrode offset, and a band-pass with a notch.
    chunk_samples, transport_ms, jitter_ms
        The least and most samples in a chunk, and how long after its last one it leaves.
    stamps
        A chunk's last sample gets the clock on `arrival`, or as read after the `previous push`, or
        its true time by the `device`, or `unix` time; or `each sample` is stamped as it is pushed.
    trigger
        The label and form of a trigger channel.
    """

    name: str
    cap: str
    type: str = "EEG"
    manufacturer: str = ""
    header: Literal["standard", "biosemi", "nic", "empty"] = "standard"
    pins: str | None = None
    first_pin: int = 1
    others: tuple[str, ...] = ()
    needs_cap: bool = True
    sync_input: str | None = None
    gain: float = 1.0
    offset_uv: float = 0.0
    band_hz: tuple[float, float] | None = None
    sfreq: float = 500.0
    chunk_samples: tuple[int, int] = (10, 10)
    transport_ms: float = 2.0
    jitter_ms: float = 1.0
    stamps: Literal["arrival", "previous push", "device", "unix", "each sample"] = "arrival"
    stamp_shift_ms: float = 0.0
    trigger: tuple[str, Literal["edges", "few edges", "status word"]] | None = None
    markers: MarkerStream | None = None

    @property
    def sites(self) -> list[str]:
        return self.cap.split()

    @property
    def labels(self) -> list[str]:
        """The electrodes as the program labels them."""
        if self.pins is None:
            return self.sites
        return [self.pins.format(self.first_pin + row) for row in range(len(self.sites))]

    @property
    def wiring(self) -> dict[str, str] | None:
        """What the lab that plugged the cap in would write as `eeg.cap`."""
        if self.header == "empty" and self.needs_cap:
            return {f"Ch{n}": x for n, x in enumerate([*self.sites, *self.others], start=1)}
        return dict(zip(self.labels, self.sites, strict=True)) if self.pins else None


def nearest_channel(site: str, labels: list[str]) -> int:
    """Return the channel of a recording that stands in for a site: itself, or a neighbour."""
    distances = [
        np.hypot(*np.subtract(grid_place(site), grid_place(label)))
        if is_electrode(label)
        else np.inf
        for label in labels
    ]
    return int(np.argmin(distances))


def grid_place(label: str) -> tuple[float, float]:
    """Return an electrode's rough place on a flat head, in 10–10 steps right and forward of Cz."""
    found = re.fullmatch(r"([a-z]+?)(z|\d+)h?", channel_key(label))
    assert found is not None
    number = 0 if found[2] == "z" else int(found[2])
    return (number + 1) // 2 * (-1 if number % 2 else 1), _ROWS.get(found[1], 0)
