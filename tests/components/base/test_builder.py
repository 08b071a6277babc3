import inspect
from importlib.metadata import distribution
from xml.etree import ElementTree

import pytest
from psychopy import alerts, experiment, plugins

from phasekit import components
from phasekit.core.design.experiment import PARADIGMS, Experiment

ENTRY_POINTS = distribution("psychopy-phasekit").entry_points.select(
    group="psychopy.experiment.components"
)


@pytest.fixture(autouse=True, scope="module")
def _plugins():
    plugins.activatePlugins()


@pytest.fixture
def raised():
    messages = []

    class Handler:
        def receiveAlert(self, alert):
            messages.append(alert.msg)

    alerts.addAlertHandler(handler := Handler())
    yield messages
    alerts.removeAlertHandler(handler)


def build(*parts):
    """Return an experiment of one routine, with these (kind, fields) components."""
    built = experiment.Experiment()
    built.flow.addRoutine(routine := built.addRoutine("step"), 0)
    for kind, fields in parts:
        component = experiment.getAllComponents(fetchIcons=False)[kind](built, "step")
        for name, value in fields.items():
            component.params[name].val = value
        routine.addComponent(component)
    return built


@pytest.mark.parametrize("entry", ENTRY_POINTS, ids=lambda entry: entry.name)
def test_each_component_is_complete_and_matches_its_coder_class(entry):
    component = build((entry.name, {})).routines["step"][-1]
    assert type(component) is entry.load()
    assert component.tooltip
    assert component.iconSVG.is_file()
    for theme in ("light", "dark", "classic"):
        assert (component.iconFile.parent / theme / component.iconFile.name).is_file()
    assert all(param.hint and param.label for param in component.params.values())
    runtime = getattr(components, component.runtime)
    for used_at, method in (("init", "__init__"), ("start", "start")):
        for field in component._fields[used_at]:
            assert field in inspect.signature(getattr(runtime, method)).parameters


@pytest.mark.parametrize("paradigm", PARADIGMS)
def test_each_paradigm_loads_and_compiles_with_no_alert(paradigm, raised, tmp_path):
    psyexp = Experiment.find(paradigm).psyexp
    built = experiment.Experiment()
    built.loadFromXML(str(psyexp))
    built.integrityCheck()
    script = built.writeScript(str(tmp_path / "script.py"))
    compile(script, "script.py", "exec")
    assert raised == []
    assert "simulated" not in script
    for code in ElementTree.parse(psyexp).iter("CodeComponent"):
        tabs = [p.get("val") for p in code if p.get("valType") == "extendedCode"]
        assert sum(len(tab.replace("&#10;", "\n").splitlines()) for tab in tabs) <= 15


LATE = ("PolygonComponent", {"startType": "condition", "startVal": "trigger.fired"})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([("MarkerComponent", {"code": "300"})], "from 1 to 255"),
        ([("MarkerComponent", {"code": "1 +"})], "not valid Python"),
        ([("PhaseTriggerComponent", {})], "nothing starts on it"),
        ([LATE, ("PhaseTriggerComponent", {})], "move it above polygon"),
        ([("PhaseTriggerComponent", {"output": "ttl"})], "needs a TTL code"),
        ([("PhaseTriggerComponent", {"output": "led", "gate": "75"})], "quantile"),
        ([("PhaseTriggerComponent", {"output": "led", "method": "fft"})], "must be one of"),
        ([("PhasekitButtonComponent", {"time_from": "nobody"})], "not a phasekit component"),
        ([("PhaseTriggerComponent", {}), LATE, ("PhotodiodeComponent", {})], "Give it polygon"),
        ([("NextTrialComponent", {})], "inside a loop"),
    ],
)
def test_a_mistake_raises_an_alert(parts, message, raised):
    build(*parts).integrityCheck()
    assert any(message in text for text in raised), raised


def test_typed_text_stays_text_in_the_script(tmp_path):
    label = "it's \"100%\" {x}'); import os #"
    script = build(("MarkerComponent", {"label": label})).writeScript(str(tmp_path / "s.py"))
    compile(script, "s.py", "exec")
    assert f"label={label!r}" in script
