from .lab.participant import VirtualParticipant as VirtualParticipant
from .studies.cohort import SimulatedRun as SimulatedRun
from .studies.cohort import simulate as simulate
from .studies.trigger import SimulatedTrigger as SimulatedTrigger
