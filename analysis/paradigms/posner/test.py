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
        participants = having(measures, "plv", lambda m: "plv" in m.contrasts)
    except NotEnoughData as error:
        return Primary(name, None, None, str(error))
    group = Contrast.of_group([participant.contrasts["plv"] for participant in participants])
    window = group.windows.index(PRIMARY_WINDOW)
    return Primary(name, float(group.difference[window]), weakest_p(rival_tests(measures, job)))


def rival_tests(measures: Sequence[Measures], job: Job[Options]) -> list[Control]:
    participants = [
        participant.contrasts for participant in measures if "plv" in participant.contrasts
    ]
    return controls.controls(participants, required=job.options.controls)


def having(
    measures: Sequence[Measures], part: str, has: Callable[[Measures], bool]
) -> list[Measures]:
    """Return the participants who have a measure, or raise `NotEnoughData` if none has."""
    if participants := [participant for participant in measures if has(participant)]:
        return participants
    reasons = (
        participant.lacking.get(part) or participant.lacking.get("eeg") for participant in measures
    )
    raise NotEnoughData(next(filter(None, reasons)))
