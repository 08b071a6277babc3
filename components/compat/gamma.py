"""Set the graphics card's gamma table, and check that it was accepted."""

from typing import Any

import numpy as np

from phasekit.core.errors import DeviceError

_TOLERANCE = 0.02  # Tables have 8 bits or more, and some start one step above zero.


def set_gamma(win: Any, gamma: float) -> None:
    """Linearise the window's screen, or raise a `DeviceError`.

    The table is read back, since some drivers, and PsychoPy under some settings, fail in silence.
    """
    try:
        win.gamma = gamma
        table = win.backend.getGammaRamp()
    except (OSError, TypeError, ValueError) as error:
        raise _refusal(win, gamma, "the system refused it") from error
    if table is None:
        raise _refusal(win, gamma, "PsychoPy sets none where it finds a virtual machine")
    levels = np.linspace(0, 1, np.shape(table)[-1])
    lit = levels > 0.1
    if not np.allclose(np.asarray(table)[:, lit], levels[lit] ** (1 / gamma), atol=_TOLERANCE):
        raise _refusal(win, gamma, "the system kept another table")


def _refusal(win: Any, gamma: float, cause: str) -> DeviceError:
    try:
        win.backend.gammaRamp = win.backend._origGammaRamp
    except (AttributeError, OSError, TypeError, ValueError):
        win.backend._origGammaRamp = None  # Otherwise closing the window fails in the same way.
    return DeviceError(
        f"The gamma table for monitor.gamma = {gamma:g} cannot be set: {cause}. Contrasts would be "
        "wrong. Turn off HDR and night light, install the graphics card's own driver, and use "
        "neither a remote desktop nor Wayland. To run uncorrected, take gamma out of [monitor]."
    )
