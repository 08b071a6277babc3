import json
import os
from types import SimpleNamespace

import pytest

from phasekit.check import first_rig
from phasekit.components import Session
from phasekit.core.files.text import read_toml
from phasekit.hardware.last_check import latest_check
from phasekit.hardware.rig import Rig, load_rig
from phasekit.hardware.streams import lsl


@pytest.fixture(autouse=True)
def _own_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("PHASEKIT_RIG", raising=False)
    monkeypatch.chdir(tmp_path)


def read_result(folder):
    result = json.loads((folder / "phasekit-check" / "check.json").read_text())
    return result, {finding["name"]: finding for finding in result["findings"]}


@pytest.mark.live
def test_the_virtual_rig_is_measured_and_runs_then_use_its_delay(cli, tmp_path):
    virtual = {"stamps": "arrival", "delay_ms": 40, "light_lag_ms": 30, "flicker_hz": 160}
    cli("check", "--rig=virtual", *(f"--set=virtual.{k}={v}" for k, v in virtual.items()))
    result, found = read_result(tmp_path)
    assert len(found) == 15
    assert {finding["verdict"] for finding in found.values()} <= {"pass", "fail"}
    assert all(found[name]["verdict"] == "pass" for name in ("buttons", "LED", "joystick"))
    assert "flickers" in found["photodiode"]["text"] or "saw" in found["photodiode"]["text"]
    assert result["delays"].get("light_lag_ms", 30) == pytest.approx(30, abs=5)
    assert found["sound"]["text"].endswith("The back end is virtual.")
    assert "<img" in (tmp_path / "phasekit-check" / "check.html").read_text(encoding="utf-8")
    # On a stalled computer the check rightly finds no steady delay, and then none is used.
    delay_ms = result["delays"].get("eeg_delay_ms")
    assert delay_ms is None or delay_ms == pytest.approx(41, abs=10)
    with Session("next", participant="1", rig="virtual", overrides={"virtual": virtual}) as session:
        assert session.folder.info["check"]["time"] == result["time"]
        assert session.devices.streams["eeg"].inlet.delay_s == (delay_ms or 0) / 1000
    assert latest_check(load_rig("virtual")) is None


def test_each_missing_device_is_named_and_the_status_is_2(cli, tmp_path):
    box = json.dumps(str(tmp_path / "no-box"))
    (tmp_path / "rig.toml").write_text(
        f'[eeg]\nname = "absent amplifier"\ntimeout_s = 0.2\n'
        f'[trigger_box]\ndriver = "serial"\naddress = {box}\n[recorder]\nmin_free_gb = 0'
    )
    error = cli("check", status=2).stderr
    assert "absent amplifier" in error
    assert "Plug it in" in error
    assert list(read_result(tmp_path)[1]) == ["EEG", "trigger box"]
    assert latest_check(load_rig("rig.toml")) is None


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_each_line_of_a_real_box_is_pulsed_and_not_called_proven(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    box, port = os.openpty()
    (tmp_path / "rig.toml").write_text(
        f'[trigger_box]\ndriver = "serial"\naddress = "{os.ttyname(port)}"\n'
        "[recorder]\nenabled = false\nmin_free_gb = 0"
    )
    cli("check", "--unattended")
    assert [byte for byte in os.read(box, 100) if byte] == [1, 2, 4, 8, 16, 32, 64, 128, 255]
    assert read_result(tmp_path)[1]["triggers"]["verdict"] == "not measured"
    for end in (box, port):
        os.close(end)


def test_with_no_rig_file_it_says_how_to_get_one_and_init_never_overwrites(cli, tmp_path):
    assert "--init" in cli("check", status=2).stderr
    cli("check", "--init", "--rig", "virtual")
    assert load_rig("rig.toml") == load_rig("virtual")
    assert "exists already" in cli("check", "--init", status=2).stderr


def test_init_writes_what_it_finds_and_every_commented_line_is_valid(tmp_path, monkeypatch):
    name = 'Amp "7" \\ é\n[port]'
    found = lsl.library().StreamInfo(name, "EEG", 8, 500, "float32", "serial-1")
    monkeypatch.setattr(lsl.library(), "resolve_streams", lambda _: [found])
    ports = [("COM1", "Modem"), ("COM6", "TriggerBox VirtualSerial Port")]
    listed = [SimpleNamespace(device=device, description=text) for device, text in ports]
    monkeypatch.setattr(first_rig.list_ports, "comports", lambda: listed)
    monkeypatch.setattr(first_rig.daq, "find_devices", lambda: ["Dev3"])
    path = first_rig.write_first_rig(None)
    rig = load_rig(path)
    assert (rig.eeg.name, rig.trigger_box.address, rig.daq.device) == (name, "COM6", "Dev3")
    assert rig.monitor is rig.led is None
    table_lines = path.read_text(encoding="utf-8").splitlines()[2:]
    path.write_text("\n".join(line.removeprefix("# ") for line in table_lines), encoding="utf-8")
    assert Rig(**read_toml(path)).photodiode.source == "daq"
