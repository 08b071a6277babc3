"""Collect button and key presses, with times that do not depend on the screen's frames."""

from collections.abc import Sequence

from phasekit.components.base.runtime import Runtime, as_names
from phasekit.components.compat.keys import take_presses
from phasekit.components.session.session import Session
from phasekit.core.errors import InputError
from phasekit.hardware.ports.pins import Edge
from phasekit.hardware.sensors.buttons import BoxButtons
from phasekit.hardware.streams import lsl

# A press just before the time-out may still be on its way from the device.
_IN_TRANSIT_S = 0.01
_FROM_BOX_S = 0.03  # A USB serial adapter may hold it back for 16 ms.


class Button(Runtime):
    """Wait for the first press after a stimulus, and count earlier presses as false starts.

    The rig file says whether each button is a pin of a port, part of a button box, or a key. The
    component saves the columns `button`, `rt_s`, `response_lsl` and `false_starts`.
    `examples/button.py` is a complete script.

    Parameters
    ----------
    session : Session
        The open session.
    buttons : str or sequence of str
        The names of the rig's buttons, or of keys. One string may list several, with commas.
    prefix : str
        Put before the names of the saved columns, if a trial has two Buttons.

    Attributes
    ----------
    button : str or None
        The button that was pressed. None until there is a response.
    rt_s : float or None
        The reaction time, in seconds.
    response_lsl : float or None
        The time of the press, in seconds on the LSL clock.
    false_starts_lsl : list of float
        The times of the presses that came before the stimulus.
    """

    def __init__(
        self, session: Session, *, buttons: str | Sequence[str] = "response", prefix: str = ""
    ) -> None:
        super().__init__(session, prefix=prefix)
        self.names = names = [name.lower() for name in as_names(buttons)]
        if not names:
            raise InputError("A Button needs the name of at least one button or key.")
        self._pins: dict[int, str] = {}
        self._keys: dict[str, str] = {}
        self.box: BoxButtons | None = None
        self._connect(names)
        self._presses: list[tuple[float, str]] = []
        self._listening = False
        session.devices.controller.listen(Edge, self._edge)
        self.reset()

    @property
    def is_before_onset(self) -> bool:
        """Whether it is listening, and a press now would be a false start."""
        return self._listening and self._reference.onset_lsl is None

    @property
    def is_after_onset(self) -> bool:
        """Whether it is listening, and a press now would be the response."""
        return self._listening and not self.is_before_onset

    @property
    def waits_for_ever(self) -> bool:
        """Whether only a press will end it now."""
        return self.is_after_onset and self._timeout_s == float("inf")

    def reset(self) -> None:
        super().reset()
        self.button: str | None = None
        self.rt_s: float | None = None
        self.response_lsl: float | None = None
        self.false_starts_lsl: list[float] = []

    def start(
        self,
        *,
        time_from: Runtime | None = None,
        timeout_s: float | None = None,
        label: str = "response",
        code: int | None = None,
        duration_ms: float | None = None,
    ) -> None:
        """Start listening for a press.

        Parameters
        ----------
        time_from : Marker, PhaseTrigger or Photodiode, optional
            The component whose onset starts the reaction time and the time-out. By default they
            start at the next flip, or at once if there is no window.
        timeout_s : float, optional
            How long to wait after that onset, in seconds. By default there is no limit.
        label : str
            The marker that a response sends. It is stamped with the time of the press.
        code : int, optional
            A TTL code to send with the marker.
        duration_ms : float, optional
            The length of the TTL pulse, in milliseconds. The default is the rig's.
        """
        self.reset()
        self._reference = time_from or self
        self._timeout_s = float("inf") if timeout_s is None else timeout_s
        self._marker = (label, code, duration_ms)
        self.session.poll()
        self._take_keys()
        self._presses, self._listening = [], True
        if self.box:
            self.box.start()
        for pin in self._pins:
            debounce_s = self.session.rig.buttons.debounce_ms / 1000
            self.session.devices.controller.send("watch", pin, debounce_s)
        if screen := self.session.screen:
            screen.win.callOnFlip(lambda: setattr(self, "onset_lsl", screen.flip_lsl))
        else:
            self.onset_lsl = lsl.now()

    def poll(self) -> bool:
        """Check for a press. Call this on each frame.

        Returns
        -------
        bool
            True once there is a response, the time is up, or the stimulus was called off.
        """
        if self._listening:
            heard_until_lsl = lsl.now() - (_FROM_BOX_S if self.box else _IN_TRANSIT_S)
            self._sort_presses()
            onset_lsl = self._reference.onset_lsl
            late = onset_lsl is not None and heard_until_lsl > onset_lsl + self._timeout_s
            if self.button or late or self._reference.gave_up:
                self.stop()
        return not self._listening

    def stop(self) -> None:
        """Stop listening, and add the response's columns to the trial."""
        if not self._listening:
            return
        self._sort_presses()
        self._listening = False
        if self._reference.onset_lsl is None:
            for time_lsl, _ in self._presses:
                self._false_start(time_lsl)
        for pin in self._pins:
            self.session.devices.controller.send("unwatch", pin)
        if self.box:
            self.box.stop()
        self.save(
            button=self.button,
            rt_s=self.rt_s,
            response_lsl=self.response_lsl,
            false_starts=len(self.false_starts_lsl),
        )

    def _connect(self, names: list[str]) -> None:
        session, wiring = self.session, self.session.rig.buttons
        self._pins = {wiring.pins[name]: name for name in names if name in wiring.pins}
        wired = session.rig.wired_buttons
        self._keys = {wiring.key(name): name for name in names if name not in wired}
        boxed = [name for name in names if name in wired and name not in wiring.pins]
        self.box = BoxButtons(session.devices, boxed) if boxed else None
        _check_keys(self._keys, has_window=session.screen is not None)

    def _sort_presses(self) -> None:
        """Sort presses into false starts and the response, once the onset's time is known."""
        self.session.devices.controller.poll()
        self._take_keys()
        self._take_box()
        if (onset_lsl := self._reference.onset_lsl) is None:
            return
        presses, self._presses = sorted(self._presses), []
        for time_lsl, name in presses:
            if time_lsl < onset_lsl:
                self._false_start(time_lsl)
            elif self.button is None and time_lsl <= onset_lsl + self._timeout_s:
                self.button, self.response_lsl, self.rt_s = name, time_lsl, time_lsl - onset_lsl
                self.session.devices.controller.send("pressed")
                label, code, duration_ms = self._marker
                self.session.events.send(label, time_lsl, code=code, duration_ms=duration_ms)

    def _false_start(self, time_lsl: float) -> None:
        self.false_starts_lsl.append(time_lsl)
        self.session.events.send("false_start", time_lsl)

    def _take_keys(self) -> None:
        if self._keys:
            self._presses += [(t, self._keys[key]) for key, t in take_presses(list(self._keys))]

    def _take_box(self) -> None:
        for name, press in self.box.take() if self.box else ():
            self._presses.append((press.time_lsl, name))
            if press.mistimed:
                self.session.events.log("timed_by_arrival", name)

    def _edge(self, edge: Edge) -> None:
        down = edge.high == (self.session.rig.buttons.pressed == "high")
        if self._listening and down and edge.pin in self._pins:
            self._presses.append((edge.time_lsl, self._pins[edge.pin]))


def _check_keys(keys: dict[str, str], *, has_window: bool) -> None:
    if keys and not has_window:
        raise InputError("Keys need a window: call session.attach(win) before making a Button.")
    for key, name in keys.items():
        from psychopy.hardware.keyboard import keyNames

        if key not in keyNames.values() and not (len(key) == 1 and key.isalnum()):
            raise InputError(
                f"The button '{name}' has no pin in the rig's [buttons] and is not in its "
                f"[button_box], and '{key}' is not a key."
            )
