"""Parse the XML header of an LSL stream. A live stream and an XDF file carry the same header."""

from dataclasses import dataclass
from typing import Self
from xml.etree import ElementTree


@dataclass(frozen=True)
class StreamHeader:
    """A stream's own description.

    Attributes
    ----------
    channels
        The `label`, `type` and `unit` of each channel, as far as the header gives them.
    reference
        The reference, if the header says that it was subtracted.
    """

    name: str
    type: str
    source_id: str
    sfreq: float
    channels: list[dict[str, str]]
    manufacturer: str = ""
    reference: str = ""

    @classmethod
    def from_xml(cls, info: ElementTree.Element) -> Self:
        """Read the element `info`. Raises `ValueError` for an impossible size or rate."""

        def word(path: str) -> str:
            return (info.findtext(path) or "").strip()

        n_channels = int(word("channel_count"))
        sfreq = float(word("nominal_srate").replace(",", ".") or 0)
        if not (0 < n_channels <= 10**6 and 0 <= sfreq < float("inf")):
            raise ValueError("impossible size or rate")
        # Neuroelectrics leaves out <channels>, and writes <name> where the standard has <label>.
        listed = [
            {item.tag.lower(): (item.text or "").strip() for item in channel}
            for channel in info.findall("desc/channels/*") or info.findall("desc/channel")
        ]
        for channel in listed:
            channel["label"] = channel.get("label") or channel.get("name", "")
        references = [(label.text or "").strip() for label in info.findall("desc/reference/label")]
        return cls(
            word("name"),
            word("type"),
            word("source_id"),
            sfreq,
            (listed + [{}] * n_channels)[:n_channels],
            word("desc/acquisition/manufacturer") or word("desc/manufacturer"),
            ", ".join(references) if word("desc/reference/subtracted").lower() == "yes" else "",
        )
