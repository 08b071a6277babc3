"""Collect the presses of the rig's button box for one Button component."""

from typing import TYPE_CHECKING

from phasekit.hardware.sensors.psychopy_devices import Group, Switch

if TYPE_CHECKING:
    from phasekit.hardware.devices import Devices


class BoxButtons:
    """Collects the presses of some named buttons, between `start` and `stop`.

    A BITSI is read by the timing process. PsychoPy's boxes are read here, and bring their times.

    Attributes
    ----------
    others
        The box's other buttons that were pressed since `start`, as the rig file would give them.
    n_mistimed
        How many presses had a stamp that cannot be right, and were timed by their arrival.
    """

    def __init__(self, devices: "Devices", names: list[str]) -> None:
        config = devices.rig.button_box
        assert config is not None
        self.others: list[int | str] = []
        self.n_mistimed = 0
        self._names = {config.buttons[name]: name for name in names}
        self._controller = devices.controller
        self._presses: list[tuple[str, Switch]] = []
        self._listening = False
        self._group: Group | None = None
        if config.driver == "psychopy":
            from psychopy.hardware.button import BaseButtonGroup

            name = str(config.device)
            self._group = devices.psychopy.open(name, BaseButtonGroup, config.options, "button_box")
            self._group.listeners.append(self._hear)
            self._group.expecting.append(lambda: self._listening)
        else:
            self._controller.listen(Switch, self._hear)

    def start(self) -> None:
        self.take()
        self.others, self._listening = [], True
        if self._group is None:
            self._controller.send("watch_box", list(self._names), True)

    def stop(self) -> None:
        self._listening = False
        if self._group is None:
            self._controller.send("watch_box", list(self._names), False)

    def take(self) -> list[tuple[str, Switch]]:
        """Return the new presses, each after its button's name."""
        if self._group:
            self._group.read()
        presses, self._presses = self._presses, []
        return presses

    def _hear(self, switch: Switch) -> None:
        if not (self._listening and switch.on):
            return
        if switch.channel in self._names:
            self._presses.append((self._names[switch.channel], switch))
            self.n_mistimed += switch.mistimed
        else:
            self.others.append(switch.channel)
