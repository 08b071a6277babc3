"""Hard nulls: studies in which something is going on, but not what the main test claims.

A simulator lists in `NULLS` the ones that it plants, and asks `run.rival` for their time courses.
Shapes, times and signs are drawn anew for each study, so many studies try many of them. All the
participants of one study share them, which is the hardest case for a group test.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, special

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError, suggest

SHAPES = ("transient", "step", "trend", "plateau")
EXTREME_EFFECT = 3.0
# These are planted by `simulate` itself, so every paradigm has them.
COHORT_NULLS = {
    "unequal": "Participants do from half to one and a half times the usual number of trials.",
    "extreme": f"The first participant alone has effect {EXTREME_EFFECT:g}.",
}
_DRIFT_SPAN_S = 6 * 3600
_DRIFT_STEP_S = 2.0


def check_null(name: str, known: Mapping[str, str], paradigm: str) -> str:
    """Return the null's name as `known` spells it."""
    spelt = name.strip().lower().replace("-", "_")
    if spelt not in known:
        raise InputError(f"{paradigm} has no null '{name}'. {suggest(spelt, list(known))}")
    return spelt


class Rival:
    """The rival effect that a hard null plants in one participant. With no name, there is none.

    Attributes
    ----------
    sign
        1 or −1, the same for the whole study.
    rng
        For what varies between participants and trials. It is apart from the run's own generator.
    """

    def __init__(self, name: str = "", seed: int = 0, participant: int = 1) -> None:
        self.name = name
        self.rng = np.random.default_rng([seed, participant, 1])
        study = np.random.default_rng([seed, 0, 1])
        self.sign = int(study.choice([-1, 1]))
        self._form = int(study.integers(12))
        self._when, self._width = study.random(2)

    def course(self, time_s: ArrayLike, first_s: float, last_s: float) -> Array:
        """Return a null of `SHAPES` at these times, about 1 in size; zero for any other null.

        It is centred somewhere from `first_s` to `last_s`.
        """
        t = np.asarray(time_s, dtype=float) - (first_s + self._when * (last_s - first_s))
        if self.name == "transient":
            x = t / (0.02 + 0.05 * self._width)
            forms = (
                np.exp(-(x**2) / 2),
                np.abs(x) < 1.5,
                (x > 0) * np.exp(-np.abs(x) / 2),  # A sudden change and a slow recovery.
                -x * np.exp(0.5 - x**2 / 2),  # A change and a rebound.
            )
            return self.sign * forms[self._form % 4].astype(float)
        if self.name == "step":
            return self.sign * special.expit(t / (0.001 + 0.03 * self._width**2))
        if self.name == "plateau":
            return self.sign * (np.abs(t) < 0.12 + 0.13 * self._width).astype(float)
        if self.name == "trend":
            x = np.clip(t / (last_s - first_s), -3, 3)
            return self.sign * (x, np.maximum(x, 0), 1 - 2 * np.exp(-(x**2)))[self._form % 3]
        return np.zeros(t.shape)

    def burst(self, time_s: ArrayLike, hz: float, first_s: float, last_s: float) -> Array:
        """Return an evoked wave near `hz` with a peak of 1, centred from `first_s` to `last_s`."""
        t = np.asarray(time_s, dtype=float) - (first_s + self._when * (last_s - first_s))
        wave = np.cos(2 * np.pi * hz * (0.85 + 0.025 * self._form) * t)
        return self.sign * wave * np.exp(-0.5 * (t / (0.05 + 0.07 * self._width)) ** 2)

    def drift(self, time_s: ArrayLike) -> Array:
        """Return a state, such as arousal, with an SD of about 1; zero but for the null `drift`.

        It wanders over minutes, and carries over from one trial to the next.
        """
        if self.name != "drift":
            return np.zeros(np.shape(time_s))
        steps = np.asarray(time_s) % _DRIFT_SPAN_S / _DRIFT_STEP_S
        return np.interp(steps, *self._wandering)

    @cached_property
    def _wandering(self) -> tuple[Array, Array]:
        n = round(_DRIFT_SPAN_S / _DRIFT_STEP_S)
        state = np.zeros(n)
        for memory_s, sd in ((10, 0.5), (120, 0.85)):
            kept = np.exp(-_DRIFT_STEP_S / memory_s)
            state += signal.lfilter(
                [sd * np.sqrt(1 - kept**2)], [1, -kept], self.rng.normal(size=n)
            )
        return np.arange(n, dtype=float), state


def add_at(trace: Array, starts: ArrayLike, wave: Array, sizes: ArrayLike = 1.0) -> None:
    """Add a wave to a trace from each of these samples on, scaled by `sizes`."""
    for start, size in np.broadcast(np.rint(np.asarray(starts)).astype(int), sizes):
        part = trace[start : start + len(wave)]
        part += size * wave[: len(part)]
