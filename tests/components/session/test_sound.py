import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from psychopy import clock

from phasekit.components.session import sound
from phasekit.core.design.experiment import PARADIGMS, Experiment
from phasekit.hardware.streams import lsl


@pytest.mark.parametrize("backend", ["ptb", "sounddevice"])
def test_a_sound_is_scheduled_in_its_back_ends_terms_and_a_poor_one_is_named(backend, monkeypatch):
    for module in sound._BACKENDS:
        monkeypatch.delitem(sys.modules, module, raising=False)
    assert sound.backend_in_use() is None
    monkeypatch.setitem(sys.modules, f"psychopy.sound.backend_{backend}", SimpleNamespace())
    monkeypatch.setattr(lsl, "now", lambda: 50.0)
    monkeypatch.setattr(clock, "getTime", lambda: 7000.0)
    asked = {}
    sound.play_at(SimpleNamespace(play=asked.update), 50.25)
    assert asked == {"when": 7000.25 if backend == "ptb" else 0.25}
    assert sound.backend_in_use() == backend
    assert bool(sound.warnings()) == (backend != "ptb")


def test_the_paradigms_schedule_their_sounds_for_a_flip():
    trees = [ElementTree.parse(Experiment.find(paradigm).psyexp) for paradigm in PARADIGMS]
    path = ".//SoundComponent/Param[@name='syncScreenRefresh']"
    assert {param.get("val") for tree in trees for param in tree.findall(path)} == {"True"}
