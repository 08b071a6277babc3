"""PsychoPy Standalone's layout, imitated from its source, and the Help buttons.

Its Python knows nothing of plugins. Its package manager puts them into a folder of the user's, and
`import psychopy` adds that folder. Its Runner starts `pythonw -u SCRIPT` in the script's folder.
"""

import importlib.metadata
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest

from phasekit.core.files.run_folder import RunFolder

WHEEL = os.environ.get("PHASEKIT_WHEEL")
SCRIPT = """
import importlib.util, os
assert not importlib.util.find_spec("phasekit")
import psychopy
os.environ.pop("PYTHONPATH")  # A bundled Python may ignore it.
from phasekit.components import Marker, Session
from phasekit.components.base.manual import page_url
with Session("try", participant="Łukasz", rig="virtual") as session:
    Marker(session).start("flash", when="now")
    session.save_trial(help=page_url("components/marker.md"))
"""


def opened(url):
    assert url.startswith("file:")
    return Path(url2pathname(urlparse(url).path))


@pytest.mark.live
@pytest.mark.parametrize("chosen_file", ["wheel", "pyproject.toml"])
def test_a_plugin_in_the_users_folder_starts_its_helpers_and_records(tmp_path, chosen_file):
    if chosen_file == "wheel" and not WHEEL:
        pytest.skip("PHASEKIT_WHEEL names no wheel")
    app, home, ours = tmp_path / "Psycho Py", tmp_path / "山田", sysconfig.get_path("purelib")
    venv.create(app)
    site = Path(sysconfig.get_path("purelib", vars={"base": app}))
    # The libraries, without the hook that links this environment to the checkout.
    shipped = [ours, *(os.path.join(ours, name) for name in ("win32", "win32/lib"))]
    (site / "shipped.pth").write_text("\n".join(shipped))
    python = app / ("Scripts/pythonw.exe" if sys.platform == "win32" else "bin/python")
    home.mkdir()
    user = dict.fromkeys(["HOME", "USERPROFILE", "APPDATA"], str(home))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")} | user

    def run(*words):
        how = {"cwd": home, "env": environment, "stdin": subprocess.DEVNULL}
        done = subprocess.run([python, "-u", *words], capture_output=True, **how)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        return done.stdout.decode().splitlines()

    asked = "import json, psychopy; print(json.dumps(str(psychopy.prefs.paths['userPackages'])))"
    plugins = Path(json.loads(run("-c", asked)[-1]))
    assert home in plugins.parents
    if chosen_file == "wheel":
        with zipfile.ZipFile(WHEEL) as wheel:
            wheel.extractall(plugins)
    else:  # The manager then makes an editable install.
        for hook in Path(ours).glob("__editable__*phasekit*"):
            shutil.copy(hook, plugins)
    command = "import psychopy, phasekit.cli; phasekit.cli.main()"  # As in the manual.
    run("-c", command, "check", "--init", "--rig=virtual")
    assert (home / "rig.toml").exists()
    (home / "script.py").write_text(SCRIPT, "utf-8")
    run(home / "script.py")
    folder = home / "data/sub-Łukasz/ses-1/try/run-1"
    info = json.loads((folder / "run.json").read_text("utf-8"))
    assert (info["finished"], info["recording_faults"]) == (True, {"recording.xdf": []})
    assert "manual/docs/components/marker.md.html" in (folder / "trials.csv").read_text("utf-8")


def test_a_run_starts_where_a_library_has_no_metadata(tmp_path, monkeypatch):
    import psychopy

    def version(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "version", version)
    folder = RunFolder.create(tmp_path, participant="01", session="1", paradigm="pvt")
    assert folder.info["versions"]["psychopy"] == psychopy.__version__


def test_each_help_button_opens_its_own_page_whose_links_work(tmp_path, monkeypatch):
    from psychopy import experiment, plugins

    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    plugins.activatePlugins()
    kinds = [k for k in experiment.getAllComponents().values() if k.plugin == "psychopy-phasekit"]
    assert len(kinds) >= 7
    for kind in kinds:
        page = opened(kind(experiment.Experiment(), "trial").url)
        html = page.read_text("utf-8")
        title = re.search(r"<h1.*?>(.*)</h1>", html)[1]
        assert title.replace(" ", "") in kind.__name__
        for target, anchor in re.findall(r'href="(?!https?:)([^"#]+)#?([^"]*)', html):
            linked = opened(target) if target.startswith("file:") else page.parent / target
            assert linked.exists(), (page, target)
            assert not anchor or f'id="{anchor}"' in linked.read_text("utf-8"), (page, anchor)
