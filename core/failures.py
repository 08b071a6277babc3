"""What is said when an error ends a command or a script: whose it is, and what to do next."""

import logging
import platform
import sys
import sysconfig
import tempfile
import traceback
from importlib import metadata
from pathlib import Path
from types import TracebackType

from phasekit.core.errors import PhasekitError, missing_extra

logger = logging.getLogger(__name__)

_STUDY_FILES = ("phasekit_protocol_", "phasekit_analysis_", "phasekit_simulation_")


def tell_errors_briefly() -> None:
    """Make an error end this script with a short message, as it ends a phasekit command.

    Call it once, at the start of a script. A `PhasekitError` then gives its message alone, and
    exit status 2. Any other error gives status 1, says whether it arose in your code or is a bug
    in phasekit, and names the file in which its traceback was saved.
    """

    def tell(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if isinstance(error, Exception):
            sys.exit(report_failure(error))
        sys.__excepthook__(kind, error, trace)

    sys.excepthook = tell


def report_failure(error: Exception) -> int:
    """Log an error that ends the program, and return the exit status."""
    logger.debug("The error in full:", exc_info=error)
    if isinstance(known := missing_extra(error) or error, PhasekitError):
        logger.error("%s", known)
        return 2
    summary = traceback.format_exception_only(error)[-1].strip()
    logger.error("%s\n%s\n%s", summary, _whose(error), _save_details(error))
    return 1


def _whose(error: Exception) -> str:
    """Say where the fault lies. It is called a bug only if nobody else's code can be the cause."""
    places, innermost_is_ours = [], False
    frames = traceback.walk_tb(error.__traceback__)
    for (frame, _), place in zip(frames, traceback.extract_tb(error.__traceback__), strict=False):
        if str(frame.f_globals.get("__package__")).partition(".")[0] == "phasekit":
            innermost_is_ours = True
        elif not _is_library(place.filename):
            places.append(place)
            innermost_is_ours = False
    where = ""
    if places:
        where = f"{places[-1].filename}, line {places[-1].lineno}:\n    {places[-1].line}"
        if places[-1].filename.endswith("_lastrun.py"):
            where += "\nBuilder wrote that line from a field or a Code component. Change it there."
        if not innermost_is_ours:
            return f"It arose in {where}"
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Close other programs, or use fewer --jobs."
    if isinstance(error, OSError) and error.errno:
        return "The operating system refused this. Check the file, folder, disk or device."
    if isinstance(error, ImportError) and not (error.name or "").startswith("phasekit"):
        return "A package is missing or damaged. Install phasekit again, as docs/install.md shows."
    advice = [f"Check what was given to it in {where}"] if where else []
    if files := _own_study_files():
        advice.append(f"Check what it got from {', '.join(files)}.")
    if advice:
        otherwise = "If you find nothing wrong there, please report this to phasekit's authors."
        return "\n".join(["It arose inside phasekit, as it ran your code.", *advice, otherwise])
    return "This is a bug in phasekit, and not your mistake. Please report it, with the details."


def _is_library(filename: str) -> bool:
    path = Path(filename)
    return (
        (filename.startswith("<") and filename not in ("<string>", "<stdin>"))
        or path.suffix in (".pyx", ".pxi")
        or bool({"site-packages", "dist-packages"} & set(path.parts))
        or path.is_relative_to(sysconfig.get_path("stdlib"))
    )


def _own_study_files() -> list[str]:
    """Return the Python files that were loaded from studies, except for phasekit's paradigms."""
    shipped = Path(__file__).resolve().parents[1] / "experiments"
    modules = [
        module for name, module in sys.modules.copy().items() if name.startswith(_STUDY_FILES)
    ]
    paths = {Path(str(module.__file__)).resolve() for module in modules}
    return sorted(str(path) for path in paths if not path.is_relative_to(shipped))


def _save_details(error: Exception) -> str:
    """Save the traceback, and return the sentence that says where, or else the traceback."""
    version = sys.modules["phasekit"].__version__
    lines = [f"phasekit {version}, Python {platform.python_version()}, {platform.platform()}"]
    for name in ("psychopy", "numpy", "scipy", "pandas", "mne", "pylsl"):
        lines += [f"{name} {found.version}" for found in metadata.distributions(name=name)]
    lines += [f"Command: {' '.join(sys.argv)}", "", "".join(traceback.format_exception(error))]
    details = "\n".join(lines)
    try:
        with tempfile.NamedTemporaryFile(
            prefix="phasekit-error-", suffix=".log", delete=False
        ) as file:
            file.write(details.encode(errors="replace"))
    except OSError:
        return f"The details could not be saved, so here they are.\n{details}"
    return f"The details are in {file.name}"
