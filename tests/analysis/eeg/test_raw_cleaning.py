"""Cleaning of each session by itself, and the Methods that are made from its record."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.eeg import cleaning
from phasekit.analysis.eeg.record import CLEAN, Record
from phasekit.analysis.eeg.recording import Recording, join
from phasekit.analysis.eeg.rejection import Rejection, horizontal_eog
from phasekit.analysis.eeg.sessions import split_sessions
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import dual_task, gratings, posner, pvt
from phasekit.analysis.paradigms.dual_task.methods import methods as dual_task_methods
from phasekit.analysis.paradigms.gratings import wording as gratings_wording
from phasekit.analysis.paradigms.posner import sections as posner_sections
from phasekit.analysis.paradigms.pvt import onset_phase
from phasekit.analysis.paradigms.pvt import wording as pvt_wording
from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.analysis.readers.runs.participant import Participant
from phasekit.analysis.reporting.cleaning import describe_steps
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.settings import merge
from phasekit.simulation.signals import pink_noise
from phasekit.simulation.studies.cohort import simulate

CAP = ["Fp1", "Fp2", "F7", "F8", "Fz", "C3", "C4", "Cz", "P3", "P4", "O1", "O2"]
ONSETS_S = np.arange(3.0, 55, 3)


def made_up_eeg(labels=CAP):
    waves = pink_noise(len(labels) + 1, 6000, 100, np.random.default_rng(0))
    data = waves[1:] / 2 + waves[0]
    return Recording(data, np.arange(6000) / 100, 100, list(labels), ["eeg"] * len(labels))


def two_sessions(first, second):
    second = replace(second, times=second.times + 5000)
    onsets_s = np.r_[ONSETS_S, ONSETS_S + 5000]
    trials = pd.DataFrame({"onset_lsl": onsets_s, "session": np.repeat([1, 2], len(ONSETS_S))})
    person = Participant("p", trials, pd.DataFrame())
    return split_sessions(person, join([first, second], []), Record()), onsets_s


def simulated(paradigm, folder, **changes):
    overrides = merge(Experiment.find(paradigm).simulation().QUICK, changes)
    simulate(paradigm, folder, participants=1, effect=0, overrides=overrides)
    return pipeline.find_participants(folder)[0]


def seen_through(person, recording):
    person = replace(person, warnings=[])
    person.recording = lambda stream_type="EEG": recording if stream_type == "EEG" else None
    return person


def test_cleaning_in_place_gives_the_same_numbers_in_the_same_memory():
    def cleaned(in_place):
        eeg = made_up_eeg([*CAP, "Temp", "E99", "Pz"])
        eeg = replace(eeg, data=eeg.data.astype(np.float32), sfreq=200, times=eeg.times / 2)
        eeg.kinds[-3], eeg.data[[5, -2]] = "misc", 0
        eeg.times[3001:] += 9
        eeg.data[:2] += np.resize(np.r_[300 * np.hanning(50), np.zeros(1150)], 6000)
        person = Participant("p", pd.DataFrame(), pd.DataFrame())
        (session,) = split_sessions(person, eeg, Record(), in_place=in_place)
        session.keep("eeg")
        assert session.interpolate_bads() == ["C3"]
        session.notch(50)
        session.resample(120)
        assert session.remove_components(np.random.default_rng(0))
        assert np.shares_memory(session.recording.data, eeg.data) == in_place
        return session.recording

    copied, overwritten = cleaned(False), cleaned(True)
    assert copied.labels == overwritten.labels == [*CAP, "Pz"]
    np.testing.assert_array_equal(copied.data, overwritten.data)


def test_a_recording_that_a_script_keeps_is_not_overwritten():
    eeg = made_up_eeg()
    person = seen_through(Participant("p", pd.DataFrame(), pd.DataFrame()), eeg)
    (session,) = split_sessions(person, person.recording(), Record(), in_place=True)
    session.notch(20)
    np.testing.assert_array_equal(eeg.data, made_up_eeg().data)


@pytest.mark.parametrize("source", ["made up", "real"])
def test_blinks_saccades_pops_and_a_bad_channel_are_found_in_their_session(source, request):
    eeg = made_up_eeg()
    if source == "real":
        eeg = open_source(request.getfixturevalue("real_data") / "eeg/S001R02.edf").read_all()
    bad, size = replace(eeg, data=eeg.data.copy()), 4 if source == "real" else 1
    bad.data += 20 * np.random.default_rng(0).normal(size=(len(bad.data), 1)) * eeg.times
    since_s = [eeg.times - onset_s - 0.5 for onset_s in ONSETS_S]
    bad.channel("Fp1")[:] += size * 150 * np.exp(-0.5 * (since_s[2] / 0.06) ** 2)
    for label, sign in (("F7", 1), ("F8", -1)):
        bad.channel(label)[:] += sign * size * 40 * (np.abs(since_s[4] - 0.2) < 0.2)
    bad.channel("P3")[:] += 300 * (since_s[8] > 0) * np.exp(-np.abs(since_s[8]) / 0.2)
    bad.channel("C4")[:] = 0
    sessions, onsets_s = two_sessions(eeg, bad)
    for session in sessions:
        session.interpolate_bads()
        rejection = Rejection(session, onsets_s[session.holds(onsets_s)])
        rejection.blinks(cleaning.eye_channels(session.recording), 0, 1.5)
        rejection.saccades(horizontal_eog(session.recording), 0, 1.5)
        rejection.pops(session.recording, 0, 1.5)
    record = sessions[0].record
    assert [list(channels.values()) for channels in record.bad_channels.values()] == [[], ["flat"]]
    assert np.array_equal(sessions[0].recording.data, eeg.data)
    assert record.verdicts["2"][[2, 4, 8]].tolist() == ["blink", "saccade", "pop"]
    assert (record.verdicts["1"] != CLEAN).sum() <= 2 * (source == "real")
    assert (record.verdicts["2"] != CLEAN).sum() <= 3 + 2 * (source == "real")
    assert "interpolated (1 channel; 1 of 2 sessions)" in describe_steps({"p": record})


@pytest.mark.parametrize("noise", [1, 8])
def test_noise_that_hides_ordinary_eye_movements_is_warned_of(noise):
    eeg = made_up_eeg()
    eeg.data *= noise
    session = two_sessions(eeg, eeg)[0][0]
    rejection = Rejection(session, ONSETS_S)
    rejection.blinks(cleaning.eye_channels(eeg), 0, 1.5)
    rejection.saccades(horizontal_eog(eeg), 0, 1.5)
    said = " ".join(session.warnings)
    assert ("Fp1, Fp2 hides blinks under about" in said) == (noise > 1)
    assert ("F7 − F8 hides saccades under about" in said) == (noise > 1)


def test_the_example_of_a_rejected_trial_shows_its_artefact():
    eeg = made_up_eeg()
    eeg.channel("Fp2")[:] += 200 * np.exp(-0.5 * ((eeg.times - ONSETS_S[3] - 2.4) / 0.06) ** 2)
    eeg.channel("Fp1")[::2] += 40
    session = two_sessions(eeg, eeg)[0][0]
    Rejection(session, ONSETS_S).blinks(cleaning.eye_channels(eeg), 0, np.full(len(ONSETS_S), 2.6))
    example = session.record.examples["blink"]
    assert example.label == "Fp2"
    assert example.lags_s[example.trace.argmax()] == pytest.approx(2.4, abs=0.05)


def test_ica_is_described_only_as_far_as_it_ran():
    def methods(labels, kinds=()):
        eeg = made_up_eeg(labels).crop(0, 25)
        eeg.kinds[: len(kinds)] = kinds
        session = two_sessions(eeg, eeg)[0][0]
        session.remove_components(np.random.default_rng(0))
        return describe_steps({"p": session.record})

    assert "ICA" not in methods(CAP[4:])
    assert "eyes (Fp1, Fp2)" in methods(CAP[:5])
    assert "heart" not in methods(CAP[:5])
    assert "heart" in methods(["ECG", *CAP[4:8]], ["ecg"])


def test_a_step_that_only_some_had_says_so_in_its_place():
    first, second = Record(), Record()
    for record, steps in ((first, "AC"), (second, "ABC")):
        for step in steps:
            record.did(step, 2, "trial")
    expected = "A (4 trials). B (2 trials; 1 of 2 participants). C (4 trials)."
    assert describe_steps({"a": first, "b": second, "no EEG": Record()}) == expected


def test_posner_keeps_trials_on_a_noisy_forehead_and_names_only_what_it_rejected(tmp_path):
    person = simulated("posner", tmp_path, n_blocks=1)
    eeg = person.recording().of_kind("eeg")
    job = Job(posner.Options(n_permutations=50), primary_only=True)
    blind = posner.measure(seen_through(person, eeg), job)
    text = posner_sections.methods([blind], job)
    assert not [word for word in ("blink", "EOG", "saccade", "ICA", "notch") if word in text]
    assert "from Fz to P3 and to P4" in text

    noise = pink_noise(1, len(eeg.times), eeg.sfreq, np.random.default_rng(0), sd_uv=20)
    labels, data = [*eeg.labels, "Fp1"], np.vstack([eeg.data, noise])
    forehead = replace(eeg, data=data, labels=labels, kinds=["eeg"] * len(labels))
    found = posner.measure(seen_through(person, forehead), job)
    assert found.eeg["n_eyes_still"] > 0.9 * found.eeg["n_recorded"]
    assert "a blink in Fp1" in posner_sections.methods([found], job)


def test_the_pvt_does_not_claim_to_have_seen_blinks_at_the_back_of_the_head(tmp_path):
    person, job = simulated("pvt", tmp_path), Job(pvt.Options(n_shuffles=100, n_bands=2))
    for labels, is_seen in ((["O1", "O2"], False), (["F3", "F4"], True)):
        own = seen_through(person, replace(person.recording(), labels=labels))
        assert ("blink" in pvt_wording.methods([pvt.measure(own, job)], job.options)) == is_seen
        assert any("blinks were not rejected" in text for text in own.warnings) != is_seen


def test_the_pvt_removes_a_curved_drift(tmp_path):
    person = simulated("pvt", tmp_path)
    person.trials["rt_s"] = 0.4 + 0.1 * np.sin(person.trials["trial"] / 8)

    def sd_ms(trend):
        options = pvt.Options(n_shuffles=100, n_bands=1, trend=trend)
        return pvt.measure(person, Job(options, primary_only=True)).clean_rt_ms.std()

    assert sd_ms("smooth") < 10 < 50 < sd_ms("linear")


def test_a_slow_potential_before_the_target_has_no_phase():
    eeg = made_up_eeg(["Fz"])
    ramped = replace(eeg, data=eeg.data + 30 * eeg.times)
    phases = [
        onset_phase.phases_deg(onset_phase.cut(own, ONSETS_S, 2)[0], [2, 3], "prestimulus")
        for own in (eeg, ramped)
    ]
    assert phases[1] == pytest.approx(phases[0], abs=0.1)


def test_the_gratings_reject_saccades_in_the_eog_and_clean_each_session(tmp_path):
    person = simulated("gratings", tmp_path)
    person.trials["session"] = np.where(person.trials.index < 64, "1", "2")
    eeg, onsets_s = person.recording(), person.onsets(person.trials)
    options = gratings.Options(freqs_hz=[10], n_shifts=2, bin_repeats=1, reject_muscle=False)
    job = Job(options, primary_only=True)
    text = gratings_wording.methods([gratings.measure(seen_through(person, eeg), job)], options)
    assert not [word for word in ("saccade", "gaze", "muscle", "ICA", "DPSS") if word in text]

    sideways = 60.0 * (np.abs(eeg.times[:, None] - onsets_s[::10] - 0.5) < 0.2).any(axis=1)
    data = np.vstack([eeg.data, sideways])
    data[5, eeg.times > onsets_s[64] - 1.7] *= 30
    eeg = replace(eeg, data=data, labels=[*eeg.labels, "HEOG"], kinds=[*eeg.kinds, "eog"])
    found = gratings.measure(seen_through(person, eeg), job)
    assert found.counts["blink"] + found.counts["saccade"] >= 13
    assert found.record.bad_channels == {"1": {}, "2": {"Cz": "noisy"}}
    assert "a saccade in HEOG" in gratings_wording.methods([found], options)


def test_the_dual_task_does_not_claim_an_ica_that_could_not_run(tmp_path):
    person = simulated("dual_task", tmp_path, blocks=1)
    times = np.arange(995, person.trials["onset_lsl"].max() + 5, 0.01)
    data = pink_noise(4, len(times), 100, np.random.default_rng(0))
    person = seen_through(person, Recording(data, times, 100, CAP[-4:], ["eeg"] * 4))
    options = dual_task.Options(sweep=False, splits=2)
    records = {"p": dual_task.measure(person, Job(options)).eeg.record}
    text = dual_task_methods([person.settings], options, eeg=True, records=records)
    assert "150 µV" in text
    assert not [word for word in ("ICA", "heart", "interpolated") if word in text]
