"""One participant's analysis: behaviour first, and then the EEG if there is any."""

from dataclasses import dataclass

from phasekit.analysis.eeg.light import with_recorded_light
from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.paradigms.dual_task.behaviour import Behaviour, measure_behaviour
from phasekit.analysis.paradigms.dual_task.eeg import Eeg, measure_eeg
from phasekit.analysis.paradigms.dual_task.options import Options
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.core.errors import NotEnoughData


@dataclass(frozen=True)
class Measures:
    """The measures of one participant. If `eeg` is None, `no_eeg` says why."""

    id: str
    settings: dict[str, object]
    behaviour: Behaviour
    eeg: Eeg | None = None
    no_eeg: str = ""


def measure(person: Participant, job: Job[Options]) -> Measures:
    if job.options.eeg:
        person = with_recorded_light(person)
    behaviour = measure_behaviour(person, job.options, scan=not job.primary_only)
    if behaviour.main.empty and job.n_participants > 1:
        raise Excluded("there are no main trials.")
    if job.primary_only or not job.options.eeg:
        return Measures(person.id, person.settings, behaviour)
    try:
        eeg = measure_eeg(person, behaviour.used, job)
    except NotEnoughData as reason:
        return Measures(person.id, person.settings, behaviour, no_eeg=str(reason))
    return Measures(person.id, person.settings, behaviour, eeg)
