"""The main test: phase locking opposite the attended side against that on it, and its controls."""

from collections.abc import Callable, Sequence

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.paradigms.posner import (
    controls,
)
from phasekit.analysis.paradigms.posner.connectivity import (
    PRIMARY_WINDOW,
    Contrast,
)
from phasekit.analysis.paradigms.posner.measure import Measures
from phasekit.analysis.paradigms.posner.options import Options
from phasekit.analysis.stats.controls import Control, weakest_p
from phasekit.core.errors import NotEnoughData


def primary(measures: Sequence[Measures], job: Job[Options]) -> Primary:
    """Test contralateral against ipsilateral PLV, 200–400 ms after the target, and its controls."""
    name = "Contralateral minus ipsilateral PLV, 200–400 ms after the target"
    try:
        people = having(measures, "plv", lambda m: "plv" in m.contrasts)
    except NotEnoughData as error:
        return Primary(name, None, None, str(error))
    group = Contrast.of_group([person.contrasts["plv"] for person in people])
    window = group.windows.index(PRIMARY_WINDOW)
    return Primary(name, float(group.difference[window]), weakest_p(rival_tests(measures, job)))


def rival_tests(measures: Sequence[Measures], job: Job[Options]) -> list[Control]:
    people = [person.contrasts for person in measures if "plv" in person.contrasts]
    return controls.controls(people, required=job.options.controls)


def having(
    measures: Sequence[Measures], part: str, has: Callable[[Measures], bool]
) -> list[Measures]:
    """Return the people who have a part. If nobody has, raise `NotEnoughData` with a reason."""
    if people := [person for person in measures if has(person)]:
        return people
    reasons = (person.lacking.get(part) or person.lacking.get("eeg") for person in measures)
    raise NotEnoughData(next(filter(None, reasons)))
