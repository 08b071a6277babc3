"""The part of a report that shows how far the stimuli fell from their target phase."""

from typing import Any

import pandas as pd

from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report
from phasekit.analysis.stats.correlation import fifths
from phasekit.core.arrays import Array
from phasekit.core.phase.accuracy import accuracy
from phasekit.core.signals import circular

_LEAST_FOR_FIFTHS = 50


def show_doubts(trials: pd.DataFrame, report: Report) -> None:
    """Report what may bias the trials' `error_deg`, and compare it with the expected error."""
    found = accuracy(trials["error_deg"], trials["target_phase_deg"], _stimulated(trials))
    if found.caveat:
        report.text(found.caveat, "note")
    if found.pull_deg is not None:
        report.answer += (
            " The response to the stimulus seems to bias the measured phase, by up to "
            f"{found.pull_deg:.0f}°."
        )
    report.results["response_pull_deg"] = found.pull_deg
    known = trials.reindex(columns=["error_deg", "expected_error_deg", "fallback"])
    known = known.dropna(subset=["error_deg", "expected_error_deg"]).reset_index(drop=True)
    if n_fallback := int(known["fallback"].eq(True).sum()):
        report.text(
            f"{n_fallback} of {len(known)} trials did not reach the precision that was asked for, "
            "and fired on the participant's best moments. The column fallback marks them."
        )
    if len(known) >= _LEAST_FOR_FIFTHS and known["expected_error_deg"].nunique() > 1:
        expected_deg = known["expected_error_deg"].astype(float)
        rows = [
            {
                "n": len(fifth),
                "expected_sd_deg": expected_deg[fifth.index].mean(),
                "sd_deg": float(circular.sd_deg(fifth["error_deg"])),
            }
            for _, fifth in known.groupby(fifths(expected_deg))
        ]
        caption = "The error that the trigger expected and the one found, in fifths of the trials."
        report.table("accuracy_by_expected_error", pd.DataFrame(rows), caption)


def _stimulated(trials: pd.DataFrame) -> Array:
    """Return whether each trial had a stimulus, which it did unless a column says otherwise."""
    return ~trials.reindex(columns=["stimulated", "light"]).isin([False]).any(axis=1).to_numpy()


def show_errors(errors_deg: pd.Series, report: Report) -> dict[str, Any]:
    """Add a circular histogram of phase errors to a report.

    Parameters
    ----------
    errors_deg : pandas.Series
        The measured minus the target phase of each trial, in degrees. There must be at least one,
        and no NaN.
    report : Report
        The report to add it to.

    Returns
    -------
    dict
        The number `n`, and the circular `mean_error_deg` and `sd_error_deg`.
    """
    mean, sd = float(circular.mean_deg(errors_deg)), float(circular.sd_deg(errors_deg))
    n = len(errors_deg)
    caption = f"Measured minus target phase: mean {mean:+.0f}°, SD {sd:.0f}°, n = {n}."
    with report.figure(caption, width_in=3.2) as figure:
        plots.rose(figure.add_subplot(projection="polar"), errors_deg.to_numpy())
    return {"n": n, "mean_error_deg": mean, "sd_error_deg": sd}
