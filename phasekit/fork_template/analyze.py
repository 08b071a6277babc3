"""Analyse this study: `python analyze.py`. Add your own steps at the end of `main`."""

from pathlib import Path

from phasekit.core import Experiment, tell_errors_briefly

STUDY = Path(__file__).resolve().parent


def main() -> None:
    from phasekit.analysis import analyze, find_participants, report_summary

    # The paradigm's own analysis, with the [analysis] table of settings.toml as it is now.
    _, options = Experiment.find(STUDY).settings()
    print(report_summary(analyze(STUDY / "data", STUDY / "report", options=options)))

    # Your own. `participant.trials` is trials.csv as a pandas table. For epochs of the EEG:
    #   epochs, times_s, kept = participant.recording().epochs(participant.onsets(trials), -0.5, 1)
    for participant in find_participants(STUDY / "data"):
        trials = participant.trials.dropna(subset="rt_s")
        median_ms = 1000 * trials["rt_s"].median()
        print(f"{participant.id}: {len(trials)} responses, median {median_ms:.0f} ms")


if __name__ == "__main__":
    tell_errors_briefly()
    main()
