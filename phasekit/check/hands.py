"""Checks that need someone at the rig: the buttons, the goggles and the joystick."""

import logging
from collections.abc import Callable, Iterator

from phasekit.check.findings import Finding, judge
from phasekit.components.button.runtime import Button
from phasekit.components.force_joystick.runtime import ForceJoystick
from phasekit.components.session.session import Session
from phasekit.core.terminal import UNLABELLED
from phasekit.hardware.streams import lsl

logger = logging.getLogger(__name__)

_PATIENCE_S = 15.0
_VIRTUAL_HAND_S = 0.3
_REST_S = 0.8
_BLINK_S = 0.3
_NOBODY = "It needs a person."
_PIN_REMEDY = "Check the pin, its ground and its pull-up resistor against [buttons]."
_BOX_REMEDY = "Check the box's cable, and its buttons in [button_box]."
_TIMER_REMEDY = "The box's times do not fit their arrival. Update its firmware and its plugin."


def buttons(session: Session, unattended: bool) -> Iterator[Finding]:
    keys = session.rig.buttons.keys if session.screen else ()
    # Making the Buttons opens any PsychoPy box, so a missing one is found even when unattended.
    named = {name: Button(session, buttons=[name]) for name in [*session.rig.wired_buttons, *keys]}
    if not named:
        return
    if unattended:
        yield Finding("buttons", "not measured", _NOBODY)
        return
    dead = {name: button for name, button in named.items() if not _pressed(session, name, button)}
    text = f"No press came from: {', '.join(dead)}." if dead else f"Pressed: {', '.join(named)}."
    for name, button in dead.items():
        if button.box and button.box.others:
            text += f" For '{name}', the box sent {button.box.others[0]}."
    faults = {
        _PIN_REMEDY: any(not button.box for button in dead.values()),
        _BOX_REMEDY: any(button.box for button in dead.values()),
        _TIMER_REMEDY: any(button.box and button.box.n_mistimed for button in named.values()),
    }
    yield judge("buttons", text, faults)


def led(session: Session, unattended: bool) -> Iterator[Finding]:
    if session.rig.led is None:
        return
    if unattended or not (session.screen or "response" in session.rig.wired_buttons):
        yield Finding("LED", "not measured", _NOBODY)
        return
    button, controller, next_lsl = Button(session), session.devices.controller, 0.0

    def blink() -> bool:
        nonlocal next_lsl
        if lsl.now() > next_lsl:
            next_lsl = controller.call("light_on", _BLINK_S) + 1.0
        return button.poll()

    button.start(timeout_s=_PATIENCE_S)
    answer = (
        "the response button" if "response" in session.rig.wired_buttons else "the response key"
    )
    _ask(session, f"If the goggles blink, press {answer}. Otherwise wait.", blink)
    controller.call("light_off")
    text = "The goggles were seen to blink." if button.button else "Nobody saw the goggles blink."
    yield judge("LED", text, {"Check led.pin, the driver and its power.": not button.button})


def joystick(session: Session, unattended: bool) -> Iterator[Finding]:
    if session.rig.joystick is None:
        return
    stick, peaks = ForceJoystick(session), {}
    if unattended:
        yield Finding("joystick", "not measured", f"It sends samples. {_NOBODY}")
        return
    for direction in ("forward", "right"):
        _rest(session)
        stick.start(direction, timeout_s=_PATIENCE_S)
        session.events.send(f"push_{direction}")
        _ask(session, f"Push the joystick {direction}.", stick.poll)
        peaks[direction] = stick.peak_force
    text = "; ".join(
        f"{way}: {f'peak {peak:.2g}' if peak else 'no push was felt'}"
        for way, peak in peaks.items()
    )
    remedy = "Check the cable, and x, y, invert_x, invert_y and min_push in [joystick]."
    yield judge("joystick", f"{text.capitalize()}.", {remedy: not all(peaks.values())})


def _pressed(session: Session, name: str, button: Button) -> bool:
    button.start(timeout_s=_PATIENCE_S)
    if session.lab:
        session.lab.press(name, lsl.now() + _VIRTUAL_HAND_S)
    _ask(session, f"Press the button '{name}'.", button.poll)
    return button.button is not None


def _rest(session: Session) -> None:
    rested_lsl = lsl.now() + _REST_S
    _ask(session, "Rest your hand on the joystick.", lambda: lsl.now() > rested_lsl)


def _ask(session: Session, text: str, done: Callable[[], bool]) -> None:
    if session.screen is None:
        logger.warning(text, extra=UNLABELLED)
        session.wait(until=done)
        return
    while not done():
        session.screen.show(text)
