"""How a session went, as the run itself saw it: its alerts, and trials that were repeated."""

import pandas as pd


def fixating(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the trials without those in which the live check saw the eyes leave the cross."""
    return trials[~trials["fixation_broken"].eq(True)] if "fixation_broken" in trials else trials
