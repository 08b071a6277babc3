"""Contrast steps finer than the display's 8 bits, by noisy-bit dithering."""

from typing import Any

import numpy as np

from phasekit.components.session.session import Session

_LEVELS = 255
_NO_GAMMA = (
    "The rig's [monitor] has no gamma, so contrasts are steps of grey level and not of luminance. "
    "Measure gamma with a photometer and add it to the rig file."
)
_NO_BUFFER = "The window has no frame buffer (useFBO), so contrast is not dithered."


def dither(session: Session, stimulus: Any) -> None:
    """Dither a stimulus each time it is drawn, so that it can show very low contrasts.

    Each pixel is rounded up or down at random, in proportion to where its value lies between two
    grey levels. The mean over neighbouring pixels is then the value that was asked for. The session
    gets a warning if the monitor's gamma is unknown.

    Parameters
    ----------
    session : Session
        The open session.
    stimulus : PsychoPy visual stimulus
        Its size and position must already be set. The background must be level 128 (the colour
        1/255).
    """
    if session.rig.monitor is None or session.rig.monitor.gamma is None:
        session.warnings.append(_NO_GAMMA)
    if not stimulus.win.useFBO:
        if not session.rig.virtual:  # The virtual monitor does without one, for speed.
            session.warnings.append(_NO_BUFFER)
        return
    noise = _noise_over(stimulus, np.random.default_rng(session.launch.seed))
    plain_draw = stimulus.draw

    def draw(*args: Any, **kwargs: Any) -> None:
        plain_draw(*args, **kwargs)
        noise.draw()

    stimulus.draw = draw


def _noise_over(stimulus: Any, rng: np.random.Generator) -> Any:
    """Return an image that, drawn over a stimulus near mid-grey, adds ± half a level of noise.

    Builder's window draws into a floating-point buffer, and rounds to 8 bits only at the flip.
    Even noise from black to white, at an opacity of one level, is then just the dither needed.
    """
    from psychopy import visual

    corners = np.asarray(stimulus.verticesPix)
    centre = corners.mean(axis=0)
    side = 2 * int(np.linalg.norm(corners - centre, axis=1).max()) + 2  # At any orientation.
    return visual.ImageStim(
        stimulus.win,
        rng.uniform(-1, 1, (side, side)),
        units="pix",
        pos=np.round(centre),
        size=side,
        opacity=1 / _LEVELS,
        interpolate=False,
        autoLog=False,
    )
