"""Real EEG that stands in for simulated EEG, in the virtual lab or in a simulated study."""

from dataclasses import dataclass

from phasekit.core.arrays import Array


@dataclass
class Replay:
    """A real recording to stream. `data_uv` is channels × samples."""

    name: str
    data_uv: Array
    sfreq: float
    labels: list[str]
    kinds: list[str]
