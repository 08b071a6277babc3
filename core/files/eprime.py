"""E-Prime's text files, turned into plain tab-separated tables."""

import re

_TYPES = re.compile(r"(?:STRING|INTEGER|FLOAT|DOUBLE)(?:\t(?:STRING|INTEGER|FLOAT|DOUBLE))+\s*")
_FRAME = re.compile(r"^\s*\*\*\* (?:Header|LogFrame) Start \*\*\*(.*?)\*\*\* \w+ End", re.M | re.S)
_FIELD = re.compile(r"^[ \t]*([^:\r\n]+): ?([^\r\n]*)", re.M)
_OF_THE_SESSION = ("Experiment", "Subject", "Session", "Group")


def as_table(text: str) -> str:
    """Return an E-DataAid export or a run's own text log as a table. Other text is unchanged."""
    if text.lstrip().startswith("*** Header Start ***"):
        return _from_frames(text)
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=3)
    # The E-Prime text export has three rows of types and levels above its header.
    return lines[3] if len(lines) == 4 and _TYPES.fullmatch(lines[0]) else text


def _from_frames(text: str) -> str:
    frames = [dict(_FIELD.findall(body)) for body in _FRAME.findall(re.sub(r"\r\n?", "\n", text))]
    head, *rows = frames or [{}]
    session = {name: head[name] for name in _OF_THE_SESSION if name in head}
    session["ExperimentName"] = session.pop("Experiment", "")
    rows = [session | row for row in rows if "Procedure" in row]
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    return "".join("\t".join(re.sub('["\t]', " ", x) for x in line) + "\n" for line in lines)
