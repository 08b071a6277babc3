"""Profiles of amplifiers' LSL programs (connectors) and of caps, which add to a stream's header."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from phasekit.core.design.settings import Model, validate
from phasekit.core.errors import InputError, suggest
from phasekit.core.files.text import read_toml
from phasekit.core.signals.channels import microvolts_per
from phasekit.core.signals.header import StreamHeader

Route = Literal["sync line", "trigger channel", "marker stamps", "marker arrivals"]


class Match(Model):
    """How to recognise a connector's stream. All given fields must match, with `*` and `?`."""

    name: str | None = None
    type: str | None = None
    manufacturer: str | None = None
    n_channels: int | None = None

    def fits(self, header: StreamHeader) -> bool:
        texts = self.model_dump(exclude={"n_channels"}, exclude_none=True)
        return (
            bool(texts)
            and all(like(getattr(header, key), pattern) for key, pattern in texts.items())
            and self.n_channels in (None, len(header.channels))
        )


class Connector(Model):
    """The profile of one connector. docs/amplifiers.md explains each setting."""

    name: str | None = None
    match: Match = Match()
    labels: list[str] = Field(default_factory=list)
    spare_pins: list[str] = Field(default_factory=list)
    unit: str | None = None
    reference: str | None = None
    delay_ms: float | None = Field(default=None, ge=-350, le=350)
    delay_chunks: float = Field(default=0.0, ge=-2, le=2)
    chunk_samples: int = Field(default=1, ge=1)
    biased_routes: list[Route] = Field(default_factory=list)
    trigger_advice: str = ""
    clock_advice: str = ""

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str | None) -> str | None:
        if unit is not None and microvolts_per(unit) is None:
            raise ValueError("use V, mV, uV or nV")
        return unit

    def delay_s(self, sfreq: float, chunk_samples: float | None) -> float | None:
        """Return how late the connector's stamps are known to be, or None if that is unknown."""
        if self.delay_ms is None and not self.delay_chunks:
            return None
        chunk_s = (chunk_samples or self.chunk_samples) / sfreq
        return (self.delay_ms or 0.0) / 1000 + self.delay_chunks * chunk_s


def like(text: str, pattern: str) -> bool:
    return fnmatchcase(text.lower(), pattern.lower())


def known_connectors() -> dict[str, Connector]:
    """Return the profiles by name. The lab's own come first, and replace ours of the same name."""
    known: dict[str, Connector] = {}
    own = Path.home() / ".phasekit" / "connectors.toml"
    for path in filter(Path.is_file, (own, Path(__file__).with_name("connectors.toml"))):
        for name, table in read_toml(path).items():
            profile = validate(Connector, table, f"[{name}] in {path}")
            known.setdefault(_key(name), profile.model_copy(update={"name": _key(name)}))
    return known


def find_connector(name: str) -> Connector:
    """Return the profile of this name. `none` is the empty profile."""
    known = known_connectors() | {"none": Connector()}
    if _key(name) not in known:
        raise InputError(f"There is no connector '{name}'. {suggest(name, known)}")
    return known[_key(name)]


def recognise(header: StreamHeader) -> Connector:
    """Return the profile that matches a stream, or else the empty profile."""
    return next((c for c in known_connectors().values() if c.match.fits(header)), Connector())


def find_cap(name: str) -> dict[str, str]:
    """Return the site of each pin of a named cap."""
    caps = read_toml(Path(__file__).with_name("caps.toml"))
    if (key := _key(name).replace("_", "")) not in caps:
        raise InputError(
            f"There is no cap '{name}'. {suggest(name, caps)} "
            'Or give the pins and their sites: { A15 = "O1", A17 = "O2" }.'
        )
    return {
        f"{bank.upper()}{number}": site
        for bank, sites in caps[key].items()
        for number, site in enumerate(sites.split(), start=1)
    }


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_").replace(".", "")
