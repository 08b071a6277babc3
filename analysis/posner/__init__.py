"""The analysis of the auditory-cued Posner task (Esparza-Iaizzo et al. 2023).

`measures.py` follows one participant through the paper's Methods, and `sections.py` writes the
report. docs/analysis/posner.md is the manual.
"""

from collections.abc import Sequence

import pandas as pd

from phasekit.analysis.job import Job, Primary
from phasekit.analysis.posner import behaviour, controls, sections, timed_targets
from phasekit.analysis.posner.connectivity import PRIMARY_WINDOW, Contrast
from phasekit.analysis.posner.measures import Measures, measure
from phasekit.analysis.posner.options import Options
from phasekit.analysis.readers.headers import RT_HEADERS
from phasekit.analysis.readers.runs import Person
from phasekit.analysis.report import Report, format_p
from phasekit.analysis.reporting.rivals import write_rivals
from phasekit.analysis.stats.controls import Control, weakest_p
from phasekit.core.errors import NotEnoughData

__all__ = [
    "COLUMNS",
    "OPTIONAL_COLUMNS",
    "TITLE",
    "Options",
    "effects",
    "measure",
    "primary",
    "trial_scores",
    "write",
]

TITLE = "Posner task: attention and long-range alpha coupling"
COLUMNS = {
    "rt": RT_HEADERS,
    "valid": ("valid", "validity", "cue_valid", "cue_validity", "cued", "congruent"),
}
OPTIONAL_COLUMNS = {
    "correct": ("correct", "corr", "resp.corr", "key_resp.corr", "accuracy", "acc", "hit"),
    "side": ("target_side", "side", "target_location", "target_x", "targetx", "probex"),
}


def primary(measures: Sequence[Measures], job: Job[Options]) -> Primary:
    """Test contralateral against ipsilateral PLV, 200–400 ms after the target, and its controls."""
    name = "Contralateral minus ipsilateral PLV, 200–400 ms after the target"
    try:
        people = sections.having(measures, "plv", lambda m: "plv" in m.contrasts)
    except NotEnoughData as error:
        return Primary(name, None, None, str(error))
    group = Contrast.of_group([person.contrasts["plv"] for person in people])
    window = group.windows.index(PRIMARY_WINDOW)
    return Primary(name, float(group.difference[window]), weakest_p(_controls(measures, job)))


def write(
    measures: Sequence[Measures], primary: Primary, job: Job[Options], report: Report
) -> None:
    """Fill in the report."""
    own_task = all(person.own_task for person in measures)
    people = pd.DataFrame([{"participant": m.id} | m.behaviour for m in measures])
    report.answer = behaviour.write(people, report, own_task=own_task)
    if not any(person.own_task for person in measures):
        report.methods = (
            "Hit rates and mean reaction times of correct trials were computed for valid and "
            "invalid cues. No trial was trimmed, and a trial with no response counted as wrong."
        )
        return
    if job.options.exclude_without_cueing and len(measures) < job.n_participants:
        report.text(
            "People were kept for showing a cueing effect, so the group's effect is overstated "
            "and its test is no evidence for it.",
            "note",
        )
    of_behaviour, report.answer = report.answer, _in_words(primary, job.options.significance)
    if primary.p is not None:
        tests = _controls(measures, job)
        write_rivals(report, tests, job.options.significance, beyond=controls.BEYOND)
    findings = [report.answer, of_behaviour]
    for section in sections.EEG_SECTIONS:
        findings.append(section(measures, job, report))
    report.answer = " ".join(filter(None, findings))
    if timed := [person.timed for person in measures if person.timed is not None]:
        timed_targets.write(timed, report)
    report.methods = sections.methods(measures, job)


def trial_scores(person: Person, job: Job[Options]) -> pd.DataFrame:
    """Return the scores whose means `--by` compares. Reaction times are of correct trials."""
    trials = behaviour.main_trials(person)
    rt_ms = 1000 * trials["rt_s"].where(trials["hit"])
    return pd.DataFrame({"mean_rt_ms": rt_ms, "correct_percent": 100.0 * trials["hit"]})


def effects(measures: Measures) -> dict[str, float]:
    """Return the effects that `--by` compares."""
    return {
        "cueing_effect_ms": measures.behaviour["cueing_effect_ms"],
        "cueing_effect_percent": 100 * measures.behaviour["cueing_effect"],
    }


def _controls(measures: Sequence[Measures], job: Job[Options]) -> list[Control]:
    people = [person.contrasts for person in measures if "plv" in person.contrasts]
    return controls.controls(people, required=job.options.controls)


def _in_words(primary: Primary, significance: float) -> str:
    if primary.p is None:
        return f"Phase coupling could not be tested: {primary.note}"
    verdict = "stronger" if primary.p < significance else "not reliably stronger"
    return (
        f"200–400 ms after the target, frontal-parietal phase coupling was {verdict} opposite the "
        f"attended side than on it (PLV difference {primary.estimate:+.3f}, {format_p(primary.p)})."
    )
