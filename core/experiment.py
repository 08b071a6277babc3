"""An experiment's folder: its `.psyexp`, `settings.toml` and `protocol.py`."""

import importlib.util
import sys
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any

from phasekit.core.errors import InputError, suggest
from phasekit.core.protocol import BaseProtocol
from phasekit.core.settings import Model, merge, validate
from phasekit.core.text import read_toml

PARADIGMS = ("alpha_rt", "pvt", "posner", "dual_task", "gratings")


def check_paradigm(name: str) -> str:
    """Return the paradigm's name as phasekit spells it."""
    spelt = name.strip().lower().replace("-", "_")
    if spelt not in PARADIGMS:
        raise InputError(f"There is no paradigm '{name}'. {suggest(name, PARADIGMS)}")
    return spelt


def _installed() -> Path:
    return Path(str(files("phasekit.experiments"))).resolve()


@dataclass(frozen=True)
class Experiment:
    """An experiment on disk. One made from scratch needs no settings and no protocol."""

    psyexp: Path

    @classmethod
    def find(cls, what: str | Path) -> "Experiment":
        """Find an experiment from a paradigm's name, a folder or a `.psyexp` file."""
        path = Path(what)
        if path.suffix.lower() == ".psyexp":
            if not path.is_file():
                raise InputError(f"There is no file {path}.")
            return cls(path.resolve())
        found = sorted(path.glob("*.psyexp"))
        if len(found) > 1:
            names = ", ".join(file.name for file in found)
            raise InputError(f"{path} holds several experiments ({names}). Name the one to use.")
        if found:
            return cls(found[0].resolve())
        if path.is_dir() and str(what) not in PARADIGMS:
            raise InputError(f"The folder {path} holds no .psyexp file.")
        name = check_paradigm(str(what))
        return cls(_installed() / name / f"{name}.psyexp")

    @property
    def folder(self) -> Path:
        return self.psyexp.parent

    @property
    def is_installed(self) -> bool:
        """Whether this is one of phasekit's own paradigms, and not a copy."""
        return self.folder.parent == _installed()

    @property
    def paradigm(self) -> str:
        """The `paradigm` of `settings.toml`, which picks the analysis; else the file's name."""
        return str(self._table.get("paradigm", self.psyexp.stem))

    def settings(
        self, preset: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> tuple[Model, dict[str, Any]]:
        """Return the checked settings, and the `[analysis]` table that travels with the run.

        `preset` names one or more `[presets.NAME]` tables, with commas between them.
        """
        values = dict(self._table)
        values.pop("paradigm", None)
        presets = values.pop("presets", {})
        for name in filter(None, (word.strip().lower() for word in (preset or "").split(","))):
            if name not in presets:
                hint = suggest(name, presets) if presets else "It has none."
                raise InputError(f"{self.psyexp.name} has no preset '{name}'. {hint}")
            values = merge(values, presets[name])
        values = merge(values, overrides or {})
        analysis = values.pop("analysis", {})
        return self.check_settings(values), analysis

    def check_settings(self, values: Mapping[str, Any]) -> Model:
        """Check values against the `Settings` class of `protocol.py`."""
        model = getattr(self._module, "Settings", Model)
        try:
            return validate(model, values, f"Settings of {self.psyexp.stem}")
        except InputError as error:
            own = (set(values) & set(self._table)) - set(model.model_fields)
            if not own:
                raise
            raise InputError(
                f"{error} If '{min(own)}' is a new setting, give its type in the class Settings "
                f"of {self.folder / 'protocol.py'}."
            ) from error

    def protocol(
        self,
        settings: Model,
        *,
        seed: int,
        participant: str,
        previous: Mapping[str, Any] | None = None,
    ) -> BaseProtocol[Any] | None:
        """Make the `Protocol` of `protocol.py`; None if there is no such file."""
        if self._module is None:
            return None
        return self._module.Protocol(
            settings, seed=seed, participant=participant, folder=self.folder, previous=previous
        )

    @cached_property
    def _table(self) -> dict[str, Any]:
        path = self.folder / "settings.toml"
        return read_toml(path) if path.is_file() else {}

    @cached_property
    def _module(self) -> ModuleType | None:
        # Loaded by path, so that a fork's own copy runs and not the installed one.
        path = self.folder / "protocol.py"
        if not path.is_file():
            return None
        name = f"phasekit_protocol_{zlib.crc32(bytes(path)):x}"
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
