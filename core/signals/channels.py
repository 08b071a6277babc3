"""Recognise channel labels and units, however an amplifier spells them."""

import re
from collections.abc import Sequence

from phasekit.core.errors import InputError

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCES = "ref|le|ar|avg|av|car|a1|a2|m1|m2|a1a2"
_MICROVOLTS_PER = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_PREFIXES = {"micro": "u", "µ": "u", "μ": "u", "milli": "m", "nano": "n"}
_ELECTRODE = re.compile(r"(fp|af[fp]?|f[fct]*|t[pt]*|c[cp]*|p[op]*|oi?|i)(z|\d|10)h?")
_PHOTODIODE = r"photo|diode|light|^(pd|lux|opto)[\s_-]*\d*$"
_TELLING_LABELS = {
    "eog": r"eog|^[vh]eo[lrud]?$|^[lr]oc\b|^(io|so|lo)[12]?$"
    r"|^[lr]?[\s_-]?eye[\s_-]?[lr\d]?$|^e[12]-[am][12]$",
    "ecg": r"e[ck]g",
    "emg": r"emg|^(chin|leg)",
    "stim": r"trig|^(sti|stim|status|sync|ttl|markers?|events?|din|dio|uppt)[\s_-]*\d*$|^digital",
    "misc": _PHOTODIODE
    + r"|time|counter|battery|packet|^(sample|index|validation|interpolated|acc|gyro|aux|erg"
    r"|s[ap]o2|pulse|gsr|eda|resp|temp|plet|ppg|audio|force|misc|analog"
    r"|heart|bvp|sc[rl]|skin|breath|(air)?flow|thor|abdo|chest|belt|snor|(et)?co2|position"
    r"|mic(rophone)?\d*$|sound|stimtrak|button|joy|dc\d+$)|^[xyz]_dir$|\baux\b",
}
_DECLARED_KINDS = {
    **{kind: kind for kind in ("eeg", "eog", "ecg", "emg", "mag", "grad", "stim")},
    **dict.fromkeys(["", "exg"], "eeg"),
    **dict.fromkeys(["veog", "heog"], "eog"),
    **dict.fromkeys(["trigger", "triggers", "trg", "trig", "marker", "markers", "ttl"], "stim"),
    **dict.fromkeys(["meg", "megmag"], "mag"),
    "refmeg": "ref_meg",
    "ekg": "ecg",
}


def channel_key(label: str) -> str:
    """Return a label's normal form: both `EEG T5-Ref` and `P7..` give `p7`."""
    key = re.sub(r"^eeg[\s_:.-]+", "", label.strip().lower())
    key = re.sub(rf"\s*[-_:/]\s*({_REFERENCES})$", "", key).strip(" .")
    key = re.sub(r"^0(?=[12z]$)", "o", key)  # A zero typed for the O of O1, O2 or Oz.
    return _OLD_NAMES.get(key, key)


def find_channel(labels: Sequence[str], wanted: str) -> int:
    """Return the index of a channel, or raise an `InputError` that lists those there are."""
    matches = [i for i, label in enumerate(labels) if label == wanted] or [
        i for i, label in enumerate(labels) if channel_key(label) == channel_key(wanted)
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        names = ", ".join(f"'{labels[i]}'" for i in matches)
        raise InputError(f"Channel '{wanted}' could mean {names}. Give one exact, unique label.")
    raise InputError(f"There is no channel '{wanted}'. The channels are: {', '.join(labels)}.")


def find_channels(labels: Sequence[str], wanted: Sequence[str]) -> tuple[list[int], list[str]]:
    """Return the indices of the wanted channels that are there, and the names that are not."""
    keys = {channel_key(label) for label in labels}
    missing = [name for name in wanted if channel_key(name) not in keys]
    return [find_channel(labels, name) for name in wanted if name not in missing], missing


def microvolts_per(unit: str) -> float | None:
    """Return the factor from `unit` to microvolts, or None if it is not a voltage."""
    word = re.sub(r"[\s_-]", "", unit.lower())
    for long, short in _PREFIXES.items():
        word = word.replace(long, short)
    if re.fullmatch(r"0|-[369]", unit.strip()):  # MNE-LSL gives a power of ten of volts.
        return 10.0 ** (int(unit) + 6)
    return _MICROVOLTS_PER.get(re.sub(r"volts?$", "v", word))


def is_electrode(label: str) -> bool:
    """Whether a label names a scalp position of the 10-20 system or its extensions."""
    return bool(_ELECTRODE.fullmatch(channel_key(label)))


def are_pins(labels: Sequence[str]) -> bool:
    """Whether the labels are pin numbers, such as BioSemi's `A1` to `B32`, and not scalp positions.

    Among such labels, `A1` is no ear and `C3` is not over the motor cortex.
    """
    pins = [key for key in map(channel_key, labels) if re.fullmatch(r"(\d-)?[a-h]\d{1,2}", key)]
    return sum(not is_electrode(pin) for pin in pins) > max(2, len(labels) / 4)


def channel_kind(label: str, declared: str = "eeg") -> str:
    """Return a channel's type as MNE names it, from its label and the type that a file declares.

    Many files call every channel EEG, so a telling label such as `VEOG` or `Status` overrules that.
    """
    kind = _DECLARED_KINDS.get(re.sub(r"[\s_-]", "", declared.lower()), "misc")
    if kind in ("eeg", "misc"):
        name = re.sub(r"^eeg[\s_:.-]+", "", label.strip().lower())
        for telling, pattern in _TELLING_LABELS.items():
            if re.search(pattern, name):
                return telling
    return kind


def is_photodiode(label: str) -> bool:
    """Whether a label names a light sensor."""
    return bool(re.search(_PHOTODIODE, label.strip().lower()))
