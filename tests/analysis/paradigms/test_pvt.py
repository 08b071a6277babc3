import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis import pipeline
from phasekit.analysis.eeg import filters
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import pvt
from phasekit.analysis.paradigms.pvt import behaviour, onset_phase, timing
from phasekit.analysis.paradigms.pvt.measure import Measures, PhaseMap, side_of, significant
from phasekit.analysis.paradigms.pvt.test import band_test, side_test
from phasekit.analysis.readers.runs.participant import Participant, load_participant
from phasekit.analysis.reporting.report import Report
from phasekit.core.design.settings import merge
from phasekit.core.signals import circular
from phasekit.simulation import signals
from phasekit.simulation.paradigms import pvt as simulation
from phasekit.simulation.studies import cohort

OPTIONS = pvt.Options(n_shuffles=200, n_permutations=1000)
JOB = Job(OPTIONS, n_participants=2)


def table_of(rts_s, name="p", **columns):
    return Participant(name, pd.DataFrame({"rt": rts_s, **columns}), pd.DataFrame())


def simulated(out, participants, effect, **changes):
    overrides = merge(simulation.QUICK, changes)
    return cohort.simulate(
        "pvt", out, participants=participants, effect=effect, overrides=overrides
    )


def written(measures, out, job=JOB):
    report = Report(pvt.TITLE)
    pvt.write(measures, pvt.primary(measures, job), job, report)
    report.write(out)
    return report


def with_recording(person, recording):
    person = replace(person, warnings=[])
    person.recording = lambda: recording
    return person


@pytest.fixture(scope="module")
def person(tmp_path_factory):
    changes = {"channels_per_side": 3, "sfreq": 200}
    return load_participant(simulated(tmp_path_factory.mktemp("pvt"), 1, 2, simulation=changes))


def test_scores_by_hand():
    rts_s = [0.1, 0.2, 0.25, 0.5, 0.099, -0.4, np.nan]
    scores = pvt.measure(table_of(rts_s, false_starts=[0, 2, 0, 0, 0, 0, 0]), JOB).scores
    expected = {
        "n_valid": 4,
        "lapses": 2,
        "false_starts": 4,
        "mean_rt_ms": 262.5,
        "median_rt_ms": 225,
        "mean_speed_per_s": (10 + 5 + 4 + 2) / 4,
        "fastest_tenth_rt_ms": 100,
        "slowest_tenth_rt_ms": 500,
        "time_on_task_ms_per_trial": 125,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_a_missed_flash_takes_the_median_lag():
    trials = pd.DataFrame(
        {
            "stage": "main",
            "onset_lsl": [1.0, 2.0],
            "light_lsl": [1.02, None],
            "rt_light_s": [0.28, None],
            "rt_s": [0.28, 0.3],
        }
    )
    scored = behaviour.scored_trials(Participant("p", trials, pd.DataFrame(), {"run": 1}), OPTIONS)
    assert scored["rt_ms"].tolist() == pytest.approx([280, 280])


def test_a_key_masher_is_flagged_and_does_not_set_the_groups_speed(tmp_path):
    rng = np.random.default_rng(0)
    people = [table_of(rng.uniform(0, 0.25, 80), "masher"), table_of([0.25] * 80, "honest")]
    measures = [pvt.measure(one, JOB) for one in people]
    assert [one.scores["key_mashing"] for one in measures] == [True, False]
    assert "key mashing" in people[0].warnings[0]
    scores = written(measures, tmp_path).results["behaviour"]
    assert (scores["mean_speed_per_s"], scores["key_mashing"]) == (4, True)


@pytest.mark.parametrize("rts_s", [[], [np.nan], [0.3]])
def test_next_to_no_data_still_gets_a_report(rts_s, tmp_path):
    report = written([pvt.measure(table_of(rts_s), JOB)], tmp_path)
    assert report.results["behaviour"]["n_trials"] == len(rts_s)
    assert "nan" not in report.answer


def test_the_lag_of_a_recorded_pulse_is_found_trial_by_trial():
    rng = np.random.default_rng(0)
    flips_s, times = np.arange(1.0, 20), np.arange(0, 21, 1 / 2000)
    pulses_s, lags_s = flips_s + rng.uniform(0, 0.003, 19), rng.normal(0.0186, 0.0053, 19)
    starts = np.r_[pulses_s[1:], pulses_s + 0.3]  # The first target's pulse was lost.
    line = ((times >= starts[:, None]) & (times < starts[:, None] + 0.02)).any(axis=0)
    trials = pd.DataFrame({"onset_lsl": flips_s, "light_lsl": pulses_s + lags_s})
    recording = Recording(5.0 * line[None], times, 2000, ["TTL"], ["stim"])
    found = timing.lags(Participant("p", trials, pd.DataFrame()), recording)["ttl_to_light_ms"]
    assert np.isnan(found[0])
    assert found[1:].tolist() == pytest.approx(1000 * lags_s[1:], abs=0.3)


def test_a_photodiode_that_only_the_amplifier_saw_gives_the_onsets():
    rng = np.random.default_rng(0)
    flips_s, times = np.arange(1.0, 30), np.arange(0, 31, 1 / 2000)
    lags_s = rng.normal(0.0186, 0.0053, len(flips_s))
    since_s = times - (flips_s + lags_s)[:, None]
    trace = (np.clip(since_s / 0.004, 0, 1) * (since_s < 0.3)).sum(axis=0)
    trace += rng.normal(0, 0.005, len(times))
    trials = pd.DataFrame({"stage": "main", "onset_lsl": flips_s, "light_lsl": None, "rt_s": 0.3})
    person = Participant("p", trials, pd.DataFrame(), {"run": 1})
    recording = Recording(trace[None], times, 2000, ["Photodiode"], ["misc"])
    found = pvt.measure(with_recording(person, recording), JOB).trials
    assert found["flip_to_light_ms"].tolist() == pytest.approx(1000 * lags_s, abs=1)
    assert found["rt_ms"].tolist() == pytest.approx(300 - 1000 * lags_s, abs=1)


def rhythm_recording(sfreq):
    rng = np.random.default_rng(0)
    n = round(120 * sfreq)
    wave = signals.rhythm(n, sfreq, rng, peak_hz=8, drift_hz=0.2).real
    data = 20_000 + wave + signals.pink_noise(1, n, sfreq, rng)
    return Recording(data, np.arange(n) / sfreq, sfreq, ["F3"], ["eeg"]), rng.uniform(3, 117, 80)


@pytest.mark.parametrize("sfreq", [128.0, 2000.0])
def test_onset_phase_is_that_of_filtering_the_whole_recording(sfreq):
    eeg, onsets_s = rhythm_recording(sfreq)
    epochs, _ = onset_phase.cut(eeg, onsets_s, 2)
    for edges_hz in ([2, 2.35], [27.2, 32], [7.4, 8.7]):
        band = filters.analytic(filters.filtered(eeg, *edges_hz, design="fir"))
        reference = filters.phase_at(band, onsets_s)[0]
        error = onset_phase.phases_deg(epochs, edges_hz, "zero_phase")[0, 0] - reference
        assert np.median(np.abs(circular.wrap_deg(error))) < 4
    error = onset_phase.phases_deg(epochs, edges_hz, "prestimulus")[0, 0] - reference
    assert abs(circular.mean_deg(error)) < 10
    assert circular.sd_deg(error) < 30


@pytest.mark.parametrize("sfreq", [128.0, 2000.0])
def test_nothing_after_the_onset_reaches_the_prestimulus_phase(sfreq):
    eeg, _ = rhythm_recording(sfreq)
    onsets_s = np.arange(5, 115, 4.0007)
    evoked = ((eeg.times > onsets_s[:, None]) & (eeg.times < onsets_s[:, None] + 0.2)).any(axis=0)
    cuts = [
        onset_phase.cut(replace(eeg, data=eeg.data + uv * evoked), onsets_s, 2)[0] for uv in (0, 99)
    ]
    for estimate, same in (("prestimulus", True), ("zero_phase", False)):
        phases = [onset_phase.phases_deg(epochs, OPTIONS.edges_hz, estimate) for epochs in cuts]
        assert np.array_equal(*phases) == same


def test_cleaning_names_each_fault(person):
    verdicts = pvt.measure(person, JOB).trials["cleaning"]
    blink, late_blink, muscle, gap, dropout, slow = verdicts.index[verdicts == "clean"][5:35:5]
    eeg, onsets_s = person.recording(), person.trials["light_lsl"]

    def at(trial, start_s, n):
        first = np.searchsorted(eeg.times, onsets_s[trial] + start_s)
        return slice(first, first + n)

    eeg.data[:, at(blink, 1.0, 60)] += 200 * np.hanning(60)
    eeg.data[:, at(late_blink, 2.2, 60)] += 200 * np.hanning(60)
    eeg.data[:, at(muscle, 0.1, 60)] += 40 * np.sin(2 * np.pi * 75 * np.arange(60) / 200)
    eeg.data[2] = 0
    eeg.data[:, at(dropout, -0.3, 20)] = np.nan
    lost = at(gap, -0.3, 20)
    eeg = replace(eeg, data=np.delete(eeg.data, lost, 1), times=np.delete(eeg.times, lost))
    damaged = with_recording(replace(person, trials=person.trials.copy()), eeg)
    damaged.trials.loc[slow, "rt_s"] = 1.9
    result = pvt.measure(damaged, JOB)
    found = result.trials["cleaning"][[blink, late_blink, muscle, gap, dropout, slow]]
    assert found.tolist() == ["blink", "clean", "muscle", "no_eeg", "no_eeg", "slow_outlier"]
    assert list(result.bad_channels) == ["L3"]


def test_too_few_trials_exclude_but_keep_the_behaviour(person, tmp_path):
    short = replace(person, trials=person.trials.head(35), warnings=[])
    job = replace(JOB, n_participants=1)
    result = pvt.measure(short, job)
    assert "where 40 are needed" in short.warnings[0]
    assert pvt.primary([result], job).p is None
    assert written([result], tmp_path, job).results["behaviour"]["n_trials"] == 35
    assert (tmp_path / "kl_map.csv").exists()


def test_detrending_can_be_turned_off(person):
    tired = replace(person, trials=person.trials.copy())
    tired.trials["rt_s"] += 0.003 * tired.trials["trial"]
    for detrend, expected in ((True, 0), (False, 3)):
        job = Job(OPTIONS.model_copy(update={"detrend": detrend}), primary_only=True)
        result = pvt.measure(tired, job)
        trial = result.trials.query("cleaning == 'clean'")["trial"]
        assert np.polyfit(trial, result.clean_rt_ms, 1)[0] == pytest.approx(expected, abs=0.7)


def test_sides_come_from_labels():
    labels = ["L7", "right-02", "EEG F3-Ref", "F4_12", "T6", "Cz", "A-004"]
    assert [side_of(label) for label in labels] == [-1, 1, -1, 1, 1, 0, 0]


def test_an_effect_on_one_side_is_found_there(person):
    eeg = person.recording()
    eeg.data[3:] = np.roll(eeg.data[3:], 12_345, axis=1)
    sides = side_test([pvt.measure(with_recording(person, eeg), JOB)], JOB)
    assert sides["left_z"] > 2 > sides["right_z"]


def test_numbered_channels_are_two_arrays_unless_the_sides_are_named(person):
    eeg = person.recording().pick(np.arange(32) % 6)
    numbered = with_recording(person, replace(eeg, labels=[f"A-{n:03d}" for n in range(32)]))
    options = OPTIONS.model_copy(update={"n_bands": 1, "n_shuffles": 100})
    assert pvt.measure(numbered, Job(options)).sides.tolist() == [-1] * 16 + [1] * 16
    assert "first 16" in numbered.warnings[-1]
    named = options.model_copy(update={"left_channels": ["A-002"], "right_channels": ["A-000"]})
    assert pvt.measure(numbered, Job(named)).sides[:4].tolist() == [1, 0, -1, 0]


def test_a_cohort_shows_the_planted_band_phase_and_lag(tmp_path):
    simulated(tmp_path / "runs", 8, 2)
    pipeline.analyze(
        [tmp_path / "runs"], tmp_path / "out", options={"n_shuffles": 200, "pool": "responders"}
    )
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert results["primary"]["p"] < 0.01
    assert results["primary"]["estimate"] == pytest.approx(5.8, abs=0.1)
    lag = results["timing"]["ttl_to_light_ms"]
    assert (lag["mean"], lag["sd"]) == pytest.approx((18.6, 5.3), abs=0.6)
    planted = [row for row in results["phase"]["antiphase"] if row["low_hz"] < 5.8 < row["high_hz"]]
    assert len(planted) == 2
    for profile in planted:
        assert abs(circular.wrap_deg(profile["fast_phase_deg"] - simulation.FAST_PHASE_DEG)) < 45
        assert profile["separation_deg"] > 120
    assert results["needs_more_data"] == []


def test_a_key_press_potential_fools_the_zero_phase_filter_only(tmp_path):
    folders = simulated(tmp_path, 6, 0, simulation={"motor_uv": 60, "other_rhythms_uv": 0})
    job = Job(OPTIONS.model_copy(update={"reject_blinks": False}), n_participants=6)
    people = [pvt.measure(load_participant([folder]), job) for folder in folders]
    assert band_test(people, job, "zero_phase", "trials")["p_fdr"].min() < 0.01
    assert pvt.primary(people, job).p > 0.05


def test_only_the_trials_surrogate_holds_its_level_on_alike_electrodes():
    rng = np.random.default_rng(0)
    found = {"trials": 0, "cells": 0}
    for _ in range(60):
        # With no effect, z is distributed like this in the observed map and the shuffled ones.
        z = np.repeat(rng.exponential(size=(201, 1, 17)) - 1, 8, axis=1)
        phase_map = PhaseMap(None, z[0], significant(z).mean(axis=1))
        one = Measures("p", {}, None, {}, channels=list("abcdefgh"))
        one.maps["prestimulus"] = phase_map
        for surrogate in found:
            found[surrogate] += band_test([one], JOB, "prestimulus", surrogate)["p_fdr"].min() < 0.1
    assert found["trials"] <= 12 < 24 <= found["cells"]
