"""Simulated runs in each released format. Later releases must open them: never renew them."""

import csv
import json
from pathlib import Path

import pytest
import pyxdf

from phasekit.analysis.pipeline import analyze, find_participants
from phasekit.core.design.experiment import PARADIGMS
from phasekit.core.files.run_folder import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("paradigm", PARADIGMS)
def test_a_stored_run_opens_whole_and_is_analysed(paradigm, version, tmp_path):
    run = Path(__file__).with_name(f"format_{version}") / paradigm
    assert json.loads((run / "run.json").read_text("utf-8"))["format_version"] == version
    (person,) = find_participants(run)
    for name, table in (("trials", person.trials), ("events", person.events)):
        with (run / f"{name}.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        assert len(table) == len(rows)
        assert set(rows[0]) <= set(table)
        column = "rt_s" if name == "trials" else "time_lsl"
        saved = [float(row[column]) for row in rows if row[column]]
        assert sorted(table[column].dropna()) == sorted(saved)
    if (run / "recording.xdf").exists():
        streams = pyxdf.load_xdf(run / "recording.xdf", select_streams=[{"type": "EEG"}])[0]
        assert (person.recording().data == streams[0]["time_series"].T).all()
    analyze(run, tmp_path)
    results = json.loads((tmp_path / "results.json").read_text("utf-8"))
    assert results["included"] == ["sim01"]
    assert results["behaviour"]
