import pytest

from phasekit.components.session.resuming import psyexp_to_resume
from phasekit.core import Experiment, InputError
from phasekit.core.design.same_code import code_meaning
from phasekit.core.design.snapshot import save_snapshot

OLD = """
from phasekit.core import circular
from phasekit.core.arrays import Array
from phasekit.core.staircase import Staircase
def f(x: Array) -> Array:
    return Staircase(circular.wrap_deg(x))
"""
NEW = """
from phasekit.core import Staircase, wrap_deg
def f(x):
    'A docstring.'
    return Staircase(wrap_deg(x))
"""


def test_the_path_of_an_import_does_not_count():
    assert code_meaning(OLD) == code_meaning(NEW)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Staircase, wrap_deg", "Staircase, phase_bin as wrap_deg"),
        ("Staircase, wrap_deg", "Staircase"),
        ("Staircase, wrap_deg", "Staircase, wrap_deg, nothing"),
        ("phasekit.core", "my_helpers"),
        ("def f(x)", "def f(x, wrap_deg=abs)"),
        ("wrap_deg(x)", "wrap_deg(-x)"),
    ],
)
def test_any_other_change_counts(old, new):
    assert code_meaning(OLD) != code_meaning(NEW.replace(old, new))


def test_a_run_resumes_after_its_study_took_up_the_declared_names(tmp_path):
    study, run = tmp_path / "study", tmp_path / "run"
    study.mkdir()
    run.mkdir()
    for path in Experiment.find("posner").folder.glob("*.*"):
        (study / path.name).write_bytes(path.read_bytes())
    experiment = Experiment.find(study)
    save_snapshot(experiment, run)

    def edit(path, old, new):
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new), "utf-8")

    edit(run / "experiment.psyexp", "components import play_at", "components.sound import play_at")
    edit(run / "experiment" / "protocol.py", "    Staircase,\n", "")
    old_import = "from phasekit.core.staircase import Staircase\n"
    edit(run / "experiment" / "protocol.py", "from phasekit", f"{old_import}from phasekit")
    assert psyexp_to_resume(experiment, run, []) == experiment.psyexp
    edit(experiment.psyexp, "import play_at", "import dither as play_at")
    with pytest.raises(InputError, match="has been edited"):
        psyexp_to_resume(experiment, run, [])
