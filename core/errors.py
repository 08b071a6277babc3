"""Errors that a user can mend. The command line prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

_EXTRAS = {
    "analysis": {"joblib", "mne", "mne_bids", "neo", "pybv", "pyriemann", "pyxdf", "sklearn"},
    "cluster": {"dask", "distributed"},
}


class PhasekitError(Exception):
    """The base of the errors that a user can mend.

    The message names the cause and the remedy. The command line shows it with no traceback, and
    exits with status 2.
    """


class InputError(PhasekitError, ValueError):
    """A file, a setting or an argument is wrong.

    It is also a `ValueError`. Raise it in your own protocol or analysis to stop with a short
    message.
    """


class DeviceError(PhasekitError, RuntimeError):
    """A device is missing or does not work.

    It is also a `RuntimeError`. The message says what to check.
    """


class NotEnoughData(PhasekitError, ValueError):
    """A statistic cannot be computed from so little data.

    It is also a `ValueError`. A report says what is lacking, and goes on with its other parts.
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known name, or else lists them all."""
    by_lower = {choice.lower(): choice for choice in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}."


def missing_extra(error: BaseException) -> PhasekitError | None:
    """If `error` is a missing optional package, return an error that says how to install it."""
    if not isinstance(error, ModuleNotFoundError):
        return None
    name = error.name or ""
    for extra, packages in _EXTRAS.items():
        if name.partition(".")[0] in packages:
            return PhasekitError(
                f"This needs the '{extra}' extra ({name} is missing). "
                f'In the phasekit folder, run: pip install ".[{extra}]". With a wheel or a git '
                f"URL, install that again with [{extra}], as docs/install.md shows."
            )
    return None
