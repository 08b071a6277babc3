"""One participant's analysis: the paper's exclusion rules, and the measures of each trial."""

from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.paradigms.alpha_rt import eeg
from phasekit.analysis.paradigms.alpha_rt.options import Options
from phasekit.analysis.paradigms.alpha_rt.trials import Measures, tidy_trials
from phasekit.analysis.readers.runs.participant import Participant


def measure(person: Participant, job: Job[Options]) -> Measures:
    """Apply the paper's exclusion rules, and measure each trial."""
    if reason := person.notes.get("stopped"):
        if job.n_participants > 1:
            raise Excluded(f"{reason}.")
        person.warnings.append(f"The run stopped early: {reason}. A group would leave it out.")
    rests, trials = tidy_trials(person.trials)
    if rests["screening_overridden"].any():
        person.warnings.append("The alpha screening failed, and the experimenter overrode it.")
    measures = Measures(person.id, person.settings, rests, trials, person.info.get("started", ""))
    measures.trigger_was_modelled = "trigger_sd_deg" in person.info.get("simulation", {})
    if not job.primary_only:
        eeg.add_eeg(measures, person)
    return measures
