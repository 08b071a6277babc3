"""How well a Phase Trigger's screen stimuli met their target phase."""

from typing import Any

import pandas as pd

from phasekit.analysis import plots
from phasekit.analysis.report import Report
from phasekit.core import circular

# Half a frame at 120 Hz: a flip that kept its frame strays far less than this from its plan.
LATE_S = 0.004


def show_errors(errors_deg: pd.Series, report: Report) -> dict[str, Any]:
    """Draw the phase errors, of which there must be some, and return their summary."""
    mean, sd = float(circular.mean_deg(errors_deg)), float(circular.sd_deg(errors_deg))
    n = len(errors_deg)
    caption = f"Measured minus target phase: mean {mean:+.0f}°, SD {sd:.0f}°, n = {n}."
    with report.figure(caption, width_in=3.2) as figure:
        plots.rose(figure.add_subplot(projection="polar"), errors_deg.to_numpy())
    return {"n": n, "mean_error_deg": mean, "sd_error_deg": sd}


def late_onsets(trials: pd.DataFrame) -> list[str]:
    """Return a warning if some stimuli came after the moment that was planned for them."""
    times = trials.reindex(columns=["onset_lsl", "planned_lsl"]).astype(float).dropna()
    if not (n_late := int((times["onset_lsl"] - times["planned_lsl"] > LATE_S).sum())):
        return []
    return [
        f"{n_late} of {len(times)} phase-locked stimuli missed their frame, and so their phase. "
        "Compare onset_lsl with planned_lsl, and see 'dropped_frames' in docs/troubleshooting.md."
    ]
