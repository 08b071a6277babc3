"""Runs whose targets were timed to the alpha rhythm: the phase reached, and hits by phase."""

from collections.abc import Sequence

import pandas as pd

from phasekit.analysis.eeg import targeting
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.reporting import phase_errors
from phasekit.analysis.reporting.report import Report
from phasekit.core.errors import InputError
from phasekit.core.signals import circular


def measure(
    person: Participant, trials: pd.DataFrame, cap: Recording, alpha_hz: float
) -> pd.DataFrame | None:
    """Return a row for each timed target, with the phase at its light; None if there were none."""
    if "fired" not in trials:
        return None
    timed = trials[trials["fired"].eq(True)]
    if timed.empty:
        return None
    try:
        target = targeting.followed(person, cap, person.settings["phase_channel"])
    except InputError as error:
        person.warnings.append(f"The phase at the timed targets is not known. {error}")
        return None
    person.warnings += targeting.late_onsets(timed)
    peak_hz = person.notes.get("peak_hz") or alpha_hz
    phase_deg = targeting.true_phase_deg(target, timed, person.onsets(timed), peak_hz)
    columns = ["trial", "valid", "hit", "target_phase_deg", "measured_phase_deg"]
    rows = timed.reindex(columns=[*columns, "expected_error_deg", "fallback"])
    return rows.assign(participant=person.id, offline_phase_deg=phase_deg)


def write(people: Sequence[pd.DataFrame], report: Report) -> None:
    """Add the accuracy of the timing and the hit rates, pooled over participants."""
    table = pd.concat(people).astype({"target_phase_deg": float})
    table["error_deg"] = circular.wrap_deg(table["offline_phase_deg"] - table["target_phase_deg"])
    report.section(
        "Targets timed to alpha",
        "The phase at each target's light is measured afterwards with a zero-phase filter. "
        "Trials are pooled over participants.",
    )
    report.table("timed_targets", table)
    if len(errors := table["error_deg"].dropna()):
        report.results["timed_targets"] = phase_errors.show_errors(errors, report)
        phase_errors.show_doubts(table, report)
    rates = table.groupby(["target_phase_deg", "valid"])["hit"].agg(n="size", hit_rate="mean")
    report.table("hit_rates_by_phase", rates.reset_index(), "Hit rates by target phase")
