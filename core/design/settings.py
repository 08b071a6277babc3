"""Settings: a TOML file, a preset in it and `NAME=VALUE` overrides, checked against a model."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from phasekit.core.errors import InputError
from phasekit.core.model import Model, validate

__all__ = ["Model", "merge", "parse_overrides", "validate"]


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn `["a=1", "b.c=text"]` into `{"a": 1, "b": {"c": "text"}}`.

    A value is read as TOML where it is valid TOML, and as plain text otherwise.
    """
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set needs NAME=VALUE, and got '{assignment}'.")
        value: Any
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        for key in reversed(name.strip().lower().split(".")):
            value = {key: value}
        values = merge(values, value)
    return values


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` updated with `changes`. Nested tables are merged, not replaced."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged
