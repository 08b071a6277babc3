import pytest

from phasekit.core.design.settings import Model, validate
from phasekit.core.errors import InputError
from phasekit.core.files.text import read_toml

PLAIN = '[led]\nname = "Zoë"\nwidth_s = 0.005  # short\nlit = true\npins = [1,2]\n'


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.replace("0.005", "0,005").replace("true", "TRUE").replace("led", "LED").encode(),
        PLAIN.replace('"Zoë"', "“Zoë”").replace(" = ", "\xa0= ").encode(),
    ],
)
def test_same_settings_however_saved(tmp_path, content):
    (path := tmp_path / "rig.toml").write_bytes(content)
    led = {"name": "Zoë", "width_s": 0.005, "lit": True, "pins": [1, 2]}
    assert read_toml(path) == {"led": led}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("n = 1,000", "no thousands mark"),
        ('folder = "C:\\Users\\lab"', "single quotes"),
        ("port = COM3", "Put text in quotes. The line reads: port = COM3"),
        ("a = 1\nA = 2", "twice"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * 1_100_000, "limit"),
    ],
    ids=range(6),
)
def test_mistakes_are_named(tmp_path, line, message):
    (path := tmp_path / "rig.toml").write_text(line + "\n")
    with pytest.raises(InputError, match=message):
        read_toml(path)


def test_a_misspelt_setting_names_the_nearest(tmp_path):
    class Led(Model):
        width_s: float = 0.005

    (path := tmp_path / "rig.toml").write_text("Widht_s = 0,01")
    with pytest.raises(InputError, match="Did you mean 'width_s'"):
        validate(Led, read_toml(path), "rig.toml")
