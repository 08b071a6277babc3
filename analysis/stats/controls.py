"""Controls: a result counts only if it holds against each rival explanation in turn.

The largest of several p-values is itself a valid p for the claim that all of them hold (an
intersection–union test), so controls need no correction for their number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
FEWEST_FOR_A_GROUP = 3


@dataclass(frozen=True)
class Control:
    """One test of the claim, built so that one rival explanation cannot pass it.

    `p` is None where the data do not allow the test. One that is not `required` is only reported.
    """

    name: str
    rival: str
    test: str
    p: float | None
    required: bool = True


def weakest_p(controls: Sequence[Control]) -> float:
    """Return the largest p of the required controls that could be run."""
    return max(c.p for c in controls if c.required and c.p is not None)


def without_each(people: Sequence[T], test: Callable[[list[T]], float]) -> float | None:
    """Return the largest p that a test gives with one participant left out; None with under 3."""
    if len(people) < FEWEST_FOR_A_GROUP:
        return None
    return max(test([*people[:i], *people[i + 1 :]]) for i in range(len(people)))


def one_participant(p: float | None, *, required: bool) -> Control:
    """Return the `Control` for the p that `without_each` gave."""
    test = "The same test with each participant left out in turn"
    return Control("without_each", "a single participant", test, p, required)
