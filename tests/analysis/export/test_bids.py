import json
import os
import subprocess
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.export.bids import export
from phasekit.commands.bids import bids
from phasekit.core.design.experiment import PARADIGMS
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import RunFolder
from phasekit.simulation.studies.cohort import simulate
from phasekit.simulation.studies.xdf_writer import Stream, write_xdf

ONSETS_S = np.array([1.0, 2.3, 4.1, 5.2, 7.7])


def sit(run, start_s, first_trial, *, record=True):
    """Five trials. Cz and the force have a blip when each target's light comes."""
    blips = np.zeros((1, 1000), dtype="f4")
    blips[0, np.round(100 * ONSETS_S + 2).astype(int)] = 50
    for trial, onset in enumerate(start_s + ONSETS_S, start=first_trial):
        run.add_event(onset, "target", trial=trial, code=2, ttl_lsl=onset + 0.001)
        row = {"trial": trial, "stage": "main", "block": 1, "onset_lsl": onset, "rt_s": 0.3}
        run.add_trial(row | {"light_lsl": onset + 0.02, "note": '"a\tb', "duration": "long"})
    if record:
        streams = [Stream(kind, blips, 100, start_s, ["Cz"]) for kind in ("EEG", "Force")]
        write_xdf(run.recording, streams, [])
    return run


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    study, out = tmp_path_factory.mktemp("study"), tmp_path_factory.mktemp("bids")

    def new(participant):
        return RunFolder.create(study, participant=participant, session="day 1", paradigm="my_task")

    sit(RunFolder.resume(sit(new("007"), 500, 1).path), 20, 6).finish()
    sit(new("Zoë/1"), 500, 1, record=False).finish()
    meg = sit(new("zoe1"), 500, 1, record=False)
    data = np.full((2, 1000), 3e-13) * [[1], [0]]
    data[1, np.round(100 * ONSETS_S).astype(int)] = 2
    info = mne.create_info(["MEG 0111", "STI101"], 100, ["mag", "stim"])
    mne.io.RawArray(data, info, verbose=0).save(meg.path / "amp_raw.fif", verbose=0)
    (new("broken").path / "run.json").write_text("")
    return out, export([study], out)


def test_events_point_at_the_right_samples_across_a_resume(exported):
    where = mne_bids.BIDSPath("007", "day1", "mytask", run=1, datatype="eeg", root=exported[0])
    raw = mne_bids.read_raw_bids(where, verbose="error")
    events = pd.read_csv(where.copy().update(suffix="events", extension=".tsv"), sep="\t")
    trials = events[events["trial_type"] == "trial"]
    assert trials["trial"].tolist() == list(range(1, 11))
    assert raw.get_data()[0, trials["sample"]] == pytest.approx(50e-6)
    assert set(trials["light_lag_ms"]) == {20}
    assert set(events["ttl_lag_ms"].dropna()) == {1}
    assert events["onset"][events["trial_type"] == "boundary"].tolist() == [10]
    sidecar = json.loads(next(where.directory.glob("*_events.json")).read_text())
    assert all(sidecar[column]["Description"] for column in events)
    assert set(sidecar["trial_type"]["Levels"]) == set(events["trial_type"])
    force = np.genfromtxt(next(where.directory.glob("*force_physio.tsv.gz")))
    assert np.flatnonzero(force == 50).tolist() == trials["sample"].tolist()


def test_labels_are_legal_and_distinct_and_a_bad_run_is_named(exported):
    out, result = exported
    people = pd.read_csv(out / "participants.tsv", sep="\t", dtype=str)
    assert dict(people.to_numpy()) == {"sub-007": "007", "sub-zoe1": "zoe1", "sub-Zoe1x2": "Zoë/1"}
    assert result.n_runs == 3
    assert "sub-broken" in result.warnings[0]
    assert len(pd.read_csv(next(out.glob("sub-Zoe1x2/*/beh/*_beh.tsv")), sep="\t")) == 5
    raw = mne.io.read_raw(next(out.glob("sub-zoe1/*/meg/*_meg.fif")), verbose="error")
    assert raw.get_data("mag") * 1e13 == pytest.approx(3)


def test_nothing_is_overwritten(exported, tmp_path):
    with pytest.raises(InputError, match="not empty"):
        export([tmp_path], exported[0])
    with pytest.raises(InputError, match="no run to export"):
        export([tmp_path], tmp_path / "new")


def test_the_validator_finds_no_error(exported, tmp_path):
    validator = Path(pytest.importorskip("bids_validator_deno").__file__).with_name(
        "bids-validator.js"
    )
    deno = pytest.importorskip("deno").find_deno_bin()
    for paradigm in PARADIGMS:
        simulate(paradigm, tmp_path / "study", participants=1, effect=1, preset="demo")
    bids([tmp_path / "study"], out=tmp_path / "bids")
    assert "are simulated" in (tmp_path / "bids" / "README").read_text()
    # Run by deno itself, so that it has no right to use the network.
    command = [deno, "run", "--allow-read", "--allow-env", "--deny-net", validator]
    env = os.environ | {"DENO_DIR": str(tmp_path / "deno"), "DENO_NO_UPDATE_CHECK": "1"}
    for folder in (exported[0], tmp_path / "bids"):
        done = subprocess.run([*command, folder, "--format", "json"], capture_output=True, env=env)
        result = json.loads(done.stdout)
        assert [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"] == []
        assert result["summary"]["totalFiles"] > 20
