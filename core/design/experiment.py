"""An experiment's folder: its `.psyexp`, `settings.toml` and `protocol.py`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any

from phasekit.core.design.conditions import Conditions, Crossing, find_conditions
from phasekit.core.design.factors import Factors
from phasekit.core.design.fork import Fork
from phasekit.core.design.protocol import BaseProtocol
from phasekit.core.design.psyexp import Design
from phasekit.core.design.science import load_file, load_simulation, own_file
from phasekit.core.design.settings import Model, merge, validate
from phasekit.core.errors import InputError, suggest
from phasekit.core.files.retyped import is_there, keyword
from phasekit.core.files.text import read_toml

PARADIGMS = ("alpha_rt", "pvt", "posner", "dual_task", "gratings")


def check_paradigm(name: str) -> str:
    """Return the paradigm's name as phasekit spells it."""
    spelt = spelt_paradigm(name)
    if spelt not in PARADIGMS:
        raise InputError(f"There is no paradigm '{name}'. {suggest(name, PARADIGMS)}")
    return spelt


def spelt_paradigm(name: str) -> str:
    """Return one of `PARADIGMS` however it was typed, and any other name as it is."""
    spelt = keyword(name).replace("-", "_").replace(" ", "_")
    return spelt if spelt in PARADIGMS else name


def _installed() -> Path:
    return Path(str(files("phasekit.experiments"))).resolve()


@dataclass(frozen=True)
class Experiment:
    """An experiment on disk: its `.psyexp` file, and the settings and protocol beside it.

    Get one with `Experiment.find`. An experiment needs neither `settings.toml` nor `protocol.py`.

    Parameters
    ----------
    psyexp : Path
        The Builder file.
    earlier_psyexp : Path, optional
        A run's own copy of that file. A resumed run uses it if the paradigm has since changed.

    Examples
    --------
    >>> from phasekit.core import Experiment
    >>> pvt = Experiment.find("pvt")
    >>> settings, analysis_options = pvt.settings(overrides={"n_blocks": 2})
    >>> pvt.paradigm, settings.n_blocks
    ('pvt', 2)
    """

    psyexp: Path
    earlier_psyexp: Path | None = None

    @classmethod
    def find(cls, what: str | Path) -> "Experiment":
        """Find an experiment.

        Parameters
        ----------
        what : str or Path
            The name of one of phasekit's paradigms, a study's folder, or a `.psyexp` file.

        Returns
        -------
        Experiment
            The experiment.

        Raises
        ------
        InputError
            If there is no such experiment, or the folder holds several.
        """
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
        """The paradigm that picks the analysis: from `settings.toml`, or the file's name."""
        named = self._table.get("paradigm")
        return self.psyexp.stem if named is None else spelt_paradigm(str(named))

    def settings(
        self, preset: str | None = None, overrides: Mapping[str, Any] | None = None
    ) -> tuple[Model, dict[str, Any]]:
        """Read and check `settings.toml`.

        Parameters
        ----------
        preset : str, optional
            One or more of its `[presets.NAME]` tables, with commas between the names.
        overrides : mapping, optional
            Values that replace those of the file and the presets.

        Returns
        -------
        settings : Model
            An instance of the class `Settings` in `protocol.py`.
        analysis_options : dict
            The `[analysis]` table, which is stored with each run.
        """
        values = dict(self._table)
        values.pop("paradigm", None)
        if self._has_crossing:
            del values["conditions"]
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
        """Make the experiment's protocol, for example to preview its trials.

        Parameters
        ----------
        settings : Model
            The checked settings.
        seed : int
            The seed of the protocol's random choices.
        participant : str
            The participant's ID.
        previous : mapping, optional
            The notes of this participant's earlier runs.

        Returns
        -------
        BaseProtocol or None
            An instance of the class `Protocol` in `protocol.py`. None if there is no such file.
        """
        if self._module is None:
            return None
        protocol = self._module.Protocol(
            settings, seed=seed, participant=participant, folder=self.folder, previous=previous
        )
        protocol.deal_from(Factors(self.folder, seed, self.conditions, self.cross_with))
        return protocol

    def simulation(self) -> ModuleType:
        """Return the simulation module: the paradigm's, overridden by the folder's own."""
        path = own_file(self.folder, "simulation")
        if path is None and self.parent is None:
            raise InputError(
                f"'{self.paradigm}' is not one of phasekit's paradigms, and {self.folder} has no "
                "simulation.py of its own. `phasekit new FOLDER --from blank` makes one to copy."
            )
        base = f"phasekit.simulation.paradigms.{self.parent.paradigm}" if self.parent else None
        return load_simulation(path, base)

    @property
    def parent(self) -> "Experiment | None":
        """The installed paradigm that this is a fork of."""
        name = spelt_paradigm(self.paradigm)
        return Experiment(_installed() / name / f"{name}.psyexp") if name in PARADIGMS else None

    @property
    def own_original(self) -> Path:
        """Where `phasekit new` keeps the `.psyexp` as it was copied."""
        return self.folder / ".phasekit" / "original.xml"

    @cached_property
    def fork(self) -> Fork:
        """This experiment's design, paired with the design that it was copied from."""
        if self.earlier_psyexp:
            return Fork(design := Design.read(self.earlier_psyexp), design)
        parent, kept = self.parent, self.own_original.is_file()
        design, original = Design.read(self.psyexp), Design()
        if design.parts and (kept or parent):
            original = Design.read(parent.psyexp if parent and not kept else self.own_original)
        return Fork(design, original, kept and bool(parent), bool(parent))

    @cached_property
    def conditions(self) -> list[Conditions]:
        """The study's own tables of conditions."""
        return find_conditions(self.folder, self.fork.design)

    @property
    def cross_with(self) -> list[str]:
        """The protocol's columns with which the study's own conditions are crossed."""
        table = self._table["conditions"] if self._has_crossing else {}
        return validate(Crossing, table, "[conditions] of settings.toml").cross_with

    @property
    def _has_crossing(self) -> bool:
        own_settings = getattr(self._module, "Settings", Model).model_fields
        return isinstance(self._table.get("conditions"), dict) and "conditions" not in own_settings

    @cached_property
    def _table(self) -> dict[str, Any]:
        path = self.folder / "settings.toml"
        return read_toml(path) if is_there(path) else {}

    @cached_property
    def _module(self) -> ModuleType | None:
        path = self.folder / "protocol.py"
        return load_file(path) if path.is_file() else None
