import importlib
import json

import mne
import numpy as np
import pytest

from phasekit.analysis import pipeline
from phasekit.core.design.alerts import Watch
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import read_info
from phasekit.simulation.studies import cohort
from phasekit.simulation.studies.difficult import KINDS

# Sessions cut to their first blocks, and the trials in one block.
SHORT = {
    "alpha_rt": ({"rest_s": 60, "stage1_blocks": 2, "stage2_blocks": 0}, 50),
    "pvt": ({}, 85),
    "posner": ({"rest_s": 0, "n_blocks": 1}, 64),
    "dual_task": ({"blocks": 3, "simulation": {"force": False}}, 50),
    "gratings": ({"n_blocks": 2, "simulation": {"sfreq": 64}}, 80),
}
CASES = [
    (paradigm, kind)
    for paradigm in SHORT
    for kind in importlib.import_module(f"phasekit.simulation.paradigms.{paradigm}").DIFFICULT
]


def simulate(out, paradigm, n=1, changes=None, **options):
    overrides = SHORT[paradigm][0] | (changes or {})
    overrides["simulation"] = {"eeg": False} | overrides.get("simulation", {}) | options
    folders = cohort.simulate(paradigm, out, participants=n, effect=0, overrides=overrides)
    return [read_info(folder) for folder in folders]


def delay(info, alert):
    raised = [found["trial"] for found in info["alerts"] if found["kind"] == alert]
    return min(raised) - info["simulation"]["difficult_since_trial"]


@pytest.mark.parametrize(("paradigm", "kind"), CASES)
def test_a_difficult_participant_raises_their_alert_within_a_block(tmp_path, paradigm, kind):
    (info,) = simulate(tmp_path, paradigm, difficult=kind, eeg=kind == "no_alpha")
    assert 0 <= delay(info, KINDS[kind][0]) < SHORT[paradigm][1]
    mistaken = {"guesses": "swapped_keys", "swaps_keys": "at_chance"}.get(kind)
    assert mistaken not in [alert["kind"] for alert in info["alerts"]]


def test_ordinary_participants_seldom_raise_one(tmp_path):
    infos = [info for paradigm in SHORT for info in simulate(tmp_path, paradigm, 4)]
    assert sum(bool(info["alerts"]) for info in infos) <= 1


def test_the_report_names_who_lost_an_electrode_and_nobody_else(tmp_path):
    options = {"eeg": True, "channels_per_side": 2, "difficult": ["loses_electrode"]}
    lost, ordinary = simulate(tmp_path, "pvt", 2, {"block_s": 90}, **options)
    assert 0 < delay(lost, "electrode") < 10
    assert ordinary["alerts"] == []
    report = pipeline.analyze(tmp_path, tmp_path / "report")
    warnings = json.loads(report.with_name("results.json").read_text("utf-8"))["warnings"]
    (flag,) = (warning for warning in warnings if "Alert" in warning)
    assert flag.startswith("sim01: Alert 'electrode'")
    assert "R2 (noisy)" in report.read_text("utf-8")


def test_stripes_too_fine_for_the_periphery_stop_the_titration(tmp_path):
    (info,) = simulate(tmp_path, "posner", changes={"cycles_per_deg": 2.5})
    first = next(alert for alert in info["alerts"] if alert["kind"] == "staircase_at_limit")
    assert (first["stage"], first["block"]) == ("titration", 1)


@pytest.mark.parametrize("name", ["S001R01", "Subject12_1"])
def test_real_eeg_raises_an_alert_only_once_an_electrode_dies(real_data, name):
    raw = mne.io.read_raw(real_data / "eeg" / f"{name}.edf", verbose="error")
    data, sfreq = 1e6 * raw.get_data(range(19), tmax=58), raw.info["sfreq"]
    data[0] = 0  # Never plugged in: that is for the check before the run.
    data[5, round(25 * sfreq) :] = 0
    watch, labels, alerts = Watch(None), raw.ch_names[:19], []
    for time_s in filter(watch.wants_eeg, np.arange(3, 58, 2)):
        row = {"trial": time_s, "stage": "main", "block": 1}
        window = data[:, round((time_s - 3) * sfreq) : round(time_s * sfreq)]
        alerts += watch.add_eeg(row, time_s, window, sfreq, labels)
    assert [alert.text for alert in alerts] == [
        f"An electrode has stopped working: {labels[5]} (flat)."
    ]


@pytest.mark.parametrize(
    ("kind", "message"),
    [("dozez", "Did you mean 'dozes'"), ("guesses", "Choose from"), ("loses_electrode", "eeg")],
)
def test_trouble_that_cannot_be_simulated_is_refused(tmp_path, kind, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, "pvt", difficult=kind)
