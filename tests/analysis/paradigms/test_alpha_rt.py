import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from phasekit.analysis import pipeline
from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.job import Excluded, Job
from phasekit.analysis.paradigms import alpha_rt
from phasekit.analysis.paradigms.alpha_rt.planned import stopping_rule
from phasekit.analysis.readers.runs.participant import Participant, load_participant
from phasekit.analysis.reporting.report import Report
from phasekit.core.design.experiment import Experiment
from phasekit.core.design.settings import merge
from phasekit.core.signals.circular import wrap_deg
from phasekit.simulation.paradigms.alpha_rt import QUICK, reaction_time_s
from phasekit.simulation.studies import cohort

SETTINGS = Experiment.find("alpha_rt").settings()[0].model_dump()
JOB = Job(alpha_rt.Options(n_permutations=300))
REST = {"stage": "rest", "onset_lsl": 1.0, "rest_end_lsl": 21.0, "peak_hz": 10.0}
TRIAL = {"stage": "stage1", "fired": True, "light": True, "valid": True, "verdict": "hit"}
TRIAL |= {"wait_s": 0.5, "lead_s": 0.01, "rt_s": 0.2, "hit_bin": 0, "target_phase_deg": 0.0}


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which is most of a report's time."""
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)


def person(rows, recording=None, name="p", **info):
    table = pd.DataFrame(rows).assign(trial=range(len(rows)), block=1, session="1", run=1)
    made = Participant(name, table, pd.DataFrame(), {"settings": SETTINGS, **info})
    made.recording = lambda: recording
    return made


def results(*people):
    measures = [alpha_rt.measure(one, JOB) for one in people]
    report, primary = Report(alpha_rt.TITLE), alpha_rt.primary(measures, JOB)
    alpha_rt.write(measures, primary, JOB, report)
    return primary, report.results


def cosine(seconds=60, sfreq=160.0, hz=10.0):
    """A cap with odd labels and an offset of 20 mV. O1 peaks at each whole cycle."""
    times = np.arange(round(seconds * sfreq)) / sfreq
    steps = np.broadcast_to(hz, times.shape) / sfreq
    wave = 20_000 + 20 * np.cos(2 * np.pi * (np.cumsum(steps) - steps))
    data = np.array([wave, wave, np.zeros_like(wave)], dtype=np.float32)
    return Recording(data, times, sfreq, ["EEG O1", "EEG T5", "TRG"], ["eeg", "eeg", "stim"])


def flashes(onsets_s):
    return [REST, *(TRIAL | {"onset_lsl": t, "response_lsl": t + 0.2} for t in onsets_s)]


def stage2(difference_ms, name="p", also=()):
    rows = [
        TRIAL | {"stage": "stage2", "condition": condition, "rt_s": (200 + shift + noise) / 1000}
        for condition, shift in (("slow", difference_ms), ("fast", 0))
        for noise in (-10, 0, 10)
    ]
    others = [rows[0] | {"verdict": verdict, "rt_s": 0.29} for verdict in also]
    return person(rows + others, name=name)


def test_the_papers_group_statistics_are_reproduced(undrawn):
    z = np.arange(8) - 3.5
    differences_ms = -0.439 + 4.171 * z / z.std(ddof=1)
    primary, found = results(*(stage2(d, str(i)) for i, d in enumerate(differences_ms)))
    assert (primary.estimate, primary.p) == pytest.approx((-0.439, 0.613), abs=5e-4)
    assert (found["stage2"]["t"], found["stage2"]["d"]) == pytest.approx((-0.298, -0.105), abs=5e-4)
    assert found["equivalence"]["t"] == pytest.approx(1.52, abs=5e-3)
    assert found["equivalence"]["p"] == pytest.approx(0.086, abs=5e-4)
    assert found["stopping_rule"]["decision"] == "stop"


def test_shared_bins_are_left_out_and_neighbours_only_by_the_strict_test(undrawn):
    also = ["shared_bin", "outside_zone", "low_amplitude", "neighbour"]
    primary, found = results(stage2(10, "a", also=also), stage2(30, "b", also=also))
    assert found["stage2_strict"]["estimate"] == pytest.approx(20)
    assert primary.estimate == pytest.approx((3 * 20 + 90) / 4)


@pytest.mark.parametrize(
    ("n_tested", "n_significant", "decision"),
    [(7, 0, "continue"), (8, 2, "stop"), (8, 3, "continue"), (15, 8, "continue"), (16, 8, "stop")],
)
def test_stopping_rule(n_tested, n_significant, decision):
    assert stopping_rule(n_tested, n_significant, JOB.options)[0] == decision


def test_a_late_flash_has_a_positive_error_between_samples_too(undrawn):
    late_s = np.linspace(0, 0.01, 16)
    made = person(flashes(23 + 2 * np.arange(16) + late_s), cosine())
    errors_deg = alpha_rt.measure(made, JOB).trials["error_deg"]
    assert errors_deg.to_numpy() == pytest.approx(3600 * late_s, abs=0.2)
    assert "lacks P3, Pz, P4, P8, Oz, O2" in made.warnings[0]
    assert results(made)[1]["accuracy"]["mean_deg"] == pytest.approx(18, abs=0.2)


def test_frequency_and_power_are_measured_before_the_flash(undrawn):
    times = np.arange(60 * 160) / 160
    recording = cosine(hz=np.where(times < 21, 10.0, 11.0))
    made = person(flashes(np.arange(24.0, 56, 2)), recording)
    trials = alpha_rt.measure(made, JOB).trials
    assert trials["frequency_error_hz"].to_numpy() == pytest.approx(1, abs=0.02)
    assert trials["power_uv2"].to_numpy() == pytest.approx(20**2 / 2, rel=0.05)
    assert results(made)[1]["frequency"] == {"task_minus_rest_hz": 1, "channel_minus_cluster_hz": 0}


def test_no_trial_is_scored_across_a_gap_or_on_a_dead_channel():
    whole = cosine()
    whole.data[0, (whole.times > 40) & (whole.times < 44)] = 5
    whole.data[0, 48 * 160] = np.nan
    kept = (whole.times < 30) | (whole.times > 31) & (abs(whole.times - 31.4) > 0.1)
    broken = Recording(whole.data[:, kept], whole.times[kept], 160, whole.labels, whole.kinds)
    made = person(flashes([25, 29.8, 30.5, 31.2, 35, 42, 48.2, 55, 59.9, 70]), broken)
    scored = alpha_rt.measure(made, JOB).trials.dropna(subset="error_deg")
    assert scored["onset_lsl"].tolist() == [25, 35, 55]
    assert scored["error_deg"].abs().max() < 0.2
    assert any("7 triggered trial(s)" in warning for warning in made.warnings)


@pytest.mark.parametrize(
    ("source_s", "expected", "said"),
    [(30, [22, 29.3, 52], "was looped"), (99, [22, 29.3, 29.5, 40, 51.5, 52], "did not loop")],
)
def test_a_replay_is_not_scored_at_seams_or_on_calibration_samples(source_s, expected, said):
    recording = cosine()
    recording.labels[2], recording.data[2] = "SourceTime", recording.times % source_s
    rig = {"virtual": {"eeg": "data/Subject00_1.edf"}}
    made = person(flashes([21.5, 22, 29.3, 29.5, 40, 51.5, 52]), recording, rig=rig)
    trials = alpha_rt.measure(made, JOB).trials
    assert trials.dropna(subset="error_deg")["onset_lsl"].tolist() == expected
    assert any("replayed from Subject00_1.edf" in w and said in w for w in made.warnings)


@pytest.mark.parametrize(
    "rows",
    [
        [],
        [REST],
        [REST, {"stage": "training", "fired": False, "light": True, "verdict": "trigger_timeout"}],
        flashes([30]),
        flashes(np.arange(23.0, 55)),
    ],
    ids=["no trials", "rest", "time-out", "one trial", "one bin"],
)
@pytest.mark.parametrize("eeg", ["none", "good", "flat", "no O1"])
def test_scraps_of_a_run_give_a_report_and_no_p(undrawn, rows, eeg):
    recording = None if eeg == "none" else cosine()
    if eeg == "flat":
        recording.data[:] = 0
    if eeg == "no O1":
        recording.labels[0] = "Cz"
    primary, found = results(person(rows, recording))
    assert primary.p is None
    assert "needs 2 of each" in primary.note
    assert (found["accuracy"]["n"] > 0) == (eeg == "good" and any(r.get("fired") for r in rows))


def test_a_stopped_run_is_excluded_from_a_group_but_reported_alone():
    stopped = person([REST], notes={"stopped": "the training took over 600 s"})
    with pytest.raises(Excluded, match="training took"):
        alpha_rt.measure(stopped, Job(JOB.options, n_participants=2))
    alpha_rt.measure(stopped, JOB)
    assert "stopped early" in stopped.warnings[0]
    primary, found = results()
    assert (primary.p, found["behaviour"]["n_participants"]) == (None, 0)


def test_the_simulated_rt_has_the_stated_modulation():
    rng = np.random.default_rng(0)
    slow, fast = (
        np.median([reaction_time_s(phase, 1, rng, slowest_deg=70) for _ in range(4000)])
        for phase in (70, 250)
    )
    assert slow - fast == pytest.approx(0.024, abs=0.002)


@pytest.mark.parametrize("effect", [0, 1])
def test_a_simulated_cohort_shows_the_effect_only_if_it_is_there(tmp_path, undrawn, effect):
    overrides = merge(QUICK, {"stage1_blocks": 6})
    folders = cohort.simulate(
        "alpha_rt", tmp_path, participants=8, effect=effect, overrides=overrides
    )
    primary, found = results(*(load_participant([folder]) for folder in folders))
    assert (primary.p < 0.01) == (found["one_cycle"]["p"] < 0.01) == bool(effect)


def test_a_simulated_run_with_eeg_gives_every_part_of_the_report(tmp_path):
    overrides = {"stage1_trials_per_bin": 8, "block_limit_s": 600, "cluster": ["O1", "O2"]}
    overrides |= {"simulation": {"sfreq": 128, "trigger_sd_deg": 15}}
    (folder,) = cohort.simulate(
        "alpha_rt", tmp_path / "runs", participants=1, effect=3, preset="demo", overrides=overrides
    )
    page = pipeline.analyze([folder], tmp_path / "out", options={"n_permutations": 500})
    found = json.loads((page.parent / "results.json").read_text())
    assert page.read_text(encoding="utf-8").count("<img") == 8
    assert found["phase_opposition"]["p"] < 0.01
    assert found["accuracy"]["sd_deg"] == pytest.approx(16, abs=4)
    assert abs(found["accuracy"]["mean_deg"]) < 5
    table = pd.read_csv(page.parent / "phase_accuracy.csv")
    assert list(table)[:5] == ["participant", "trial", "error_deg", "wait_s", "light"]
    assert (~table["light"]).sum() == found["accuracy"]["no_light"]["n"] > 10
    # The online check must agree with the truth, or trials would be moved to the wrong bin.
    online = pd.read_csv(folder / "trials.csv").merge(table, on="trial")
    assert abs(wrap_deg(online["online_error_deg"] - online["error_deg"]).mean()) < 5
