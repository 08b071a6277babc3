import json
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.paradigms.gratings import Options, behaviour, measure, orientation, pieces
from phasekit.analysis.paradigms.gratings.epochs import clean_epochs
from phasekit.analysis.paradigms.gratings.test import above_zero_p
from phasekit.core.design.settings import merge
from phasekit.core.errors import InputError
from phasekit.simulation.paradigms.gratings import QUICK
from phasekit.simulation.studies.cohort import simulate

SMALL = Options(freqs_hz=[6, 10, 14], n_shifts=20, bin_repeats=1, repeats=2)


def cohort(folder, participants, effect, **changes):
    overrides = merge(QUICK, changes)
    simulate("gratings", folder, participants=participants, effect=effect, overrides=overrides)
    return folder


def analysed(folder, **options):
    pipeline.analyze(folder, folder / "report", options=options)
    return json.loads((folder / "report" / "results.json").read_text())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    simulation = {"n_channels": 10, "sfreq": 200, "gaze": True, "frequency_hz": 8, "source": "left"}
    simulation["orientation_uv"] = 0.8
    folder = tmp_path_factory.mktemp("study")
    return cohort(folder, 3, 2.0, trials_per_block=240, valid_share=0.8, simulation=simulation)


@pytest.fixture(scope="module")
def results(study):
    return analysed(study, freqs_hz=[4, 8, 16, 24], repeats=3)


@pytest.fixture
def person(study):
    return pipeline.find_participants(study / "sub-sim01")[0]


@pytest.fixture(scope="module")
def small_person(tmp_path_factory):
    return pipeline.find_participants(cohort(tmp_path_factory.mktemp("small"), 1, 1.0))[0]


def test_the_planted_frequency_and_source_are_found(results):
    assert results["primary"]["p"] < 0.01
    found = results["modulation"]["decoding"]
    assert (found["source"], found["peak_hz"]) == ("left", 8)
    assert results["modulation"]["rt"]["p"] < 0.05
    assert results["modulation"]["rt"]["source"] == "left"
    assert results["needs_more_data"] == []


def test_the_rest_of_what_is_planted_is_found(results, study):
    assert results["behaviour"]["valid_accuracy"] > results["behaviour"]["invalid_accuracy"]
    assert results["lateralisation"]["index"] > 10
    assert list(results["gamma_peak_hz"].values()) == pytest.approx([58] * 3, abs=2)
    decoding = pd.read_csv(study / "report" / "decoding.csv").groupby("contrast").mean(True)
    assert (decoding.accuracy[["attended", "unattended", "gaze_control"]] > 0.58).all()
    assert decoding.chance.mean() == pytest.approx(0.5, abs=0.03)


def test_no_modulation_is_found_where_none_is_planted(tmp_path):
    assert pipeline.primary(cohort(tmp_path, 6, 0.0)).p > 0.05


def test_blinks_saccades_jumps_and_gaps_are_rejected(person):
    trials = person.trials[person.trials["valid"]]
    clean = clean_epochs(person, trials, Job(SMALL))[0].trials
    eeg, gaze, onsets = person.recording(), person.recording("Gaze"), person.onsets(clean)

    def during(recording, k):
        return (recording.times > onsets[k] + 0.3) & (recording.times < onsets[k] + 0.5)

    eeg.data, gaze.data = eeg.data.copy(), gaze.data.copy()
    eeg.data[-1, during(eeg, 0)] += 200
    gaze.data[:, during(gaze, 1)] = np.nan
    gaze.data[0, during(gaze, 2)] += 3
    eeg.data[3, during(eeg, 3)] += 900
    whole = ~during(eeg, 4)
    eeg = replace(eeg, data=eeg.data[:, whole], times=eeg.times[whole])
    person.recording = lambda stream_type="EEG": eeg if stream_type == "EEG" else gaze
    epochs, counts = clean_epochs(person, clean[:30], Job(SMALL))
    assert counts == {"not_recorded": 1, "blink": 2, "saccade": 1, "amplitude": 1, "muscle": 0}
    assert epochs.trials.index.equals(clean.index[5:30])
    assert "VEOG" not in epochs.info["ch_names"]


def test_gaze_in_other_units_is_not_used(person):
    options = SMALL.model_copy(update={"gaze_units_per_deg": 0.02})
    assert clean_epochs(person, person.trials[:40], Job(options))[0].gaze is None
    assert "gaze_units_per_deg" in person.warnings[-1]


def test_the_gaze_control_removes_an_effect_that_is_only_gaze():
    rng = np.random.default_rng(0)
    labels = np.arange(200) % 2 == 1
    gaze = rng.standard_normal((200, 20, 2)).astype(np.float32)
    gaze[:60, :, 0] += 2 * (2 * labels[:60, None] - 1)
    brain = np.dstack([gaze, rng.standard_normal(gaze.shape)]).astype(np.float32)
    side = orientation.Side(brain, gaze, labels, labels, None, None, 200, [], None, Options(), 0)
    assert orientation.overall(side, "gaze")[0] > 0.58
    assert orientation.overall(side, "attended")[0] > 0.58
    accuracy, chance, left_out = orientation.overall(side, "gaze_control")
    assert accuracy == pytest.approx(chance, abs=0.05)
    assert 0.15 < left_out < 0.45


def test_behaviour_cannot_see_a_phase_from_after_the_rotation(person):
    epochs, _ = clean_epochs(person, person.trials[person.trials["valid"]], Job(SMALL))
    weights = np.eye(10)[:1]
    before = behaviour.by_phase(epochs, weights, "rt", SMALL, np.random.default_rng(0))
    epochs.data[..., epochs.times_s > 1.001] = 1e4
    after = behaviour.by_phase(epochs, weights, "rt", SMALL, np.random.default_rng(0))
    assert np.array_equal(before, after)


def test_a_participant_who_guesses_is_excluded_from_a_group(person):
    person.trials["correct"] = np.arange(len(person.trials)) % 2 == 0
    with pytest.raises(Excluded, match="not above chance"):
        measure(person, Job(SMALL, n_participants=2))


def test_the_sign_flip_test_is_exact_for_ten():
    rng = np.random.default_rng(0)
    assert above_zero_p(np.arange(1.0, 11), rng) == 1 / 1024
    assert above_zero_p(np.arange(-4.5, 5), rng) > 0.5


@pytest.mark.parametrize("eeg", [True, False])
def test_a_tiny_run_gets_a_report_without_made_up_numbers(tmp_path, eeg):
    found = analysed(cohort(tmp_path, 1, 1.0, trials_per_block=3, simulation={"eeg": eeg}))
    assert found["primary"]["p"] is None
    assert found["behaviour"]["n_trials"] == 3
    assert "Phasic modulation of decoding" in found["needs_more_data"]


def test_the_papers_method_runs(small_person):
    changes = {"classifier": "svm", "folds": "time_points", "freqs_hz": [10], "n_bins": 4}
    options = Options(**changes, n_shifts=1, bin_repeats=1, repeats=2)
    assert measure(small_person, Job(options)).profile.mean() > 55


def test_a_stopped_analysis_goes_on_and_never_uses_stale_pieces(small_person, tmp_path, capsys):
    job = Job(SMALL, tmp_path)
    whole = measure(small_person, job)
    assert "0 of 16 pieces are done. Expect" in capsys.readouterr().err
    saved = sorted(tmp_path.rglob("*.npy"))
    saved[0].unlink()
    saved[1].write_bytes(saved[1].read_bytes()[:100])
    again = measure(small_person, job)
    assert "14 of 16 pieces are done" in capsys.readouterr().err
    assert np.array_equal(again.modulation["decoding"], whole.modulation["decoding"])
    for changes in ({"group_size": 4}, {"high_pass_hz": 1.0}):
        measure(small_person, Job(SMALL.model_copy(update=changes), tmp_path))
        assert "0 of 16 pieces are done" in capsys.readouterr().err


def same_numbers(a, b):
    return np.array_equal(a.modulation["decoding"], b.modulation["decoding"]) and all(
        np.array_equal(a.decoding[name], b.decoding[name]) for name in a.decoding
    )


def test_local_cores_give_the_same_numbers(small_person):
    one, two = (measure(small_person, Job(SMALL, jobs=jobs)) for jobs in (1, 2))
    assert same_numbers(one, two)


def test_dask_gives_the_local_numbers_even_if_a_worker_is_killed(small_person, monkeypatch):
    from distributed import Client, LocalCluster

    options = SMALL.model_copy(update={"freqs_hz": list(range(5, 20))})
    local = measure(small_person, Job(options))
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # No fixed port for /health.
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers = {
            nanny.worker_address: psutil.Process(nanny.pid) for nanny in cluster.workers.values()
        }
        for process in (psutil.Process(), *workers.values()):
            listening = {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
            # Wine does not tell which process owns a socket.
            assert listening == {"127.0.0.1"} or (psutil.WINDOWS and not listening)
        saved, killed = [], []

        def kill_the_holder_of_the_data(store, name, result):
            saved.append(name)
            if len(saved) == 5:
                holders = next(v for k, v in client.who_has().items() if k.startswith("data"))
                killed.append(workers[holders[0]])
                killed[0].kill()

        monkeypatch.setattr(pieces.Store, "save", kill_the_holder_of_the_data)
        remote = measure(small_person, Job(options, scheduler=cluster.scheduler_address))
        address = cluster.scheduler_address
    assert len(killed) == 1
    assert len(saved) == len(set(saved)) == 64
    assert same_numbers(local, remote)

    monkeypatch.setattr(pieces, "_CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        measure(small_person, Job(options, scheduler=address))
