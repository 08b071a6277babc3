"""The base of every checked set of values: settings, rig files and stream descriptions."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from phasekit.core.errors import InputError, suggest


class Model(BaseModel):
    """The base of a study's `Settings` and an analysis's `Options`.

    It is a pydantic model that cannot be changed once it is made. Unknown names, infinity and NaN
    are errors, so a misspelt setting is caught before the run.

    Examples
    --------
    >>> from pydantic import Field
    >>> from phasekit.core import Model
    >>> class Settings(Model):
    ...     n_trials: int = Field(ge=1)
    ...     target_ms: float = 50.0
    >>> Settings(n_trials=10)
    Settings(n_trials=10, target_ms=50.0)
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], values: Mapping[str, Any], source: str) -> M:
    """Build `model`, or raise an `InputError` that names `source` and each wrong setting."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt name also leaves the right one missing: the misspelling comes first.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        told = " ".join(_describe(model, fault) for fault in faults[:3])
        raise InputError(f"{source}: {told}") from error


def _describe(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    name = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        *tables, last = fault["loc"]
        return f"unknown setting '{name}'. {suggest(last, _model_at(model, tables).model_fields)}"
    if fault["type"] == "missing":
        return f"'{name}' is missing."
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if not name or isinstance(fault["input"], Mapping):
        return f"{reason}."
    return f"{name} = {fault['input']!r}: {reason[:1].lower()}{reason[1:]}."


def _model_at(model: type[BaseModel], tables: list[Any]) -> type[BaseModel]:
    for table in tables:
        if table in model.model_fields:
            annotation = model.model_fields[table].annotation
            for kind in (annotation, *get_args(annotation)):
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    model = kind
    return model
