"""IDs that exist already, and pilot runs."""

import pytest

from phasekit.analysis import pipeline
from phasekit.commands.asking import AtTerminal
from phasekit.components.session.launch import Launch
from phasekit.components.session.repeated_ids import settle_ids
from phasekit.core.design.experiment import Experiment
from phasekit.core.errors import InputError
from phasekit.core.files.run_folder import read_info


def launch(out, participant="01", **how):
    start = (Experiment.find("pvt"), participant, "1", "virtual", out, "demo", {}, None, False)
    return Launch(*start, **how)


def store(started, *, finished=False, n_trials=1):
    folder = started.make_folder({})
    for _ in range(n_trials):
        started.protocol.next_trial()
        folder.add_trial(started.protocol.record({"onset_lsl": 1.0, "response_lsl": 1.3}))
    folder.update(finished=finished)
    return folder.path


def answer(monkeypatch, out, *typed):
    answers = list(typed)
    monkeypatch.setattr(AtTerminal, "is_there", lambda *_: True)
    monkeypatch.setattr("builtins.input", lambda _: answers.pop(0))
    settled = settle_ids(launch(out), AtTerminal())
    assert not answers
    assert not settled.id_warnings()
    return settled


def test_the_experimenter_can_resume_repeat_or_give_another_id(tmp_path, monkeypatch, capsys):
    store(launch(tmp_path))
    store(launch(tmp_path, "02"), finished=True)
    assert len(answer(monkeypatch, tmp_path, "what?", "G").finished_trials) == 1
    assert "'01', session '1' has an unfinished run" in capsys.readouterr().out
    # The finished run of 02 cannot be resumed, and an ID that is too long is asked for again.
    other = answer(monkeypatch, tmp_path, "a", "02", "", "g", "a", "x" * 99, "a", "", "2")
    assert (other.participant, other.session) == ("02", "2")
    repeated = store(answer(monkeypatch, tmp_path, "repeat"))
    assert (repeated.name, read_info(repeated)["repeated_id"]) == ("run-2", "confirmed")


def test_with_nobody_to_ask_the_run_and_its_report_warn(tmp_path):
    store(launch(tmp_path), n_trials=0)
    assert not launch(tmp_path).same_ids
    store(launch(tmp_path))
    second = settle_ids(launch(tmp_path), AtTerminal())
    assert "analysed with it" in second.id_warnings()[0]
    store(second)
    (person,) = pipeline.find_participants(tmp_path)
    assert len(person.trials) == 2
    assert any("nobody to ask" in warning for warning in person.warnings)


def test_pilot_runs_count_only_when_asked_for(tmp_path):
    pilot = store(launch(tmp_path, pilot=True), n_trials=3)
    with pytest.raises(InputError, match="--pilots"):
        pipeline.find_participants(tmp_path)
    assert not launch(tmp_path).same_ids
    store(launch(tmp_path))

    def n_trials(path, **how):
        return len(pipeline.find_participants(path, **how)[0].trials)

    assert (n_trials(tmp_path), n_trials(tmp_path, pilots=True), n_trials(pilot)) == (1, 4, 3)
