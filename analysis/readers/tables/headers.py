"""Find the column for each role, such as reaction time, in another program's table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from phasekit.core.errors import InputError, suggest
from phasekit.core.files.tables import header_key

Roles = Mapping[str, Sequence[str]]

RT_HEADERS = (
    *("rt_s", "rt", "rt_ms", "key_resp.rt", "response.rt", "resp.rt", "target.rt"),
    *("reaction_time", "response_time", "latency"),
)
CORRECT_HEADERS = ("correct", "corr", "resp.corr", "key_resp.corr", "accuracy", "acc", "hit")
ID_HEADERS = (
    *("participant", "participant_id", "subject", "subject_id", "subj", "sub", "subject_nr"),
    *("subject_number", "subj_id", "sub_id", "subnum", "participant_number", "participant_code"),
    *("participant_private_id", "prolific_pid", "prolific_id", "worker_id", "user_id", "pid"),
    *("participant_public_id", "subject_code", "script.subjectid", "sona_id", "mturk_id"),
    *("ppt", "pp", "ppn", "vp", "vpn", "sbj", "initials", "id"),
)
# The roles that a table of any paradigm may have.
COMMON_ROLES: Roles = {
    "participant": ID_HEADERS,
    "session": ("session", "session_id", "ses"),
    "simulated": ("simulated",),
    "trial": (),
    "onset": (),
}
_NO_ID = ("NA", "N/A", "n/a", "#N/A", "None", "nan", "NaN")
_STIMULUS = r"(target|stim|stimulus|probe|gabor)\d*"
_ONSET = r"(started|onsettime|onset|on|time)(m?s)?"
_LIKE_AN_ID = re.compile(r"subj|partic|proband|person|patient|volunteer|observer", re.IGNORECASE)
_MAYBE_AN_ID = re.compile(r"(run|s|ss|u)id|name|code|pin|user|animal")


@dataclass(frozen=True)
class Column:
    """A role's header, whether the user named it, and what they put after a colon."""

    header: str
    chosen: bool = False
    value: str | None = None


def flag(role: str, header: str, value: object = None) -> str:
    """Return a `--column` flag as it must be typed."""
    return option("--column", f"{role}={header}" + ("" if value is None else f":{value}"))


def option(name: str, text: str) -> str:
    """Return an option with its text, in quotes where a shell needs them."""
    if re.fullmatch(r"[\w=:.,/+-]+", text):
        return f"{name} {text}"
    return f"{name} '{text}'" if re.search('["$`]', text) else f'{name} "{text}"'


def first_of(headers: Iterable[str], wanted: Iterable[str]) -> str | None:
    """Return the header that spells the first of the `wanted` names that is there."""
    by_key = {header_key(header): header for header in reversed(list(headers))}
    return next((by_key[header_key(name)] for name in wanted if header_key(name) in by_key), None)


def check_roles(chosen: Iterable[str], roles: Iterable[str]) -> None:
    known = list(roles)
    for role in chosen:
        if role not in known:
            raise InputError(f"--column: there is no role '{role}'. {suggest(role, known)}")


def chosen_column(where: object, table: pd.DataFrame, role: str, text: str) -> Column:
    """Read the user's `HEADER` or `HEADER:VALUE`. A header may itself hold a colon."""
    cuts = [len(text), *(colon.start() for colon in re.finditer(":", text))]
    exact = {header.casefold(): header for header in table.columns}
    for cut in cuts:
        name = text[:cut].strip()
        if header := exact.get(name.casefold()) or first_of(table.columns, [name]):
            return Column(header, True, text[cut + 1 :].strip() or None)
    raise _no_column(where, table, role, f"'{text.partition(':')[0]}'")


def find_columns(
    path: Path, table: pd.DataFrame, required: Roles, optional: Roles, chosen: Mapping[str, str]
) -> dict[str, Column]:
    """Return the column of each role that the table has."""
    roles = {**COMMON_ROLES, **required, **optional}
    check_roles(chosen, roles)
    columns = {}
    for role, usual in roles.items():
        if role in chosen:
            columns[role] = chosen_column(path, table, role, chosen[role])
        elif role == "participant":
            columns |= _participant(path, table)
        elif header := _rt(path, table, usual) if role == "rt" else first_of(table.columns, usual):
            columns[role] = Column(header)
        elif role in required:
            raise _no_column(path, table, role, f"for '{role}'")
    # Builder and E-Prime keep a response's accuracy beside its time.
    stem = columns["rt"].header.rpartition(".")[0] if "rt" in columns else ""
    if stem and (header := first_of(table.columns, [f"{stem}.corr", f"{stem}.acc"])):
        for role in ("correct", "hit"):
            if role in roles and role not in chosen:
                columns[role] = Column(header)
    if "onset" not in columns and (header := _onset(table, stem)):
        columns["onset"] = Column(header)
    return columns


def _no_column(where: object, table: pd.DataFrame, role: str, what: str) -> InputError:
    return InputError(
        f"{where} has no column {what}. Name one with --column {role}=HEADER. "
        f"Its columns are: {', '.join(table.columns)}."
    )


def _rt(path: Path, table: pd.DataFrame, usual: Sequence[str]) -> str | None:
    others = [header for header in table.columns if header.lower().endswith(".rt")]
    if not (found := first_of(table.columns, usual)):
        return others[0] if len(others) == 1 else None
    # Builder's first keyboard, `key_resp`, is often the one that ends the instructions.
    counts = table[[found, *others]].count()
    if counts.iloc[0] < counts.max() / 2:
        raise InputError(
            f"{path}: the reaction times could be in '{found}' or in '{counts.idxmax()}'. "
            "Choose with --column rt=HEADER."
        )
    return found


def _participant(path: Path, table: pd.DataFrame) -> dict[str, Column]:
    filled = [header for header in table.columns if not table[header].dropna().isin(_NO_ID).all()]
    header = first_of(filled, ID_HEADERS)
    # A bare `id` with a new value on every row numbers the rows.
    if header and not (header_key(header) == "id" and len(table) > 1 and table[header].is_unique):
        return {"participant": Column(header)}
    for header in filter(_LIKE_AN_ID.search, filled):
        values = table[header].dropna()
        if 1 < values.nunique() == (values != values.shift()).sum() < len(values):
            raise InputError(
                f"{path}: the column '{header}' may tell {values.nunique()} participants apart. "
                f"If it does, add {flag('participant', header)}. If not, name the column that "
                "does, or rename this one."
            )
    return {}


def unused_ids(table: pd.DataFrame) -> list[str]:
    """Return the columns that might tell participants apart, in a table that has no ID column."""
    return [
        header
        for header in table.columns
        if (_LIKE_AN_ID.search(header) or _MAYBE_AN_ID.fullmatch(header_key(header)))
        and 1 < table[header].nunique() <= len(table) / 2
    ]


def _onset(table: pd.DataFrame, response: str) -> str | None:
    """Return the column of stimulus times, if its name leaves no doubt."""
    named = [h for h in table.columns if re.fullmatch(_STIMULUS + _ONSET, header_key(h))]
    if len(named) > 1:
        named = [h for h in named if header_key(h).startswith("target")] or named
        return named[0] if len(named) == 1 else None
    usual = [f"{response}.onsettime", "onset", "onset_s", "onset_ms", "onset_time"]
    return named[0] if named else first_of(table.columns, usual)
